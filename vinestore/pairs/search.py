"""Maximum likelihood and the choice of a family, as a race between all candidates.

Every entrant starts from the sample's tau. The one that could still score highest takes the next
Newton step, until none can pass the leader. The race runs in single precision, at a third of the
cost; the winner is then converged in double precision, which alone gives reported numbers.
"""

import math
from typing import Any

import numpy as np

from vinestore.numerics.distributions import INVERSE_DF_RANGE
from vinestore.numerics.jit import inline, kernel
from vinestore.numerics.lanes import WIDTH
from vinestore.numerics.routines import address_of, aligned, run_routine
from vinestore.pairs.entrants import COARSE, FINE, START_TAUS
from vinestore.pairs.families import FAMILY_NAMES
from vinestore.pairs.newton import best_step

_STUDENT = FAMILY_NAMES.index("student")
_LAST_START = START_TAUS.size - 1
# Single precision serves up to this |tau| and these rows; beyond, powers underflow and sums drift.
_COARSE_TAU, _COARSE_ROWS = 0.6, 50_000
# The gain in log-likelihood that counts as converged, by precision.
_TOLERANCE = (2e-3, 1e-7)
_FIRST_RADIUS, _LARGEST_RADIUS, _MOST_STEPS = 1.0, 2.0, 80
# An entrant may yet gain this multiple of what its quadratic model promises within this radius,
# plus a margin.
_HOPE_FACTOR, _HOPE_RADIUS, _HOPE_MARGIN = 2.0, 3.0, 0.5

RUNNER = np.dtype(
    [
        ("at", np.float64, 2),  # the best parameters so far
        ("loglik", np.float64),
        ("gradient", np.float64, 2),  # this and the next in the search's coordinates
        ("hessian", np.float64, 3),
        ("trial", np.float64, 2),  # the parameters to try next
        ("promised", np.float64),
        ("length", np.float64),  # of the step to the trial
        ("radius", np.float64),
        ("hope", np.float64),  # for the log-likelihood; -inf once finished
        ("steps", np.int64),
    ],
    align=True,
)


@inline
def _coordinate(entrant: Any, k: int, value: float) -> float:
    return math.log((value - entrant.below[k]) / (entrant.above[k] - value))


@inline
def _moved(
    entrant: Any, precision: int, k: int, value: float, step: float, room: tuple[float, float]
) -> float:
    """A parameter after a step in its coordinate; a step to a bound lands on it exactly."""
    if step <= room[0]:
        return entrant.low[precision, k]
    if step >= room[1]:
        return entrant.high[k]
    odds = (value - entrant.below[k]) / (entrant.above[k] - value) * math.exp(step)
    moved = entrant.below[k] + (entrant.above[k] - entrant.below[k]) * odds / (1.0 + odds)
    return min(max(moved, entrant.low[precision, k]), entrant.high[k])


@inline
def _room(entrant: Any, precision: int, k: int, value: float) -> tuple[float, float]:
    here = _coordinate(entrant, k, value)
    low, high = entrant.low[precision, k], entrant.high[k]
    return _coordinate(entrant, k, low) - here, _coordinate(entrant, k, high) - here


@inline
def _step_within(runner: Any, first: Any, second: Any, radius: float) -> tuple[float, float, float]:
    return best_step(
        (runner.gradient[0], runner.gradient[1]),
        (runner.hessian[0], runner.hessian[1], runner.hessian[2]),
        (max(first[0], -radius), max(second[0], -radius)),
        (min(first[1], radius), min(second[1], radius)),
    )


@inline
def _plan(entrant: Any, runner: Any, precision: int) -> None:
    """Choose the next trial, or finish."""
    first = _room(entrant, precision, 0, runner.at[0])
    second = _room(entrant, precision, 1, runner.at[1])
    s0, s1, runner.promised = _step_within(runner, first, second, runner.radius)
    runner.trial[0] = _moved(entrant, precision, 0, runner.at[0], s0, first)
    runner.trial[1] = _moved(entrant, precision, 1, runner.at[1], s1, second)
    runner.length = max(abs(s0), abs(s1))
    runner.hope = -math.inf
    if runner.promised > _TOLERANCE[precision] and runner.steps < _MOST_STEPS:
        distant = _step_within(runner, first, second, _HOPE_RADIUS)[2]
        runner.hope = runner.loglik + _HOPE_FACTOR * distant + _HOPE_MARGIN


@inline
def _stretch(entrant: Any, k: int, value: float) -> tuple[float, float]:
    """The first and second derivative of a parameter in its coordinate."""
    left, right = value - entrant.below[k], entrant.above[k] - value
    slope = left * right / (left + right)
    return slope, slope * (right - left) / (left + right)


@inline
def _take(entrant: Any, runner: Any, sums: np.ndarray) -> None:
    """Move to the trial if it is better, and adjust the radius in which the model is trusted."""
    usable = math.isfinite(sums[0] + sums[1] + sums[2] + sums[3] + sums[4] + sums[5])
    gained = sums[0] - runner.loglik if usable else -math.inf
    runner.steps += 1
    if gained < 0.25 * runner.promised:
        runner.radius = runner.length / 3.0
    elif gained > 0.75 * runner.promised:
        runner.radius = min(max(runner.radius, 2.0 * runner.length), _LARGEST_RADIUS)
    if gained > 0.0:
        runner.loglik = sums[0]
        for k in range(2):
            runner.at[k] = runner.trial[k]
            slope, bend = _stretch(entrant, k, runner.at[k])
            runner.gradient[k] = sums[1 + k] * slope
            runner.hessian[2 * k] = sums[3 + 2 * k] * slope * slope + sums[1 + k] * bend
        slopes = _stretch(entrant, 0, runner.at[0])[0] * _stretch(entrant, 1, runner.at[1])[0]
        runner.hessian[1] = sums[4] * slopes
        if entrant.n_parameters == 1:
            runner.hessian[2] = -1.0


@inline
def _student_series(table: np.ndarray, inverse_df: float, numbers: np.ndarray) -> None:
    low, high = INVERSE_DF_RANGE
    position = 2.0 * (inverse_df - low) / (high - low) - 1.0
    series = numbers[2:]
    series.fill(0.0)
    current, previous = 1.0, position
    for order in range(table.shape[0]):
        for k in range(series.size):
            series[k] += current * table[order, k]
        current, previous = 2.0 * position * current - previous, current


@inline
def _point(base: int, row_bytes: int, side: int) -> tuple[int, int, int, int, int, int]:
    """The addresses of a `Point`'s fields, among rows laid out by `transform_routine`."""
    own, other = base + 4 * side * row_bytes, base + 4 * (side ^ 1) * row_bytes
    return own, other, own + row_bytes, other + row_bytes, own + 2 * row_bytes, own + 3 * row_bytes


@inline
def _enter(entrant: Any, runner: Any, precision: int, first: float, second: float) -> None:
    for k in range(2):
        value = min(max(second if k else first, entrant.low[precision, k]), entrant.high[k])
        runner.at[k] = runner.trial[k] = value
        runner.gradient[k] = 0.0
    runner.hessian[0] = runner.hessian[1] = runner.hessian[2] = 0.0
    runner.loglik, runner.hope, runner.steps = -math.inf, math.inf, 0
    runner.promised, runner.length, runner.radius = 0.0, 0.0, _FIRST_RADIUS


@inline
def _line_up(
    entrants: np.ndarray, runners: np.ndarray, precision: int, tau: float, unsure: bool
) -> None:
    for e in range(entrants.size):
        entrant = entrants[e]
        # Against the sample's sign, start from weak dependence.
        position = math.sqrt(min(max(tau * entrant.sign, 0.005), 1.0)) * _LAST_START
        row = min(int(position), _LAST_START - 1)
        starts, share = entrant.starts, position - row
        first = starts[row, 0] + share * (starts[row + 1, 0] - starts[row, 0])
        second = starts[row, 1] + share * (starts[row + 1, 1] - starts[row, 1])
        _enter(entrant, runners[e], precision, first, second)
        if (tau * entrant.sign < 0 or entrant.reserve) and not unsure:
            runners[e].hope = -math.inf


@inline
def _penalty(entrant: Any, cost: float) -> float:
    return cost * entrant.n_parameters + entrant.handicap


@inline
def _standings(
    entrants: np.ndarray, runners: np.ndarray, cost: float, floor: float
) -> tuple[int, int]:
    """The leader, and the entrant to step next; -1 if none can beat both it and `floor`."""
    leader, lead, hopeful, hope = -1, -math.inf, -1, -math.inf
    for e in range(entrants.size):
        penalty = _penalty(entrants[e], cost)
        if runners[e].loglik - penalty > lead:
            leader, lead = e, runners[e].loglik - penalty
        if runners[e].hope - penalty > hope:
            hopeful, hope = e, runners[e].hope - penalty
    return leader, hopeful if hope > max(lead, floor) else -1


@kernel
def race(
    columns: np.ndarray,
    pairs: np.ndarray,
    taus: np.ndarray,
    entrants: np.ndarray,
    tables: tuple[int, np.ndarray],
    rules: tuple[float, float, float, float],
    choices: np.ndarray,
    params: np.ndarray,
    logliks: np.ndarray,
) -> None:
    """Fit the pairs; the outputs of a pair that is left independent are not touched.

    `tables` holds the transform's routine and `student_table`. `rules` are: the log-likelihood
    that a parameter costs, the score to beat, the |tau| up to which a pair is not fitted, and that
    up to which both signs and all starts are tried.
    `choices` (2, k) receives the codes and rotations.
    """
    transform, student_table = tables
    cost, floor, critical_tau, unsure_tau = rules
    n = columns.shape[1]
    stride = (n + WIDTH - 1) // WIDTH * WIDTH
    fine = aligned(np.zeros(16 * stride + 16))
    coarse = aligned(np.zeros(16 * stride + 16, np.float32))
    padded, numbers, sums = np.zeros(stride), np.zeros(2 + student_table.shape[1]), np.zeros(6)
    runners = np.zeros(entrants.size, RUNNER)

    for k in range(taus.size):
        tau = taus[k]
        if not abs(tau) > critical_tau:
            continue
        for j in range(2):
            column = columns[pairs[k, j]]
            for i in range(n):
                padded[i] = column[i]
            at, gap = address_of(fine) + 64 * j * stride, 8 * stride
            targets = (at, at + gap, at + 2 * gap, at + 3 * gap)
            reflected = (at + 4 * gap, at + 5 * gap, at + 6 * gap, at + 7 * gap)
            run_routine(transform, stride, (address_of(padded),) + targets + reflected, 0)
        precision = COARSE if abs(tau) <= _COARSE_TAU and n <= _COARSE_ROWS else FINE
        if precision == COARSE:
            for i in range(16 * stride):
                coarse[i] = fine[i]
        _line_up(entrants, runners, precision, tau, abs(tau) <= unsure_tau)

        while True:
            leader, e = _standings(entrants, runners, cost, floor)
            if e < 0:
                if precision == FINE or leader < 0:
                    break
                if runners[leader].loglik - _penalty(entrants[leader], cost) < floor - 0.1:
                    break
                precision, e = FINE, leader
                for other in range(entrants.size):
                    runners[other].loglik = runners[other].hope = -math.inf
                _enter(entrants[e], runners[e], FINE, runners[e].trial[0], runners[e].trial[1])
            entrant, runner = entrants[e], runners[e]
            numbers[0], numbers[1] = runner.trial[0], runner.trial[1]
            if entrant.code == _STUDENT:
                _student_series(student_table, numbers[1], numbers)
            base = address_of(fine) if precision == FINE else address_of(coarse)
            row_bytes = stride * (8 if precision == FINE else 4)
            a, b = (
                _point(base, row_bytes, entrant.sides[0]),
                _point(base, row_bytes, entrant.sides[1]),
            )
            run_routine(
                entrant.routines[precision], n, a + b + (address_of(sums),), address_of(numbers)
            )
            _take(entrant, runner, sums)
            _plan(entrant, runner, precision)

        if leader >= 0 and runners[leader].loglik - _penalty(entrants[leader], cost) > floor:
            entrant, runner = entrants[leader], runners[leader]
            choices[0, k], choices[1, k], logliks[k] = entrant.code, entrant.rotation, runner.loglik
            if entrant.slots[1] == 2:
                params[k, 0] = params[k, 1] = 1.0
            params[k, entrant.slots[0]] = runner.at[0]
            params[k, entrant.slots[1]] = (
                1.0 / runner.at[1] if entrant.code == _STUDENT else runner.at[1]
            )
