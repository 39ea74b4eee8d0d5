"""The kernels that maximise the likelihood: among all candidates, or for one that is given.

Fitting every candidate to the end would waste most of the time on those that cannot be chosen. So
`select` is a best-first search. Every candidate starts at the parameters that match the sample's
Kendall's tau. The next Newton step always goes to the candidate with the highest potential score
(see `newton`), and the search ends when no potential exceeds the best score reached.

This runs in single precision, at a third of the cost. The chosen candidate is then converged in
double precision, from which all reported numbers come.
"""

import functools
import math
from typing import Any

import numba
import numpy as np
from numba import types

from vinestore.numerics.distributions import INVERSE_DF_RANGE
from vinestore.numerics.jit import inline, kernel
from vinestore.numerics.lanes import SINGLE_WIDTH
from vinestore.numerics.routines import address_of, aligned, run_routine, with_signature
from vinestore.pairs import newton
from vinestore.pairs.batch import BATCH_TYPES, Batch, scale_weights
from vinestore.pairs.candidates import CANDIDATE, DOUBLE, SINGLE, START_TAUS, student_table
from vinestore.pairs.compiled import transform_routine
from vinestore.pairs.families import FAMILY_NAMES
from vinestore.pairs.newton import STATE

_STUDENT = FAMILY_NAMES.index("student")
_LAST_START = START_TAUS.size - 1
# Single precision is used up to this |tau| and this many rows. With stronger dependence powers
# underflow, and with more rows the sums lose too many digits.
_SINGLE_TAU, _SINGLE_ROWS = 0.6, 50_000
# A score in single precision is taken to be right to within this.
_SINGLE_ERROR = 0.1
# A pair's data is held as equally long arrays in one buffer. Each of u, 1 - u, v and 1 - v has the
# four that `transform_routine` writes, and the weights come last.
_WEIGHTS, _N_ARRAYS = 16, 17

_INTEGERS, _FLOATS, _FLAGS = types.int64[::1], types.float64[::1], types.boolean[::1]
_MATRIX = types.float64[:, ::1]
_COMMON_TYPES = (*BATCH_TYPES, numba.from_dtype(CANDIDATE)[::1], types.int64, _MATRIX)


def select(
    batch: Batch,
    candidates: np.ndarray,
    each_pair: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    score_to_beat: float,
    results: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Give each pair the candidate with the highest score, loglik - cost k - margin.

    Parameters
    ----------
    each_pair : four (k,) arrays
        Whether to fit the pair; its tau; whether that is too near 0 to give the sign of the
        dependence; and the log-likelihood that a parameter costs.
    score_to_beat : float
        The score of independence, or -inf if it is not to be chosen.
    results : arrays for the family, rotation, parameters and log-likelihood
        They are left as they are for a pair that is not fitted or stays independent.
    """
    tables = (candidates, transform_routine(), student_table())
    _compiled_select()(*batch, *tables, *each_pair, score_to_beat, *results)


def estimate(
    batch: Batch,
    candidates: np.ndarray,
    choices: np.ndarray,
    fewest_rows: float,
    results: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Fit pair k as `candidates[choices[k]]`, unless that index is -1 or the rows are too few.

    `results` are the arrays for the parameters, which hold the starting values, for the
    log-likelihoods, and for whether each pair was fitted.
    """
    tables = (candidates, transform_routine(), student_table())
    _compiled_estimate()(*batch, *tables, choices, fewest_rows, *results)


@functools.cache
def _compiled_select() -> Any:
    each_pair, results = (
        (_FLAGS, _FLOATS, _FLAGS, _FLOATS),
        (_INTEGERS, _INTEGERS, _MATRIX, _FLOATS),
    )
    return with_signature(_select, *_COMMON_TYPES, *each_pair, types.float64, *results)


@functools.cache
def _compiled_estimate() -> Any:
    results = (_MATRIX, _FLOATS, _FLAGS)
    return with_signature(_estimate, *_COMMON_TYPES, _INTEGERS, types.float64, *results)


@kernel
def _select(
    columns: np.ndarray,
    pairs: np.ndarray,
    weights: np.ndarray,
    candidates: np.ndarray,
    transform: int,
    t_table: np.ndarray,
    wanted: np.ndarray,
    taus: np.ndarray,
    unsure: np.ndarray,
    costs: np.ndarray,
    score_to_beat: float,
    families: np.ndarray,
    rotations: np.ndarray,
    params: np.ndarray,
    logliks: np.ndarray,
) -> None:
    stride = _whole_blocks(columns.shape[1])
    doubles = aligned(np.zeros(_N_ARRAYS * stride + 16))
    singles = aligned(np.zeros(_N_ARRAYS * stride + 16, np.float32))
    gathered, numbers, sums = np.zeros((2, stride)), np.zeros(2 + t_table.shape[1]), np.zeros(6)
    states = np.zeros(candidates.size, STATE)

    for k in range(len(pairs)):
        if not wanted[k]:
            continue
        u, v = columns[pairs[k, 0]], columns[pairs[k, 1]]
        n, _ = _load_pair(u, v, weights, transform, gathered, doubles)
        precision = SINGLE if abs(taus[k]) <= _SINGLE_TAU and n <= _SINGLE_ROWS else DOUBLE
        if precision == SINGLE:
            for i in range(_N_ARRAYS * stride):
                singles[i] = doubles[i]
        _start_from_tau(candidates, states, precision, taus[k], unsure[k])

        while True:
            best, score, following = _best_and_next(candidates, states, costs[k], score_to_beat)
            if following < 0:
                if precision == DOUBLE or best < 0 or score < score_to_beat - _SINGLE_ERROR:
                    break
                # The choice is made. Drop the others, and go on with it in double precision.
                precision, following = DOUBLE, best
                for c in range(candidates.size):
                    states[c].loglik = states[c].potential = -math.inf
                first, second = states[best].trial[0], states[best].trial[1]
                newton.start(candidates[best], states[best], DOUBLE, first, second)
            candidate, state = candidates[following], states[following]
            data = address_of(doubles) if precision == DOUBLE else address_of(singles)
            _likelihood(candidate, state, precision, data, stride, n, t_table, numbers, sums)
            newton.advance(candidate, state, precision, sums)

        if score > score_to_beat:
            families[k], rotations[k] = candidates[best].family, candidates[best].rotation
            logliks[k] = states[best].loglik
            _store_parameters(candidates[best], states[best], params[k])


@kernel
def _estimate(
    columns: np.ndarray,
    pairs: np.ndarray,
    weights: np.ndarray,
    candidates: np.ndarray,
    transform: int,
    t_table: np.ndarray,
    choices: np.ndarray,
    fewest_rows: float,
    params: np.ndarray,
    logliks: np.ndarray,
    fitted: np.ndarray,
) -> None:
    stride = _whole_blocks(columns.shape[1])
    doubles = aligned(np.zeros(_N_ARRAYS * stride + 16))
    gathered, numbers, sums = np.zeros((2, stride)), np.zeros(2 + t_table.shape[1]), np.zeros(6)
    states = np.zeros(1, STATE)

    for k in range(len(pairs)):
        if choices[k] < 0:
            continue
        u, v = columns[pairs[k, 0]], columns[pairs[k, 1]]
        n, effective = _load_pair(u, v, weights, transform, gathered, doubles)
        if effective < fewest_rows:
            continue
        candidate, state = candidates[choices[k]], states[0]
        first, second = params[k, candidate.slots[0]], params[k, candidate.slots[1]]
        newton.start(candidate, state, DOUBLE, first, _invert_df(candidate, second))
        while state.potential > -math.inf:
            data = address_of(doubles)
            _likelihood(candidate, state, DOUBLE, data, stride, n, t_table, numbers, sums)
            newton.advance(candidate, state, DOUBLE, sums)
        if state.loglik > -math.inf:
            logliks[k], fitted[k] = state.loglik, True
            _store_parameters(candidate, state, params[k])


@inline
def _whole_blocks(n: int) -> int:
    return (n + SINGLE_WIDTH - 1) // SINGLE_WIDTH * SINGLE_WIDTH


@inline
def _load_pair(
    u: np.ndarray,
    v: np.ndarray,
    weights: np.ndarray,
    transform: int,
    gathered: np.ndarray,
    doubles: np.ndarray,
) -> tuple[int, float]:
    """Fill `doubles` from the rows that the pair uses; return their number and effective number."""
    stride, weighted = gathered.shape[1], weights.size > 0
    scaled = doubles[_WEIGHTS * stride :]
    n = 0
    for i in range(u.size):
        if not math.isnan(u[i] + v[i]) and (not weighted or weights[i] > 0.0):
            place = np.uint64(n)
            gathered[0, place], gathered[1, place] = u[i], v[i]
            if weighted:
                scaled[place] = weights[i]
            n += 1
    gap = 8 * stride  # bytes from one array to the next
    for j in range(2):
        at = address_of(doubles) + 8 * j * gap
        plain = (at, at + gap, at + 2 * gap, at + 3 * gap)
        reflected = (at + 4 * gap, at + 5 * gap, at + 6 * gap, at + 7 * gap)
        source = address_of(gathered) + j * gap
        run_routine(transform, _whole_blocks(n), (source,) + plain + reflected, 0)
    return n, scale_weights(scaled[:n]) if weighted else float(n)


@inline
def _start_from_tau(
    candidates: np.ndarray, states: np.ndarray, precision: int, tau: float, unsure: bool
) -> None:
    """Start each candidate at the sample's tau. If that is clear of 0, drop the other sign's."""
    for c in range(candidates.size):
        candidate = candidates[c]
        # A candidate of the other sign starts from weak dependence.
        position = math.sqrt(min(max(tau * candidate.sign, 0.005), 1.0)) * _LAST_START
        row = min(int(position), _LAST_START - 1)
        starts, share = candidate.starts, position - row
        first = starts[row, 0] + share * (starts[row + 1, 0] - starts[row, 0])
        second = starts[row, 1] + share * (starts[row + 1, 1] - starts[row, 1])
        newton.start(candidate, states[c], precision, first, second)
        if (tau * candidate.sign < 0 or candidate.extra_start) and not unsure:
            states[c].potential = -math.inf


@inline
def _best_and_next(
    candidates: np.ndarray, states: np.ndarray, cost: float, score_to_beat: float
) -> tuple[int, float, int]:
    """The best candidate so far, its score, and the candidate that takes the next step.

    The last is -1 if no potential score exceeds both the best score and `score_to_beat`.
    """
    best, score, following, potential = -1, -math.inf, -1, -math.inf
    for c in range(candidates.size):
        penalty = cost * candidates[c].n_parameters + candidates[c].margin
        if states[c].loglik - penalty > score:
            best, score = c, states[c].loglik - penalty
        if states[c].potential - penalty > potential:
            following, potential = c, states[c].potential - penalty
    return best, score, following if potential > max(score, score_to_beat) else -1


@inline
def _likelihood(
    candidate: Any,
    state: Any,
    precision: int,
    data: int,
    stride: int,
    n: int,
    t_table: np.ndarray,
    numbers: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `sums` with the log-likelihood and its derivatives at `state.trial`.

    `data` is the address of the pair's buffer in this precision.
    """
    numbers[0], numbers[1] = state.trial[0], state.trial[1]
    if candidate.family == _STUDENT:
        _student_series(t_table, numbers[1], numbers[2:])
    gap = stride * (8 if precision == DOUBLE else 4)
    a, b = _point(data, gap, candidate.arguments[0]), _point(data, gap, candidate.arguments[1])
    arrays = a + b + (data + _WEIGHTS * gap, address_of(sums))
    run_routine(candidate.routines[precision], n, arrays, address_of(numbers))


@inline
def _point(data: int, gap: int, argument: int) -> tuple[int, int, int, int, int, int]:
    """The addresses of the fields of a `Point`. `argument` is 0 to 3 for u, 1 - u, v and 1 - v."""
    own, reflected = data + 4 * argument * gap, data + 4 * (argument ^ 1) * gap
    return own, reflected, own + gap, reflected + gap, own + 2 * gap, own + 3 * gap


@inline
def _student_series(t_table: np.ndarray, inverse_df: float, series: np.ndarray) -> None:
    """Evaluate each column of `student_table` at 1 / df, by the Chebyshev recurrence."""
    low, high = INVERSE_DF_RANGE
    position = 2.0 * (inverse_df - low) / (high - low) - 1.0
    series.fill(0.0)
    current, previous = 1.0, position
    for order in range(t_table.shape[0]):
        for k in range(series.size):
            series[k] += current * t_table[order, k]
        current, previous = 2.0 * position * current - previous, current


@inline
def _invert_df(candidate: Any, second: float) -> float:
    """The Student-t copula stores df as its second parameter, but is fitted in 1 / df."""
    return 1.0 / second if candidate.family == _STUDENT else second


@inline
def _store_parameters(candidate: Any, state: Any, params: np.ndarray) -> None:
    if candidate.slots[1] == 2:  # a Tawn type, of whose first two parameters one is fixed at 1
        params[0] = params[1] = 1.0
    params[candidate.slots[0]] = state.best[0]
    params[candidate.slots[1]] = _invert_df(candidate, state.best[1])
