"""The independence copula, C(u, v) = uv."""

from vinestore.numerics.jets import Number
from vinestore.pairs.families.base import Family, Formulas, Point, Terms


def terms(a: Point, b: Point) -> Terms:
    return Terms(a.u.like(0.0), lambda: a.u, lambda: b.u)


def inverse(w: Point, b: Point) -> Number:
    return w.u


FAMILY = Family(
    name="independence",
    parameters=(),
    formulas=Formulas(name="independence", terms=terms, inverse=inverse),
    tau=lambda: 0.0,
    rotations=(0,),
)
