"""Gets the PTX of kernels from NVRTC, and builds the interpreter. Both are kept on disk, by digest."""

import os
import platform
import shutil
import subprocess
from contextlib import contextmanager
from functools import cache
from hashlib import sha256
from pathlib import Path

from support.ptx.parsing import entries

COMPILER = shutil.which(os.environ.get("CXX", "c++"))
CACHE = Path(__file__).parents[3] / ".pytest_cache/ptx"
_FOLDER = Path(__file__).parent
# CuPy adds -ftz=true to every compilation.
_NVRTC_FLAGS = ("-ftz=true", "-arch=compute_80")
_INTERPRETER_FLAGS = ("-std=c++20", "-fwrapv", "-ffp-contract=off", "-fno-strict-aliasing", "-w")
_SPEED_FLAGS = (
    "-O1",
    "-ftree-vectorize",
    "-march=native",
    "-fvisibility=hidden",
    "-fno-inline-functions-called-once",
    "-fno-math-errno",
    "-fno-trapping-math",
)


class CompileException(Exception):
    """With NVRTC's log, and CuPy's name for it."""


@cache
def missing_tool():
    """Why PTX cannot be run here, if it cannot."""
    if COMPILER is None:
        return "no C++ compiler, so the PTX interpreter cannot be built"
    try:
        _nvrtc().getVersion()
    except (ImportError, RuntimeError, OSError):
        return "NVRTC is not installed; the extra `ci` brings it"
    return None


def _nvrtc():
    from cupy_backends.cuda.libs import nvrtc

    return nvrtc


def _digest(*parts):
    return sha256(repr(parts).encode()).hexdigest()[:24]


@contextmanager
def _alone(path):
    """One of the tests' processes makes a file, and the others wait for it."""
    import fcntl

    path.parent.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def interpreter_library():
    """Its path."""
    sources = [path.read_text() for path in sorted(_FOLDER.iterdir()) if path.suffix in (".h", ".cpp")]
    library = CACHE / f"{_digest(sources, _INTERPRETER_FLAGS, platform.node())}.so"
    with _alone(library):
        if not library.exists():
            draft = library.with_suffix(".draft")
            flags = *_INTERPRETER_FLAGS, *_SPEED_FLAGS, "-shared", "-fPIC"
            subprocess.run([COMPILER, *flags, _FOLDER / "interpreter.cpp", "-o", draft], check=True)
            draft.replace(library)
    return library


def _compile(source, options, names):
    nvrtc = _nvrtc()
    program = nvrtc.createProgram(source, "device.cu", [], [])
    try:
        for name in names:
            nvrtc.addNameExpression(program, name)
        nvrtc.compileProgram(program, [*options, *_NVRTC_FLAGS])
        texts = entries(nvrtc.getPTX(program).decode())
        return {name: texts[nvrtc.getLoweredName(program, name)] for name in names}
    except nvrtc.NVRTCError:
        raise CompileException(nvrtc.getProgramLog(program)) from None
    finally:
        nvrtc.destroyProgram(program)


def ptx_files(source, options, names):
    """The file that holds the PTX of each of these name expressions."""
    folder = CACHE / _digest(source, options, _NVRTC_FLAGS, _nvrtc().getVersion())
    paths = {name: folder / f"{_digest(name)}.ptx" for name in names}
    with _alone(folder / _digest(names)):
        missing = [name for name, path in paths.items() if not path.exists()]
        if missing:
            for name, text in _compile(source, options, missing).items():
                draft = paths[name].with_suffix(f".{os.getpid()}")
                draft.write_text(text)
                draft.replace(paths[name])
    return paths
