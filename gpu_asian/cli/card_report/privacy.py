"""Keeps the owner and the machine out of a report. Only another program's error message could name them."""

import getpass
import platform
import re
from contextlib import suppress

_PATH = re.compile(r"""(?<![\w.])(?:[A-Za-z]:\\|\\\\|~?/)(?:[^\s'"]| (?=[^\s'"(]*[\\/]))+""")
_CARD_ID = re.compile(r"\b(?:GPU|MIG)-[0-9a-f-]+")


def anonymous(message: str) -> str:
    """Without paths, cards' serial identifiers, or the names of the user and the host."""
    message = _CARD_ID.sub("<card>", _PATH.sub("<path>", message))
    names = [platform.node()]
    with suppress(KeyError, OSError):
        names.append(getpass.getuser())
    for name in filter(None, names):
        message = re.sub(rf"\b{re.escape(name)}\b", "<name>", message)
    return message
