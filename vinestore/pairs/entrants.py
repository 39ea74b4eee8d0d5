"""The table of what a fit tries: one row for each family, rotation and starting point."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebder

from vinestore.numerics.distributions import DF_TERMS, INVERSE_DF_RANGE, t_quantile_table
from vinestore.pairs.compiled import likelihood_routine
from vinestore.pairs.families import FAMILIES, FAMILY_NAMES
from vinestore.pairs.families.base import Coordinate, Family

COARSE, FINE = 0, 1
# Starting points are tabulated at taus whose square roots are evenly spaced.
START_TAUS = np.linspace(0, 1, 65) ** 2
ENTRANT = np.dtype(
    [
        ("code", np.int64),
        ("rotation", np.int64),
        ("sign", np.int64),  # of the dependence
        ("n_parameters", np.int64),
        ("handicap", np.float64),  # taken off the log-likelihood when entrants are compared
        ("reserve", np.int64),  # 1 for a further start, used only where tau says little
        ("routines", np.int64, 2),  # by precision
        ("sides", np.int64, 2),  # each argument: twice its column, plus 1 if reflected
        ("slots", np.int64, 2),
        ("low", np.float64, (2, 2)),  # by precision and parameter
        ("high", np.float64, 2),
        ("below", np.float64, 2),
        ("above", np.float64, 2),
        ("starts", np.float64, (START_TAUS.size, 2)),
    ],
    align=True,
)
_SIDES = {0: (0, 2), 90: (2, 1), 180: (1, 3), 270: (3, 0)}
_UNUSED = Coordinate(0.0, 0.0, below=-1.0, above=1.0)


def _stored(family: Family, free: np.ndarray) -> list[float]:
    assert family.search is not None
    params = [1.0] * len(family.parameters)
    for slot, value in zip(family.search.slots, free, strict=False):
        params[slot] = float(value)
    return params


@functools.cache
def _starts(family: Family, path: Callable[[float], tuple[float, ...]]) -> np.ndarray:
    """(taus, 2): the points of a path that have `START_TAUS`, or else its ends."""
    assert family.search is not None
    low, high = np.array([axis[:2] for axis in family.search.coordinates]).T
    points = np.clip([path(strength) for strength in np.geomspace(4e-3, 200, 100)], low, high)
    taus = np.maximum.accumulate([family.tau(*_stored(family, point)) for point in points])
    starts = np.zeros((START_TAUS.size, 2))
    for k, values in enumerate(points.T):
        starts[:, k] = np.interp(START_TAUS, taus, values)
    # Rounded, so that the last bits of a machine's own libm do not steer the search.
    return starts.round(6)


def _rows(family: Family, handicap: float) -> list[tuple[object, ...]]:
    search = family.search
    if search is None:
        return []
    routines = [likelihood_routine(family, single) for single in (True, False)]
    axes = (*search.coordinates, _UNUSED)[:2]
    low, high, below, above, _ = zip(*axes, strict=True)
    coarse_low = [axis.coarse_low or axis.low for axis in axes]
    turns = [(rotation, -1 if rotation % 180 else 1) for rotation in family.rotations]
    signed = len(turns) == 1  # the first parameter carries the sign
    rows: list[tuple[object, ...]] = []
    for rotation, sign in [(0, 1), (0, -1)] if signed else turns:
        sides = _SIDES[rotation][:: -1 if family.name == "tawn2" else 1]
        for place, path in enumerate(search.starts):
            starts = _starts(family, path) * (sign if signed else 1, 1)
            identity = (
                FAMILY_NAMES.index(family.name),
                rotation,
                sign,
                family.n_parameters,
                handicap,
            )
            bounds = ((coarse_low, low), high, below, above)
            rows.append((*identity, place > 0, routines, sides, search.slots, *bounds, starts))
    return rows


@functools.cache
def entrants(handicaps: tuple[tuple[str, float], ...]) -> np.ndarray:
    """An array of `ENTRANT` for (family, handicap) pairs; its routines are compiled or loaded."""
    rows = [row for name, handicap in handicaps for row in _rows(FAMILIES[name], handicap)]
    return np.array(rows, dtype=ENTRANT)


@functools.cache
def student_table() -> np.ndarray:
    """(DF_TERMS, 3 terms): each term of the t quantile's series, and two derivatives, in 1 / df."""
    table = t_quantile_table()
    scale = 2 / (INVERSE_DF_RANGE[1] - INVERSE_DF_RANGE[0])
    layers = np.zeros((*table.shape, 3))
    for order in range(3):
        layers[: DF_TERMS - order, :, order] = chebder(table, order, scl=scale)
    return layers.reshape(DF_TERMS, -1)
