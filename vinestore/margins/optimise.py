"""Maximum likelihood for nested ARMA-GARCH models, each started from those inside it.

The search takes quasi-Newton steps within the parameters' bounds. The outer product of the scores
(BHHH) gives the first curvature, and BFGS corrects it. Returns are centred and of unit variance
here.

References
----------
Berndt, E., Hall, B., Hall, R. and Hausman, J. (1974). Estimation and inference in nonlinear
structural models. Annals of Economic and Social Measurement 3(4), 653-665.
Nocedal, J. and Wright, S. J. (2006). Numerical Optimization, 2nd edition, procedure 18.2. Springer.
"""

import math

import numpy as np

from vinestore.margins.likelihood import (
    ALPHA,
    AR,
    BETA_SHARE,
    INVERSE_DF,
    MA,
    MU,
    NORMAL,
    OMEGA,
    SIZE,
    SKEW,
    SKEWT,
    STUDENT,
    WORK_ROWS,
    log_likelihood,
    scores,
)
from vinestore.numerics.jit import kernel, summing_kernel
from vinestore.numerics.routines import aligned

ROOT_LIMIT = 0.999
# As ma nears -1, the mean bets on the price's return to its training trend. That fits the
# training rows and biases the residuals of all later ones.
LOWEST_MA = -0.95
LOWER = np.array([-10.0, -ROOT_LIMIT, LOWEST_MA, 1e-8, 0.0, 0.0, 1 / 500, -0.99])
UPPER = np.array([10.0, ROOT_LIMIT, ROOT_LIMIT, 10.0, 1.0, 1.0, 1 / 2.05, 0.99])

# Series with faint volatility clustering have several maxima: (alpha, beta) near each kind.
VARIANCE_STARTS = np.array([[0.08, 0.85], [0.02, 0.975], [0.2, 0.2], [0.001, 0.998]])
# Where ar = -ma the mean is constant, and the likelihood has maxima along that ridge.
RIDGE_STARTS = np.array([0.9, -0.9])
START_DF = 5.0

MAX_STEPS = 200
TOLERANCE = 1e-6  # on the gain in log-likelihood that the next step promises
RESTART_GAIN = 1e-3
# A search stops this close to an earlier one's maximum, in the sum of the parameters' distances.
SAME_MAXIMUM = 0.02


@summing_kernel
def _gradient(work: np.ndarray, n: int, free: np.ndarray, gradient: np.ndarray) -> None:
    for i in range(SIZE):
        total = 0.0
        if free[i]:
            for t in range(n):
                total += work[i, t]
        gradient[i] = total


@summing_kernel
def _outer_product(work: np.ndarray, n: int, free: np.ndarray, curvature: np.ndarray) -> None:
    for i in range(SIZE):
        for j in range(i + 1):
            # The unit diagonal keeps steps finite along directions that the data leave open.
            total = 1.0 if i == j else 0.0
            if free[i] and free[j]:
                for t in range(n):
                    total += work[i, t] * work[j, t]
            curvature[i, j] = curvature[j, i] = total


@kernel
def _solve(system: np.ndarray) -> None:
    """Gauss-Jordan on a positive definite (SIZE, SIZE + 1) system; it leaves x in column SIZE."""
    for i in range(SIZE):
        per_pivot = 1.0 / system[i, i]
        for j in range(i, SIZE + 1):
            system[i, j] *= per_pivot
        for row in range(SIZE):
            factor = system[row, i]
            if row != i:
                for j in range(i, SIZE + 1):
                    system[row, j] -= factor * system[i, j]


@kernel
def _bounded_step(
    point: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
    free: np.ndarray,
    step: np.ndarray,
) -> None:
    """Maximise the quadratic model, holding each parameter at the bound that it runs into."""
    system, moving = np.empty((SIZE, SIZE + 1)), np.empty(SIZE, np.bool_)
    for i in range(SIZE):
        step[i] = 0.0
        blocked = point[i] >= UPPER[i] if gradient[i] > 0.0 else point[i] <= LOWER[i]
        moving[i] = free[i] and not blocked
    for _ in range(SIZE):
        for i in range(SIZE):
            slope = gradient[i]
            for j in range(SIZE):
                slope -= curvature[i, j] * step[j]
                system[i, j] = curvature[i, j] if moving[i] and moving[j] else 1.0 * (i == j)
            system[i, SIZE] = slope if moving[i] else 0.0
        _solve(system)
        length, first_hit = 1.0, -1
        for i in range(SIZE):
            change = system[i, SIZE]
            room = (UPPER[i] if change > 0.0 else LOWER[i]) - point[i] - step[i]
            if change != 0.0 and room / change < length:
                length, first_hit = room / change, i
        for i in range(SIZE):
            step[i] += length * system[i, SIZE]
        if first_hit < 0:
            return
        moving[first_hit] = False


@kernel
def _correct_curvature(curvature: np.ndarray, step: np.ndarray, fall: np.ndarray) -> None:
    """BFGS for a `fall` of the gradient over `step`, with Powell's damping to stay definite."""
    expected = np.zeros(SIZE)
    expected_bend, bend = 0.0, 0.0
    for i in range(SIZE):
        for j in range(SIZE):
            expected[i] += curvature[i, j] * step[j]
        expected_bend += expected[i] * step[i]
        bend += fall[i] * step[i]
    if bend < 0.1 * expected_bend:
        trust = 0.9 * expected_bend / (expected_bend - bend)
        for i in range(SIZE):
            fall[i] = trust * fall[i] + (1.0 - trust) * expected[i]
        bend = 0.1 * expected_bend
    for i in range(SIZE):
        for j in range(SIZE):
            curvature[i, j] += fall[i] * fall[j] / bend - expected[i] * expected[j] / expected_bend


@kernel
def _maximise(
    y: np.ndarray,
    backcast: float,
    point: np.ndarray,
    distribution: int,
    free: np.ndarray,
    work: np.ndarray,
    known: np.ndarray,
    known_value: float,
) -> float:
    """Move `point` to a local maximum, or to just below the `known` one; return its likelihood."""
    gradient, fall, step, trial = np.zeros(SIZE), np.zeros(SIZE), np.zeros(SIZE), np.zeros(SIZE)
    curvature = np.zeros((SIZE, SIZE))
    value, value_at_restart, restart = -math.inf, -math.inf, True
    for _ in range(MAX_STEPS):
        if restart:
            value = log_likelihood(y, backcast, point, distribution, work)
            if not value > value_at_restart + RESTART_GAIN:
                break
            value_at_restart = value
            scores(y, backcast, point, work)
            _gradient(work, y.size, free, gradient)
            _outer_product(work, y.size, free, curvature)
        _bounded_step(point, gradient, curvature, free, step)
        slope = 0.0
        for i in range(SIZE):
            slope += gradient[i] * step[i]

        length, restart, reached = 1.0, True, value
        while restart and length * slope > TOLERANCE and length > 1e-8:
            for i in range(SIZE):
                moved = min(max(point[i] + length * step[i], LOWER[i]), UPPER[i])
                trial[i] = moved if free[i] else point[i]
            reached = log_likelihood(y, backcast, trial, distribution, work)
            restart = not reached >= value + 1e-4 * length * slope
            # The top of the parabola through what is known, kept within a tenth and a half.
            shrink = 0.5 * length * slope / (value + length * slope - reached)
            length *= min(shrink, 0.5) if shrink > 0.1 else 0.1
        if restart:
            continue

        value, distance = reached, 0.0
        scores(y, backcast, trial, work)
        _gradient(work, y.size, free, fall)
        for i in range(SIZE):
            gradient[i], fall[i] = fall[i], gradient[i] - fall[i]
            point[i], step[i] = trial[i], trial[i] - point[i]
            distance += abs(point[i] - known[i])
        if value < known_value and distance < SAME_MAXIMUM:
            break
        _correct_curvature(curvature, step, fall)
    return value


@kernel
def _starts(models: np.ndarray, m: int, points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Starting points for model `m`, given the fits before it; shape (starts, SIZE)."""
    ar, ma, distribution = models[m, 0], models[m, 1], models[m, 2]
    inner, ridge_searched = -1, False
    for k in range(m):
        same_tails = models[k, 2] == distribution
        same_tails |= models[k, 2] == STUDENT and distribution == SKEWT
        if same_tails and models[k, 0] <= ar and models[k, 1] <= ma and values[k] > -math.inf:
            ridge_searched |= models[k, 0] + models[k, 1] == 2
            if inner < 0 or values[k] > values[inner]:
                inner = k
    n_first = 1 if inner >= 0 else len(VARIANCE_STARTS)
    n_ridge = len(RIDGE_STARTS) if ar + ma == 2 and not ridge_searched else 0
    starts = np.zeros((n_first + n_ridge, SIZE))
    for s in range(n_first):
        if inner >= 0:
            for i in range(SIZE):
                starts[s, i] = points[inner, i]
        else:
            alpha, beta = VARIANCE_STARTS[s, 0], VARIANCE_STARTS[s, 1]
            starts[s, OMEGA], starts[s, ALPHA] = 1.0 - alpha - beta, alpha
            starts[s, BETA_SHARE], starts[s, INVERSE_DF] = beta / (1.0 - alpha), 1.0 / START_DF
    for s in range(n_ridge):
        starts[n_first + s, AR], starts[n_first + s, MA] = RIDGE_STARTS[s], -RIDGE_STARTS[s]
    return starts


@kernel
def fit_models(
    y: np.ndarray, backcast: float, models: np.ndarray, points: np.ndarray, values: np.ndarray
) -> None:
    """Fit `models` (k, 3) of AR order, MA order and distribution, the smaller ones first.

    Fills `points` (k, SIZE) and their log-likelihoods `values` (k,).
    """
    width = y.size // 8 * 8 + 8  # so that every row of `work` starts a cache line
    work = aligned(np.zeros(WORK_ROWS * width + 8))[: WORK_ROWS * width].reshape(WORK_ROWS, width)
    free = np.empty(SIZE, np.bool_)
    for m in range(len(models)):
        distribution = models[m, 2]
        for i in range(SIZE):
            free[i] = True
        free[AR], free[MA] = models[m, 0] > 0, models[m, 1] > 0
        free[INVERSE_DF], free[SKEW] = distribution != NORMAL, distribution == SKEWT
        values[m] = -math.inf
        starts = _starts(models, m, points, values)
        for s in range(len(starts)):
            point = starts[s]
            if point[OMEGA] == 0.0:  # a start on the ridge takes the rest from the best so far
                point[MU] = points[m, MU] * (1.0 - point[AR]) / (1.0 - points[m, AR])
                for i in range(OMEGA, SIZE):
                    point[i] = points[m, i]
            value = _maximise(y, backcast, point, distribution, free, work, points[m], values[m])
            if value > values[m]:
                values[m] = value
                for i in range(SIZE):
                    points[m, i] = point[i]
