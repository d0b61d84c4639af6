"""What this machine has, and the tests that need it."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[2]
EXAMPLES = PROJECT / "examples"
SHARED = PROJECT.parent / "shared"
NO_SHARED_FILE = "the publisher's file is absent"
"""Begins the reason for such a skip, by which `conftest.py` counts them."""

posix = pytest.mark.skipif(
    sys.platform == "win32", reason="needs signals, limits, locks, terminals or a shell"
)


def lacking(reason):
    """Skips, unless the run has promised a compiler and NVRTC, as CI's does."""
    if os.environ.get("GPU_ASIAN_TEST_TOOLCHAIN"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(name):
    """A file that belongs to its publisher, and so is not in the project."""
    if not (SHARED / name).exists():
        pytest.skip(f"{NO_SHARED_FILE}: ../shared/{name}")
    return SHARED / name


# -P keeps the working folder off the path, so that the installed package is the one that runs.
COMMAND = [sys.executable, "-P", "-m", "gpu_asian"]


def command(*args, stdin=None, **env):
    """Runs gpu-asian in a process of its own."""
    done = subprocess.run(
        [*COMMAND, *map(str, args)],
        input=stdin,
        capture_output=True,
        text=True,
        env=os.environ | env,
        timeout=280,
    )
    assert "Traceback" not in done.stderr
    return done
