"""What a model says about pairs of variables, and its vine for other libraries."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vinestore.data.input_types import StrPath
from vinestore.errors import InputError
from vinestore.model import edge_tables, inputs
from vinestore.model.export import export
from vinestore.model.methods.fitted import Fitted, threads
from vinestore.model.uncertainty import edge_standard_errors
from vinestore.vine import Vine, convert

if TYPE_CHECKING:
    from pyvinecopulib import Vinecop


class StructureMethods(Fitted):
    @property
    def edges(self) -> pd.DataFrame:
        """The dependent edges, with the columns of the SQL view `edges` other than `model`."""
        edges = self.copula.edges if isinstance(self.copula, Vine) else ()
        return edge_tables.edge_table(edges, self._names)

    def joint_tails(
        self,
        *,
        partners: int = 20,
        levels: Sequence[float] = (0.05, 0.01),
        seed: int = 0,
        workers: int | None = None,
    ) -> pd.DataFrame:
        """What crashes with each variable: its partners, in the model and in the training rows.

        Unlike those of `edges`, these figures are not conditional on factors or other variables.
        They hold for the long run, and a day counts as bad against the variable's own volatility.

        Parameters
        ----------
        partners : int
            How many to list for each variable and level.
        levels : sequence of float
            The share of days that count as the worst, or the best.
        seed : int
            For the part of a vine's figures that is simulated.
        workers : int, optional
            The number of threads; by default all cores. It changes no result.

        Returns
        -------
        DataFrame
            The columns of the SQL view ``joint_tails`` other than `model`. `lower` is the model's
            chance that `partner` is in its worst `level` of days, given that `variable` is, and
            `rank` orders by it. `upper` is the same for the best days. `observed_lower` and
            `observed_upper` are the shares in the training rows that have both variables.

        Examples
        --------
        >>> first = model.joint_tails(partners=1, levels=[0.05]).iloc[0]
        >>> first.variable, sectors[first.partner] == sectors[first.variable]
        ('SIM001', True)
        """
        from vinestore.diagnostics.joint_tails import joint_tails

        copula, names, executor = self.copula, self.variables, threads(workers)
        return joint_tails(copula, names, self.data, executor, partners, levels, seed).partners

    def standard_errors(self, var1: str, var2: str) -> np.ndarray:
        """Standard errors of the `params` of one edge, from the observed information.

        They take the margins, the lower trees and the factors' estimates as known, so they are
        somewhat too small.

        Parameters
        ----------
        var1, var2 : str
            The edge's variables, in either order.

        Returns
        -------
        ndarray
            NaN for a parameter that is fixed or at its bound.

        Examples
        --------
        >>> edge = paper.edges.iloc[0]
        >>> len(paper.standard_errors(edge.var1, edge.var2)) == len(edge.params)
        True
        """
        vine = self._vine("edges")
        pair = {inputs.index_of(name, self._names, self._market) for name in (var1, var2)}
        edge = next((edge for edge in vine.edges if {edge.var1, edge.var2} == pair), None)
        if edge is None:
            raise InputError(f"the model has no dependent edge between {var1!r} and {var2!r}")
        if self.data is None:
            raise InputError("standard errors need the training data, and an import has none")
        half_life = self.settings.get("half_life")
        return edge_standard_errors(vine, edge, self.data.train, self.proxies, half_life)

    def matrices(self) -> edge_tables.Matrices:
        """The structure, families, rotations and parameters as lower-triangular matrices.

        Returns
        -------
        Matrices
            ``structure``, ``family``, ``rotation`` and ``params``, with tree 1 in the last row.
            Variable k is ``names[k - 1]``, and a cell is the copula of (diagonal, entry).

        References
        ----------
        Dissmann, J., Brechmann, E. C., Czado, C. and Kurowicka, D. (2013). Selecting and estimating
        regular vine copulae and application to financial returns.

        Examples
        --------
        >>> paper.matrices().structure.shape
        (12, 12)
        """
        return edge_tables.matrices(self._vine("matrices"), self._names)

    def to_pyvinecopulib(self) -> "Vinecop":
        """A ``Vinecop`` whose variable i is ``variables[i - 1]``; a latent market is d + 1.

        Examples
        --------
        >>> vine, u = paper.to_pyvinecopulib(), paper.sample(5, seed=0)
        >>> np.allclose(np.log(vine.pdf(u.to_numpy())), paper.logpdf(u))
        True
        """
        return convert.to_pyvinecopulib(self._vine("export"))

    def export(self, path: StrPath) -> None:
        """Write the vine for another library. Margins and data stay behind.

        Parameters
        ----------
        path : path
            Ends in ``.json`` for pyvinecopulib, or ``.csv`` for R's VineCopula. A file of this name
            is replaced.

        Examples
        --------
        >>> paper.export("vine.csv")
        >>> list(pd.read_csv("vine.csv").columns)
        ['row', 'col', 'Matrix', 'family', 'par', 'par2', 'name']
        """
        export(self._vine("export"), self._names, Path(path))

    def _vine(self, wanted: str) -> Vine:
        if not isinstance(self.copula, Vine):
            raise InputError(f"this model is a baseline, not a vine, so it has no {wanted}")
        return self.copula
