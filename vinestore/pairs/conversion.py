"""A pair copula's family, rotation and parameters as VineCopula and pyvinecopulib spell them."""

from typing import Any

import numpy as np

from vinestore.errors import InputError
from vinestore.pairs.families import FAMILIES, FAMILY_NAMES

Description = tuple[str, int, tuple[float, ...]]

# VineCopula's code is that of the unrotated family plus an offset for the rotation. Its first
# eleven families are in the order of ours.
_BASE_CODES = {name: code for code, name in enumerate(FAMILY_NAMES[:11])} | {
    "tawn1": 104,
    "tawn2": 204,
}
_OFFSETS = {0: 0, 180: 10, 90: 20, 270: 30}
_BY_CODE = {
    base + _OFFSETS[rotation]: (name, rotation)
    for name, base in _BASE_CODES.items()
    for rotation in FAMILIES[name].rotations
}
# Bounds that we allow and VineCopula refuses, by parameter. Such a value moves inside by _NUDGE.
_OPEN_IN_R: dict[str, dict[str, tuple[float, ...]]] = {
    "gaussian": {"rho": (-1.0, 1.0)},
    "student": {"rho": (-1.0, 1.0), "df": (2.0,)},
    "frank": {"theta": (0.0,)},
    "joe": {"theta": (1.0,)},
    "bb1": {"theta": (0.0,)},
    "tawn1": {"psi1": (0.0,)},
    "tawn2": {"psi2": (0.0,)},
}
_NUDGE = 1e-9


def _refuse_our_own(family: str, library: str) -> None:
    ours = {"scale": "the volatility factor's copula", "student_clayton": "a skewed market link"}
    if family in ours:
        raise InputError(f"family must be one that {library} has; got {family}, {ours[family]}")


def _tawn_type(params: tuple[float, ...]) -> str:
    return "tawn1" if params[1] == 1 else "tawn2" if params[0] == 1 else "tawn"


def _accepted_by_r(family: str, params: tuple[float, ...]) -> tuple[float, ...]:
    refused = _OPEN_IN_R.get(family, {})
    return tuple(
        value + (-_NUDGE if value == high else _NUDGE) * (value in refused.get(name, ()))
        for value, (name, _, high) in zip(params, FAMILIES[family].parameters, strict=True)
    )


def to_vinecopula(
    family: str, rotation: int, params: tuple[float, ...]
) -> tuple[int, float, float]:
    """VineCopula's `family`, `par` and `par2`. It negates parameters at 90 and 270 degrees."""
    _refuse_our_own(family, "VineCopula")
    if family == "tawn":
        family = _tawn_type(params)
    if family == "tawn":
        raise InputError(
            f"a Tawn copula must have psi1 or psi2 equal to 1 for VineCopula; got {params}"
        )
    params = _accepted_by_r(family, params)
    code, sign = _BASE_CODES[family] + _OFFSETS[rotation], -1.0 if rotation % 180 else 1.0
    if family.startswith("tawn"):
        return code, sign * params[2], params[0 if family == "tawn1" else 1]
    par, par2, *_ = (*(sign * value for value in params), 0.0, 0.0)
    return code, par, par2


def from_vinecopula(code: int, par: float, par2: float) -> Description:
    if code not in _BY_CODE:
        raise InputError(f"family must be one of VineCopula's codes; got {code!r}")
    family, rotation = _BY_CODE[code]
    sign = -1.0 if rotation % 180 else 1.0
    if family.startswith("tawn"):
        psi = (par2, 1.0) if family == "tawn1" else (1.0, par2)
        return family, rotation, (*psi, sign * par)
    return family, rotation, (sign * par, sign * par2)[: FAMILIES[family].n_parameters]


def pyvinecopulib_family(family: str) -> Any:
    import pyvinecopulib as pv

    _refuse_our_own(family, "pyvinecopulib")
    names = {"independence": "indep", "tawn1": "tawn", "tawn2": "tawn"}
    return getattr(pv.BicopFamily, names.get(family, family))


def to_pyvinecopulib(family: str, rotation: int, params: tuple[float, ...]) -> Any:
    import pyvinecopulib as pv

    if not params:
        return pv.Bicop()
    column = np.array(params).reshape(-1, 1)
    return pv.Bicop(family=pyvinecopulib_family(family), rotation=rotation, parameters=column)


def from_pyvinecopulib(bicop: Any) -> Description:
    family = bicop.family.name
    if list(bicop.var_types) != ["c", "c"]:
        raise InputError(f"a pair's variables must be continuous; got types {bicop.var_types}")
    if family == "indep":
        return "independence", 0, ()
    if family not in FAMILIES:
        raise InputError(f"a pair's family must be parametric; got the nonparametric {family}")
    params = tuple(bicop.parameters.ravel().tolist())
    return _tawn_type(params) if family == "tawn" else family, bicop.rotation, params
