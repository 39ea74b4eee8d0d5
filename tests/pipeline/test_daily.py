"""The daily routine and its page."""

import numpy as np
import pandas as pd
import pytest

import vinestore as vs
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.pipeline.daily import run_daily
from vinestore.pipeline.jupyter.client import run_notebook
from vinestore.pipeline.resources import resource
from vinestore.risk.changes import CAUSES, explain_changes

PRICES = vs.simulate_market(5, 204, seed=2)[0]
PRICES.iloc[201:] *= 0.85
DAYS = [str(day.date()) for day in PRICES.index]
BOOK = {"SIM001": 600.0, "SIM002": 400.0}
FEW = {"families": ["gaussian"], "fill_families": ["gaussian"], "workers": 1}


@pytest.fixture(scope="module")
def model():
    return vs.fit(PRICES[:200], **FEW)


@pytest.fixture
def morning(model, tmp_path):
    vs.Store(tmp_path / "store.duckdb").save("m", model)

    def run(row, books, data=PRICES):
        return run_daily("m", data, books, out=tmp_path, as_of=row and DAYS[row], scenarios=2000)

    return run


@pytest.mark.parametrize("settings", [{}, {"dynamics": False}, {"method": "student_dcc"}])
def test_the_causes_sum_to_the_change_of_the_reported_figures(settings):
    before = vs.fit(PRICES[:200], **FEW, **settings)
    after, held = before.update(PRICES[:202]), pd.Series(BOOK)
    books = {"same": (held, held), "doubled": (held, 2 * held)}
    table = explain_changes(
        after.dependence, after.data, books, 2, level=0.99, n=2000, seed=0, executor=Executor(1)
    )
    old, new = (m.risk(BOOK, n=2000).table.value_at_risk.iloc[-1] for m in (before, after))
    np.testing.assert_allclose(table[list(CAUSES)].sum(axis=1), [new - old, 2 * new - old])
    assert table.positions["same"] == 0 and table.volatility["same"] > 0
    assert old < table.positions["doubled"] < new
    assert (table.dependence["same"] == 0) == (after.dynamics is None)


def test_the_page_reports_yesterdays_loss_and_is_the_same_when_run_again(morning):
    name = "<b>$x$"
    assert "first page" in morning(200, {name: BOOK}).html()
    books = {name: {"SIM001": 100.0}, "new": BOOK}
    today = morning(201, books)
    loss = -(PRICES.pct_change().iloc[201] * pd.Series(BOOK)).sum()
    assert today.books[0].last["loss"] == pytest.approx(loss)
    page = today.write().read_text()
    assert f"lost {loss:.2f} on {DAYS[201]}, more than its VaR" in page
    assert "<b>$" not in page and "://" not in page and ">simulation<" not in page
    assert morning(201, books).html() == page


def test_stale_data_and_other_mistakes_are_errors(morning, tmp_path):
    with pytest.raises(InputError, match=f"stale: it ends on {DAYS[200]}, and must reach"):
        morning(None, "equal", PRICES[:201])
    repeated = PRICES[:202].copy()
    repeated.iloc[-1] = repeated.iloc[-2]
    with pytest.raises(InputError, match=r"stale.*no price moved"):
        morning(201, "equal", repeated)
    with pytest.raises(InputError, match="must not lie before"):
        morning(199, "equal")
    with pytest.raises(InputError, match=r"the book 'a'.*'NONE'"):
        morning(200, {"a": {"NONE": 1.0}})
    assert vs.Store(tmp_path / "store.duckdb").sql("from risk_history").empty


def test_the_notebook_writes_the_page(morning, tmp_path):
    (tmp_path / "books").mkdir()
    pd.Series(BOOK, name="value").rename_axis("ticker").to_csv(tmp_path / "books/core.csv")
    PRICES.to_csv(tmp_path / "prices.csv")
    for row in (200, 201, 202):
        morning(row, tmp_path / "books")
    files = {"data": "prices.csv", "books": "books", "page": "today.html", "out": ""}
    parameters = {key: str(tmp_path / file) for key, file in files.items()}
    parameters |= {"name": "m", "as_of": DAYS[203], "scenarios": 2000}
    run_notebook(resource("notebooks") / "daily.ipynb", tmp_path / "daily.ipynb", parameters)
    page = (tmp_path / "today.html").read_text()
    assert "Book: core" in page and "on 1 of the last 3 days" in page and "image/png" in page
