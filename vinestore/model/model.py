"""The fitted model that users hold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from vinestore.data.input_types import StrPath, Table
from vinestore.model import inputs, summary, updating
from vinestore.model.methods.fitted import threads
from vinestore.model.methods.forecasting import ForecastingMethods
from vinestore.model.methods.sampling import SamplingMethods
from vinestore.model.methods.structure import StructureMethods
from vinestore.vine import convert

if TYPE_CHECKING:
    from pyvinecopulib import Vinecop


@dataclass(frozen=True, eq=False, repr=False)
class Model(StructureMethods, ForecastingMethods, SamplingMethods):
    """A copula with its variables' names, its margins and the data that it was fitted to.

    Get one from `fit`, `Store.load` or `Model.from_pyvinecopulib`. The constructor, and the fields
    not listed here, are internal. An imported model has no data, so its likelihoods and criteria
    are None. A model never changes: `update` and `refit` return a new one.

    Attributes
    ----------
    variables : list of str
        The observed variables.
    settings : mapping
        The settings of the fit.
    seconds : float or None
        The time that the fit took.
    data : Dataset or None
        The cleaned data. Its ``notes`` list what was dropped, filled, flagged or assumed.

    Examples
    --------
    >>> model.variables[:2], model.n, model.as_of
    (['SIM001', 'SIM002'], 299, '2024-12-31')
    """

    @classmethod
    def from_pyvinecopulib(cls, vine: "Vinecop", names: Sequence[str] | None = None) -> "Model":
        """Import a vine from pyvinecopulib.

        Parameters
        ----------
        vine : pyvinecopulib.Vinecop
            With parametric pair copulas and continuous variables. It may be truncated.
        names : sequence of str, optional
            Variable i is ``names[i - 1]``; by default V1, V2, ...

        Examples
        --------
        >>> imported = vs.Model.from_pyvinecopulib(paper.to_pyvinecopulib(), paper.variables)
        >>> len(imported.edges) == len(paper.edges)
        True
        """
        copula = convert.from_pyvinecopulib(vine)
        names = [f"V{i + 1}" for i in range(copula.d)] if names is None else names
        return cls(inputs.variable_names(names, copula.d), copula)

    def update(self, table: Table | StrPath, *, workers: int | None = None) -> "Model":
        """A new model with the same parameters, followed through the rows of `table` after `as_of`.

        The rows count as further hold-out rows. ``data.notes`` lists what was found in them.

        Parameters
        ----------
        table : DataFrame, array or path
            The whole history again, or the last rows. They should include the row `as_of`, so that
            prices which were adjusted anew do no harm.
        workers : int, optional
            The number of threads; by default all cores. It changes no result.

        Examples
        --------
        >>> older = vs.fit(prices[:-1], preset="paper", margins="ranks", truncation=1)
        >>> older.as_of, older.update(prices).as_of
        ('2024-12-30', '2024-12-31')
        """
        return updating.update(self, table, threads(workers))

    def refit(
        self, table: Table | StrPath, *, holdout: float | None = None, workers: int | None = None
    ) -> "Model":
        """A new model with the same structure and families, and all parameters fitted to `table`.

        The margins keep their form, and the group factors their members. The rows are scored, and
        the dynamics estimated, when the new model first needs them.

        Parameters
        ----------
        table : DataFrame, array or path
            The whole history to fit. It is read and cleaned with the model's settings, except
            for ``end``. Columns are matched by name. Others are left out with a warning, and a
            table that lacks one of the model's is refused. An imported model ranks the columns.
        holdout : int or float, optional
            The last rows of `table` to hold out; by default the model's setting.
        workers : int, optional
            The number of threads; by default all cores. It changes no result.

        Examples
        --------
        >>> newer = paper.refit(prices, holdout=0)
        >>> paper.n, newer.n, newer.edges.family.equals(paper.edges.family)
        (299, 399, True)
        """
        from vinestore.model.refitting import refit

        return refit(self, table, holdout, threads(workers))

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)
