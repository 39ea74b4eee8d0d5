"""One pair copula: a family, a rotation and parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vinestore.errors import InputError
from vinestore.numerics.distributions import Floats
from vinestore.pairs import compiled, conversion
from vinestore.pairs.families import FAMILIES, FAMILY_NAMES, scale
from vinestore.pairs.families.base import Formulas

_FLIPPED_ROTATION = {0: 0, 90: 270, 180: 180, 270: 90}
_FLIPPED_TAWN = {"tawn1": "tawn2", "tawn2": "tawn1", "tawn": "tawn"}


class PairValues(NamedTuple):
    """What `PairCopula.logpdf_and_hfuncs` gives: (n,) arrays, or None where not asked for."""

    logpdf: Any
    hfunc1: Any
    hfunc2: Any


class Call(NamedTuple):
    """A compiled routine, the numbers that it reads, and whether it takes v before u.

    The numbers have the shape (count,) for one copula, and (count, k) for k copulas.
    """

    address: int
    numbers: np.ndarray
    exchanged: bool


def evaluation_call(family: str, rotation: int, params: Sequence[Floats]) -> Call:
    """The call that gives the log-density and the h-functions."""
    formulas = FAMILIES[family].formulas
    numbers = _numbers(formulas, family, rotation, params)
    exchanged = family == "scale" and rotation == 270
    return Call(compiled.evaluation_routine(formulas, len(numbers)), numbers, exchanged)


def inversion_call(family: str, rotation: int, params: Sequence[Floats]) -> Call:
    """The call that gives `hinv2`."""
    exchanged = family == "scale" and rotation == 270
    formulas = scale.EXCHANGED if exchanged else FAMILIES[family].formulas
    numbers = _numbers(formulas, family, rotation, params)
    return Call(compiled.inversion_routine(formulas, len(numbers)), numbers, False)


def _numbers(
    formulas: Formulas, family: str, rotation: int, params: Sequence[Floats]
) -> np.ndarray:
    """What the compiled routines read: two flags, then the constants of the formulas.

    The flags say whether to put 1 - u for u and 1 - v for v. That is all that a rotation does to a
    copula that is symmetric in its arguments.
    """
    if rotation % 180 and family in _FLIPPED_TAWN:
        params = (params[1], params[0], params[2])  # Tawn's is not symmetric
    constants = formulas.constants(*params)
    numbers = np.empty((2 + len(constants), *np.asarray(params).shape[1:]))
    numbers[0], numbers[1] = rotation in (90, 180), rotation >= 180 and family != "scale"
    if len(constants):
        numbers[2:] = constants
    return numbers


@dataclass(frozen=True)
class PairCopula:
    """A bivariate copula with arguments (u, v).

    Rotations, the order of the parameters and their bounds are pyvinecopulib's:
    c90(u, v) = c(v, 1 - u), c180(u, v) = c(1 - u, 1 - v) and c270(u, v) = c(1 - v, u).
    Arguments and conditional probabilities are held within [1e-10, 1 - 1e-10].

    The h-functions are the distribution functions of one argument given the other, which a vine
    passes from each tree to the next. As in vinecopulib, their 1 or 2 is the argument that is
    given.

    NaN is a missing value. On such a row the copula acts as independence: the log-density is 0,
    and an h-function or its inverse returns the argument that is not given.

    References
    ----------
    Aas, K., Czado, C., Frigessi, A. and Bakken, H. (2009). Pair-copula constructions of multiple
    dependence. Insurance: Mathematics and Economics 44, 182-198.

    Examples
    --------
    >>> copula = PairCopula("clayton", 0, (2.0,))
    >>> copula.tau
    0.5
    >>> copula.hfunc1([0.1, 0.9, float("nan")], 0.2).round(3)
    array([0.724, 0.011, 0.2  ])
    """

    family: str
    rotation: int = 0
    params: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.family not in FAMILY_NAMES:
            raise InputError(
                f"family must be one of {', '.join(FAMILY_NAMES)}; got {self.family!r}"
            )
        family = FAMILIES[self.family]
        if self.rotation not in family.rotations:
            allowed = " or ".join(map(str, family.rotations))
            raise InputError(f"rotation of {self.family} must be {allowed}; got {self.rotation!r}")
        try:
            params = tuple(map(float, self.params))
        except (TypeError, ValueError):
            params = None
        if params is None or len(params) != len(family.parameters):
            names = ", ".join(parameter.name for parameter in family.parameters)
            raise InputError(f"params of {self.family} must be ({names}); got {self.params!r}")
        for value, (name, low, high) in zip(params, family.parameters, strict=True):
            if not low <= value <= high:
                rule = f"between {low:g} and {high:g}" if low < high else f"{low:g}"
                raise InputError(f"{name} of {self.family} must be {rule}; got {value!r}")
        object.__setattr__(self, "rotation", int(self.rotation))
        object.__setattr__(self, "params", params)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out the cached addresses, which mean nothing in another process."""
        return PairCopula, (self.family, self.rotation, self.params)

    @property
    def n_parameters(self) -> int:
        """The free parameters: `tawn1` and `tawn2` store three numbers and count two."""
        return FAMILIES[self.family].n_parameters

    @property
    def tau(self) -> float:
        """Kendall's tau."""
        tau = FAMILIES[self.family].tau(*self.params)
        return 0.0 - tau if self.rotation % 180 else tau

    @property
    def lower_tail(self) -> float:
        """The limit of P(U < q | V < q) as q falls to 0."""
        return self._tails[0]

    @property
    def upper_tail(self) -> float:
        """The limit of P(U > q | V > q) as q rises to 1."""
        return self._tails[1]

    @cached_property
    def _tails(self) -> tuple[float, float]:
        return tail_dependence(self.family, self.rotation, self.params)

    @property
    def df(self) -> float | None:
        """The degrees of freedom of `student`, `student_clayton` and `scale`."""
        place = {"student": 1, "student_clayton": 1, "scale": 0}.get(self.family)
        return None if place is None else self.params[place]

    def flip(self) -> "PairCopula":
        """The copula of (v, u)."""
        if self.family == "scale":
            return PairCopula("scale", 270 - self.rotation, self.params)
        rotation = _FLIPPED_ROTATION[self.rotation]
        if self.family in _FLIPPED_TAWN:
            psi1, psi2, theta = self.params
            return PairCopula(_FLIPPED_TAWN[self.family], rotation, (psi2, psi1, theta))
        return self if rotation == self.rotation else PairCopula(self.family, rotation, self.params)

    def logpdf(self, u: Any, v: Any) -> np.ndarray:
        """The log-density at u and v in [0, 1], which broadcast against each other."""
        u, v, shape = _checked(u, v)
        return self.logpdf_and_hfuncs(u, v, hfunc1=False, hfunc2=False).logpdf.reshape(shape)

    def hfunc1(self, u: Any, v: Any) -> np.ndarray:
        """P(V <= v | U = u): the h-function that conditions on the first argument."""
        u, v, shape = _checked(u, v)
        return self.logpdf_and_hfuncs(u, v, logpdf=False, hfunc2=False).hfunc1.reshape(shape)

    def hfunc2(self, u: Any, v: Any) -> np.ndarray:
        """P(U <= u | V = v): the h-function that conditions on the second argument."""
        u, v, shape = _checked(u, v)
        return self.logpdf_and_hfuncs(u, v, logpdf=False, hfunc1=False).hfunc2.reshape(shape)

    def hinv1(self, u: Any, w: Any) -> np.ndarray:
        """The v at which `hfunc1(u, v)` is w."""
        u, w, shape = _checked(u, w, names="uw")
        return compiled.run(*self.flip().inversion, w, u, (True, False, False))[0].reshape(shape)

    def hinv2(self, w: Any, v: Any) -> np.ndarray:
        """The u at which `hfunc2(u, v)` is w."""
        w, v, shape = _checked(w, v, names="wv")
        return compiled.run(*self.inversion, w, v, (True, False, False))[0].reshape(shape)

    def logpdf_and_hfuncs(
        self,
        u: np.ndarray,
        v: np.ndarray,
        *,
        logpdf: bool = True,
        hfunc1: bool = True,
        hfunc2: bool = True,
    ) -> PairValues:
        """The log-density and both h-functions in one pass, less those that are switched off.

        This is the method for inner loops: u and v must be contiguous float64 arrays of shape
        (n,), and their values are not checked.
        """
        address, numbers, exchanged = self.evaluation
        if exchanged:
            return PairValues(*compiled.run(address, numbers, v, u, (logpdf, hfunc1, hfunc2)))
        density, h2, h1 = compiled.run(address, numbers, u, v, (logpdf, hfunc2, hfunc1))
        return PairValues(density, h1, h2)

    @cached_property
    def evaluation(self) -> Call:
        return evaluation_call(self.family, self.rotation, self.params)

    @cached_property
    def inversion(self) -> tuple[int, np.ndarray]:
        """The address and the numbers of `inversion_routine`, which computes `hinv2`."""
        return inversion_call(self.family, self.rotation, self.params)[:2]

    def vinecopula_code(self) -> tuple[int, float, float]:
        """`family`, `par` and `par2` as R's VineCopula has them."""
        return conversion.to_vinecopula(self.family, self.rotation, self.params)

    @classmethod
    def from_vinecopula_code(cls, code: int, par: float = 0.0, par2: float = 0.0) -> "PairCopula":
        """The copula that R's VineCopula means by `family`, `par` and `par2`."""
        return cls(*conversion.from_vinecopula(code, par, par2))

    def to_pyvinecopulib(self) -> Any:
        """The same copula as a `pyvinecopulib.Bicop`."""
        return conversion.to_pyvinecopulib(self.family, self.rotation, self.params)

    @classmethod
    def from_pyvinecopulib(cls, bicop: Any) -> "PairCopula":
        """The same copula as a parametric `pyvinecopulib.Bicop` of continuous variables."""
        return cls(*conversion.from_pyvinecopulib(bicop))


INDEPENDENCE = PairCopula("independence")


def tail_dependence(family: str, rotation: int, params: tuple[float, ...]) -> tuple[float, float]:
    """The lower and the upper tail dependence of a rotated copula."""
    if rotation % 180 == 0 or family == "scale":
        lower, upper = FAMILIES[family].tails(*params)
        return (upper, lower) if rotation == 180 else (lower, upper)
    if family != "student_clayton":
        return 0.0, 0.0
    # A Student-t copula has tail dependence even at a negative correlation.
    rho, df, weight = params
    tail = (1 - weight) * FAMILIES["student"].tails(-rho, df)[0]
    return tail, tail


def pack(copulas: Sequence[PairCopula]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arrays of families, rotations and parameters in which `fit_pairs` gives copulas."""
    family = np.array([FAMILY_NAMES.index(copula.family) for copula in copulas], dtype=np.int64)
    rotation = np.array([copula.rotation for copula in copulas], dtype=np.int64)
    params = np.array([(*copula.params, 0.0, 0.0, 0.0)[:3] for copula in copulas])
    return family, rotation, params.reshape(-1, 3)


def unpack(code: int, rotation: int, params: np.ndarray) -> PairCopula:
    """The copula in one row of the result of `fit_pairs`."""
    if code == 0:
        return INDEPENDENCE
    name = FAMILY_NAMES[code]
    return PairCopula(name, int(rotation), tuple(params[: len(FAMILIES[name].parameters)]))


def _checked(a: Any, b: Any, names: str = "uv") -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    """Two arguments on the copula scale, broadcast and flattened, and their common shape."""
    a, b = on_copula_scale(names[0], a, missing=True), on_copula_scale(names[1], b, missing=True)
    try:
        a, b = np.broadcast_arrays(a, b)
    except ValueError:
        raise InputError(
            f"{names[0]} and {names[1]} must have one shape; got {a.shape} and {b.shape}"
        ) from None
    return a.flatten(), b.flatten(), a.shape


def on_copula_scale(name: str, values: Any, missing: bool = False) -> np.ndarray:
    """`values` as float64, refused unless all lie in [0, 1]; `missing` allows NaN as well."""
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers between 0 and 1; got {error}") from None
    outside = (array < 0) | (array > 1) if missing else ~((array >= 0) & (array <= 1))
    if outside.any():
        position = int(outside.argmax())
        raise InputError(
            f"{name} must be on the copula scale, between 0 and 1; "
            f"got {array.flat[position]} at position {position}"
        )
    return array
