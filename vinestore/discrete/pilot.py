"""Drawing the scores of tied values again from a vine, where the data rejects a Gaussian copula.

A vine that is fitted to Gaussian draws finds Gaussian tails within the ties, and its own draws then
confirm them. So stochastic EM runs twice, and the better AIC of the intervals decides. One run
keeps a first tree that was fitted to contingency tables, which hold no draws. The other selects
every tree from the draws, and can find shapes that the tables' few families lack.

References: Nielsen (2000), The stochastic EM algorithm: estimation and asymptotic results.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from vinestore import select
from vinestore.discrete import gaussian
from vinestore.discrete.boxes import DRAWS_FOR_A_SUM, box_logpdf
from vinestore.discrete.contingency import Table
from vinestore.discrete.gaussian import Scores
from vinestore.executor import Executor
from vinestore.pairs import normal_cdf
from vinestore.pairs.arrays import PairCopulas
from vinestore.select.factors.stochastic_em import uniform_ranks
from vinestore.vine import Structure, Vine

# The pilot has all its trees, so its cost grows with the square of this number.
MOST_VARIABLES = 30
# The lead in log-likelihood over Gaussian pairs that calls for a pilot, besides 1 for each pair.
LEAD = 5.0
# The tables' quadrature cannot follow a stronger correlation.
LARGEST_CORRELATION = 0.98
ROUNDS, SWEEPS_PER_ROUND, LATE_SWEEPS = 16, 2, 16
# Each block of variables costs one evaluation of the density, and larger ones are refused oftener.
MOST_BLOCKS = 8
FIRST_TREE = select.SelectOptions(families=("gaussian",), independence_level=1.0, truncation=1)
OPEN_TREES = select.SelectOptions(
    family_margin=10.0, fill="spanning", fill_level=MOST_VARIABLES, fill_shortlist=8
)


def fit(scores: Scores, lower: np.ndarray, upper: np.ndarray) -> Vine | None:
    """Estimate a vine while drawing the `scores` anew, or leave them alone and return None.

    The scores come from a Gaussian copula. `lower` and `upper`, (n, d), are their intervals' ends.
    """
    (d, n), start, executor = scores.z.shape, scores.z, Executor(1)
    if d > MOST_VARIABLES or n < gaussian.ROWS_PER_VARIABLE * d:
        return None
    tree = _first_tree(_ranks(start), lower, upper, executor)
    if tree is None:
        return None
    runs = []
    for fixed in (tree, Vine(Structure.without_trees(d), ())):
        scores.z = start.copy()
        vine, z = _stochastic_em(scores, fixed, executor)
        loglik = box_logpdf(vine, lower, upper, executor, DRAWS_FOR_A_SUM)[0].sum()
        runs.append((loglik - vine.n_parameters, vine, z))
    _, vine, scores.z = max(runs, key=lambda run: run[0])
    return vine


def _stochastic_em(scores: Scores, fixed: Vine, executor: Executor) -> tuple[Vine, np.ndarray]:
    """A vine that keeps the edges of `fixed`, and scores that are drawn from it."""
    z = kept = scores.z
    products = np.zeros((len(z), len(z)))
    for step in range(ROUNDS):
        vine = select.fill(_ranks(z), fixed, OPEN_TREES, executor).vine
        draw(scores, vine, gaussian.precision_from(z @ z.T), SWEEPS_PER_ROUND)
        # As under the Gaussian copula, the rows that are kept have the average products.
        products += (z @ z.T - products) / max(step - ROUNDS // 3, 1)
        if step == ROUNDS - gaussian.BALANCING_SWEEPS:
            kept = z.copy()
        elif kept is not z:
            gaussian.take_better_rows(kept, z, products)
    return vine, kept


def draw(scores: Scores, vine: Vine, precision: np.ndarray, sweeps: int) -> None:
    """Metropolis-Hastings sweeps under the `vine`, with proposals from a Gaussian copula.

    Gibbs steps in a random order are reversible under the Gaussian copula. So a proposal is judged
    only by the ratio of the vine's density to that copula's.
    """
    z, rng, executor = scores.z, scores.rng, Executor(1)
    variables = np.flatnonzero(scores.free.any(axis=1))

    def log_ratio() -> np.ndarray:
        quadratic = (z * (precision @ z - z)).sum(axis=0)
        return vine.joint_logpdf(normal_cdf(z).T, executor) + quadratic / 2

    current = log_ratio()
    for _ in range(sweeps):
        for block in np.array_split(rng.permutation(variables), min(len(variables), MOST_BLOCKS)):
            before = z[block]
            for j in block:
                scores.draw_variable(j, precision)
            proposed = log_ratio()
            accepted = rng.standard_exponential(len(current)) > current - proposed
            z[block] = np.where(accepted, z[block], before)
            current = np.where(accepted, proposed, current)


def _first_tree(
    u: np.ndarray, lower: np.ndarray, upper: np.ndarray, executor: Executor
) -> Vine | None:
    """The strongest pairs of `u`, fitted to their tables; None if Gaussian pairs are as good."""
    tree = select.fit_dissmann(u, FIRST_TREE, executor).vine
    copulas, fits = list(tree.edges.copulas), {}
    pairs = np.column_stack([tree.edges.var1, tree.edges.var2])
    for i, pair in enumerate(pairs):
        table = Table.of(lower[:, pair], upper[:, pair])
        if table.is_informative and abs(copulas[i].params[0]) <= LARGEST_CORRELATION:
            fits[i] = table.fits()
    if not fits:
        return None
    scores = np.array([[ll - copula.n_parameters for copula, ll in row] for row in fits.values()])
    # A pair without ties is no reason to draw again.
    tied = (upper > lower)[:, pairs[list(fits)]].any(axis=(0, 2))
    leads = (scores.max(axis=1) - scores[:, 0])[tied]
    if leads.sum() <= LEAD + len(leads):
        return None
    for (i, row), best in zip(fits.items(), _pooled_choice(scores), strict=True):
        copulas[i] = row[best][0]
    return replace(tree, edges=replace(tree.edges, copulas=PairCopulas.of(copulas)))


def _pooled_choice(scores: np.ndarray) -> np.ndarray:
    """Each pair's candidate, from their penalised log-likelihoods, (pairs, candidates).

    A coarse table, as of a binary variable, hardly tells the families apart, though they imply
    different correlations. So a candidate's prior is its share among the other pairs.
    """
    shares = softmax(scores, axis=1)
    prior = shares.sum(axis=0) - shares + 1 / scores.shape[1]
    return (scores + np.log(prior)).argmax(axis=1)


def _ranks(z: np.ndarray) -> np.ndarray:
    """The scores, (d, n), on the copula scale, (n, d)."""
    return np.array([uniform_ranks(scores, None) for scores in z]).T
