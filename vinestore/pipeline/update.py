"""The work behind ``vinestore update``: load a model, follow it through new rows, store those."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from vinestore.data import Note, ReadOptions
from vinestore.data.panel import counted
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.model import Model, updating
from vinestore.pipeline.parallel.executor import open_executor
from vinestore.pipeline.settings import resolve
from vinestore.store import Store
from vinestore.store.rows import model as model_rows
from vinestore.store.updating import add_update, update_rows

NOTES_SHOWN = 10


@dataclass(frozen=True, repr=False)
class Update:
    """A stored model after an update, with the `rows` and the `notes` that the update found."""

    name: str
    model: Model
    rows: tuple[str, ...]
    notes: tuple[Note, ...]

    def __repr__(self) -> str:
        if not self.rows:
            found = f"has no new rows to take, and stays as of {self.model.as_of}"
        else:
            found = f"has {counted(len(self.rows), 'new row')}, and is as of {self.model.as_of}"
        lines = [f"  {note.variable or note.rule + ':'} {note.detail}" for note in self.notes]
        if len(lines) > NOTES_SHOWN:
            where = "; see the view data_notes" * bool(self.rows)
            lines[NOTES_SHOWN:] = [f"  and {counted(len(lines) - NOTES_SHOWN, 'more note')}{where}"]
        return "\n".join([f"Model {self.name!r} {found}.", *lines])


def run_update(
    name: str,
    data: Any,
    *,
    out: str | os.PathLike[str] = "outputs",
    end: str | None = None,
    reading: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
) -> Update:
    """Add the new rows of `data` to a stored model, wholly or not at all.

    Parameters
    ----------
    data : path, or any table that `Model.update` takes
    end : str, optional
        The last date to take.
    reading : mapping, optional
        Settings for reading `data`, where they differ from the model's.
    """
    name, database = str(name), Store(Path(out) / "store.duckdb")._database
    # An outside client's lock must not stop the morning's update.
    database.carry_on = True
    reading = _checked(reading or {})
    with database.reading() as connection:
        stored = model_rows.read(connection, name)
    entry, before = stored.entry, model_rows.model_from(stored)
    del stored
    new = updating.new_rows(before, data, reading, end)
    with ExitStack() as stack:
        executor = executor or stack.enter_context(open_executor(resolve("default", {})))
        after = updating.extended(before, new, executor)
    if new.index:
        rows = update_rows(before, after)
        with database.writing(name) as connection:
            add_update(connection, name, entry, after, rows)
    return Update(name, after, new.index, new.notes)


def _checked(reading: Mapping[str, Any]) -> dict[str, Any]:
    allowed = [field.name for field in fields(ReadOptions)]
    for key in (key for key in reading if key not in allowed):
        raise InputError(
            f"an update keeps the model's settings, except those for reading a file "
            f"({', '.join(allowed)}); got {key!r}"
        )
    return resolve("default", reading).to_dict(reading) if reading else {}
