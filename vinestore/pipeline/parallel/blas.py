"""A matrix product's last bits depend on how many threads shared it, so each gets one."""

from threadpoolctl import threadpool_limits


def limit_blas() -> threadpool_limits:
    """Set the limit now; used as a context manager, the result lifts it again."""
    # SciPy brings a BLAS of its own, which must be loaded before it can be limited.
    import scipy.linalg  # noqa: F401

    return threadpool_limits(1)
