"""BLAS gets one thread, since a product's last bits depend on how many threads share it."""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


def limit_blas() -> AbstractContextManager[object]:
    """Set the limit now; used as a context manager, the result lifts it again."""
    return _libraries().limit(limits=1)


@cache
def _libraries() -> ThreadpoolController:
    """Searched for once: the search can deadlock with another thread that loads a library."""
    # SciPy brings a BLAS of its own, which must be loaded before it can be limited.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()
