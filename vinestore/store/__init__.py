"""The DuckDB file that holds the models, and everything that reads and writes it.

A *result* is the output of one stage: rows in several tables that share a key, the hash of what
they were computed from. A *model* is a name and its five results, which other models may share.
A *step* records that a stage was run under a name, so that an unfinished run can go on.
"""

from vinestore.store.store import Store

__all__ = ["Store"]
