"""Finding the discrete variables, and ordering their ties by what the other variables say.

Ties that are broken at random weaken every dependence. Here each tied value gets a normal score,
drawn given the rest of its row: from a Gaussian copula, and then from a pilot vine if the data
rejects the Gaussian. The scores order the ties, and the later stages work on ordinary ranks.
Hold-out rows are drawn afterwards, and teach these copulas nothing.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vinestore.data import Note
from vinestore.data.panel import counted, listing
from vinestore.discrete import gaussian, pilot
from vinestore.discrete.distribution import Distribution, is_atom
from vinestore.errors import InputError
from vinestore.margins import Dataset
from vinestore.pairs import normal_cdf
from vinestore.validation import with_nearest


def with_discrete(data: Dataset, setting: str | Sequence[str] | None, seed: int) -> Dataset:
    """The data with its discrete variables marked, and their ties put in order.

    `setting` is "auto", which takes every variable with an atom, or a list of names, or None.
    """
    training = data.values[: data.n_train]
    names = _chosen(data, setting)
    if not names:
        return data
    detail = f"{counted(len(names), 'variable')} taken as discrete: {listing(names)}"
    notes = (*data.notes, Note(None, "discrete", "assumed", detail))
    data = replace(data, discrete=frozenset(names), notes=notes)
    n, rng, (lower, upper) = data.n_train, np.random.default_rng(seed), boxes_of(data)
    early, late = (
        gaussian.Scores(data.u[rows].T, lower[rows].T, upper[rows].T, rng)
        for rows in (slice(n), slice(n, None))
    )
    sweep = gaussian.fit(early)
    vine = pilot.fit(early, lower[:n], upper[:n])
    if late.free.any():
        for _ in range(gaussian.FEWEST_SWEEPS):
            sweep(late)
        if vine is not None:
            pilot.draw(late, vine, gaussian.precision_from(early.z @ early.z.T), pilot.LATE_SWEEPS)
    u = data.u.copy()
    for j in (j for j, name in enumerate(data.names) if name in data.discrete):
        rows = np.flatnonzero(~np.isnan(training[:, j]))
        order = rows[np.lexsort((early.z[j, rows], training[rows, j]))]
        u[order, j] = np.arange(1, rows.size + 1) / (rows.size + 1)
        # Like any later value, a tied one gets the middle of a gap between the training ranks.
        if len(tied := np.flatnonzero(upper[n:, j] > lower[n:, j])):
            gap = np.minimum(np.floor(normal_cdf(late.z[j, tied]) * (rows.size + 1)), rows.size)
            u[n + tied, j] = (gap + 0.5) / (rows.size + 1)
    return replace(data, u=u)


def boxes_of(data: Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The ends of each cell's interval, (rows, d). Both are its rank if its value has no mass."""
    lower, upper = data.u.copy(), data.u.copy()
    for j in (j for j, name in enumerate(data.names) if name in data.discrete):
        values = data.values[:, j]
        below, up_to = Distribution.fit(values[: data.n_train]).interval(values)
        has_mass = up_to > below
        lower[has_mass, j], upper[has_mass, j] = below[has_mass], up_to[has_mass]
    return lower, upper


def check_setting(
    setting: str | Sequence[str] | None, kind: str, names: Sequence[str], notes: Sequence[Note]
) -> None:
    """Refuse a list of discrete variables that does not suit the data."""
    if setting is None or isinstance(setting, str) or not setting:
        return
    if kind != "observations":
        raise InputError(f"a list of discrete variables needs `kind: observations`; got {kind}")
    dropped = {note.variable for note in notes if note.action == "dropped"}
    for name in (name for name in setting if name not in names and name not in dropped):
        raise InputError(
            f"discrete must name variables of the data; got {with_nearest(name, names)}"
        )


def _chosen(data: Dataset, setting: str | Sequence[str] | None) -> list[str]:
    if setting is None or data.kind != "observations":
        return []
    if setting != "auto":
        return [name for name in data.names if name in setting]
    return [
        name
        for name, column in zip(data.names, data.values[: data.n_train].T, strict=True)
        if is_atom(np.unique(column[~np.isnan(column)], return_counts=True)[1]).any()
    ]
