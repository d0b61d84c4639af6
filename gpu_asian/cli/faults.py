"""Names a request's faults by the flags and files that the user gave."""

import re
from collections.abc import Mapping

from gpu_asian.errors import InputError
from gpu_asian.validation import shown

_FLAGS = {"months", "strikes", "option", "backend", "method", "inversion", "paths", "tolerance", "seed"}


def in_flags(error: InputError, origins: Mapping[str, str], method: str | None) -> InputError:
    """The same faults. `origins` has the flag or the file behind some fields, and `method` is --method."""
    parts = re.split(r"[.\[]", error.field)
    problem, cure = error.problem, error.cure.replace("Set months", "Set --months")
    known = [path for path in origins if f"{error.field}.".startswith((f"{path}.", f"{path}["))]
    if known:
        field = origins[max(known, key=len)]
    elif error.field == "method" and error.code == "wrong_type":
        field, problem = "--method", f"{shown(method)} is not an option here"
        cure = f"Use one of:{cure.rpartition(':')[2].replace('_', '-')}"
    elif parts[0] in _FLAGS:
        field = f"--{parts[-1] if parts[-1] in _FLAGS else parts[0]}"
    else:
        field = error.field
    return InputError(
        field, problem, cure, error.code, [in_flags(each, origins, method) for each in error.others]
    )
