"""Many pair copulas as arrays, for vines with too many edges to handle one object at a time."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vinestore.numerics.jit import kernel
from vinestore.numerics.lanes import WIDTH
from vinestore.numerics.routines import address_of, run_routine
from vinestore.pairs.copula import (
    Call,
    PairCopula,
    evaluation_call,
    inversion_call,
    pack,
    tail_dependence,
)
from vinestore.pairs.families import FAMILIES, FAMILY_NAMES, N_PARAMETERS

_FAMILIES = tuple(FAMILIES.values())
_SIZES = tuple(len(family.parameters) for family in _FAMILIES)
MOST_PARAMETERS = max(_SIZES)
# The most frequent of the families that are the same with their arguments exchanged.
_EXCHANGEABLE = np.isin(FAMILY_NAMES, ["gaussian", "student", "frank"])


class Routines(NamedTuple):
    """Each copula's compiled routine: its address, where its constants start among `numbers`, and
    whether it takes the second argument first."""

    address: np.ndarray
    start: np.ndarray
    exchanged: np.ndarray
    numbers: np.ndarray


@dataclass(frozen=True, eq=False)
class PairCopulas:
    """k pair copulas. Iterating gives each as a `PairCopula`.

    Attributes
    ----------
    family : (k,) int array
        Places in `FAMILY_NAMES`.
    rotation : (k,) int array
    params : (k, 3) array
        Padded with zeros.
    """

    family: np.ndarray
    rotation: np.ndarray
    params: np.ndarray

    @classmethod
    def of(cls, copulas: Sequence[PairCopula]) -> "PairCopulas":
        return cls(*pack(copulas))

    @classmethod
    def gaussian(cls, rho: np.ndarray) -> "PairCopulas":
        """Gaussian copulas with these correlations, (k,)."""
        params = np.zeros((len(rho), MOST_PARAMETERS))
        params[:, 0] = rho
        family = np.full(len(rho), FAMILY_NAMES.index("gaussian"))
        return cls(family, np.zeros_like(family), params)

    @classmethod
    def concatenate(cls, parts: Iterable["PairCopulas"]) -> "PairCopulas":
        arrays = [(part.family, part.rotation, part.params) for part in (cls.of([]), *parts)]
        return cls(*map(np.concatenate, zip(*arrays, strict=True)))

    def __len__(self) -> int:
        return len(self.family)

    def __iter__(self) -> Iterator[PairCopula]:
        return (_copula(*row) for row in self._rows())

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out the cached addresses, which mean nothing in another process."""
        return PairCopulas, (self.family, self.rotation, self.params)

    def take(self, index: np.ndarray | slice) -> "PairCopulas":
        part = PairCopulas(self.family[index], self.rotation[index], self.params[index])
        return part.with_tau(self.tau[index]) if "tau" in vars(self) else part

    def with_tau(self, tau: np.ndarray) -> "PairCopulas":
        """The same copulas with their `tau` known, which some families take long to compute."""
        known = PairCopulas(self.family, self.rotation, self.params)
        vars(known)["tau"] = tau
        return known

    def flip(self, where: np.ndarray) -> "PairCopulas":
        """The same copulas, with the two arguments exchanged in those marked by `where`."""
        index = np.flatnonzero(where & ~_EXCHANGEABLE[self.family])
        flipped = PairCopulas.of([copula.flip() for copula in self.take(index)])
        family, rotation, params = self.family.copy(), self.rotation.copy(), self.params.copy()
        family[index], rotation[index] = flipped.family, flipped.rotation
        params[index] = flipped.params
        return PairCopulas(family, rotation, params)

    def is_valid(self) -> np.ndarray:
        """Which have a rotation and parameters that their family allows."""
        valid = np.zeros(len(self), dtype=bool)
        for code in np.unique(self.family):
            family, members = _FAMILIES[code], self.family == code
            low, high = np.reshape([(p.low, p.high) for p in family.parameters], (-1, 2)).T
            params = self.params[members, : len(low)]
            in_bounds = ((low <= params) & (params <= high)).all(axis=1)
            valid[members] = in_bounds & np.isin(self.rotation[members], family.rotations)
        return valid

    def in_family(self, *names: str) -> np.ndarray:
        """Which belong to one of these families."""
        return np.isin(FAMILY_NAMES, names)[self.family]

    @property
    def names(self) -> np.ndarray:
        """The name of each one's family."""
        return np.array(FAMILY_NAMES, dtype=object)[self.family]

    @property
    def n_parameters(self) -> np.ndarray:
        """The number of free parameters of each."""
        return N_PARAMETERS[self.family]

    @property
    def stored(self) -> np.ndarray:
        """Which cells of `params` hold a parameter and no padding."""
        return np.arange(MOST_PARAMETERS) < np.array(_SIZES)[self.family, None]

    @cached_property
    def tau(self) -> np.ndarray:
        """Kendall's tau of each."""
        tau = np.array([_FAMILIES[code].tau(*params) for code, _, params in self._rows()], float)
        return np.where(self.rotation % 180, 0.0 - tau, tau)

    @cached_property
    def tails(self) -> np.ndarray:
        """The lower and the upper tail dependence, (k, 2)."""
        tails = [tail_dependence(FAMILY_NAMES[code], turn, p) for code, turn, p in self._rows()]
        return np.array(tails, dtype=float).reshape(-1, 2)

    @property
    def df(self) -> np.ndarray:
        """The degrees of freedom, or NaN in a family without them."""
        is_df = np.zeros((len(_FAMILIES), MOST_PARAMETERS), dtype=bool)
        for code, family in enumerate(_FAMILIES):
            is_df[code, : _SIZES[code]] = [p.name == "df" for p in family.parameters]
        rows, slots = np.nonzero(is_df[self.family])
        df = np.full(len(self), np.nan)
        df[rows] = self.params[rows, slots]
        return df

    @cached_property
    def evaluation(self) -> Routines:
        """The routines for the log-density and the h-functions."""
        return self._routines(evaluation_call)

    @cached_property
    def inversion(self) -> Routines:
        """The routines that invert `hfunc2`."""
        return self._routines(inversion_call)

    def write_hfuncs(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Compute both h-functions of each copula, without the GIL, and return its log-likelihood.

        Parameters
        ----------
        values : C-ordered (m, n) float array
        rows : (k, 4) int array
            For each copula, the rows of `values` that hold u and v, and two other rows that receive
            F(u | v) and F(v | u). An h-function whose row is -1 is not computed. The copulas take
            their turns in order, so one may read what an earlier one wrote.
        """
        address, start, exchanged, numbers = self.evaluation
        rows = np.where(exchanged[:, None], rows[:, [1, 0, 3, 2]], rows)
        n = values.shape[1]
        # A routine needs at least WIDTH cases.
        wide = values if n >= WIDTH else np.tile(values, WIDTH)
        loglik = _write_hfuncs(address, start, numbers, wide, np.ascontiguousarray(rows), n)
        if wide is not values:
            written = rows[:, 2:][rows[:, 2:] >= 0]
            values[written] = wide[written, :n]
        return loglik

    def _rows(self) -> Iterator[tuple[int, int, tuple[float, ...]]]:
        rows = zip(self.family.tolist(), self.rotation.tolist(), self.params.tolist(), strict=True)
        return ((code, turn, tuple(params[: _SIZES[code]])) for code, turn, params in rows)

    def _routines(self, call_of: Callable[[str, int, Any], Call]) -> Routines:
        """The copulas of one family and rotation share a routine, and are described together."""
        address, start = np.empty((2, len(self)), dtype=np.int64)
        exchanged, numbers, count = np.empty(len(self), dtype=bool), [np.empty(0)], 0
        kinds = 360 * self.family.astype(np.int64) + self.rotation
        for kind in set(kinds.tolist()):
            members, (code, rotation) = np.flatnonzero(kinds == kind), divmod(kind, 360)
            call = call_of(FAMILY_NAMES[code], rotation, self.params[members, : _SIZES[code]].T)
            address[members], exchanged[members] = call.address, call.exchanged
            start[members] = count + len(call.numbers) * np.arange(len(members))
            numbers.append(call.numbers.ravel(order="F"))
            count += call.numbers.size
        return Routines(address, start, exchanged, np.concatenate(numbers))


@functools.lru_cache(maxsize=4096)
def _copula(code: int, rotation: int, params: tuple[float, ...]) -> PairCopula:
    """Equal copulas are one object, so that they compute their constants once."""
    return PairCopula(FAMILY_NAMES[code], rotation, params)


@kernel
def _write_hfuncs(
    address: np.ndarray,
    start: np.ndarray,
    numbers: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    n: int,
) -> np.ndarray:
    loglik, logpdf = np.empty(len(rows)), np.empty(values.shape[1])
    for k in range(len(rows)):
        u, v, u_given_v, v_given_u = rows[k]
        arrays = (
            address_of(values[u]),
            address_of(values[v]),
            address_of(logpdf),
            address_of(values[u_given_v]) if u_given_v >= 0 else 0,
            address_of(values[v_given_u]) if v_given_u >= 0 else 0,
        )
        run_routine(address[k], len(logpdf), arrays, address_of(numbers) + 8 * start[k])
        loglik[k] = logpdf[:n].sum()
    return loglik
