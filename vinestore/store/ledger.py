"""What the stages of a run read from the store and write to it."""

import json
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from duckdb import DuckDBPyConnection as Connection

from vinestore.errors import InputError, StoreError, VinestoreWarning
from vinestore.store import catalogue
from vinestore.store.rows.arrow import STAGES, Rows, add_result, collect_garbage, fetch, has_result
from vinestore.store.store import Store


@dataclass(frozen=True)
class Step:
    """A stage as run under one name, with the key of its result."""

    stage: str
    result: int
    settings: Mapping[str, Any]
    replacing: bool


class Work(NamedTuple):
    """A newly computed result."""

    rows: Rows
    seconds: float


class Ledger:
    """The stages run under one name.

    The model is added, or replaces the one of the same name, when the last stage is recorded.
    """

    def __init__(self, path: Path, name: str) -> None:
        self.store, self.name = Store(path), name
        self._database = self.store._database
        self._database.carry_on = True

    def steps(self) -> list[Step]:
        """The stages run so far, in order."""
        if not self._database.exists():
            return []
        with self._database.reading() as connection:
            return self._steps(connection)

    def entry(self) -> catalogue.Entry | None:
        """The finished model that has this name, if there is one."""
        if not self._database.exists():
            return None
        with self._database.reading() as connection:
            return catalogue.find(connection, self.name)

    def check(self, step: Step) -> None:
        """Refuse a step that leads to another model than the one that has this name."""
        if self._database.exists():
            with self._database.reading() as connection:
                self._check(connection, step)

    def read(self, result: int, tables: Iterable[str]) -> Rows:
        with self._database.reading() as connection:
            if not has_result(connection, result):
                raise self._disturbed()
            return fetch(connection, result, tables)

    def reuse(self, step: Step, earlier: list[Step]) -> float | None:
        """If the step's result is stored already, record the step and return its seconds."""
        if not self._database.exists():
            return None
        with self._database.reading() as connection:
            self._check(connection, step)
            if not has_result(connection, step.result):
                return None
        with self._database.writing(self.name) as connection:
            if not has_result(connection, step.result):
                return None
            self._add_step(connection, step, earlier)
            return _seconds(connection, [step.result])

    def record(self, step: Step, earlier: list[Step], work: Work) -> None:
        """Store a step with its result."""
        with self._database.writing(self.name) as connection:
            add_result(connection, step.result, step.stage, work.seconds, work.rows)
            self._add_step(connection, step, earlier)

    def seconds(self) -> float | None:
        """The time that all stages of the finished model took."""
        with self._database.reading() as connection:
            return catalogue.get(connection, self.name).seconds

    def _steps(self, connection: Connection) -> list[Step]:
        rows = connection.execute(
            "SELECT stage, result, settings, replacing FROM normalised.steps WHERE model = ?",
            [self.name],
        ).fetchall()
        steps = (Step(stage, key, json.loads(text), flag) for stage, key, text, flag in rows)
        return sorted(steps, key=lambda step: STAGES.index(step.stage))

    def _check(self, connection: Connection, step: Step) -> None:
        entry = catalogue.find(connection, self.name)
        if entry is None or step.replacing or entry.results[step.stage] == step.result:
            return
        if None in entry.results.values():
            cause = "it was saved from Python"
        else:
            changes = [
                f"{key} {_shown(entry.settings[key])}, not {_shown(value)}"
                for key, value in step.settings.items()
                if entry.settings.get(key, value) != value
            ]
            cause = (
                f"it has {'; '.join(changes[:3])}"
                if changes
                else "its files have changed, or this release fits it differently"
            )
        updated = ""
        if last := catalogue.updated_to(connection, entry):
            updated = (
                f", which discards its updates up to {last} and its risk history. To add new rows "
                "to it, use `vinestore update`"
            )
        raise InputError(
            f"the name {self.name!r} is taken by a different model ({cause}). Choose another "
            f"name, or overwrite it with --replace (the setting replace){updated}"
        )

    def _add_step(self, connection: Connection, step: Step, earlier: list[Step]) -> None:
        self._check(connection, step)
        steps, taken = [*earlier, step], self._steps(connection)
        keys = [each.result for each in steps]
        if [each.result for each in taken[: len(earlier)]] != keys[:-1]:
            raise self._disturbed()
        if step.stage == STAGES[-1]:
            results = dict(zip(STAGES, keys, strict=True))
            entry = catalogue.Entry(results, step.settings, _seconds(connection, keys))
            former = catalogue.find(connection, self.name)
            if former and (last := catalogue.updated_to(connection, former)):
                same = former.results == results
                fate = "was fitted already, and keeps" if same else "is replaced, and loses"
                message = f"the model {self.name!r} {fate} its updates up to {last}"
                warnings.warn(message, VinestoreWarning, stacklevel=2)
            catalogue.publish(connection, self.name, entry)
        elif [each.result for each in taken[: len(steps)]] == keys:
            # The stage gave the same result as before, so the later stages are still valid.
            steps += taken[len(steps) :]
        connection.execute("DELETE FROM normalised.steps WHERE model = ?", [self.name])
        for each in steps:
            # Permission to replace the model lasts for this run only, so its last stage clears it.
            replacing = each.replacing and step.stage != STAGES[-1]
            settings = catalogue.settings_text(each.settings)
            connection.execute(
                "INSERT INTO normalised.steps VALUES (?, ?, ?, ?, ?)",
                [self.name, each.stage, each.result, settings, replacing],
            )
        collect_garbage(connection)

    def _disturbed(self) -> StoreError:
        return StoreError(
            f"{self.name!r} was removed or started anew by another process during this run; "
            "run it again from the first stage"
        )


def _seconds(connection: Connection, results: list[int]) -> float:
    query = "SELECT sum(seconds) FROM normalised.results WHERE list_contains(?, result)"
    return connection.execute(query, [results]).fetchall()[0][0]


def _shown(value: Any) -> str:
    return "none" if value is None else str(value)
