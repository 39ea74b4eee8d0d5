"""Threads, Dask, checkpoints and progress."""
