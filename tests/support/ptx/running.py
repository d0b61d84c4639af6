"""Launches a kernel's PTX in the interpreter."""

import ctypes
import re
from functools import cache
from typing import NamedTuple

import numpy as np

from support.ptx.compiling import interpreter_library
from support.ptx.parsing import assemble, parse

WARP = 32
_TYPES = {
    "float": "float32",
    "double": "float64",
    "int": "int32",
    "unsigned int": "uint32",
    "long long": "int64",
    "unsigned long long": "uint64",
}


class KernelFaultError(Exception):
    """A kernel did what a card would get wrong, perhaps silently."""


class Errors(NamedTuple):
    """The share of the greatest error that the ISA allows, from -1 to 1, that each fast instruction makes."""

    lg2: float = 0.0
    sin: float = 0.0
    cos: float = 0.0
    sqrt: float = 0.0


NO_ERRORS = Errors()


class _Launch(ctypes.Structure):
    """`Launch` in interpreter.cpp."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("code", "constants", "arrays", "executed")),
        *((f"{name}_count", ctypes.c_int64) for name in ("instruction", "constant", "register", "array")),
        *((name, ctypes.c_int64) for name in ("blocks", "threads", "shared_bytes", "local_bytes", "apart")),
        *((name, ctypes.c_double) for name in Errors._fields),
    )


@cache
def _interpreter():
    """The library, and the number of each opcode by its name and its count of operands."""
    library = ctypes.CDLL(str(interpreter_library()))
    library.known_opcodes.restype = library.declaration.restype = library.run.restype = ctypes.c_char_p
    lines = map(str.split, library.known_opcodes().decode().splitlines())
    return library, {(name, int(count)): number for number, (name, count) in enumerate(lines)}


def _signature(declaration):
    """Each parameter's type as NumPy names it, with a star for a pointer."""
    parameters = re.search(r"\(([^()]*)\)$", declaration)[1].replace(" const", "").split(", ")
    return [_TYPES[parameter.rstrip("*")] + "*" * parameter.count("*") for parameter in parameters]


def _bits(argument):
    if isinstance(argument, np.ndarray):
        return argument.ctypes.data
    return int.from_bytes(argument.tobytes(), "little")


class Program:
    """One kernel. Making it raises `UnknownInstructionError` at any instruction that the runner lacks."""

    def __init__(self, text):
        self._library, opcodes = _interpreter()
        self.kernel = parse(text)
        self.signature = _signature(self._library.declaration(self.kernel.symbol.encode()).decode())
        self._code, self._constants, self._register_count = assemble(self.kernel, opcodes)

    def launch(
        self, blocks, threads, arguments, shared_bytes=0, *, apart=False, errors=NO_ERRORS, count=False
    ):
        """Runs on NumPy scalars and arrays, and may touch no other memory.

        Args:
            apart: Whether each thread runs alone between barriers, and all in reverse order.
            count: Whether to return how often each warp issued each instruction.
        """
        constants = self._constants.copy()
        constants[: len(arguments)] = np.array([_bits(argument) for argument in arguments], np.uint64)
        arrays = [
            array for array in (*arguments, *self.kernel.tables.values()) if isinstance(array, np.ndarray)
        ]
        spans = np.array([(array.ctypes.data, array.nbytes) for array in arrays], np.uint64)
        executed = np.zeros((blocks * threads // WARP, len(self._code)), np.uint32) if count else None
        launch = _Launch(
            code=self._code.ctypes.data,
            constants=constants.ctypes.data,
            arrays=spans.ctypes.data,
            executed=executed.ctypes.data if count else None,
            instruction_count=len(self._code),
            constant_count=len(constants),
            register_count=self._register_count,
            array_count=len(spans),
            blocks=blocks,
            threads=threads,
            shared_bytes=self.kernel.shared_bytes + shared_bytes,
            local_bytes=self.kernel.local_bytes,
            apart=apart,
            **errors._asdict(),
        )
        fault = self._library.run(ctypes.byref(launch))
        if fault:
            raise KernelFaultError(fault.decode())
        return executed


@cache
def program_in(path):
    """The program in one of `ptx_files`."""
    return Program(path.read_text())
