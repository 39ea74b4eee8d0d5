"""The DuckDB file that holds the models, and everything that reads and writes it."""

from vinestore.store.store import Store

__all__ = ["Store"]
