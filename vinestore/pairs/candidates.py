"""The table of what a selection tries: one row for each family, rotation and starting point.

The kernels of `search` cannot read Python objects, so all that they need to know about a family
is copied into a NumPy record.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebder

from vinestore.errors import InputError
from vinestore.numerics.distributions import DF_TERMS, INVERSE_DF_RANGE, t_quantile_table
from vinestore.pairs.compiled import likelihood_routine
from vinestore.pairs.families import FAMILIES, FAMILY_NAMES
from vinestore.pairs.families.base import Coordinate, Family

# The two precisions, as indices.
SINGLE, DOUBLE = 0, 1
# Starting points are tabulated at taus whose square roots are evenly spaced.
START_TAUS = np.linspace(0, 1, 65) ** 2
CANDIDATE = np.dtype(
    [
        ("family", np.int64),  # the place in FAMILY_NAMES
        ("rotation", np.int64),
        ("sign", np.int64),  # of the dependence at the start
        ("n_parameters", np.int64),
        ("margin", np.float64),  # taken off the log-likelihood when candidates are compared
        ("extra_start", np.int64),  # 1 for a further start, tried only where tau is near 0
        ("routines", np.int64, 2),  # the address of the log-likelihood, by precision
        ("arguments", np.int64, 2),  # what the unrotated formula is given; see _ARGUMENTS
        ("slots", np.int64, 2),  # the free parameters' places among the stored ones
        ("low", np.float64, (2, 2)),  # by precision and parameter; with the next three,
        ("high", np.float64, 2),  # the fields of `Coordinate`
        ("below", np.float64, 2),
        ("above", np.float64, 2),
        ("starts", np.float64, (START_TAUS.size, 2)),  # the parameters at each of START_TAUS
    ],
    align=True,
)
# A rotated copula is the unrotated one at other arguments: c90(u, v) = c(v, 1 - u), and so on.
_U, _U_BAR, _V, _V_BAR = range(4)
_ARGUMENTS = {0: (_U, _V), 90: (_V, _U_BAR), 180: (_U_BAR, _V_BAR), 270: (_V_BAR, _U)}
# A family with one parameter gets a second that is fixed at 0, so that one optimiser serves all.
_FIXED = Coordinate(0.0, 0.0, below=-1.0, above=1.0)


@functools.cache
def candidate_table(
    family_margins: tuple[tuple[str, float], ...], rotations: tuple[int, ...], weighted: bool
) -> np.ndarray:
    """The `CANDIDATE` records of these families. Their routines are compiled or loaded here."""
    records = []
    for name, margin in family_margins:
        family = FAMILIES[name]
        if family.search is None:
            continue
        if len(family.rotations) == 1:  # the first parameter carries the sign
            variants = [(0, 1), (0, -1)]
        else:
            variants = [(rotation, -1 if rotation % 180 else 1) for rotation in rotations]
        for rotation, sign in variants:
            for path in range(len(family.search.starts)):
                records.append(_record(family, rotation, sign, path, margin, weighted))
    return np.array(records, dtype=CANDIDATE)


@functools.lru_cache(maxsize=64)
def candidates_of(kinds: tuple[tuple[int, int], ...], weighted: bool) -> np.ndarray:
    """One `CANDIDATE` record for each (place in FAMILY_NAMES, rotation), in that order."""
    records = []
    for code, rotation in kinds:
        family = FAMILIES[FAMILY_NAMES[code]]
        if rotation not in family.rotations:
            allowed = " or ".join(map(str, family.rotations))
            raise InputError(f"rotation of {family.name} must be {allowed}; got {rotation}")
        records.append(_record(family, rotation, 1, 0, 0.0, weighted))
    return np.array(records, dtype=CANDIDATE)


def _record(
    family: Family, rotation: int, sign: int, path: int, margin: float, weighted: bool
) -> tuple[object, ...]:
    search = family.search
    assert search is not None
    coordinates = (*search.coordinates, _FIXED)[:2]
    low, high, below, above, _ = zip(*coordinates, strict=True)
    starts = _starts(family, search.starts[path])
    fields = {
        "family": FAMILY_NAMES.index(family.name),
        "rotation": rotation,
        "sign": sign,
        "n_parameters": family.n_parameters,
        "margin": margin,
        "extra_start": path > 0,
        "routines": [likelihood_routine(family, single, weighted) for single in (True, False)],
        # The second Tawn type is the first with its arguments exchanged.
        "arguments": _ARGUMENTS[rotation][:: -1 if family.name == "tawn2" else 1],
        "slots": search.slots,
        "low": ([each.single_low or each.low for each in coordinates], low),
        "high": high,
        "below": below,
        "above": above,
        "starts": starts * (sign, 1) if len(family.rotations) == 1 else starts,
    }
    return tuple(fields[name] for name in CANDIDATE.names or ())


@functools.cache
def _starts(family: Family, path: Callable[[float], tuple[float, ...]]) -> np.ndarray:
    """(taus, 2): the parameters on `path` that have each of `START_TAUS`, or else its ends."""
    assert family.search is not None
    low, high = np.array([each[:2] for each in family.search.coordinates]).T
    points = np.clip([path(strength) for strength in np.geomspace(4e-3, 200, 100)], low, high)
    stored = np.ones((len(points), len(family.parameters)))
    stored[:, family.search.slots[: low.size]] = points
    taus = np.maximum.accumulate([family.tau(*params) for params in stored.tolist()])
    starts = np.zeros((START_TAUS.size, 2))
    for k, values in enumerate(points.T):
        starts[:, k] = np.interp(START_TAUS, taus, values)
    # Rounded, so that the last bits of a machine's own libm do not steer the search.
    return starts.round(6)


@functools.cache
def student_table() -> np.ndarray:
    """The t quantile's series as a function of 1 / df, which the Student-t likelihood needs.

    The shape is (DF_TERMS, 3 terms). Its columns are Chebyshev coefficients in 1 / df: for each
    term of the series, those of the term itself and of its first and second derivative.
    """
    table = t_quantile_table()
    scale = 2 / (INVERSE_DF_RANGE[1] - INVERSE_DF_RANGE[0])
    layers = np.zeros((*table.shape, 3))
    for order in range(3):
        layers[: DF_TERMS - order, :, order] = chebder(table, order, scl=scale)
    return layers.reshape(DF_TERMS, -1)
