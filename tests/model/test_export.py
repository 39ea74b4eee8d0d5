"""The export for R: its warnings, and the manual's R lines, run where R has VineCopula."""

import re
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest

from tests.vine.random_vines import random_vine
from vinestore.errors import VinestoreWarning
from vinestore.model import Model
from vinestore.pairs import PairCopula

MANUAL = Path(__file__).parents[2] / "docs" / "export.md"
NAMES = ["NA", "007", 'a "b", c', "O'Neil", "株式", "T", " x ", "a\\b#"]
REFUSED = [("gumbel", rotation, (17.5,)) for rotation in (0, 90, 180, 270)]
INEXACT = [
    ("bb6", 180, (5.95, 2.4)),
    ("bb7", 0, (6.0, 0.26)),
    ("bb1", 90, (7.0, 7.0)),
    ("student", 0, (1.0, 4.0)),
    ("tawn1", 0, (0.0, 1.0, 60.0)),
]
ORDINARY = [("gumbel", 90, (17.0,)), ("joe", 0, (20.0,)), ("tawn2", 270, (1.0, 0.5, 20.0))]


def pair(description, names=("A", "B")):
    return Model(list(names), random_vine(2, 0, 1, lambda rng: PairCopula(*description)))


@pytest.fixture(scope="module")
def rscript():
    program = shutil.which("Rscript")
    probe = [program, "-e", "library(VineCopula)"]
    if not program or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("R with the package VineCopula is not installed")
    return program


def read_in_r(rscript, model, folder, edit=lambda lines: lines):
    """Run the manual's lines. Gives R's messages, its names and its log-densities less ours."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VinestoreWarning)
        model.export(folder / "vine.csv")
    u = model.sample(200, seed=0).to_numpy()
    np.savetxt(folder / "u.txt", u)
    (lines,) = re.findall(r"```r\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)
    (folder / "check.R").write_text(
        edit(lines)
        + 'u <- unname(as.matrix(read.table("u.txt")))\n'
        + "rows <- VineCopula::RVineLogLik(u, vine, separate = TRUE, check.pars = FALSE)$loglik\n"
        + 'writeLines(sprintf("%.17g", rows), "logpdf.txt")\n'
        + 'writeLines(vine$names, "names.txt", useBytes = TRUE)\n'
    )
    run = subprocess.run([rscript, "check.R"], cwd=folder, capture_output=True, errors="replace")
    if run.returncode:
        return run.stderr, None, None
    names = (folder / "names.txt").read_text(encoding="utf-8").splitlines()
    return "", names, np.abs(np.loadtxt(folder / "logpdf.txt") - model.logpdf(u)).max()


@pytest.mark.parametrize("seed", range(3))
def test_the_manuals_r_lines_give_our_names_and_densities(rscript, tmp_path, seed):
    errors, names, difference = read_in_r(rscript, Model(NAMES, random_vine(8, seed)), tmp_path)
    assert not errors
    assert names == NAMES
    assert difference < 1e-7


def test_r_refuses_a_strong_gumbel_copula_and_the_advice_helps(rscript, tmp_path):
    model = pair(REFUSED[0])
    assert "Gumbel" in read_in_r(rscript, model, tmp_path)[0]

    def unchecked(lines):
        return lines.replace("names = variables", "names = variables, check.pars = FALSE")

    errors, _, difference = read_in_r(rscript, model, tmp_path, unchecked)
    assert not errors
    assert difference < 1e-7


@pytest.mark.parametrize("description", REFUSED + INEXACT, ids=str)
def test_a_pair_that_r_refuses_or_gets_wrong_is_named(description, tmp_path):
    cause = "refuses a Gumbel" if description in REFUSED else "loses digits"
    with pytest.warns(VinestoreWarning, match=rf"{cause}.* 1 edge \((A with B|B with A)\)"):
        pair(description).export(tmp_path / "model.csv")
    assert (tmp_path / "model.csv").exists()


@pytest.mark.parametrize("name", ["=A", "-short", "+long", "a;=b"])
def test_a_name_that_r_will_read_differently_is_named(name, tmp_path):
    with pytest.warns(VinestoreWarning, match=re.escape(f"R will read {name!r} as")):
        pair(ORDINARY[0], [name, "B"]).export(tmp_path / "model.csv")


@pytest.mark.filterwarnings("error")
def test_other_exports_are_silent(tmp_path):
    for description in ORDINARY:
        pair(description).export(tmp_path / "model.csv")
    Model(NAMES, random_vine(8, 0)).export(tmp_path / "model.csv")
    pair(REFUSED[0], ["=A", "B"]).export(tmp_path / "model.json")
