"""Where in a row's box, and at which values of the latent factors, the copula has its mass.

A draw that looks only at the earlier variables may not suit the later ones. So each draw's place
in its interval, as a normal score, is shifted and narrowed towards what the later variables say.
The latent factors get a normal approximation to their posterior. Both come from Newton's method,
and only guide the draws: the weights correct whatever they get wrong.

References: Botev (2017), The normal law under linear restrictions: simulation and estimation via
minimax tilting.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from vinestore.discrete.conditionals import SMALLEST_PROBABILITY, SUM, Conditionals, Drawn, Link
from vinestore.pairs import normal_cdf, normal_scores

# The places wait for the factors' first steps, which are long. In the last steps, a row goes on
# only if its factors are still far from their mode.
FIRST_STEPS, USUAL_STEPS, MOST_STEPS = 2, 4, 20
LONGEST_STEP, LARGEST_SHIFT, NARROWEST = 1.0, 3.0, 0.2
# All shifts move at once, so full steps would overshoot.
DAMPING = 0.7
# About the share of a value's information that an interval keeps.
INTERVAL_INFORMATION = 0.7


@dataclass(frozen=True, eq=False)
class Proposal:
    """For each of n rows, the factors are about ``centre + noise @ root``.

    Attributes
    ----------
    centre : (n, k) array
    root : (n, k, k) array
    shift, narrowing : (d, n) arrays
        The mean and the standard deviation of the normal score of each draw's place.
    """

    centre: np.ndarray
    root: np.ndarray
    shift: np.ndarray
    narrowing: np.ndarray

    @classmethod
    def fit(cls, model: Conditionals, lower: np.ndarray, upper: np.ndarray) -> "Proposal":
        """For the boxes with the ends `lower` and `upper`, (d, n). Each row stops on its own."""
        (d, n), k = lower.shape, model.n_latent
        found = cls(np.zeros((n, k)), np.empty((n, k, k)), np.zeros((d, n)), np.ones((d, n)))
        stencil = np.concatenate([np.zeros((1, k)), np.eye(k), -np.eye(k)])
        width, last_move = np.full((n, k), 0.5), np.zeros((n, k))
        rows, reach = np.arange(n), np.full(n, LONGEST_STEP)
        for step in range(MOST_STEPS):
            shift = found.shift[:, rows]
            factors = found.centre[rows, None] + stencil * width[rows, None]
            path = _path(model, factors, lower[:, rows], upper[:, rows], normal_cdf(shift))
            settled = np.zeros(len(rows), dtype=bool)
            if step >= FIRST_STEPS or not k:
                slope, bend = _pull_on_places(model, path, shift)
                change = DAMPING * np.clip(
                    (slope - shift) / (1 + bend), -LONGEST_STEP, LONGEST_STEP
                )
                found.shift[:, rows] = np.clip(shift + change, -LARGEST_SHIFT, LARGEST_SHIFT)
                found.narrowing[:, rows] = np.maximum((1 + bend) ** -0.5, NARROWEST)
                settled = (np.abs(change).max(axis=0) < 0.3) | (step >= USUAL_STEPS)
            if k:
                terms = np.stack([drawn.log_term for drawn in path], axis=2)
                move, precision = _newton_step(terms, found.centre[rows], width[rows])
                narrower = np.diagonal(precision, axis1=1, axis2=2) ** -0.5
                near = np.abs(move) < (1 if step < USUAL_STEPS else 2) * narrower
                reach[rows] *= np.where((move * last_move[rows]).sum(axis=1) < 0, 0.6, 1.0)
                move *= (reach[rows] / np.maximum(np.abs(move).max(axis=1), reach[rows]))[:, None]
                found.centre[rows] += move
                found.root[rows] = np.linalg.inv(np.linalg.cholesky(precision))
                settled &= (near & (narrower > width[rows] / 3)).all(axis=1)
                width[rows], last_move[rows] = narrower, move
            rows = rows[~settled]
            if not len(rows):
                break
        return found

    def of_rows(self, rows: slice) -> "Proposal":
        return Proposal(
            self.centre[rows], self.root[rows], self.shift[:, rows], self.narrowing[:, rows]
        )


def _path(
    model: Conditionals, factors: np.ndarray, lower: np.ndarray, upper: np.ndarray, at: np.ndarray
) -> list[Drawn]:
    """A walk that takes the same places `at`, (d, n), at each value of the factors.

    Only the first value's levels are kept.
    """
    points = factors.shape[1]
    walk = model.walk(factors, lower, upper, lambda j, rows: at[j, rows].repeat(points))
    return [drawn._replace(level=drawn.level[:, :1].copy()) for drawn in walk]


def _newton_step(
    terms: np.ndarray, centre: np.ndarray, width: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The factors' move and precision, from the log-terms on the stencil, (n, points, d).

    Differences give the Hessian's diagonal. Its correlations are taken to be those of the
    variables' gradients (Berndt, Hall, Hall and Hausman 1974), which saves most of a full stencil.
    """
    k, d = centre.shape[1], terms.shape[2]
    above, below = terms[:, 1 : k + 1], terms[:, k + 1 :]
    gradients = (above - below) / (2 * width[:, :, None])
    bend = (2 * terms[:, :1] - above - below).sum(axis=2) / width**2
    products = gradients @ gradients.transpose(0, 2, 1)
    sizes = np.maximum(np.diagonal(products, axis1=1, axis2=2), 1e-12)
    bend = np.where(bend > 0, bend, sizes / 10)
    scale, trust = np.sqrt(bend / sizes), d / (d + 4 * k)
    precision = trust * products * scale[:, :, None] * scale[:, None]
    precision[:, range(k), range(k)] = 1 + bend
    slope = gradients.sum(axis=2) - centre
    return np.linalg.solve(precision, slope[:, :, None])[..., 0], precision


def _pull_on_places(model: Conditionals, path: list[Drawn], shift: np.ndarray) -> np.ndarray:
    """The slope and the curvature of the later variables' log-terms in each place; (2, d, n).

    The chain rule runs backwards through the links, each taken as Gaussian, so that it is linear in
    the normal scores: out = (first - rho second) / sqrt(1 - rho^2). Curvatures pass through the
    squares of the same coefficients.
    """
    (d, n), k = shift.shape, model.n_latent
    result, on_scores = np.zeros((2, d, n)), np.zeros((k + d, 2, n))
    on_slots: dict[int | None, np.ndarray | float] = defaultdict(float)
    residuals = np.nan_to_num(normal_scores(np.array([drawn.level[:, 0] for drawn in path])))
    for j in reversed(range(d)):
        (variable, links, _, sources, weights, _), drawn = model.variables[j], path[j]
        # Nothing that links a known value to the factors alone can move a place.
        if not len(drawn.rows) and all(_to_factor(link, d, k, sources) for link in links):
            continue
        coefficients = [_coefficients(link.correlation) for link in links]
        pull = np.zeros((2, n))
        for link, (same, other) in zip(reversed(links), reversed(coefficients), strict=True):
            pull = pull + on_slots.pop(link.first_given_second, 0.0)
            on_second = on_slots.pop(link.second_given_first, 0.0)
            on_slots[link.second] += same * on_second + other * pull
            pull = same * pull + other * on_second
        pull = pull + on_slots.pop(variable, 0.0) + on_scores[k + j]

        # The variable's own term pulls on its conditional mean, and so on its links' arguments.
        residual = residuals[j]
        own = np.stack([-residual, np.ones(n)])
        if len(rows := drawn.rows):
            ends, place = drawn.ends[..., 0], normal_cdf(shift[j, rows])
            probability = np.maximum(ends[1] - ends[0], SMALLEST_PROBABILITY)
            heights, height = _normal_pdf(normal_scores(ends)), _normal_pdf(residual[rows])
            deviation = math.prod(1 / same[0, 0] for same, _ in coefficients)
            by_place = np.minimum(probability * _normal_pdf(shift[j, rows]) / height, 1.0)
            by_mean = np.clip(1 - ((1 - place) * heights[0] + place * heights[1]) / height, 0, 1)
            result[:, j, rows] = pull[:, rows] * (deviation * by_place) ** [[1], [2]]
            through_draw = pull[:, rows] * (deviation * by_mean) ** [[1], [2]]
            own[0, rows] = (heights[1] - heights[0]) / probability - through_draw[0]
            own[1, rows] = INTERVAL_INFORMATION * (1 - by_mean) + through_draw[1]
        for link, (same, other) in zip(reversed(links), reversed(coefficients), strict=True):
            on_slots[link.second] += other * own
            own = same * own
        on_sum = on_slots.pop(SUM, 0.0)
        if len(sources) and sources[-1] >= k:
            on_scores[sources] += weights[:, None, None] ** [[1], [2]] * on_sum
    return result


def _to_factor(link: Link, d: int, k: int, sources: np.ndarray) -> bool:
    return bool(sources[-1] < k) if link.second == SUM else d <= link.second < d + k


def _coefficients(rho: float) -> tuple[np.ndarray, np.ndarray]:
    """Those of an h-function's own argument and of the other one, each above its square."""
    same = 1 / math.sqrt(1 - rho * rho)
    return np.array([[same], [same * same]]), np.array([[-rho * same], [(rho * same) ** 2]])


def _normal_pdf(z: np.ndarray) -> np.ndarray:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
