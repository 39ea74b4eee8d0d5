"""A model as a distribution: densities, transforms and samples."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from vinestore.data import check_memory
from vinestore.data.input_types import StrPath, Table
from vinestore.executor import Executor
from vinestore.model import distribution, inputs
from vinestore.model.methods.fitted import Fitted, threads
from vinestore.model.units import Units, units_of
from vinestore.validation import warn_if_worth_little, whole_number

if TYPE_CHECKING:
    pass

SCALES = ("copula", "data")


class SamplingMethods(Fitted):
    def transform(
        self, table: Table | StrPath, *, ties: Literal["middle", "lower", "upper"] = "middle"
    ) -> pd.DataFrame:
        """Bring a table from its own units to the copula scale, by the fitted margins.

        Parameters
        ----------
        table : DataFrame, other table with named columns, path, or array of shape (rows, d)
            Of the kind that the model was fitted to. Columns are matched by name, an array's by
            position, and NaN stays NaN. Prices, returns and levels are consecutive rows, each
            judged by those before it. They follow the model's last row, unless they start with
            one of its own. Prices and levels lose their first row.
        ties : {"middle", "lower", "upper"}
            A discrete value x covers the interval from P(X < x) to P(X <= x). This picks the point.

        Examples
        --------
        >>> u = model.transform(prices)
        >>> u.shape, bool(((0 < u) & (u < 1)).all(axis=None))
        ((399, 12), True)
        """
        return distribution.transformed(self._units.cells(table), self.variables, ties)

    def logpdf(
        self, u: Table, *, scale: Literal["copula", "data"] = "copula", workers: int | None = None
    ) -> np.ndarray:
        """The log-density of each row, with latent factors integrated out.

        Parameters
        ----------
        u : DataFrame, or array of shape (rows, d)
            A DataFrame is matched by column name, an array by position. NaN is a missing value,
            and gives the density of the rest of its row.
        scale : {"copula", "data"}
            With "data", `u` is a table as for `transform`, and the density includes the margins,
            in the units of `sample`. A discrete value then counts by its probability, and one
            that cannot occur, such as half a count, gives -inf.
        workers : int, optional
            The number of threads; by default all cores. It changes no result.

        Returns
        -------
        ndarray of shape (rows,)

        Examples
        --------
        >>> import vinestore as vs
        >>> prices, _ = vs.simulate_market(n_stocks=2, n_days=300)
        >>> model = vs.fit((prices.diff() > 0).astype(int), kind="observations")
        >>> outcomes = [[0, 0], [0, 1], [1, 0], [1, 1]]
        >>> print(np.exp(model.logpdf(outcomes, scale="data")).sum().round(2))
        1.0
        """
        inputs.check_choice("scale", scale, SCALES)
        if scale == "data":
            return distribution.logpdf(self.copula, self._units.cells(u), threads(workers))
        values, _ = inputs.copula_rows(u, self.variables, missing=True)
        return self.copula.logpdf(values, threads(workers))

    def cdf(
        self,
        u: Table,
        *,
        n: int = 4096,
        seed: int = 0,
        return_error: bool = False,
        workers: int | None = None,
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The probability that no variable exceeds its value in a row, by Monte Carlo.

        Every draw lies below the row, so small probabilities are estimated as well as large ones.

        Parameters
        ----------
        u : DataFrame, or array of shape (rows, d)
            On the copula scale; 1 leaves a variable free. ``transform(table, ties="upper")``
            gives it for values in their own units.
        n : int
            The draws for each row, rounded up to a power of two.
        seed : int
            The same seed gives the same result.
        return_error : bool
            Whether to return the standard errors too. They are those of independent draws, and so
            on the large side.
        workers : int, optional
            The number of threads; by default all cores. It changes no result.

        Returns
        -------
        ndarray of shape (rows,), or a pair of them

        References
        ----------
        Genz, A. (1992). Numerical computation of multivariate normal probabilities. Journal of
        Computational and Graphical Statistics 1(2), 141-149.

        Examples
        --------
        >>> first_three_fall = [0.05] * 3 + [1] * 9
        >>> bool(0.05**3 < model.cdf(first_three_fall)[0] < 0.05)
        True
        """
        rows, _ = inputs.copula_rows(u, self.variables)
        n, seed = whole_number("n", n, 2), whole_number("seed", seed, 0)
        value, error = distribution.cdf(self.copula, rows, n, seed, threads(workers))
        return (value, error) if return_error else value

    def rosenblatt(self, u: Table, *, workers: int | None = None) -> pd.DataFrame:
        """Transform rows into values that are independent and uniform if the model is right.

        A vine conditions each variable on the observed ones to its right on the matrix's diagonal.

        Parameters
        ----------
        u : DataFrame, or array of shape (rows, d)
            On the copula scale. A DataFrame is matched by column name, an array by position.
        workers : int, optional
            The number of threads; by default all cores. It changes no result.

        References
        ----------
        Rosenblatt, M. (1952). Remarks on a multivariate transformation. Annals of Mathematical
        Statistics 23(3), 470-472.

        Examples
        --------
        >>> w = paper.rosenblatt(paper.sample(2000, seed=0))
        >>> bool(abs(w.SIM001.corr(w.SIM002)) < 0.1)
        True
        """
        return self._transformed(self.copula.rosenblatt, u, workers)

    def inverse_rosenblatt(self, w: Table, *, workers: int | None = None) -> pd.DataFrame:
        """Transform independent uniforms into draws from the model; the inverse of `rosenblatt`.

        Parameters
        ----------
        w : DataFrame, or array of shape (rows, d)
            Values between 0 and 1, matched as for `rosenblatt`.
        workers : int, optional
            The number of threads; by default all cores. It changes no result.

        Examples
        --------
        >>> w = np.random.default_rng(0).random((5, 12))
        >>> np.allclose(paper.rosenblatt(paper.inverse_rosenblatt(w)), w)
        True
        """
        return self._transformed(self.copula.inverse_rosenblatt, w, workers)

    def sample(
        self,
        n: int,
        *,
        seed: int | None = None,
        given: Mapping[str, float | tuple[float, float]] | None = None,
        variables: Sequence[str] | None = None,
        scale: Literal["copula", "data"] = "copula",
        workers: int | None = None,
    ) -> pd.DataFrame:
        """Draw rows on the copula scale, or in the data's own units.

        Parameters
        ----------
        n : int
            The number of rows.
        seed : int, optional
            The same call with the same seed gives the same rows.
        given : mapping, optional
            Values to hold fixed, on the `scale`, of any variables or of factors such as "@market".
            In the data's units a variable may also have a range (least, most), and a discrete value
            stands for its whole interval. Factors are always on the copula scale.
        variables : list of str, optional
            The columns to draw; the observed variables by default. May name latent factors.
        scale : {"copula", "data"}
            With "data", observations stay within the range of their training values, and counts
            and grades take only values that occurred. A time series gives its next period: simple
            returns for prices, returns in their `return_unit`, and changes for levels.
        workers : int, optional
            The number of threads; by default all cores. It changes no result.

        Returns
        -------
        DataFrame
            ``attrs["effective_sample_size"]`` says how many independent rows it is worth. Below
            a fifth of `n`, that is also a warning.

        Examples
        --------
        >>> crash = model.sample(1000, seed=0, given={"@market": 0.01})
        >>> bool(crash.SIM001.median() < 0.25)
        True
        >>> draws = model.sample(1000, seed=0, given={"SIM001": -0.05}, scale="data")
        >>> bool(draws.SIM002.mean() < 0)
        True
        """
        inputs.check_choice("scale", scale, SCALES)
        n = whole_number("n", n, 1)
        rng = np.random.default_rng(seed if seed is None else whole_number("seed", seed, 0))
        given, executor = {} if given is None else given, threads(workers)
        wanted: Sequence[int] = range(self.copula.d)
        if variables is not None:
            wanted = inputs.chosen_variables(variables, self._names, self._market)
        check_memory(8 * n * len(wanted), f"a sample of {n:,} rows")
        if scale == "data":
            units, copula = self._units, self.copula
            ranges = distribution.conditions(given, units, self._names, copula.d, self._market)
            draws, effective = distribution.sample(copula, units, n, ranges, wanted, rng, executor)
        else:
            fixed = inputs.given_values(given, self._names, self._market)
            chosen = None if variables is None else wanted
            draws, effective = self.copula.sample_given(n, fixed, rng, executor, chosen)
        warn_if_worth_little(n, effective, stacklevel=2)
        frame = pd.DataFrame(draws, columns=[self._names[i] for i in wanted], copy=False)
        frame.attrs["effective_sample_size"] = effective
        return frame

    @cached_property
    def _units(self) -> Units:
        return units_of(self.data, self.settings)

    def _transformed(
        self, transform: Callable[[np.ndarray, Executor], np.ndarray], u: Table, workers: int | None
    ) -> pd.DataFrame:
        values, index = inputs.copula_rows(u, self.variables)
        return pd.DataFrame(transform(values, threads(workers)), index, list(self.variables))
