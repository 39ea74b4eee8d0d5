"""The settings that the selection reads."""

from collections.abc import Sequence
from dataclasses import dataclass

from vinestore.pairs import FitOptions, edge_penalties, resolve_families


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

    def for_tree(self, tree: int, n: int, *, filling: bool = False) -> FitOptions:
        """How to fit a pair of `n` rows in this tree, counted with the factor trees."""
        # The extended BIC fits a pair as the BIC does; `ebic.py` then judges a whole tree's edges.
        criterion = "bic" if self.criterion == "ebic" else self.criterion
        per_parameter, per_edge = edge_penalties(criterion, n, tree)
        return FitOptions(
            families=resolve_families(self.fill_families if filling else self.families),
            per_parameter=per_parameter,
            per_edge=per_edge,
            independence_level=self.independence_level,
            engine=self.engine,
            margin=self.family_margin,
        )

    def uses_ebic(self, *, filling: bool = False) -> bool:
        """Whether weak edges are set to independence, which must be among the families for that."""
        families = resolve_families(self.fill_families if filling else self.families)
        return self.criterion == "ebic" and "independence" in families

    def truncated(self, n_trees: int) -> int:
        """How many of `n_trees` trees may hold dependent edges."""
        return n_trees if self.truncation is None else min(n_trees, self.truncation)
