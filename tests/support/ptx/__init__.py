"""Runs NVRTC's own PTX on the processor.

`compiling` gets the PTX, `parsing` turns a kernel into a table of instructions, and `running` gives that to
the interpreter: `instructions.h` says what each does, and `interpreter.cpp` which threads run when.
"""
