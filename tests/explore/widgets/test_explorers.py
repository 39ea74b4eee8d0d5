import ast
import html
import re
import runpy
from pathlib import Path

import duckdb
import nbformat
import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import vinestore as vs
from vinestore import explore
from vinestore.data import simulate_market
from vinestore.errors import InputError
from vinestore.explore.page import Picture
from vinestore.explore.plots.pair import CONTOUR_SHARES
from vinestore.explore.widgets import pair as pair_explorer
from vinestore.explore.widgets import queries
from vinestore.explore.widgets.queries import Selection
from vinestore.pipeline.settings import resolve
from vinestore.pipeline.stages import run_stages

ROOT = Path(__file__).parents[3]
EXPLORERS = ["TailsExplorer", "PairExplorer", "StructureExplorer", "CompareExplorer"]
ODD_MODEL = "it's <b>$x$"
ODD_NAMES = ["O'Neil", "<script>alert(1)</script>", r"$\frac$", "NA", "Ünï", "'; --"]
ODD_SECTORS = ["all", "x' or 'a' = 'a", "<i>$a_$</i>"]


def bicop(family, *params, rotation=0):
    family = getattr(pv.BicopFamily, family)
    return pv.Bicop(family=family, rotation=rotation, parameters=np.array(params).reshape(-1, 1))


def imported(names, *trees):
    structure = pv.DVineStructure(list(range(1, len(names) + 1)))
    vine = pv.Vinecop.from_structure(structure=structure, pair_copulas=list(trees))
    return vs.Model.from_pyvinecopulib(vine, names)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    out = tmp_path_factory.mktemp("outputs")
    store = vs.Store(out / "store.duckdb")
    prices, labels = simulate_market(12, 400)
    quick = {"margins": "ranks", "holdout": 50, "max_component": 5, "workers": 1}

    def run(name, preset, prices, labels):
        files = {"data": str(out / "prices.csv"), "labels": str(out / "labels.csv")}
        prices.to_csv(files["data"])
        labels.to_csv(files["labels"])
        run_stages(name, out, resolve(preset, quick | files))

    trees = [bicop("student", 0.6, 4.0), bicop("gaussian", 0.7)], [bicop("gaussian", 0.3)]
    store.save("imported", imported(["A", "B", "C"], *trees))
    odd_labels = pd.Series(2 * ODD_SECTORS, pd.Index(ODD_NAMES, name="variable"), name="sector")
    run(ODD_MODEL, "paper", prices.iloc[:, ::2].set_axis(ODD_NAMES, axis=1), odd_labels[:-1])
    store.save("baseline", vs.fit(prices, method="gaussian_factor", n_factors=1, **quick))
    store.save("unlabelled", vs.fit(prices, preset="dissmann", truncation=2, **quick))
    store.save("two", vs.fit(prices, factors=2, **quick))
    store.save("paper", vs.fit(prices, labels=labels, preset="paper", **quick))
    run("demo", "default", prices, labels)
    return store


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of a view's time, and most tests read only its words."""
    monkeypatch.setattr(Picture, "encoded", "")


def edge_explorer(*arguments):
    explorer = explore.TailsExplorer(*arguments)
    explorer.controls["view"].value = "Lower against upper"
    return explorer


def words(explorer):
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", "", explorer.html, flags=re.DOTALL))


def choose(explorer, **values):
    for caption, value in values.items():
        explorer.controls[caption].value = value
    return words(explorer)


def plain_client(store, query):
    with duckdb.connect(store.path, read_only=True) as connection:
        return connection.sql(query).df()


@given(st.text(st.characters(codec="utf-8")) | st.text("'\\$?\n\r\0-;"))
def test_any_text_comes_back_from_its_literal(text):
    assert duckdb.sql(f"select {queries.literal(text)}").fetchall() == [(text,)]


@pytest.mark.parametrize("model", ["demo", ODD_MODEL])
@pytest.mark.parametrize("name", EXPLORERS)
def test_every_view_draws_and_shows_sql_that_a_plain_client_runs(store, name, model):
    explorer = getattr(explore, name)(store.path, model)
    for title in explorer.controls["view"].options:
        text = choose(explorer, view=title)
        assert "Warning" not in text
        assert "<img" in explorer.html or title == "Criteria"
        assert not re.search("<(script|b|i)>", explorer.html)
        (query,) = explorer.queries
        assert query in text
        assert len(plain_client(store, query)) > 0
    # No connection is left open, or DuckDB would refuse one with other settings.
    duckdb.connect(store.path).close()


@pytest.mark.parametrize("model", ["paper", ODD_MODEL])
def test_the_filters_select_what_pandas_selects(store, model, no_pictures):
    edges = store.load(model).edges
    labels = store.sql("from variables where model = ?", [model]).set_index("variable")["label"]
    ends = edges[["var1", "var2"]]
    cases = [("tree", (1, 1), edges["tree"] == 1), ("tree", (2, None), edges["tree"] > 1)]
    cases += [("variable", name, (ends == name).any(axis=1)) for name in labels.index[:6]]
    cases += [("family", name, edges["family"] == name) for name in edges["family"].unique()[:2]]
    cases += [("sector", s, (ends.map(labels.get) == s).any(axis=1)) for s in set(labels.dropna())]
    # The first view has no filters of edges, so that setting one leads to a view that has.
    explorer = explore.TailsExplorer(store, model)
    for caption, value, expected in cases:
        start = explorer.controls[caption].value
        assert f"Edges selected: {expected.sum()}." in choose(explorer, **{caption: value})
        selected = plain_client(store, explorer.queries[0])
        assert set(selected["var1"] + selected["var2"]) == set(ends[expected].sum(axis=1))
        choose(explorer, **{caption: start})


def test_a_change_of_model_keeps_only_the_filters_that_it_has(store, no_pictures):
    explorer = explore.TailsExplorer(store)
    assert explorer.controls["model"].value == "demo"
    choose(explorer, tree=(1, 1), sector=explorer.controls["sector"].options[1][1])
    assert "Edges selected: 11." in choose(explorer, model="unlabelled")


def test_with_a_latent_market_the_edges_between_stocks_are_called_conditional(store, no_pictures):
    explorer = edge_explorer(store, "demo")
    assert "Tree 1 links each variable to @market" in words(explorer)
    assert "given @market and @volatility, and from tree 4" in choose(explorer, model="two")
    assert "@market" not in choose(explorer, model="paper")


def test_the_links_to_volatility_are_not_taken_for_joint_rallies(store, no_pictures):
    edges = store.load("two").edges
    scale = edges["family"] == "scale"
    assert scale.any() and (edges.loc[scale, "upper_tail"] > 0).all()
    explorer = edge_explorer(store, "two")
    assert f"Edges selected: {(~scale).sum()}." in words(explorer)
    choose(explorer, view="Strongest pairs", tail="upper")
    assert "scale" not in set(store.sql(explorer.queries[0])["family"])


def test_degrees_of_freedom_by_sector_keep_the_unlabelled_variables(store):
    student = store.sql("select df from edges where model = 'two' and family = 'student'")
    rows = store.sql(queries.degrees_of_freedom(Selection("two"), "sector"))
    assert set(rows["sector"]) == {"no label"}
    assert sorted(rows["df"]) == sorted(student["df"])


def test_equal_tails_are_put_down_to_the_family_margin_where_there_is_one(store, no_pictures):
    explorer = edge_explorer(store, "demo")
    assert "family_margin is" in words(explorer)
    assert "family_margin" not in choose(explorer, model="paper")
    assert "family_margin" not in choose(explorer, model="imported")


def test_a_newer_baseline_does_not_open_in_place_of_a_vine(store, tmp_path, no_pictures):
    own = vs.Store(tmp_path / "store.duckdb")
    for name in ("paper", "baseline"):
        own.save(name, store.load(name))
    assert explore.TailsExplorer(own).controls["model"].value == "paper"
    assert "$model is 'paper', $other is 'baseline'" in repr(explore.Cookbook(own))


def test_a_deep_vine_starts_with_fewer_draws(store, no_pictures, monkeypatch):
    monkeypatch.setattr(pair_explorer, "DEEP_TREE", 2)
    monkeypatch.setattr(pair_explorer, "MANY_DEEP_EDGES", 0)
    explorer = explore.PairExplorer(store, "paper")
    assert "from 5,000 draws" in words(explorer)
    assert "from 20,000 draws" in choose(explorer, model="imported")


def test_the_plots_tell_conditional_edges_from_the_others(store):
    edges = store.load("demo").edges
    ax = Figure().add_subplot()
    assert explore.plot_tail_dependence(edges, ax=ax) is ax
    assert {text.get_text() for text in ax.get_legend().texts} == {
        "tree 1, unconditional (12)",
        f"later trees, conditional ({len(edges) - 12})",
    }
    ax = explore.plot_strongest_pairs(edges, limit=100, ax=Figure().add_subplot())
    top = edges[edges["lower_tail"] > 0].sort_values("lower_tail", ascending=False)
    assert ["|" in name.get_text() for name in ax.get_yticklabels()] == list(top["tree"] > 1)


def test_the_heat_map_shows_each_sectors_mean_link_to_the_market(store):
    labels = store.sql("from variables where model = 'demo'").set_index("variable")["label"]
    links = store.load("demo").edges.query("tree == 1")
    expected = links.groupby(links["var1"].map(labels))["upper_tail"].mean()
    cells = store.sql(queries.sector_tails(Selection("demo", last_tree=1)))
    ax = explore.plot_sector_tails(cells, tail="upper", ax=Figure().add_subplot())
    assert [name.get_text() for name in ax.get_xticklabels()] == ["@market"]
    assert ax.collections[0].get_array().ravel().tolist() == pytest.approx(list(expected))
    assert "unconditional" in ax.get_title(loc="left")


@pytest.mark.parametrize(
    ("name", "model", "choices", "message"),
    [
        ("TailsExplorer", "baseline", {"view": "Lower against upper"}, "baseline has no edges"),
        ("TailsExplorer", "baseline", {"view": "Degrees of freedom"}, "baseline has no edges"),
        ("TailsExplorer", "unlabelled", {"view": "Sectors"}, "no labels"),
        ("TailsExplorer", "imported", {"family": "student", "tree": (2, 2)}, "No edge matches"),
        (
            "TailsExplorer",
            "imported",
            {"view": "Strongest pairs", "tree": (2, 2)},
            "has lower tail",
        ),
        ("TailsExplorer", "demo", {"variable": "sim001"}, "no variable 'sim001'. Nearest: SIM001"),
        ("PairExplorer", "imported", {"first": "A", "second": "B"}, "4.0 (no interval without"),
        ("PairExplorer", "baseline", {}, "No edge joins these two"),
        ("PairExplorer", "two", {}, "shared by all variables"),
        ("PairExplorer", "demo", {"first": "SIM001", "second": "SIM001"}, "two different"),
        ("StructureExplorer", "baseline", {}, "baseline has no edges"),
        ("StructureExplorer", "imported", {"view": "Path"}, "no path of graphs"),
        ("StructureExplorer", "imported", {"view": "Components"}, "not split into components"),
        ("CompareExplorer", "demo", {"models": ()}, "Choose one or more"),
        ("CompareExplorer", "demo", {"models": ("demo", ODD_MODEL)}, "differ in their variables"),
        ("CompareExplorer", "baseline", {"view": "Edges that differ"}, "baseline has no edges"),
    ],
)
def test_where_there_is_nothing_to_draw_a_sentence_says_why(
    store, no_pictures, name, model, choices, message
):
    assert message in choose(getattr(explore, name)(store, model), **choices)


@pytest.mark.parametrize("name", EXPLORERS)
def test_an_absent_or_empty_store_gets_advice_and_is_not_created(tmp_path, name):
    path = tmp_path / "store.duckdb"
    assert "vinestore run demo" in words(getattr(explore, name)(path))
    assert not path.exists()
    vs.Store(path).save("gone", imported(["A", "B"], [bicop("frank", 2.0)]))
    vs.Store(path).remove("gone")
    assert "vinestore run demo" in words(getattr(explore, name)(path))


def test_a_model_that_is_replaced_or_removed_meanwhile_is_not_shown_stale(tmp_path, no_pictures):
    store = vs.Store(tmp_path / "store.duckdb")
    store.save("mine", imported(["A", "B"], [bicop("gaussian", -0.9)]))
    explorer = explore.PairExplorer(store)
    assert "below 0.019%" in words(explorer)
    store.save("mine", imported(["A", "B"], [bicop("gaussian", 0.9)]), replace=True)
    assert "below" not in choose(explorer, draws=100_000)
    store.remove("mine")
    assert "mine" in choose(explorer, draws=20_000)
    assert "<img" not in explorer.html


def test_an_unknown_model_is_refused_with_the_known_ones(store):
    with pytest.raises(InputError, match=r"model must be one of \['demo', 'paper'"):
        explore.TailsExplorer(store, "dem")


def test_a_student_edge_shows_its_degrees_of_freedom_inside_an_interval(store, no_pictures):
    edge = store.sql("from edges where model = 'paper' and df > 0 order by df limit 1").iloc[0]
    text = choose(explore.PairExplorer(store, "paper"), first=edge["var2"], second=edge["var1"])
    low, high = re.search(rf"{edge['df']:.1f} \(([\d.]+) to ([\d.]+)\)", text).groups()
    assert float(low) < edge["df"] < float(high)


def test_the_joint_crash_of_a_conditional_pair_is_unconditional():
    model = imported(
        ["A", "B", "C"], [bicop("gaussian", 0.6), bicop("gaussian", 0.7)], [bicop("gaussian", 0.3)]
    )
    rho = 0.6 * 0.7 + 0.3 * np.sqrt((1 - 0.6**2) * (1 - 0.7**2))
    exact = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([stats.norm.ppf(0.05)] * 2)
    crash = explore.joint_crash(model, "C", "A", level=0.05, n=200_000, seed=1)
    assert crash.probability == pytest.approx(exact, abs=3 * crash.error)
    assert crash.error < exact / 50


@pytest.mark.parametrize("rho", [-0.5, 0.995])
def test_the_contours_hold_their_shares_of_fresh_draws(rho):
    normal = stats.multivariate_normal(cov=[[1, rho], [rho, 1]], seed=0)
    draws = pd.DataFrame(stats.norm.cdf(normal.rvs(20_000)), columns=["A", "B"])
    ax = explore.plot_normal_scores(draws, ax=Figure().add_subplot())
    for outline, share in zip(ax.collections[0].get_paths(), CONTOUR_SHARES, strict=True):
        x, y = outline.vertices.T
        distance = (x**2 - 2 * rho * x * y + y**2) / (1 - rho**2)
        # A Gaussian's contour lies at a chi-squared quantile; 200 draws set the outermost one.
        assert np.median(distance) == pytest.approx(stats.chi2(2).ppf(share), rel=0.05)


def test_an_edge_turned_round_is_the_same_edge(tmp_path):
    store = vs.Store(tmp_path / "store.duckdb")
    tawn, other_way = bicop("tawn", 0.5, 1.0, 3.0), bicop("tawn", 1.0, 0.5, 3.0)
    clayton = {turn: bicop("clayton", 2.0, rotation=turn) for turn in (90, 270)}
    store.save("forward", imported(["A", "B", "C"], [tawn, clayton[90]]))
    store.save("backward", imported(["C", "B", "A"], [clayton[270], other_way]))
    store.save("mirrored", imported(["C", "B", "A"], [clayton[90], tawn]))
    store.save("other", imported(["A", "C", "B"], [tawn, bicop("clayton", 3.0, rotation=270)]))

    def differences(name):
        rows = store.sql(queries.edge_differences("forward", name))
        return dict(zip(rows["var1"] + rows["var2"], rows["difference"], strict=True))

    assert differences("backward") == {"AB": "same", "BC": "same"}
    assert differences("mirrored") == {"AB": "other family", "BC": "other family"}
    assert differences("other") == {
        "AB": "only in the first",
        "AC": "only in the second",
        "BC": "other tau",
    }


def run_cells(name, **parameters):
    """The value of each code cell of an explore notebook that ends in an expression."""
    namespace, values = {}, []
    for cell in nbformat.read(ROOT / "notebooks" / "explore" / f"{name}.ipynb", 4).cells:
        if cell.cell_type == "code":
            statements = ast.parse(cell.source).body
            last = statements.pop() if isinstance(statements[-1], ast.Expr) else None
            exec(ast.unparse(statements), namespace)
            namespace |= parameters
            values += [eval(ast.unparse(last), namespace)] if last else []
    return values


@pytest.mark.parametrize("name", ["tails", "history", "pair", "structure", "compare"])
def test_each_notebook_opens_its_explorer_on_the_chosen_model(store, name, no_pictures):
    (explorer,) = run_cells(name, out=str(store.path.parent), model="paper")
    assert type(explorer).__name__.lower() == f"{name}explorer"
    assert explorer.controls["model"].value == "paper"


def test_the_cookbooks_notebook_is_made_from_its_page():
    script = runpy.run_path(str(ROOT / "docs" / "make_cookbook.py"))
    made = script["notebook_from"](script["PAGE"].read_text("utf-8"))
    assert nbformat.read(script["NOTEBOOK"], 4) == made, "run python docs/make_cookbook.py"


def test_the_cookbook_gives_the_same_twelve_answers_as_its_page(store):
    page = re.findall(
        r"```sql\n(.*?)```", (ROOT / "docs/cookbook.md").read_text("utf-8"), re.DOTALL
    )
    store.add_joint_tails("paper")
    _, *answers = run_cells("cookbook", out=str(store.path.parent), model="paper", other="demo")
    assert len(answers) == 12
    swap = {"'demo'": "'paper'", "'paper'": "'demo'"}
    for answer, query in zip(answers, page, strict=True):
        assert len(answer) > 0
        swapped = re.sub("|".join(swap), lambda name: swap[name[0]], query)
        pd.testing.assert_frame_equal(answer, store.sql(swapped))
    assert (answers[3]["lower_tail"] > answers[3]["upper_tail"]).all()


def test_the_cookbook_shows_names_as_text(store):
    answer = explore.Cookbook(store, ODD_MODEL).ask("from variables where model = $model")
    page = answer._repr_html_()
    assert "<script>" not in page and r"$\frac$" not in page
    assert all(name in html.unescape(re.sub("<[^>]*>", "", page)) for name in ODD_NAMES)


def test_the_cookbook_gives_no_concentration_without_labels(store):
    _, *answers = run_cells("cookbook", out=str(store.path.parent), model="two")
    assert answers[8]["concentration"].isna().all()


@pytest.mark.parametrize("model", ["baseline", "imported", ODD_MODEL])
def test_the_cookbook_says_so_where_a_model_has_no_answer(store, model, capsys):
    _, *answers = run_cells("cookbook", out=str(store.path.parent), model=model)
    unanswered = sum(answer is None for answer in answers)
    assert 0 < unanswered < 12
    assert len(capsys.readouterr().out.splitlines()) == unanswered
