"""Checkpoints inside a stage: an append-only file of finished tasks' results.

A record is a marker, the length and CRC-32 of its body, and the body: the task's key, the seconds
spent so far, then each array's type, shape and bytes.
The reader skips to the next marker after any damage. So a record that was half written when the run
was killed needs no repair, and two runs of the same stage can append to one file.
"""

import contextlib
import json
import math
import struct
import time
import warnings
import zlib
from pathlib import Path

import numpy as np

from vinestore.errors import VinestoreWarning
from vinestore.executor import Arrays

# The number of the call to `map`, of the task within it, and a checksum of what was asked.
Key = tuple[int, int, int]

FLUSH_SECONDS = 3.0
MARKER = b"\x89vsj1"
_FRAME = struct.Struct("<QI")
_HEAD = struct.Struct("<IIIfI")


class Journal:
    """The results that earlier runs left at `path`, and those that this run adds."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._earlier = _read(path)
        self._unwritten: list[bytes] = []
        self.earlier_seconds = max(
            (_HEAD.unpack_from(body)[3] for body in self._earlier.values()), default=0.0
        )
        self._opened = self._flushed = time.monotonic()
        self._writable = True

    def __len__(self) -> int:
        return len(self._earlier)

    def take(self, key: Key) -> Arrays | None:
        """An earlier run's result, if there is one. Each is given out once."""
        body = self._earlier.pop(key, None)
        return None if body is None else _decode(body)

    def add(self, key: Key, arrays: Arrays) -> None:
        if not self._writable:
            return
        body = _encode(key, self.earlier_seconds + time.monotonic() - self._opened, arrays)
        self._unwritten.append(MARKER + _FRAME.pack(len(body), zlib.crc32(body)) + body)
        if time.monotonic() - self._flushed >= FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        records, self._unwritten = b"".join(self._unwritten), []
        self._flushed = time.monotonic()
        if not records:
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as file:
                file.write(records)
        except OSError as error:
            self._writable = False
            warnings.warn(
                f"cannot write checkpoints to {self.path.parent} ({error.strerror}); "
                "the stage goes on without them",
                VinestoreWarning,
                stacklevel=2,
            )

    def remove(self) -> None:
        # Another run of the same stage may have removed it already.
        with contextlib.suppress(OSError):
            self.path.unlink()


def _encode(key: Key, seconds: float, arrays: Arrays) -> bytes:
    plain = [np.asarray(array) for array in arrays]
    if any(array.dtype.kind not in "biufcUS" for array in plain):
        raise TypeError("a checkpointed task must return arrays of numbers or text")
    layout = json.dumps([(array.dtype.str, array.shape) for array in plain]).encode()
    return b"".join(
        [_HEAD.pack(*key, seconds, len(layout)), layout, *(array.tobytes() for array in plain)]
    )


def _decode(body: memoryview) -> Arrays:
    position = _HEAD.size + _HEAD.unpack_from(body)[-1]
    arrays = []
    for dtype, shape in json.loads(bytes(body[_HEAD.size : position])):
        flat = np.frombuffer(body, dtype, math.prod(shape), position)
        arrays.append(flat.reshape(shape).copy())
        position += flat.nbytes
    return tuple(arrays)


def _read(path: Path) -> dict[Key, memoryview]:
    try:
        content = path.read_bytes()
    except OSError:
        return {}
    records, view, position = {}, memoryview(content), 0
    while (found := content.find(MARKER, position)) >= 0:
        position = found + len(MARKER)
        start = position + _FRAME.size
        if start > len(content):
            break
        length, checksum = _FRAME.unpack_from(content, position)
        body = view[start : start + length]
        if len(body) == length >= _HEAD.size and zlib.crc32(body) == checksum:
            records[_HEAD.unpack_from(body)[:3]] = body
            position = start + length
    return records
