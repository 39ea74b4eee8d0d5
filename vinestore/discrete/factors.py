"""Whether a small table is better off without latent factors.

Counts and grades need not share a cause. Conditioning on a factor that is not there bends the pairs
out of their families, and the trees above cannot undo that.

References: Vuong (1989), Likelihood ratio tests for model selection and non-nested hypotheses.
"""

import numpy as np

from vinestore.discrete.boxes import DRAWS_FOR_A_SUM, box_logpdf
from vinestore.discrete.ties import boxes_of
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.pairs import normal_scores
from vinestore.select.options import effective_weights
from vinestore.vine import Vine

# Among more variables, a sparse vine drops too many weak links to do without a factor.
MOST_VARIABLES = 30
# A lead of so many standard errors settles the choice.
CLEAR_LEAD = 3.0
# For a vine's correlations, which then have a standard error below 0.005.
SAMPLE_SIZE = 50_000


def are_harmful(
    with_factors: Vine, without: Vine, data: Dataset, weights: np.ndarray | None, executor: Executor
) -> bool:
    """Whether the vine `without` factors has the better AIC, and no worse correlations.

    Weak links that a sparse vine omits cost little likelihood, but add up in the correlations.
    These are disregarded only if its lead is clear. `weights` are those of the training rows.
    """
    n = data.n_train
    weights = effective_weights(weights, n)
    # The ranks within ties would favour whichever vine is more like the copula that ordered them.
    lower, upper = (ends[:n] for ends in boxes_of(data))
    first, second = (
        box_logpdf(vine, lower, upper, executor, DRAWS_FOR_A_SUM)[0]
        for vine in (with_factors, without)
    )
    lead = weights @ (second - first)
    if lead <= without.n_parameters - with_factors.n_parameters:
        return False
    if lead > CLEAR_LEAD * np.linalg.norm(weights * (second - first - lead / weights.sum())):
        return True
    misfit = [_misfit(vine, data.train, weights, executor) for vine in (with_factors, without)]
    return misfit[1] <= misfit[0]


def _misfit(vine: Vine, u: np.ndarray, weights: np.ndarray, executor: Executor) -> float:
    """Mallows's Cp for the vine's correlations of normal scores.

    A typical correlation has the variance 1 / (2 rows), and each pair is in the sum twice.
    """
    drawn = normal_scores(vine.sample(SAMPLE_SIZE, np.random.default_rng(0), executor))
    z, present = np.nan_to_num(normal_scores(u)), ~np.isnan(u)
    # Each pair has the rows on which both of its variables are present.
    rows, squares = (weights * present.T) @ present, (weights * z.T**2) @ present
    seen = (weights * z.T) @ z / np.maximum(np.sqrt(squares * squares.T), 1e-300)
    return float((rows * (np.corrcoef(drawn.T) - seen) ** 2).sum()) + 2 * vine.n_parameters
