"""A model with scikit-learn's conventions."""

import warnings
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from vinestore.data.limits import MIN_ROWS
from vinestore.discrete.distribution import Distribution
from vinestore.errors import InputError, VinestoreWarning
from vinestore.model import inputs
from vinestore.pipeline.fit import fit
from vinestore.pipeline.settings.declaration import check_keys
from vinestore.validation import is_number, whole_number

# The kinds of data whose samples have the units of the table.
KINDS = ("observations", "returns", "copula")


class VineEstimator(DensityMixin, BaseEstimator):
    """The joint distribution of a table's columns, as a scikit-learn density estimator.

    Densities and samples are in the table's own units. It can be searched by ``GridSearchCV``, and
    be the ``distribution_estimator`` of skfolio's ``SyntheticData``.

    Parameters
    ----------
    preset : str or Path, default "default"
        The name of a preset, or a YAML file of settings.
    kind : {"observations", "returns", "copula"}, default "observations"
        Observations are independent rows of any sort, returns too: a sample is then like a day
        taken at random. With "returns" the rows are consecutive simple returns, unless
        `return_unit` is set, and a sample has the volatilities of the day after the last.
    random_state : int, RandomState or None, default None
        Seeds `sample`. The fit has the setting `seed`.
    **settings
        Any other setting of `fit`, such as ``truncation=2``. They are parameters like the others,
        so `set_params` and a search can change them.

    Attributes
    ----------
    model_ : Model or None
        The model of the columns that vary. If there are fewer than two of those, or fewer than 20
        rows, it is None: the columns are then taken as independent, with a warning.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        If the table's columns had names. Otherwise the model calls them V1, V2, ...

    Examples
    --------
    >>> import vinestore as vs
    >>> prices, _ = vs.simulate_market(n_stocks=3, n_days=300)
    >>> returns = prices.pct_change().dropna()
    >>> estimator = vs.VineEstimator(factors=0, random_state=0).fit(returns)
    >>> scenarios = estimator.sample(1000, conditioning={"SIM001": -0.03})
    >>> scenarios.shape, bool(scenarios[:, 1].mean() < 0)
    ((1000, 3), True)
    """

    def __init__(
        self,
        preset: str | Path = "default",
        *,
        kind: str = "observations",
        random_state: int | np.random.RandomState | None = None,
        **settings: Any,
    ) -> None:
        self.preset = preset
        self.kind = kind
        self.random_state = random_state
        self._settings = settings

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters by name, with the settings that were given.

        Parameters
        ----------
        deep : bool
            Ignored, as there are no nested estimators.

        Examples
        --------
        >>> vs.VineEstimator(truncation=2).get_params()["truncation"]
        2
        """
        return super().get_params(deep) | self._settings

    def set_params(self, **params: Any) -> Self:
        """Change parameters or settings, by name, and return the estimator.

        Parameters
        ----------
        **params
            The new values.

        Examples
        --------
        >>> vs.VineEstimator().set_params(factors=0).get_params()["factors"]
        0
        """
        check_keys(params, also=[*self.get_params(), "structure"])
        named = {key: params.pop(key) for key in self._get_param_names() if key in params}
        self._settings = self._settings | params
        return super().set_params(**named)

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Fit the margins and the copula.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            NaN is a missing value.
        y : None
            Ignored.

        Returns
        -------
        VineEstimator

        Examples
        --------
        >>> vs.VineEstimator(factors=0).fit(returns).n_features_in_
        3
        """
        inputs.check_choice("kind", self.kind, KINDS)
        check_keys(self._settings, also=["labels", "structure"])
        table = self._table(X, reset=True)
        for name in table.columns[table.isna().all()]:
            raise InputError(f"X must have a value in each column; got none for {name!r}")
        modelled = list(table.columns[table.nunique() > 1])
        self.model_ = None
        if len(table) < MIN_ROWS or len(modelled) < 2:
            warnings.warn(
                f"a copula needs {MIN_ROWS} rows and 2 columns that vary; got {len(table)} and "
                f"{len(modelled)}, so the columns are taken as independent",
                VinestoreWarning,
                stacklevel=2,
            )
            modelled = []
        else:
            implied = {"kind": self.kind, "layout": "wide"}
            implied |= {"return_unit": "simple"} if self.kind == "returns" else {}
            implied |= {"incomplete": "keep"} if table.isna().any(axis=None) else {}
            settings: dict[str, Any] = implied | self._settings
            model = fit(table[modelled], preset=self.preset, **settings)
            assert model.data is not None
            for name in (name for name in modelled if name not in model.variables):
                notes = (n for n in model.data.notes if (n.variable, n.action) == (name, "dropped"))
                why = next((note.detail for note in notes), "was not read as a variable")
                raise InputError(f"each column of X must be usable; {name!r} {why}")
            self.model_ = model
        others = table.columns.difference(modelled, sort=False)
        self._independent = {name: Distribution.fit(table[name].to_numpy()) for name in others}
        return self

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """The log-density of each row, as ``Model.logpdf(X, scale="data")`` gives it.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows in the table's own units. NaN is a missing value.

        Returns
        -------
        ndarray of shape (n_samples,)

        Examples
        --------
        >>> estimator = vs.VineEstimator(factors=0).fit(returns[:300])
        >>> estimator.score_samples(returns[300:]).shape
        (99,)
        """
        check_is_fitted(self, "_independent")
        table = self._table(X, reset=False)
        total = np.zeros(len(table))
        if self.model_ is not None:
            workers = self._settings.get("workers")
            total += self.model_.logpdf(table[self.model_.variables], scale="data", workers=workers)
        for name, distribution in self._independent.items():
            total += np.nansum([distribution.logpdf(table[name].to_numpy())], axis=0)
        return total

    def score(self, X: ArrayLike, y: None = None) -> float:
        """The mean of `score_samples`; higher is better.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows in the table's own units. NaN is a missing value.
        y : None
            Ignored.

        Examples
        --------
        >>> vine = vs.VineEstimator(factors=0).fit(returns[:300])
        >>> independent = vs.VineEstimator(factors=0, truncation=0).fit(returns[:300])
        >>> vine.score(returns[300:]) > independent.score(returns[300:])
        True
        """
        return float(self.score_samples(X).mean())

    def sample(
        self,
        n_samples: int = 1,
        conditioning: Mapping[int | str, float | tuple[float, float]] | None = None,
    ) -> np.ndarray:
        """Draw rows in the table's units.

        Parameters
        ----------
        n_samples : int, default 1
            The number of rows.
        conditioning : mapping, optional
            For columns by name or position: a value to hold fixed, or a range (least, most), of
            which one end may be infinite.

        Returns
        -------
        ndarray of shape (n_samples, n_features)

        Examples
        --------
        >>> estimator = vs.VineEstimator(factors=0, random_state=0).fit(returns)
        >>> estimator.sample(5, conditioning={"SIM001": (-np.inf, -0.01)}).shape
        (5, 3)
        """
        check_is_fitted(self, "_independent")
        n, names = whole_number("n_samples", n_samples, 1), self._names
        rng = check_random_state(self.random_state)
        given = self._by_name(conditioning)
        columns: dict[str, Any] = {}
        for name, distribution in self._independent.items():
            columns[name] = distribution.quantile(rng.random(n))
            if name in given:
                if not is_number(value := given.pop(name)):
                    raise InputError(f"{name!r} is independent, and takes no range; got {value!r}")
                columns[name][:] = value
        if self.model_ is not None:
            seed, workers = int(rng.randint(2**31 - 1)), self._settings.get("workers")
            drawn = self.model_.sample(n, seed=seed, given=given, scale="data", workers=workers)
            columns |= dict(drawn.items())
        return np.column_stack([columns[name] for name in names])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def _names(self) -> list[str]:
        numbered = [f"V{j + 1}" for j in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", numbered))

    def _table(self, X: ArrayLike, reset: bool) -> pd.DataFrame:
        values = validate_data(
            self,
            X,
            reset=reset,
            dtype=np.float64,
            ensure_all_finite="allow-nan",
            ensure_min_samples=2 if reset else 1,
        )
        return pd.DataFrame(values, columns=self._names)

    def _by_name(self, conditioning: Any) -> dict[str, Any]:
        if conditioning is None:
            return {}
        if not isinstance(conditioning, Mapping):
            raise InputError(f"conditioning must map columns to values; got {conditioning!r:.80}")
        names, given = self._names, {}
        for key, value in conditioning.items():
            by_position = isinstance(key, Integral) and 0 <= int(key) < len(names)
            name = names[int(key) if by_position else inputs.index_of(key, names)]
            if name in given:
                raise InputError(f"conditioning must name each column once; got {name!r} twice")
            given[name] = value
        return given
