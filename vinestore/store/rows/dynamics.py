"""A model's dynamics as rows, and back."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from vinestore.baselines import Baseline
from vinestore.dynamics import Dependence
from vinestore.dynamics.factor_dynamics import FactorDynamics
from vinestore.store.rows.arrow import Rows, in_order, positions
from vinestore.vine import Copula, Vine

_PREFIX = "dynamics_"
# These go to a table of their own, so that SQL can read them.
_COLUMNS = ("value", "volatility")


def dynamics_arrays(dynamics: Dependence | None) -> dict[str, np.ndarray]:
    """The part that is stored among the named arrays."""
    arrays = {} if dynamics is None else dynamics.to_arrays()
    return {_PREFIX + name: array for name, array in arrays.items() if name not in _COLUMNS}


def factor_value_rows(dynamics: Dependence | None, start: int = 0) -> Rows:
    """The factors' values on the rows from `start` on."""
    if not isinstance(dynamics, FactorDynamics):
        return {}
    n, k = dynamics.value.shape
    table = {
        "row_index": positions(n)[start:].repeat(k),
        "position": np.tile(positions(k), n - start),
        "factor": list(dynamics.copula.latent_names) * (n - start),
        **{column: getattr(dynamics, column)[start:].ravel() for column in _COLUMNS},
    }
    return {"factor_values": pa.table(table)}


def dynamics_from(
    copula: Copula, arrays: Mapping[str, np.ndarray], rows: Rows
) -> Dependence | None:
    own = {name.removeprefix(_PREFIX): arrays[name] for name in arrays if name.startswith(_PREFIX)}
    if not own:
        return None
    if isinstance(copula, Baseline):
        return copula.dependence_from_arrays(own)
    assert isinstance(copula, Vine)
    values = in_order(rows["factor_values"], "row_index", "position")
    for column in _COLUMNS:
        own[column] = np.array(values[column]).reshape(-1, copula.n_latent)
    return FactorDynamics.from_arrays(copula, own)
