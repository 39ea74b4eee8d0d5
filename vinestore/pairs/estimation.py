"""New parameters for pairs whose family and rotation are known: vinecopulib's `fit`."""

from typing import NamedTuple

import numpy as np

from vinestore.errors import InputError
from vinestore.pairs import search
from vinestore.pairs.batch import FEWEST_ROWS, as_batch
from vinestore.pairs.candidates import candidates_of
from vinestore.pairs.copula import PairCopula, unpack
from vinestore.pairs.families import CANDIDATES, FAMILIES, FAMILY_NAMES

_SEARCHED = [FAMILY_NAMES.index(name) for name in CANDIDATES if FAMILIES[name].search]


class ParameterFits(NamedTuple):
    """The result of `fit_parameters`: arrays with one entry for each pair."""

    params: np.ndarray
    loglik: np.ndarray  # weighted, if the rows are
    fitted: np.ndarray  # False where the given parameters were kept


def fit_parameters(
    columns: np.ndarray,
    pairs: np.ndarray,
    family: np.ndarray,
    rotation: np.ndarray,
    params: np.ndarray,
    weights: np.ndarray | None = None,
    fewest_rows: int = FEWEST_ROWS,
) -> ParameterFits:
    """Maximise each pair's likelihood within its family and rotation, starting from `params`.

    Two kinds of pair keep their parameters, and get the log-likelihood of those: a pair with fewer
    than `fewest_rows` effective rows, and a link to a factor whose family has a parameter that all
    links share: `scale` or `student_clayton`.

    Parameters
    ----------
    columns, pairs, weights
        As for `fit_pairs`.
    family, rotation : (k,) integer arrays
    params : (k, 3) array
        The copulas, as `fit_pairs` or `pack` gives them.
    """
    batch = as_batch(columns, pairs, weights)
    family, rotation = np.asarray(family), np.asarray(rotation)
    params, k = np.array(params, dtype=np.float64, order="C"), len(batch.pairs)
    if (family.shape, rotation.shape, params.shape) != ((k,), (k,), (k, 3)):
        raise InputError(
            f"family, rotation and params must have shapes ({k},), ({k},) and ({k}, 3); "
            f"got {family.shape}, {rotation.shape} and {params.shape}"
        )
    loglik, fitted = np.zeros(k), np.zeros(k, bool)
    least_rows = batch.least_rows(fewest_rows)

    # The table has one row for each family and rotation that occurs.
    kinds = list(zip(family.tolist(), rotation.tolist(), strict=True))
    distinct = sorted({kind for kind in kinds if kind[0] in _SEARCHED})
    searched = {kind: row for row, kind in enumerate(distinct)}
    if searched:
        table = candidates_of(tuple(distinct), weights is not None)
        table_row = np.array([searched.get(kind, -1) for kind in kinds], dtype=np.int64)
        search.estimate(batch, table, table_row, least_rows, (params, loglik, fitted))

    for pair in np.flatnonzero(~fitted & (family > 0)).tolist():
        copula = unpack(family[pair], rotation[pair], params[pair])
        u, v, scaled = batch.rows_of(pair)
        if copula.family == "tawn" and scaled.sum() >= least_rows:
            copula = _fit_tawn(copula, u, v, scaled)
            params[pair], fitted[pair] = copula.params, True
        loglik[pair] = scaled @ copula.logpdf(u, v)
    return ParameterFits(params, loglik, fitted)


def _fit_tawn(start: PairCopula, u: np.ndarray, v: np.ndarray, weights: np.ndarray) -> PairCopula:
    """The three-parameter Tawn copula, which is rare and has one too many for `search`."""
    from scipy.optimize import minimize

    def copula(params: np.ndarray) -> PairCopula:
        return PairCopula("tawn", start.rotation, tuple(params))

    bounds = [(low, high) for _, low, high in FAMILIES["tawn"].parameters]
    best = minimize(lambda p: -weights @ copula(p).logpdf(u, v), start.params, bounds=bounds)
    return copula(best.x)
