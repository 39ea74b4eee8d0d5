"""The latent factors that a vine may have, in the order of their trees."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Factor:
    """A latent variable with an edge to each observed variable that depends on it.

    Attributes
    ----------
    name : str
    families : tuple of str
        The families that its edges may have; empty for whichever the settings allow.
    prior : {"gjr", "garch", "autoregressive"}
        How its normal score follows the past, in a model with dynamics: by a variance that
        responds more to falls, by a symmetric one, or by a mean that moves.
    """

    name: str
    families: tuple[str, ...]
    prior: Literal["gjr", "garch", "autoregressive"]


MARKET = Factor("@market", (), "gjr")
VOLATILITY = Factor("@volatility", ("scale",), "autoregressive")
MOST_GROUPS = 40
GROUPS = tuple(Factor(f"@group{j + 1}", ("gaussian",), "garch") for j in range(MOST_GROUPS))

# A vine with k latent factors has the first k of these.
FACTORS = (MARKET, VOLATILITY, *GROUPS)
FIRST_GROUP = FACTORS.index(GROUPS[0])
