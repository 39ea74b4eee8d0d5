"""The decorators behind all compiled code, and a disk cache that follows a kernel's callees.

`inline` marks a scalar helper, `kernel` a function that Python or another kernel calls, and
`summing_kernel` one whose sums may be reordered so that they vectorise. Division by zero gives
inf or NaN, as in NumPy: a branch that raises would keep a loop scalar.
"""

import functools
import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba import njit
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into each of its callers, so that their loops can vectorise."""
    return _jitted(function, forceinline=True, fastmath={"contract"})


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, keep the result on disk, and run without the GIL."""
    return _cached(function, {"contract"})


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` whose own arithmetic may be reassociated; its helpers' is left as written."""
    return _cached(function, {"contract", "reassoc"})


def _cached(function: Callable[..., Any], fastmath: set[str]) -> Any:
    compiled = _jitted(function, nogil=True, fastmath=fastmath)
    if compiled is not function:  # NUMBA_DISABLE_JIT hands the function back
        compiled._cache = KernelCache(function)
    return compiled


def _jitted(function: Callable[..., Any], **options: Any) -> Any:
    _remember_source(function)
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    return njit(**options)(function)


class KernelCache(NullCache):
    """Numba's cache, made valid only while all that the kernel refers to is unchanged.

    Numba's own cache watches only the file that defines a kernel, and so misses an edit to a
    helper in another file. It also lists all signatures of a kernel in one index file, which
    processes that compile at the same time can corrupt. Here each signature and type of processor
    has its own file.
    """

    def __init__(self, function: Callable[..., Any], stamp: str | None = None) -> None:
        self._function = function
        self._stamp = stamp

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        loaded = None
        with suppress(Exception):  # a missing, unreadable or damaged cache only costs time
            loaded = self._open(sig, target_context.codegen()).load_overload(sig, target_context)
        if loaded is None:
            _announce_compiling()
        return loaded

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            cache = self._open(sig, cres.codegen)
            cache.flush()
            cache.save_overload(sig, cres)

    def _open(self, sig: Any, codegen: Any) -> Any:
        # Numba picks the folder: NUMBA_CACHE_DIR, __pycache__, or else the user's cache folder.
        cache: Any = FunctionCache(self._function)
        variant = hashlib.sha256(repr((sig, codegen.magic_tuple())).encode()).hexdigest()[:16]
        module = self._function.__module__.rpartition(".")[2]
        name = self._function.__qualname__.replace("<locals>.", "")
        stamp = self._stamp or source_stamp(self._function)
        cache._index_key = lambda *_: stamp
        cache._cache_file = IndexDataCacheFile(
            cache.cache_path, f"{module}.{name}-{variant}.{sys.implementation.cache_tag}", stamp
        )
        return cache


@functools.cache
def _announce_compiling() -> None:
    print("Compiling numerical kernels; they are kept for later runs.", file=sys.stderr, flush=True)


def source_stamp(function: Callable[..., Any]) -> str:
    """A hash of the source files and constants that a kernel reaches, through all its callees."""
    digest = hashlib.sha256(file_hash(__file__))
    pending: list[Any] = [function]
    seen = set()
    while pending:
        item = pending.pop()
        item = getattr(item, "py_func", None) or getattr(item, "_defn", item)
        if isinstance(item, tuple):
            pending.extend(item)
        elif isinstance(item, np.ndarray):
            digest.update(item.tobytes())
        elif isinstance(item, int | float | str | np.number):
            digest.update(repr(item).encode())
        elif inspect.isfunction(item) and item not in seen and _is_ours(item.__module__, function):
            seen.add(item)
            digest.update(file_hash(item.__code__.co_filename))
            pending.extend(_references(item))
    return digest.hexdigest()


def _is_ours(module: str, function: Callable[..., Any]) -> bool:
    return module.partition(".")[0] in ("vinestore", function.__module__.partition(".")[0])


def _references(function: Any) -> Iterator[Any]:
    """The globals, attributes of our modules and enclosed values that a function names."""
    names = list(dict.fromkeys(_names(function.__code__)))
    values = [function.__globals__.get(name) for name in names]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    for value in values:
        if not isinstance(value, ModuleType):
            yield value
        elif _is_ours(value.__name__, function):
            yield from (vars(value).get(name) for name in names if not name.startswith("__"))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _remember_source(function: Callable[..., Any]) -> None:
    """Hash a file as it is imported: it may be edited before its kernels are first called."""
    with suppress(OSError):
        file_hash(function.__code__.co_filename)


@functools.cache
def file_hash(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()
