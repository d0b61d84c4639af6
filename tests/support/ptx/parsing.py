"""Turns the PTX of one kernel into the table of instructions that the interpreter runs."""

import re
from collections import ChainMap
from dataclasses import dataclass, field

import numpy as np

MOST_OPERANDS = 6
INSTRUCTION = np.dtype(  # `Instruction` in warp.h
    [("opcode", "i4"), ("guard", "i4"), ("guard_is_negated", "i4"), ("operands", "i4", MOST_OPERANDS)]
)
SPECIAL_REGISTERS = ("%tid.x", "%laneid", "%ntid.x", "%ctaid.x", "%nctaid.x", "local memory")

_ENTRY = re.compile(r"\.entry (\w+)\((.*?)\)(.*?)\{(.*?)\n\}", re.DOTALL)
_STATEMENT = re.compile(r"\s*([{}]|[$\w]+:(?!:)|[^;]+;)")
_VARIABLE = re.compile(r"\.(global|const|shared|local) \.align \d+ \.b8\s+([$\w]+)\[(\d*)\](?: = \{(.*)\})?")
_INTEGER = re.compile(r"-?(0x[0-9A-Fa-f]+|\d+)U?")
_ALIGNMENT = 16


class UnknownInstructionError(Exception):
    """The PTX has something that the runner does not know. Teach it in instructions.h."""


@dataclass
class Statement:
    """An instruction as it was written, with its operands in a flat list. A branch's is a label."""

    opcode: str
    guard: str
    operands: list[str]


@dataclass
class Kernel:
    """One `.entry`, and the variables of its module.

    Attributes:
        labels: The index of the statement that follows each.
        shared_offsets: Of each shared variable. Dynamic shared memory comes after `shared_bytes` of static.
        tables: The bytes of each global or constant array.
    """

    symbol: str
    parameters: list[str]
    most_threads: int | None
    statements: list[Statement] = field(default_factory=list)
    labels: dict[str, int] = field(default_factory=dict)
    shared_offsets: dict[str, int] = field(default_factory=dict)
    shared_bytes: int = 0
    local_bytes: int = 0
    tables: dict[str, np.ndarray] = field(default_factory=dict)


def entries(ptx):
    """The text of each kernel by its symbol, after the module's arrays, so that it stands alone."""
    ptx = re.sub(r"//.*", "", ptx)
    outside = _ENTRY.sub("", ptx)
    arrays = "".join(f"{line}\n" for line in outside.splitlines() if _VARIABLE.search(line))
    return {entry[1]: arrays + entry[0] for entry in _ENTRY.finditer(ptx)}


def _aligned(size):
    return -(-size // _ALIGNMENT) * _ALIGNMENT


def _read_variables(kernel, text):
    dynamic = []
    for space, name, size, values in _VARIABLE.findall(text):
        if space == "local":
            kernel.local_bytes = _aligned(int(size))
        elif space == "shared" and not size:
            dynamic.append(name)
        elif space == "shared":
            kernel.shared_offsets[name] = kernel.shared_bytes
            kernel.shared_bytes += _aligned(int(size))
        else:
            given = [int(value) for value in values.split(",") if value]
            kernel.tables[name] = np.array(given + [0] * (int(size) - len(given)), np.uint8)
    kernel.shared_offsets |= dict.fromkeys(dynamic, kernel.shared_bytes)


def _flat_operands(opcode, text):
    """An address becomes a base and an offset, except that a parameter's is just its name."""
    if opcode.startswith("ld.param"):
        text = re.sub(r"\[(\w+)\]", r"\1", text)
    text = re.sub(r"\[([^+\]]+)\]", r"[\1+0]", text)
    if opcode.startswith("shfl") and "|" not in text:
        text = text.replace(",", "|_,", 1)
    return re.findall(r"[^\s,{}\[\]+|]+", text)


def _statements(opcode, guard, text, renamed):
    operands = [renamed.get(operand, operand) for operand in _flat_operands(opcode, text)]
    if opcode != "mov.b64" or "{" not in text:
        return [Statement(opcode, guard, operands)]
    if not text.startswith("{"):
        return [Statement("mov.b64.join", guard, operands)]
    if len(operands) != 3:
        raise UnknownInstructionError(f"{opcode} {text}")
    low, high, whole = operands
    return [Statement("mov.b64.low", guard, [low, whole]), Statement("mov.b64.high", guard, [high, whole])]


def parse(text):
    """The kernel in one of the texts that `entries` gives."""
    symbol, parameters, directives, body = _ENTRY.search(text).groups()
    bound = re.search(r"\.maxntid (\d+)", directives)
    kernel = Kernel(symbol, re.findall(r"(\w+)\s*(?:,|$)", parameters), int(bound[1]) if bound else None)
    _read_variables(kernel, text)
    renamed = ChainMap()  # a register that is declared within braces hides any other of its name
    for statement in _STATEMENT.findall(body):
        if statement == "{":
            renamed = renamed.new_child()
        elif statement == "}":
            renamed = renamed.parents
        elif statement.endswith(":"):
            kernel.labels[statement[:-1]] = len(kernel.statements)
        elif statement.startswith(".reg"):
            for name in re.findall(r"[%\w]+", statement.split(None, 2)[2].partition("<")[0]):
                renamed[name] = name if len(renamed.maps) == 1 else f"%{name}@{len(kernel.statements)}"
        elif not statement.startswith(".pragma") and not _VARIABLE.match(statement):
            guard, opcode, operands = re.match(r"(?:@(\S+)\s+)?([^\s;]+)\s*([^;]*)", statement).groups("")
            predicate = guard.lstrip("!")
            guard = guard.replace(predicate, renamed.get(predicate, predicate))
            kernel.statements += _statements(opcode, guard, operands, renamed)
    return kernel


def _constant(kernel, operand):
    """The bits of an operand that is the same for every thread, or None for a register."""
    if operand in kernel.parameters:
        return 0  # until the launch
    if operand in kernel.shared_offsets:
        return kernel.shared_offsets[operand]
    if operand in kernel.tables:
        return kernel.tables[operand].ctypes.data
    if operand.startswith(("0f", "0d")):
        return int(operand[2:], 16)
    if _INTEGER.fullmatch(operand):
        return int(operand.rstrip("U"), 0) % 2**64
    if operand == "_" or re.fullmatch(r"%([a-z]{1,2}\d+|SPL?|.*@\d+)", operand):
        return None
    raise UnknownInstructionError(f"the operand {operand}, in {kernel.symbol}")


def assemble(kernel, opcodes):
    """The instructions, the constants, and how many registers there are.

    The special registers come first, then the constants, of which the first are the parameters.

    Args:
        opcodes: The number of each that the interpreter knows, by its name and its count of operands.
    """
    unknown = {line.opcode for line in kernel.statements if (line.opcode, len(line.operands)) not in opcodes}
    if unknown:
        raise UnknownInstructionError(f"{', '.join(sorted(unknown))}, in {kernel.symbol}")
    names = dict.fromkeys(kernel.parameters)
    for statement in kernel.statements:
        names |= dict.fromkeys(statement.operands)
    depots = [name for name in names if name.startswith("__local_depot")]
    not_values = {*SPECIAL_REGISTERS, *kernel.labels, *depots}
    values = {name: _constant(kernel, name) for name in names if name not in not_values}
    constants = {name: bits for name, bits in values.items() if bits is not None}
    registers = [*SPECIAL_REGISTERS, *constants, *(name for name in values if name not in constants)]
    numbers = {name: number for number, name in enumerate(registers)} | kernel.labels
    numbers |= dict.fromkeys(depots, numbers["local memory"])

    code = []
    for statement in kernel.statements:
        operands = [numbers[operand] for operand in statement.operands]
        opcode = opcodes[statement.opcode, len(operands)]
        guard = numbers[statement.guard.lstrip("!")] if statement.guard else -1
        padding = [0] * (MOST_OPERANDS - len(operands))
        code.append((opcode, guard, statement.guard.startswith("!"), operands + padding))
    return np.array(code, INSTRUCTION), np.array(list(constants.values()), np.uint64), len(registers)
