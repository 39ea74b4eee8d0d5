import base64
import html
import re

import numpy as np
import pytest
import pyvinecopulib as pv

import vinestore as vs
from vinestore.data import simulate_market
from vinestore.errors import InputError
from vinestore.explore import report as report_module
from vinestore.explore.page import Table
from vinestore.explore.report import CORNER, Report, write_report

NAMES = ["<script>a()</script>", "$x^$", "トヨタ", "_y", '"><img src=x>', "NA", "a\\b"]
NAME = "<b>it's</b>"

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:labels")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    prices = simulate_market(n_stocks=7, n_days=250, seed=1)[0].set_axis(NAMES, axis=1)
    labels = dict(zip(NAMES, ["<i>$", "<i>$", "金融", "金融", "$a$", "$a$"], strict=False))
    common = {"margins": "ranks", "holdout": 50, "workers": 1, "labels": labels}
    store = vs.Store(tmp_path_factory.mktemp("report") / "store.duckdb")
    store.save(NAME, vs.fit(prices, preset="paper", max_component=4, **common))
    store.save("empty", vs.fit(prices, preset="paper", max_component=1, fill_level=0, **common))
    store.save("elsewhere", vs.fit(prices.iloc[:, :2], **common))
    return store


@pytest.fixture(scope="module")
def report(store):
    return Report(store, NAME, workers=1)


@pytest.fixture(scope="module")
def page(report):
    return report.html()


def test_the_page_loads_nothing_from_outside(page):
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    images = [source for source in sources if not source.startswith("#")]
    assert len(images) >= 5
    for image in images:
        assert base64.b64decode(image.removeprefix("data:image/png;base64,"))[:4] == b"\x89PNG"


def test_names_stay_text(store, page):
    assert not {"script", "link", "iframe"} & set(re.findall(r"<(\w+)", page))
    assert "<img src=x" not in page and "<b>it" not in page
    text = html.unescape(re.sub("<[^>]*>", "", page))
    # The page lists the members of each component of two or more.
    listed = store.sql(
        "select variable from variables where model = ? "
        "qualify count(*) over (partition by component) > 1",
        [NAME],
    )["variable"]
    assert len(listed) >= 5
    assert [name for name in [*listed, NAME] if name not in text] == []


def test_the_corner_of_the_matrices_is_that_of_the_model(store, report):
    matrices = store.load(NAME).matrices()
    names, families = (b.frame.to_numpy()[:, 1:] for b in report.matrices.blocks[-2:])
    for row, column in zip(*np.tril_indices(CORNER), strict=True):
        cell = row - CORNER, column - CORNER
        assert names[row, column] == matrices.names[matrices.structure[cell] - 1]
        if row > column:
            expected = matrices.family[cell].replace("independence", "·")
            assert families[row, column].split()[0] == expected


def test_only_models_of_the_same_data_are_compared(report):
    criteria = next(block for block in report.comparison.blocks if isinstance(block, Table))
    assert criteria.frame["model"].tolist() == [NAME, "empty"]


def test_a_beaten_model_says_so_at_the_top_with_its_warning(store):
    summary = str(Report(store, "empty", workers=1).summary)
    assert "empty is number 2 of the 2 models" in summary
    assert f"{NAME} is better than empty" in summary
    assert "understates the volatility" in summary


def test_the_checks_are_made_once_and_a_model_at_hand_is_not_loaded(store, monkeypatch):
    model, calls, check = store.load("elsewhere"), [], report_module.check_fit
    monkeypatch.setattr(
        report_module, "check_fit", lambda *a, **k: calls.append(a) or check(*a, **k)
    )
    monkeypatch.delattr(vs.Store, "load")
    report = Report(store, "elsewhere", model=model)
    assert str(report.simulation) and report.html()
    assert len(calls) == 1


def test_an_imported_model_has_a_report_without_checks(store, tmp_path):
    pair = pv.Bicop(family=pv.BicopFamily.clayton, parameters=np.array([[2.0]]))
    vine = pv.Vinecop.from_structure(pv.DVineStructure([1, 2]), pair_copulas=[[pair]])
    store.save("imported", vs.Model.from_pyvinecopulib(vine, ["A", "B"]))
    page = write_report(store, "imported", tmp_path / "new" / "page.html").read_text("utf-8")
    # Clayton's tau is theta / (theta + 2).
    assert "tau of 0.50" in page
    assert "Checks of fit" not in page


def test_a_path_that_cannot_be_written_is_named_and_leaves_nothing(report, tmp_path):
    (tmp_path / "folder").mkdir()
    with pytest.raises(InputError, match="folder"):
        report.write(tmp_path / "folder")
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]


def test_the_summary_warns_of_dropped_variables_and_of_a_doubtful_unit(tmp_path):
    percent = 100 * simulate_market(n_stocks=4, n_days=120)[0].pct_change().iloc[1:]
    percent.iloc[:40, 3] = np.nan
    with pytest.warns(vs.VinestoreWarning) as heard:
        model = vs.fit(percent, kind="returns", preset="paper", margins="ranks")
    store = vs.Store(tmp_path / "store.duckdb")
    store.save("m", model)
    summary = html.unescape(Report(store, "m", workers=1).summary.html())
    assert "return_unit: percent" in summary and "dropped: SIM004" in summary
    assert len(heard) == 2 and all(str(warning.message) in summary for warning in heard)
