"""Giving freed memory back to the system."""

import ctypes
import sys


def release_memory() -> None:
    """Arrow's allocator and glibc's each keep what was freed, and neither can reuse the other's."""
    if "pyarrow" in sys.modules:
        sys.modules["pyarrow"].default_memory_pool().release_unused()
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)
