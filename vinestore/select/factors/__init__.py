"""The factor trees: stars around the market, the volatility and the group factors."""

from vinestore.select.factors.stochastic_em import fit_factors
from vinestore.select.factors.trees import Factors

__all__ = ["Factors", "fit_factors"]
