"""A panel on the copula scale, with what is needed to return to the original scale."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vinestore.data import Note
from vinestore.errors import InputError
from vinestore.margins.margin import Margin


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """The data that a model is fitted to and scored on.

    Attributes
    ----------
    names : tuple of str, length d
    index : tuple of str, length T
        Dates or row labels.
    kind : {"prices", "returns", "observations", "copula"}
    values : ndarray of shape (T, d)
        Log returns for prices and returns, otherwise the values as given.
    u : ndarray of shape (T, d)
        The same rows on the copula scale.
    n_train : int
        The first `n_train` rows are for fitting; the rest are held out.
    labels : tuple of str or None, length d
    margins : tuple of Margin or None, length d
        None where the values were ranked without a time series model.
    notes : tuple of Note
    """

    names: tuple[str, ...]
    index: tuple[str, ...]
    kind: str
    values: np.ndarray
    u: np.ndarray
    n_train: int
    labels: tuple[str | None, ...]
    margins: tuple[Margin | None, ...]
    notes: tuple[Note, ...]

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
        return digest.hexdigest()[:16]

    def residuals(self) -> np.ndarray:
        """What was ranked: residuals, or the values if there is no margin; (T, d)."""
        residuals = np.array(self.values, order="F")
        for j, margin in enumerate(self.margins):
            if margin is not None:
                residuals[:, j] = margin.standardise(residuals[:, j], self.n_train)
        return residuals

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
        )

    def __repr__(self) -> str:
        return (
            f"Dataset({len(self.names)} variables from {self.kind}, {self.n_train} training rows, "
            f"{len(self.holdout)} held out)"
        )
