"""The settings that the selection reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vinestore.pairs import FitOptions, edge_penalties, resolve_families, resolve_rotations

# Two variables with fewer rows in common are taken as independent. A copula that passed the test on
# so few rows would be strong, and mostly by chance.
FEWEST_ROWS = 30


def effective_weights(weights: np.ndarray | None, n: int) -> np.ndarray:
    """The weights of `n` rows, scaled to add up to the effective number of rows."""
    return np.ones(n) if weights is None else weights * weights.sum() / (weights @ weights)


@dataclass(frozen=True, kw_only=True)
class SelectOptions:
    """The settings of the same names; the defaults are the paper's method without a shortlist."""

    families: str | Sequence[str] = "all"
    fill_families: str | Sequence[str] = "all"
    criterion: str = "aic"
    family_margin: float = 0.0
    independence_level: float = 0.05
    fill_level: int | str = "log"
    fill: str = "columns"
    fill_shortlist: int = 0
    truncation: int | None = None
    engine: str = "native"
    rotations: str | Sequence[int] = "all"
    half_life: float | None = None

    def for_tree(self, tree: int, n: int, *, filling: bool = False) -> FitOptions:
        """How to fit a pair of `n` rows in this tree, counted with the factor trees."""
        # The extended BIC fits a pair as the BIC does; `ebic.py` then judges a whole tree's edges.
        criterion = "bic" if self.criterion == "ebic" else self.criterion
        per_parameter, per_edge = edge_penalties(criterion, n, tree)
        return FitOptions(
            families=self._families[filling],
            per_parameter=per_parameter,
            per_edge=per_edge,
            independence_level=self.independence_level,
            engine=self.engine,
            margin=self.family_margin,
            rotations=resolve_rotations(self.rotations),
            fewest_rows=self.fewest_rows(n),
            penalty_follows_rows=criterion != "aic",
        )

    def weights(self, n: int, copies: int = 1) -> np.ndarray | None:
        """The weights of `n` rows, or of so many copies of them; None if all count equally."""
        if self.half_life is None:
            return None
        return np.tile(0.5 ** (np.arange(n)[::-1] / self.half_life), copies)

    def effective_rows(self, n: int) -> float:
        """How many rows of equal weight are as informative as `n` rows with these weights."""
        weights = self.weights(n)
        return n if weights is None else float(weights.sum() ** 2 / (weights @ weights))

    def fewest_rows(self, n: int) -> int:
        """The effective rows that a pair needs. A pair without missing values always has them."""
        complete = n if self.half_life is None else int(0.99 * self.effective_rows(n))
        return min(FEWEST_ROWS, complete)

    def uses_ebic(self, *, filling: bool = False) -> bool:
        """Whether weak edges are set to independence, which must be among the families for that."""
        return self.criterion == "ebic" and "independence" in self._families[filling]

    def truncated(self, n_trees: int) -> int:
        """How many of `n_trees` trees may hold dependent edges."""
        return n_trees if self.truncation is None else min(n_trees, self.truncation)

    @cached_property
    def _families(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Those of the components, and those of the fill."""
        return resolve_families(self.families), resolve_families(self.fill_families)
