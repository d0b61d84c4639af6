"""Each kernel's figures, and the budgets that they must keep."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

from cubins.compiling import Compiled, compile_kernels
from cubins.dependence import data_dependent
from cubins.launches import Launch, take_notes
from cubins.occupancy import occupancy
from cubins.sass import Instruction, Loop, loops_of
from gpu_asian.backends import cuda_source
from gpu_asian.backends.observed import STEPPERS, Stepper
from gpu_asian.backends.reference.observers import OBSERVERS
from gpu_asian.backends.reference.slopes import SLOPES

# The steps in one pass of each model's loop, as kernels/*paths.h has it.
STEPS_IN_A_PASS = {
    "Black": 4,
    "SquareRoot": 4,
    "Gaussian": 4,
    "Affine": 1,
    "Basket": 4,
    "HestonBasket": 4,
    "Heston": 2,
    "Mapped": 4,
    "Levy": 4,
    "OneFactorStepper": 4,
    "ThreeFactorStepper": 4,
    "SevenFactorStepper": 4,
    "SquareRootLegsStepper": 4,
    "SquareRootStepper": 1,
    "HestonStepper": 2,
    "LevyStepper": 4,
}
PLAIN_BLACK = cuda_source.path_kernel("black", float64=False, antithetic=False)
MOST_PLAIN_BLACK_INSTRUCTIONS = 30
# The most registers and the least occupancy, by the paths' precision. None is for the other kernels.
BUDGETS = {"float": (72, 0.4), "double": (128, 0.25), None: (128, 0.25)}
# A pair of a stepper and an observer holds two paths' payoffs as well as their prices.
PAIR_BUDGETS = {"float": (128, 0.25), "double": (192, 0.125)}
_LARGE_STATE = "ga::differentiate<", "ga::simulate<ga::HestonBasket"  # which have those budgets too

_PATH_KERNEL = re.compile(r"ga::(?:simulate|observe)<ga::(\w+), (?:ga::\w+, )?(float|double)\b")


@dataclass(frozen=True, slots=True, kw_only=True)
class Figures:
    """One kernel on one architecture.

    Attributes:
        precision: Of the paths: "float" or "double". None for a kernel that simulates none.
        spills: Bytes stored and loaded.
        stack: Bytes.
        shared: Bytes for each block, static and dynamic.
        instructions: In a step of a path; in other kernels, in the longest loop with none inside it.
            Both sides of a branch count, and a loop inside a step counts once.
        other_loops: The instructions in one pass of each other loop of a path.
        float64: Instructions of double precision in the loop over paths.
        data_dependent: Loops in a path whose length depends on the path's numbers.
    """

    name: str
    precision: str | None
    registers: int
    spills: int
    stack: int
    block: int
    shared: int
    occupancy: float
    instructions: float
    other_loops: list[int]
    float64: int
    data_dependent: int


def _is_pair(name: str) -> bool:
    return name.startswith("ga::observe<")


def path_loops(code: list[Instruction], loops: list[Loop]) -> Iterator[Loop]:
    """A thread's loops over its paths: they write to shared memory, and wait for no other thread."""
    for loop in loops:
        names = {code[place].name for place in loop.body}
        if names & {"BAR", "SHFL"}:
            yield from path_loops(code, loop.inner)
        elif "STS" in names:
            yield loop


def _loops_within(name: str, paths: list[Loop]) -> list[Loop]:
    """The loops of a path, shortest first. The longest is the one over steps."""
    loops = sorted((loop for each in paths for loop in each.inner), key=lambda loop: len(loop.body))
    if not loops:
        raise ValueError(f"{name} has no loop over steps inside a loop over paths; mend `path_loops`")
    return loops


def _steps_in(code: list[Instruction], loop: Loop, model: str) -> int:
    """A Black loop may be unrolled. Each of its logarithms makes the normals of two steps."""
    logarithms = sum(code[place].opcode == "MUFU.LG2" for place in loop.body)
    return 2 * logarithms if model == "Black" and logarithms else STEPS_IN_A_PASS[model]


def figures_of(name: str, kernel: Compiled, architecture: int, launch: Launch) -> Figures:
    """What a kernel's compiled code shows, when it is launched like this."""
    code, loops, shared = kernel.code, loops_of(kernel.code), kernel.static_shared + launch.shared
    if variant := _PATH_KERNEL.match(name):
        paths = list(path_loops(code, loops))
        if _is_pair(name):  # all of it is one loop over paths
            paths = [max(loops, key=lambda loop: len(loop.body))]
        *inner, steps = _loops_within(name, paths)
        others = [len(loop.body) for loop in inner]
        instructions = len(steps.body) / _steps_in(code, steps, variant[1])
    else:
        paths, others = [], []
        instructions = max(
            (len(loop.body) for each in loops for loop in each.nest() if not loop.inner), default=0
        )
    return Figures(
        name=name,
        precision=variant[2] if variant else None,
        registers=kernel.registers,
        spills=kernel.spills,
        stack=kernel.stack,
        block=launch.block,
        shared=shared,
        occupancy=occupancy(architecture, block=launch.block, registers=kernel.registers, shared=shared),
        instructions=instructions,
        other_loops=others,
        float64=sum(code[place].float64 for loop in paths for place in loop.body),
        data_dependent=sum(len(data_dependent(code, loop)) for loop in paths),
    )


def report(architecture: int) -> list[Figures]:
    """The figures of every kernel, from one compilation."""
    kernels = compile_kernels(cuda_source.source(), cuda_source.KERNELS, architecture)
    launches = take_notes().launches
    if unused := sorted(kernels.keys() - launches.keys()):
        raise ValueError(f"the self-check never launches {unused}; give each a known answer there")
    return [figures_of(name, kernel, architecture, launches[name]) for name, kernel in kernels.items()]


def pair_report(architecture: int) -> list[Figures]:
    """The figures of each stepper with each observer, in each precision. They use no shared memory."""
    names = [
        cuda_source.pair_kernel(stepper, observer, float64=float64)
        for stepper, observer, float64 in product(STEPPERS, OBSERVERS, (False, True))
    ]
    kernels = compile_kernels(cuda_source.pair_source(OBSERVERS[0]), names, architecture)
    return [figures_of(name, kernel, architecture, Launch(128, 0)) for name, kernel in kernels.items()]


def slopes_report(architecture: int, steppers: Sequence[Stepper] = STEPPERS) -> list[Figures]:
    """Likewise of the kernels that find a gradient. Their loops over groups and days are not looked into."""
    names = [
        cuda_source.slopes_kernel(stepper, slopes, float64=float64)
        for stepper, slopes, float64 in product(steppers, SLOPES, (False, True))
    ]
    kernels = compile_kernels(cuda_source.slopes_source(), names, architecture)
    return [
        replace(
            figures_of(name, kernel, architecture, Launch(128, 0)),
            precision="double" if name.endswith("double>") else "float",
            float64=sum(instruction.float64 for instruction in kernel.code),
        )
        for name, kernel in kernels.items()
    ]


def faults(kernel: Figures) -> list[str]:
    """Each budget that a kernel breaks, in words."""
    registers, least = BUDGETS[kernel.precision]
    if kernel.precision and (_is_pair(kernel.name) or kernel.name.startswith(_LARGE_STATE)):
        registers, least = PAIR_BUDGETS[kernel.precision]
    most = MOST_PLAIN_BLACK_INSTRUCTIONS
    checks = [
        (kernel.spills, f"{kernel.spills} bytes of spills"),
        (kernel.stack, f"{kernel.stack} bytes of stack"),
        (kernel.registers > registers, f"{kernel.registers} registers, over {registers}"),
        (kernel.occupancy < least, f"an occupancy of {kernel.occupancy:.0%}, under {least:.0%}"),
        (
            kernel.precision == "float" and kernel.float64,
            f"{kernel.float64} float64 instructions in its paths",
        ),
        (kernel.data_dependent, "a loop whose length depends on the path"),
        (
            kernel.name == PLAIN_BLACK and kernel.instructions > most,
            f"{kernel.instructions:g} instructions a step, over {most}",
        ),
    ]
    return [f"{kernel.name} has {fault}" for broken, fault in checks if broken]
