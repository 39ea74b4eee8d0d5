"""A model's name may be any text; its folder is always one level below the output folder."""

import hashlib
import re

from vinestore.errors import InputError

MAX_NAME_LENGTH = 200
# File systems allow 255 bytes.
MAX_FOLDER_BYTES = 200

# Separators, what Windows forbids, the escape itself, and dots or spaces at either end.
_UNSAFE = re.compile(r'[<>:"/\\|?*%]|^[. ]|[. ]$')
# What else lies in the output folder, and the names of Windows devices.
_RESERVED = re.compile(
    r"store\.duckdb.*|explore|readme\.md|(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE
)


def check_name(name: object) -> str:
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f"name must be one line of printable text; got {name!r}")
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"name must have at most {MAX_NAME_LENGTH} characters; got {len(name)}")
    return name


def folder_name(name: str) -> str:
    """The name itself where that is safe, else with %XX for each unsafe character."""
    folder = _UNSAFE.sub(lambda match: _escaped(match[0]), check_name(name))
    if _RESERVED.fullmatch(folder):
        folder = _escaped(folder[0]) + folder[1:]
    if len(folder.encode()) > MAX_FOLDER_BYTES:
        head = folder.encode()[: MAX_FOLDER_BYTES - 18].decode(errors="ignore")
        folder = f"{head}%~{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return folder


def _escaped(character: str) -> str:
    return f"%{ord(character):02X}"
