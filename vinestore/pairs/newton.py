"""Newton's method with a trust region, for a log-likelihood in two bounded parameters.

The method is Algorithm 4.1 of Nocedal and Wright (2006), Numerical Optimization, with a square for
the region. It is cut into single steps, so that `search` can switch between candidates:

    start(...)
    while state.potential > -inf:
        sums = the log-likelihood and its derivatives at state.trial
        advance(..., sums)

Steps are taken in the coordinate ln((p - below) / (above - p)) of each parameter p, in which the
log-likelihood is nearly quadratic; see `families.base.Coordinate`. A `candidate` is a record of
`candidates.CANDIDATE`, and a `state` one of `STATE`.
"""

import math
from typing import Any

import numpy as np

from vinestore.numerics.jit import inline

Pair = tuple[float, float]

# A fit has converged when the next step is predicted to gain less than this, by precision.
_TOLERANCE = (2e-3, 1e-7)
_FIRST_RADIUS, _LARGEST_RADIUS, _MOST_STEPS = 1.0, 2.0, 80
# A fit's potential is a generous estimate of the log-likelihood that it can still reach: the
# present one, plus a multiple of what the quadratic model predicts within a wide radius, plus a
# constant. It is a heuristic and not a bound.
_POTENTIAL_FACTOR, _POTENTIAL_RADIUS, _POTENTIAL_SLACK = 2.0, 3.0, 0.5

STATE = np.dtype(
    [
        ("best", np.float64, 2),  # the best parameters so far
        ("loglik", np.float64),  # at `best`
        ("gradient", np.float64, 2),  # at `best`, in the coordinates
        ("hessian", np.float64, 3),  # likewise: the entries 00, 01 and 11
        ("trial", np.float64, 2),  # the parameters to try next
        ("predicted", np.float64),  # the gain at `trial`, by the quadratic model
        ("length", np.float64),  # of the step to `trial`
        ("radius", np.float64),  # of the trust region
        ("potential", np.float64),  # inf before the first step, -inf after the last
        ("steps", np.int64),
    ],
    align=True,
)


@inline
def start(candidate: Any, state: Any, precision: int, first: float, second: float) -> None:
    """Begin a fit at these two parameters, moved inside their bounds."""
    for k in range(2):
        value = min(max(second if k else first, candidate.low[precision, k]), candidate.high[k])
        state.best[k] = state.trial[k] = value
        state.gradient[k] = 0.0
    state.hessian[0] = state.hessian[1] = state.hessian[2] = 0.0
    state.loglik, state.potential, state.steps = -math.inf, math.inf, 0
    state.predicted, state.length, state.radius = 0.0, 0.0, _FIRST_RADIUS


@inline
def advance(candidate: Any, state: Any, precision: int, sums: np.ndarray) -> None:
    """One step, given the log-likelihood and its five derivatives at `state.trial`."""
    _judge_trial(candidate, state, sums)
    _choose_trial(candidate, state, precision)


@inline
def _judge_trial(candidate: Any, state: Any, sums: np.ndarray) -> None:
    """Move to the trial if it is better, and resize the region by how well it was predicted."""
    usable = math.isfinite(sums[0] + sums[1] + sums[2] + sums[3] + sums[4] + sums[5])
    gained = sums[0] - state.loglik if usable else -math.inf
    state.steps += 1
    if gained < 0.25 * state.predicted:
        state.radius = state.length / 3.0
    elif gained > 0.75 * state.predicted:
        state.radius = min(max(state.radius, 2.0 * state.length), _LARGEST_RADIUS)
    if gained > 0.0:
        state.loglik = sums[0]
        # The chain rule turns derivatives in the parameters into derivatives in the coordinates.
        for k in range(2):
            state.best[k] = state.trial[k]
            slope, curvature = _derivatives(candidate, k, state.best[k])
            state.gradient[k] = sums[1 + k] * slope
            state.hessian[2 * k] = sums[3 + 2 * k] * slope * slope + sums[1 + k] * curvature
        first_slope = _derivatives(candidate, 0, state.best[0])[0]
        state.hessian[1] = sums[4] * (first_slope * _derivatives(candidate, 1, state.best[1])[0])
        if candidate.n_parameters == 1:
            state.hessian[2] = -1.0  # keeps the model concave in the fixed second parameter


@inline
def _choose_trial(candidate: Any, state: Any, precision: int) -> None:
    """Set the next trial and the potential, which is -inf if the fit has finished."""
    first = _steps_to_bounds(candidate, precision, 0, state.best[0])
    second = _steps_to_bounds(candidate, precision, 1, state.best[1])
    s0, s1, state.predicted = _step_within(state, first, second, state.radius)
    state.trial[0] = _moved(candidate, precision, 0, state.best[0], s0, first)
    state.trial[1] = _moved(candidate, precision, 1, state.best[1], s1, second)
    state.length = max(abs(s0), abs(s1))
    state.potential = -math.inf
    if state.predicted > _TOLERANCE[precision] and state.steps < _MOST_STEPS:
        distant = _step_within(state, first, second, _POTENTIAL_RADIUS)[2]
        state.potential = state.loglik + _POTENTIAL_FACTOR * distant + _POTENTIAL_SLACK


@inline
def _coordinate(candidate: Any, k: int, value: float) -> float:
    return math.log((value - candidate.below[k]) / (candidate.above[k] - value))


@inline
def _derivatives(candidate: Any, k: int, value: float) -> Pair:
    """The first and second derivative of parameter k with respect to its coordinate."""
    left, right = value - candidate.below[k], candidate.above[k] - value
    slope = left * right / (left + right)
    return slope, slope * (right - left) / (left + right)


@inline
def _steps_to_bounds(candidate: Any, precision: int, k: int, value: float) -> Pair:
    """The steps in the coordinate that would take parameter k to its lower and upper bound."""
    here = _coordinate(candidate, k, value)
    low, high = candidate.low[precision, k], candidate.high[k]
    return _coordinate(candidate, k, low) - here, _coordinate(candidate, k, high) - here


@inline
def _moved(
    candidate: Any, precision: int, k: int, value: float, step: float, to_bounds: Pair
) -> float:
    """Parameter k after a step in its coordinate. A step to a bound lands on it exactly."""
    low, high = candidate.low[precision, k], candidate.high[k]
    if step <= to_bounds[0]:
        return low
    if step >= to_bounds[1]:
        return high
    below, above = candidate.below[k], candidate.above[k]
    odds = (value - below) / (above - value) * math.exp(step)
    return min(max(below + (above - below) * odds / (1.0 + odds), low), high)


@inline
def _step_within(
    state: Any, first: Pair, second: Pair, radius: float
) -> tuple[float, float, float]:
    """The best step within `radius` and within each parameter's steps to its bounds."""
    return _best_step(
        (state.gradient[0], state.gradient[1]),
        (state.hessian[0], state.hessian[1], state.hessian[2]),
        (max(first[0], -radius), max(second[0], -radius)),
        (min(first[1], radius), min(second[1], radius)),
    )


@inline
def _best_on_interval(slope: float, curvature: float, low: float, high: float) -> float:
    if curvature < 0.0:
        return min(max(-slope / curvature, low), high)
    return high if slope + 0.5 * curvature * (low + high) > 0.0 else low


@inline
def _best_step(
    gradient: Pair, hessian: tuple[float, float, float], low: Pair, high: Pair
) -> tuple[float, float, float]:
    """The step within [low, high] that maximises the quadratic model, and the model's gain.

    Exact even where the model is not concave: the maximum is the stationary point, or on a side.
    """
    g0, g1 = gradient
    h00, h01, h11 = hessian
    determinant = h00 * h11 - h01 * h01
    if h00 < 0.0 and determinant > 0.0:
        s0, s1 = (h01 * g1 - h11 * g0) / determinant, (h01 * g0 - h00 * g1) / determinant
        if low[0] <= s0 <= high[0] and low[1] <= s1 <= high[1]:
            return s0, s1, 0.5 * (g0 * s0 + g1 * s1)
    best = (0.0, 0.0, 0.0)
    for side in range(4):
        if side < 2:
            s0 = low[0] if side == 0 else high[0]
            s1 = _best_on_interval(g1 + h01 * s0, h11, low[1], high[1])
        else:
            s1 = low[1] if side == 2 else high[1]
            s0 = _best_on_interval(g0 + h01 * s1, h00, low[0], high[0])
        gain = s0 * (g0 + 0.5 * h00 * s0 + h01 * s1) + s1 * (g1 + 0.5 * h11 * s1)
        if gain > best[2]:
            best = (s0, s1, gain)
    return best
