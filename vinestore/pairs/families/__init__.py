"""The families, one to a file. A family's code is its place in `FAMILY_NAMES`."""

from collections.abc import Iterable

import numpy as np

from vinestore.errors import InputError
from vinestore.pairs.families import (
    bb1,
    bb6,
    bb7,
    bb8,
    clayton,
    frank,
    gaussian,
    gumbel,
    independence,
    joe,
    scale,
    student,
    student_clayton,
    tawn,
)

FAMILIES = {
    family.name: family
    for family in (
        independence.FAMILY,
        gaussian.FAMILY,
        student.FAMILY,
        clayton.FAMILY,
        gumbel.FAMILY,
        frank.FAMILY,
        joe.FAMILY,
        bb1.FAMILY,
        bb6.FAMILY,
        bb7.FAMILY,
        bb8.FAMILY,
        tawn.FIRST_TYPE,
        tawn.SECOND_TYPE,
        tawn.FAMILY,
        scale.FAMILY,
        student_clayton.FAMILY,
    )
}
FAMILY_NAMES = tuple(FAMILIES)
N_PARAMETERS = np.array([family.n_parameters for family in FAMILIES.values()])
CANDIDATES = tuple(
    name for name in FAMILY_NAMES if name not in ("tawn", "scale", "student_clayton")
)
_GROUPS = {
    "all": CANDIDATES,
    "one_parameter": tuple(name for name in CANDIDATES if FAMILIES[name].n_parameters < 2),
}


def resolve_families(families: str | Iterable[str]) -> tuple[str, ...]:
    """The candidates that "all", "one_parameter", a name or a list of these stand for.

    They come in the order of `FAMILY_NAMES`, so the order of a list never changes a fit.
    """
    is_list = isinstance(families, Iterable) and not isinstance(families, str)
    names = list(families) if is_list else [families]
    unknown = [name for name in names if name not in (*_GROUPS, *CANDIDATES)]
    if unknown or not names:
        raise InputError(
            f"families must be all, one_parameter or a list from {', '.join(CANDIDATES)}; "
            f"got {unknown[0] if unknown else names!r}"
        )
    chosen = {member for name in names for member in _GROUPS.get(str(name), (name,))}
    return tuple(name for name in CANDIDATES if name in chosen)
