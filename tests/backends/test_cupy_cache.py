"""The real CuPy starts whatever is wrong with its cache's folder."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from support.machine import lacking

PROCESS = """
import os
from gpu_asian.backends import driver

driver.require_driver = lambda: None
try:
    driver.import_cupy()
except Exception as error:  # CuPy has been imported by then, and looks for a card
    assert "driver" in str(error), error
print(os.environ["CUPY_CACHE_DIR"])
"""


def started_with_home(home, temporary):
    """The cache's folder, and the messages."""
    if find_spec("cupy") is None:
        lacking("CuPy is not installed; the extra `ci` brings it")
    env = os.environ | dict.fromkeys(["HOME", "USERPROFILE"], str(home)) | {"TMPDIR": str(temporary)}
    env.pop("CUPY_CACHE_DIR", None)
    done = subprocess.run([sys.executable, "-P", "-c", PROCESS], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return Path(done.stdout.strip()), done.stderr


@pytest.mark.slow
def test_a_home_that_cannot_be_written_gives_way_to_a_temporary_folder(tmp_path):
    folder, said = started_with_home(tmp_path / "home", tmp_path)
    assert folder == tmp_path / "home/.cupy/kernel_cache"
    assert "cannot be kept" not in said

    (tmp_path / "file").touch()  # not even root can make a folder in it
    folder, said = started_with_home(tmp_path / "file", tmp_path)
    assert folder.parent == tmp_path
    assert not folder.exists()
    assert "Set CUPY_CACHE_DIR" in said
