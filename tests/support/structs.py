"""Compares the kernels' structs with the NumPy types that fill them."""

import subprocess

from gpu_asian.backends import cuda_source
from support.machine import lacking
from support.ptx.compiling import COMPILER


def assert_laid_out(header, layouts):
    """`layouts` has a structured type for each of some structs in the header."""
    if COMPILER is None:
        lacking("no C++ compiler")
    lines = [f'#include "{header}"']
    for struct, layout in layouts.items():
        lines.append(f"static_assert(sizeof(ga::{struct}) == {layout.itemsize});")
        for field, (_, offset) in layout.fields.items():
            lines.append(f"static_assert(__builtin_offsetof(ga::{struct}, {field}) == {offset});")
    command = [COMPILER, "-std=c++17", "-fsyntax-only", f"-I{cuda_source._FOLDER}", "-x", "c++", "-"]
    subprocess.run(command, input="\n".join(lines), text=True, check=True)
