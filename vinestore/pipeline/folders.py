"""A model's name may be any text; its folder is always one level below the output folder."""

import hashlib
import re

from vinestore.model_name import check_name

__all__ = ["check_name", "folder_name"]

# File systems allow 255 bytes.
MAX_FOLDER_BYTES = 200

# Path separators, letters that Windows forbids, the escape %, and a dot or space at either end.
_UNSAFE = re.compile(r'[<>:"/\\|?*%]|^[. ]|[. ]$')
# What else lies in the output folder, and the names of Windows devices.
_RESERVED = re.compile(
    r"store\.duckdb.*|explore|readme\.md|(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE
)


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
