"""What Windows does differently from Linux and macOS, where more than one folder meets it."""

import signal
import sys
import time
from pathlib import Path

_REPLACE_WAITS = (0.01, 0.05, 0.2, 0.5)  # seconds

# How a service manager asks a process to finish. On Windows, SIGTERM cannot be caught.
if sys.platform == "win32":
    STOP_SIGNAL = signal.SIGBREAK
else:
    STOP_SIGNAL = signal.SIGTERM


def replace(draft: Path, target: Path) -> None:
    """Renames in one step. Windows refuses while a virus scanner has either open, which is not for long."""
    for seconds in _REPLACE_WAITS if sys.platform == "win32" else ():
        try:
            draft.replace(target)
        except PermissionError:
            time.sleep(seconds)
        else:
            return
    draft.replace(target)
