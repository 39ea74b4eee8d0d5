"""A panel on the copula scale, with what is needed to return to the original scale."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vinestore.data import Note
from vinestore.data.cleaning.state import CleaningState
from vinestore.errors import InputError
from vinestore.margins.filtering import filter_columns, standardise
from vinestore.margins.margin import Margin
from vinestore.margins.pooled.margin import PooledMargin
from vinestore.margins.predictive import shock_distributions
from vinestore.margins.ranks import last_rows_to_copula_scale


def with_one_nan(values: np.ndarray) -> np.ndarray:
    """`values` with the same bits in every NaN, as the store returns them, so that hashes agree."""
    missing = np.isnan(values)
    return np.where(missing, np.nan, values) if missing.any() else values


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """The data that a model is fitted to and scored on.

    Attributes
    ----------
    names : tuple of str, length d
    index : tuple of str, length T
        Dates or row labels.
    kind : {"prices", "returns", "levels", "observations", "copula"}
    values : ndarray of shape (T, d)
        Log returns for prices and returns, differences for levels, otherwise the values as given.
        A missing cell is NaN, here and in `u`.
    u : ndarray of shape (T, d)
        The same rows on the copula scale.
    n_train : int
        The first `n_train` rows are for fitting; the rest are held out.
    labels : tuple of str or None, length d
    margins : tuple of Margin, PooledMargin or None, length d
        None where the values were ranked without a time series model.
    notes : tuple of Note
    last_prices : ndarray of shape (d,), or None
        The prices on the last row, NaN where missing. Only data of the kind "prices" has them.
    discrete : frozenset of str
        The variables whose tied values stand for intervals of u in every likelihood.
    cleaning : CleaningState or None
        What an update needs to clean the rows that follow. It has its own order of variables.
    """

    names: tuple[str, ...]
    index: tuple[str, ...]
    kind: str
    values: np.ndarray
    u: np.ndarray
    n_train: int
    labels: tuple[str | None, ...]
    margins: tuple[Margin | PooledMargin | None, ...]
    notes: tuple[Note, ...]
    last_prices: np.ndarray | None = None
    discrete: frozenset[str] = frozenset()
    cleaning: CleaningState | None = None

    @property
    def train(self) -> np.ndarray:
        return self.u[: self.n_train]

    @property
    def holdout(self) -> np.ndarray:
        return self.u[self.n_train :]

    @cached_property
    def data_id(self) -> str:
        """A hash of the names, the copula data and the split, whatever the order of columns."""
        digest = hashlib.sha256(f"{self.n_train} of {len(self.u)}".encode())
        for name, column in sorted((name, j) for j, name in enumerate(self.names)):
            digest.update(hashlib.sha256(name.encode()).digest())
            digest.update(self.u[:, column].astype("<f8").tobytes())
            if name in self.discrete:
                digest.update(b"discrete")
        return digest.hexdigest()[:16]

    def residuals(self) -> np.ndarray:
        """What was ranked: residuals, or the values if there is no margin; (T, d)."""
        return standardise(self.values, self.margins, self.names, self.n_train)

    def predictive(self, start: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Each value's distribution function and log-density, given the rows before it.

        Unlike the ranks in `u`, the distribution function is smooth, and the density is its
        derivative. Ranked columns get a skewed Student-t, fitted to their training rows.

        Parameters
        ----------
        start : int
            The first row wanted, from 0; `n_train` gives the hold-out rows.

        Returns
        -------
        u, logpdf : ndarray of shape (T - start, d)
            Both are NaN where a value is missing.

        Examples
        --------
        >>> from vinestore.data import Panel
        >>> from vinestore.margins import prepare
        >>> returns = np.random.default_rng(0).standard_t(5, (200, 2)) / 100
        >>> panel = Panel(("A", "B"), tuple(map(str, range(200))), returns, "returns", (None, None))
        >>> data = prepare(panel, margins="pooled").extended(["crash"], [[-0.1, np.nan]])
        >>> u, logpdf = data.predictive(data.n_train)
        >>> u.round(2)
        array([[ 0., nan]])
        """
        if not 0 <= start <= len(self.values):
            raise InputError(f"start must be a row from 0 to {len(self.values)}; got {start!r}")
        u, logpdf = self._holdout_predictive if start == self.n_train else self._predictive(start)
        return u.copy(), logpdf.copy()

    @cached_property
    def _holdout_predictive(self) -> tuple[np.ndarray, np.ndarray]:
        """Kept, since both the hold-out score and the surprises need it."""
        return self._predictive(self.n_train)

    def _predictive(self, start: int) -> tuple[np.ndarray, np.ndarray]:
        values = self.values[start:]
        if self.kind == "copula":
            return values, 0.0 * values
        paths = filter_columns(
            self.values, self.margins, self.names, self.n_train, range(len(self.names))
        )
        mean, volatility = (np.ascontiguousarray(path[:, start:-1].T) for path in paths)
        z = (values - mean) / volatility
        u, logpdf = shock_distributions(z, self.margins, self.values[: self.n_train])
        return u, logpdf - np.log(volatility)

    def extended(self, index: Sequence[str], values: np.ndarray, *, seed: int = 0) -> "Dataset":
        """The data with more hold-out rows, exactly as if they had been there at the fit.

        Parameters
        ----------
        index : sequence of str
            The new rows' labels.
        values : ndarray of shape (rows, d)
            On the scale of `values`, and in the order of `names`; NaN where missing.
        seed : int
            The seed that the data was prepared with. It breaks ties among the ranks.
        """
        new = with_one_nan(np.array(values, dtype=np.float64))
        if new.shape != (len(index), len(self.names)):
            raise InputError(
                f"the new values must have a row for each of the {len(index)} labels and a column "
                f"for each of the {len(self.names)} variables; got shape {new.shape}"
            )
        for row, j in np.argwhere(np.isinf(new))[:1]:
            raise InputError(
                f"the new values must be finite or missing; got {new[row, j]} for "
                f"{self.names[j]} at {index[row]}"
            )
        start, joined = len(self.values), np.concatenate([self.values, new])
        if self.kind != "copula":
            residuals = standardise(joined, self.margins, self.names, self.n_train)
            for j, name in enumerate(self.names):
                new[:, j] = last_rows_to_copula_scale(
                    residuals[:, j], self.n_train, start, name, seed
                )
        u = np.concatenate([self.u, new])
        prices = self.last_prices
        if prices is not None:
            prices = prices * np.exp(joined[start:].sum(axis=0))
        rows = (*self.index, *index)
        return replace(self, index=rows, values=joined, u=u, last_prices=prices, cleaning=None)

    def with_last(self, name: str) -> "Dataset":
        """The same data with the column `name` moved to the end."""
        if name not in self.names:
            raise InputError(f"the column must be one of the data's variables; got {name!r}")
        order = sorted(range(len(self.names)), key=lambda j: self.names[j] == name)
        return replace(
            self,
            names=tuple(self.names[j] for j in order),
            values=np.ascontiguousarray(self.values[:, order]),
            u=np.ascontiguousarray(self.u[:, order]),
            labels=tuple(self.labels[j] for j in order),
            margins=tuple(self.margins[j] for j in order),
            last_prices=None if self.last_prices is None else self.last_prices[order],
        )

    def __repr__(self) -> str:
        return (
            f"Dataset({len(self.names)} variables from {self.kind}, {self.n_train} training rows, "
            f"{len(self.holdout)} held out)"
        )
