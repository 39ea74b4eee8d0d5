"""From a path to the bytes of each file in it: folders, archives and compression."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from vinestore.data import limits
from vinestore.data.input_types import StrPath
from vinestore.data.panel import Note, listing
from vinestore.errors import InputError

TABLE_ENDING = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|prn|parquet|pq|xlsx|xlsm|xlsb|xls|ods))(\.(gz|bz2|xz))?$", re.I
)
COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.open,
}
WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    b"RDX": "an R data file",
    b"X\n\x00\x00": "an R data file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
    b"\x93NUMPY": "a NumPy file",
    b"\x89HDF": "an HDF5 file",
    b"ARROW1": "a Feather file",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
}
CHUNK = 1 << 24
KEPT_WHILE_COUNTING = 1 << 28


@dataclass(frozen=True)
class File:
    """The unpacked content of one file."""

    name: str
    content: bytes

    @property
    def stem(self) -> str:
        return TABLE_ENDING.sub("", self.name)

    @property
    def format(self) -> str:
        """``parquet``, ``workbook`` or ``text``: by content, since file endings often lie."""
        if self.content.startswith(b"PAR1") and b"\x00" in self.content[:4096]:
            return "parquet"
        if self.content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return "workbook"
        if self.content[257:262] == b"ustar":
            raise InputError("an archive must be a zip file; got a tar file. Unpack it first")
        for magic, description in OTHER_FORMATS.items():
            if self.content.startswith(magic) and not self.content[:64].isascii():
                raise InputError(f"the file must be CSV, Parquet or Excel; got {description}")
        return "text"


@contextmanager
def naming(name: object) -> Iterator[None]:
    """Put the file's name before a refusal, and make a refusal of a failure to read."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror or error})") from None
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{name}: is damaged or cut short ({error})") from None


def existing(path: StrPath, setting: str) -> Path:
    """The path, which must exist."""
    if not isinstance(path, str | os.PathLike) or not str(path):
        raise InputError(f"{setting} must be the path of a file; got {path!r:.60}")
    found = Path(os.path.expanduser(path))
    if not os.path.exists(found):
        raise InputError(f"{setting} must be an existing file or folder; got {path}")
    return found


def open_files(path: Path, member: str | None, notes: list[Note]) -> list[File]:
    """Every table file at ``path``, in order of name; ``member`` picks one from an archive."""
    contents: Iterator[tuple[str, bytes]]
    if path.is_dir():
        paths = _folder(path, notes)
        limits.check_bytes(sum(p.stat().st_size for p in paths))
        contents = ((p.name, p.read_bytes()) for p in paths)
    else:
        limits.check_bytes(path.stat().st_size)
        contents = _members(path.name, path.read_bytes(), member, notes)
    files, used = [], 0
    for name, content in contents:
        files.append(File(name, _decompressed(content, used)))
        used += len(files[-1].content)
    if not files:
        raise InputError("there is no CSV, Parquet or Excel file directly in it")
    return files


def fingerprint(path: StrPath) -> str:
    """A SHA-256 hash of a file's content, or of the names and contents of a folder's tables.

    Parameters
    ----------
    path : path
        The file or folder.

    Examples
    --------
    >>> len(fingerprint("prices.csv"))
    64
    """
    found = existing(path, "data")
    with naming(path):
        if not found.is_dir():
            limits.check_bytes(found.stat().st_size)
            return _digest(found)
        paths = _folder(found, [])
        limits.check_bytes(sum(p.stat().st_size for p in paths))
        lines = (os.fsencode(p.name) + b"\0" + _digest(p).encode() for p in paths)
        return hashlib.sha256(b"\0".join(lines)).hexdigest()


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _tables(names: list[str], notes: list[Note]) -> list[str]:
    """The names that look like tables. Systems and spreadsheets leave hidden files behind."""
    visible = sorted(n for n in names if not PurePosixPath(n).name.startswith((".", "~$")))
    if len(visible) == 1:
        return visible
    if others := [name for name in visible if not TABLE_ENDING.search(name)]:
        notes.append(Note(None, "other_file", "assumed", f"not read: {listing(others)}"))
    tables = [name for name in visible if TABLE_ENDING.search(name)]
    limits.check_shape(0, len(tables))
    return tables


def _folder(path: Path, notes: list[Note]) -> list[Path]:
    inner = sorted(p.name for p in path.iterdir() if p.is_dir() and p.name[0] != ".")
    if inner:
        notes.append(Note(None, "other_file", "assumed", f"folders not read: {listing(inner)}"))
    return [path / n for n in _tables([p.name for p in path.iterdir() if p.is_file()], notes)]


def _members(
    name: str, content: bytes, member: str | None, notes: list[Note]
) -> Iterator[tuple[str, bytes]]:
    if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield name, content
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_bytes(sum(info.file_size for info in archive.infolist()))
        if WORKBOOK_MEMBERS & set(archive.namelist()):
            yield name, content
            return
        names = _tables([info.filename for info in archive.infolist() if not info.is_dir()], notes)
        chosen = [n for n in names if member in (n, PurePosixPath(n).name)]
        if member is not None and not chosen and len(names) > 1:
            raise InputError(f"sheet must be one of {listing(names)}; got {member!r}")
        for inner in chosen or names:
            try:
                yield PurePosixPath(inner).name, archive.read(inner)
            except RuntimeError as error:  # a password, or a rare method of compression
                raise InputError(f"{inner} cannot be unpacked ({error})") from None


def _decompressed(content: bytes, used: int) -> bytes:
    opener = next((f for magic, f in COMPRESSIONS.items() if content.startswith(magic)), None)
    if opener is None:
        limits.check_bytes(used + len(content))
        return content
    # A large stream is measured before it is kept, so that a refusal costs little memory.
    stream: IO[bytes]
    with opener(io.BytesIO(content)) as stream:
        head = stream.read(KEPT_WHILE_COUNTING)
        size = len(head)
        limits.check_bytes(used + size)
        while chunk := stream.read(CHUNK):
            size += len(chunk)
            limits.check_bytes(used + size)
        if size == len(head):
            return head
        stream.seek(0)
        return stream.read()
