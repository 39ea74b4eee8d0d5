"""The Gaussian and Student-t copulas that a vine has to beat."""

from vinestore.baselines.elliptical import Baseline
from vinestore.baselines.fitting import (
    BASELINES,
    baseline_from_arrays,
    check_complete,
    fit_baseline,
)
from vinestore.baselines.z_scale import lasso_variances, z_scale_loglik

__all__ = [
    "BASELINES",
    "Baseline",
    "baseline_from_arrays",
    "check_complete",
    "fit_baseline",
    "lasso_variances",
    "z_scale_loglik",
]
