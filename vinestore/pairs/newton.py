"""A Newton step in two coordinates, confined to a rectangle."""

from vinestore.numerics.jit import inline

Pair = tuple[float, float]


@inline
def _best_on_interval(slope: float, curvature: float, low: float, high: float) -> float:
    if curvature < 0.0:
        return min(max(-slope / curvature, low), high)
    return high if slope + 0.5 * curvature * (low + high) > 0.0 else low


@inline
def best_step(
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
