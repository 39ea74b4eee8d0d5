"""Writing a vine for pyvinecopulib or for R's VineCopula."""

import csv
import io
import json
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from vinestore.data import write_csv
from vinestore.data.panel import counted, listing
from vinestore.errors import InputError, VinestoreWarning
from vinestore.vine import Vine
from vinestore.vine.convert import to_pyvinecopulib, vinecopula_matrices

# VineCopula 2.6.1 refuses a larger Gumbel parameter. Its other bounds include ours.
LARGEST_GUMBEL_IN_R = 17.0


def export(vine: Vine, names: Sequence[str], path: Path) -> None:
    """Write the format that the file's suffix names."""
    suffix = path.suffix.lower()
    try:
        if suffix == ".json":
            content = json.loads(to_pyvinecopulib(vine).to_json()) | {"variables": list(names)}
            path.write_text(json.dumps(content), encoding="utf-8")
        elif suffix == ".csv":
            cells = _cells(vine, names)
            write_csv(cells, path)
            for text in _differences_in_r(cells, names):
                warnings.warn(text, VinestoreWarning, stacklevel=3)
        else:
            raise InputError(
                "the file must end in .json (for pyvinecopulib) or .csv (for R's VineCopula); "
                f"got {path.name!r}"
            )
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _cells(vine: Vine, names: Sequence[str]) -> pd.DataFrame:
    """One row for each cell of the lower triangle; the diagonal's rows carry the names."""
    matrices = vinecopula_matrices(vine)
    row, col = np.tril_indices(len(names))
    cells = pd.DataFrame({"row": row + 1, "col": col + 1})
    for key, matrix in matrices.items():
        cells[key] = matrix[row, col]
    cells["name"] = np.where(row == col, np.array(names, dtype=object)[cells["Matrix"] - 1], "")
    return cells


def _differences_in_r(cells: pd.DataFrame, names: Sequence[str]) -> Iterator[str]:
    """What VineCopula will refuse in these cells, or read otherwise than vinestore does."""
    diagonal = cells["Matrix"][cells["row"] == cells["col"]].to_numpy()
    edges = cells[cells["family"] > 0]

    def pairs(chosen: pd.Series) -> str:
        ends = zip(diagonal[edges["col"][chosen] - 1], edges["Matrix"][chosen], strict=True)
        listed = listing([f"{names[first - 1]} with {names[second - 1]}" for first, second in ends])
        return f"{counted(int(chosen.sum()), 'edge')} ({listed})"

    # A rotation adds a multiple of 10 to the family's code, and may negate the parameters.
    tawn = edges["family"] > 100
    code = (edges["family"] % 10).where(~tawn, -1)
    par, par2 = edges["par"].abs(), edges["par2"].abs()
    if (refused := (code == 4) & (par > LARGEST_GUMBEL_IN_R)).any():
        yield (
            f"R's VineCopula refuses a Gumbel parameter above {LARGEST_GUMBEL_IN_R:g}, as on "
            f"{pairs(refused)}. Pass check.pars = FALSE to RVineMatrix."
        )
    # From a grid over each family's parameters: R's log-density was off by 0.001 or more here.
    inexact = code.isin([8, 9]) & (par > 4)  # BB6 and BB7
    inexact |= (code == 7) & (par * par2 > 36)  # BB1
    inexact |= code.isin([1, 2]) & (par > 1 - 1e-8)  # Gaussian and Student-t
    inexact |= tawn & (par2**par < 1e-300)
    if inexact.any():
        yield (
            f"R's VineCopula loses digits at the extreme parameters of {pairs(inexact)}, so its "
            "densities may differ from vinestore's in the tails."
        )
    written = io.StringIO()
    write_csv(pd.DataFrame({"name": names}), written)
    _, *read = csv.reader(io.StringIO(written.getvalue()))
    changed = [f"{old!r} as {new!r}" for old, (new,) in zip(names, read, strict=True) if new != old]
    if changed:
        yield (
            f"R will read {listing(changed)}: the file's names are written so that no spreadsheet "
            "runs them as formulas."
        )
