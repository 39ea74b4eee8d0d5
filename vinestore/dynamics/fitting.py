"""Estimating the parameters of the factors' dynamics."""

import numpy as np

from vinestore.dynamics.priors import Parameters, long_run_state, run_filter
from vinestore.vine.latent import Posterior

# A few quiet years say little about how the factors behave in a crisis. So each parameter's logit
# has a normal prior around its typical value, with this standard deviation.
PRIOR_DEVIATION = 0.4
# The search runs on this many draws of each row's posterior.
DRAWS = 24


def fit_parameters(posterior: Posterior, start: Parameters | None = None) -> Parameters:
    """The posterior mode, for the rows whose factors `posterior` describes, sought from `start`."""
    from scipy.optimize import minimize
    from scipy.special import expit, logit

    n, k = len(posterior.logpdf), posterior.z.shape[1]
    z = posterior.draw(DRAWS, np.random.default_rng(0)).transpose(1, 0, 2).reshape(-1, k)
    rows, weight = np.arange(n).repeat(DRAWS), np.full(len(z), 1 / DRAWS)
    thinned = Posterior(posterior.logpdf, rows, z, weight, posterior.error)
    typical = logit(Parameters())

    def parameters(shift: np.ndarray) -> Parameters:
        return Parameters(*expit(typical + PRIOR_DEVIATION * shift).tolist())

    def loss(shift: np.ndarray) -> float:
        gain = run_filter(parameters(shift), long_run_state(k), thinned).gain
        return shift @ shift / 2 - gain.sum()

    bounds, options = [(-8, 8)] * len(typical), {"ftol": 1e-5, "maxiter": 40, "eps": 1e-5}
    first = (logit(start or Parameters()) - typical) / PRIOR_DEVIATION
    return parameters(minimize(loss, first, method="L-BFGS-B", bounds=bounds, options=options).x)
