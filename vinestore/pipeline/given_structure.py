"""Fitting a vine whose structure the user gives."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from vinestore import select
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.model import Matrices, Model
from vinestore.pipeline import chain
from vinestore.pipeline.settings import Settings
from vinestore.select.factors.stochastic_em import FEWEST_FOR_LATENT
from vinestore.vine import LATENT_NAMES, Structure
from vinestore.vine.factors import FIRST_GROUP


class GivenStructure:
    """A user's structure, checked. `stated` names the settings that the user passed with it."""

    def __init__(self, source: Any, settings: Settings, stated: Collection[str]) -> None:
        if not settings.applies("factors"):
            raise InputError(f"structure needs a vine; got the baseline {settings.method}")
        if isinstance(settings.factors, str) and "factors" in stated:
            raise InputError(
                f"factors must be a number with a structure; got {settings.factors!r}. To make it "
                "the market, put it at the centre of the structure's first tree"
            )
        self._settings, self._stated = settings, stated
        self._names = source.names if isinstance(source, Matrices) else None
        self._structure = _read(source.structure if isinstance(source, Matrices) else source)

    def fit(self, data: Dataset, executor: Executor) -> Model:
        """Take `data` through the stages, with the families selected on this structure."""
        structure = self._numbered_like(data)
        n_latent = structure.size - len(data.names)
        settings = self._settings.changed(method="given", **self._factors(n_latent))
        structure = _above_factors(structure, n_latent, data)
        results: dict[str, Any] = {}

        def around(stage: str, work: Callable[[], Any]) -> Any:
            if stage != "fit_components":
                results[stage] = work()
                return results[stage]
            factors, options = results["partition"].factors, settings.select_options()
            u = factors.residuals(data.train, executor)
            return select.select_families(u, structure, options, executor, factors.n_trees + 1)

        return chain.fit_dataset(data, settings, executor, around)

    def _numbered_like(self, data: Dataset) -> Structure:
        """The structure, with the data's variables in the data's order and latent ones after."""
        structure, d = self._structure, len(data.names)
        if self._names is None:
            # A structure for the whole table must not pass for one with latent factors.
            if structure.size < d or (structure.size > d == structure.size - len(_dropped(data))):
                raise _mismatch(structure, data)
            return structure
        index = {name: i for i, name in enumerate((*data.names, *LATENT_NAMES))}
        unknown = [name for name in self._names if name not in index]
        absent = [name for name in data.names if name not in set(self._names)]
        if unknown or absent:
            problem = f"{unknown[0]!r} is not in the data" if unknown else f"it lacks {absent[0]!r}"
            raise InputError(f"structure must name the data's variables; {problem}{_why(data)}")
        number = np.array([index[name] for name in self._names], dtype=np.int32)
        columns = tuple(number[column] for column in structure.columns)
        return replace(structure, diagonal=number[structure.diagonal], columns=columns)

    def _factors(self, n_latent: int) -> dict[str, int]:
        """The structure decides the factors. One without any may have them added below it."""
        if not n_latent and "factors" in self._stated:
            return {}
        implied = {
            "factors": min(n_latent, FIRST_GROUP),
            "group_factors": max(n_latent - FIRST_GROUP, 0),
        }
        for key, value in implied.items():
            if key in self._stated and getattr(self._settings, key) not in (value, "auto"):
                raise InputError(
                    f"{key} must be {value} for a structure with {n_latent} latent variables; "
                    f"got {getattr(self._settings, key)}"
                )
        return implied


def _read(source: Any) -> Structure:
    """The structure in a pyvinecopulib object, or in a matrix of either orientation."""
    wanted = "a pyvinecopulib structure, or a square matrix as matrices() gives it"
    try:
        matrix = np.array(getattr(source, "matrix", source), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"structure must be {wanted}; got {type(source).__name__}") from None
    if matrix.ndim != 2 or not matrix.shape[0] == matrix.shape[1] > 1:
        raise InputError(f"structure must be {wanted}; got the shape {matrix.shape}")
    wrong = ~((matrix >= 0) & (matrix <= len(matrix)) & (matrix == matrix.round()))
    if wrong.any():
        raise InputError(
            f"structure must hold the variables' numbers, 1 to {len(matrix)}, and zeros; "
            f"got {matrix[wrong][0]:g}"
        )
    # pyvinecopulib holds the paper's lower-triangular matrix upside down.
    lower = matrix[::-1] if np.triu(matrix, 1).any() else matrix
    if np.triu(lower, 1).any():
        raise InputError(f"structure must be {wanted}; got a matrix that is not triangular")
    whole = Structure.from_matrix(lower - 1)
    # A truncated vine has zeros in place of its later trees.
    depth = np.count_nonzero(whole.columns[0] >= 0)
    structure = replace(whole, columns=tuple(column[:depth] for column in whole.columns))
    flaw = structure.first_flaw()
    if any((column[depth:] >= 0).any() for column in whole.columns):
        flaw = "column 1 does not have one entry for each tree"
    if flaw:
        raise InputError(f"structure must be a regular vine, but {flaw}")
    return structure


def _above_factors(structure: Structure, k: int, data: Dataset) -> Structure:
    """The trees above the first k, which must be stars around the last k variables."""
    d = structure.size - k
    latent = np.arange(d, d + k)
    most = len(LATENT_NAMES) if d >= FEWEST_FOR_LATENT else 0
    if k > most or not (
        np.array_equal(structure.diagonal[d:], latent[::-1])
        and all(np.array_equal(column[:k], latent) for column in structure.columns[:d])
    ):
        raise _mismatch(structure, data)
    return Structure(structure.diagonal[:d], tuple(column[k:] for column in structure.columns[:d]))


def _mismatch(structure: Structure, data: Dataset) -> InputError:
    return InputError(
        f"structure must have the data's {len(data.names)} variables, and besides them only latent "
        f"factors, as in a model's matrices(); got {structure.size} variables{_why(data)}"
    )


def _dropped(data: Dataset) -> dict[str, str]:
    return {
        note.variable: note.detail
        for note in data.notes
        if note.action == "dropped" and note.variable and note.variable not in data.names
    }


def _why(data: Dataset) -> str:
    return "".join(f". {name} was dropped: {why}" for name, why in [*_dropped(data).items()][:3])
