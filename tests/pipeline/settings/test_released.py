"""What the first release's calls, files and stores mean once the presets have moved on."""

import shutil
from dataclasses import dataclass

import pytest

import vinestore as vs
from tests.release import cases
from vinestore.cli import job
from vinestore.errors import InputError, VinestoreWarning
from vinestore.pipeline import stages
from vinestore.pipeline.resources import resource
from vinestore.pipeline.settings import DECLARED, STAGES, Settings, presets, resolve
from vinestore.pipeline.settings.fields import declarations
from vinestore.pipeline.settings.presets import load_parameters
from vinestore.pipeline.settings.released import RELEASED_KEYS
from vinestore.pipeline.settings.sweep import members
from vinestore.pipeline.studies.experiments import runtime
from vinestore.pipeline.studies.study import open_study

GAINS = "margins: pooled\ndynamics: true\nfactors: 1\nfamily_margin: 10\nfill: spanning\n"


@pytest.fixture
def later_default(tmp_path, monkeypatch):
    """The installed presets, with a default that differs from the released one."""
    folder = shutil.copytree(resource("parameters"), tmp_path.resolve() / "installed")
    (folder / "default.yaml").write_text(GAINS)
    monkeypatch.setattr(presets, "resource", lambda name: folder)


@pytest.mark.parametrize("preset", ["default", "demo", "paper", "dissmann"])
def test_the_released_presets_are_those_that_the_release_had(preset):
    was = cases.pinned("interface")["presets"][preset]
    assert was.keys() == RELEASED_KEYS
    assert resolve(preset, released=True) == Settings(was)


def test_a_later_setting_enters_a_key_only_where_it_acts():
    def keyed(**values):
        settings = Settings(values)
        return {key for stage in STAGES for key in settings.stage_values(stage)} - RELEASED_KEYS

    assert keyed(factors=1) == set()
    assert keyed(factors=1, dynamics=True, skewed_links=True) == {"dynamics", "skewed_links"}
    assert keyed(factors="SPY", group_factors="auto", dynamics=True) == {
        "dynamics",
        "group_factors",
    }
    for idle in (
        {"factors": 0},
        {"factors": "SPY"},
        {"kind": "copula"},
        {"method": "gaussian_graph"},
    ):
        assert keyed(**{"factors": 1, "dynamics": True} | idle) == set()


def test_a_plain_field_of_the_data_options_is_a_setting_with_its_default_as_neutral_value():
    @dataclass
    class Options:
        smoothing: int = 3

    declared = declarations(Options)["smoothing"]
    assert (declared.stage, declared.neutral) == ("preprocess", 3)
    assert declared.rule.apply("smoothing", "4") == 4


def test_every_neutral_value_is_in_its_standard_form():
    assert vars(Settings({})) == {key: declared.neutral for key, declared in DECLARED.items()}


@pytest.mark.parametrize(
    ("file", "call", "margins"),
    [
        ("", {}, "pooled"),
        ("", {"engine": "native"}, "pooled"),
        ("", {"engine": "reference"}, "arma_garch"),
        ("", {"margin_criterion": "loglik"}, "arma_garch"),
        ("margin_criterion: bic", {}, "arma_garch"),
        ("engine: reference", {"seed": 1}, "arma_garch"),
        ("margins: ranks", {"engine": "reference"}, "ranks"),
        ("margins: pooled", {"engine": "reference"}, "pooled"),
        ("margin_criterion: bic", {"margins": "pooled"}, "pooled"),
        ("sweep: {margin_criterion: [aic, bic]}", {}, "arma_garch"),
        ("sweep: {engine: [native, reference]}", {}, "arma_garch"),
    ],
)
def test_a_setting_of_arma_garch_selects_it(later_default, tmp_path, file, call, margins):
    (tmp_path / "mine.yaml").write_text(file)
    found = members(load_parameters(tmp_path / "mine.yaml"), "m", call | {"data": "simulated"})
    assert {member.settings.margins for member in found} == {margins}


def test_a_notebook_that_sets_the_criterion_gets_arma_garch(later_default, tmp_path):
    given = {"data": "simulated", "margin_criterion": "bic"}
    assert (
        stages.open_run("m", tmp_path, "default", "preprocess", given).settings.margins
        == "arma_garch"
    )


@pytest.mark.parametrize("preset", ["paper", "dissmann"])
@pytest.mark.parametrize("own_default", [None, "exclude: A", "exclude: A\n" + GAINS])
def test_a_copy_of_a_fixed_preset_gains_nothing(later_default, tmp_path, preset, own_default):
    folder = cases.unpack("project", tmp_path) / "parameters"
    (folder / "default.yaml").unlink()
    if own_default:
        (folder / "default.yaml").write_text(own_default)
    copy = Settings(load_parameters(preset, edited=folder).values)
    assert copy == resolve(preset, {"exclude": "A" if own_default else ()})
    assert not copy.dynamics and copy.margins == "arma_garch"


@pytest.fixture
def released_run(later_default, tmp_path, monkeypatch):
    """The settings that the released store's model "default" was given."""
    monkeypatch.chdir(cases.unpack("store", tmp_path))
    stored = vs.Store("outputs/store.duckdb").load("default").settings
    plain = resolve(released=True).to_dict(stored)
    given = {key: value for key, value in stored.items() if value != plain[key]}
    return given | {"data": "prices.csv"} | ({"labels": "sectors.csv"} if "labels" in given else {})


def test_a_repeated_command_keeps_its_model_unless_it_is_changed(released_run):
    def begin(**more):
        versions = (resolve("default", released_run | more, released=old) for old in (False, True))
        with job._reservations:
            return job.begin("outputs", [("default", *(each.to_dict() for each in versions))])

    assert begin() == ["default"]
    assert begin(replace=True) == []
    for change in ({"seed": 9}, {"margins": "pooled"}, {"dynamics": True}):
        with pytest.raises(InputError, match="taken by a different model"):
            begin(**change)


def test_repeated_notebooks_keep_their_model_and_say_so(released_run):
    with pytest.warns(VinestoreWarning, match="replace=True fits today's preset"):
        for stage in STAGES:
            run = stages.open_run("default", "outputs", "default", stage, released_run)
            assert stages.FUNCTIONS[stage](run).reused


def test_a_repeated_study_keeps_its_models(later_default, tmp_path, capsys):
    vs.simulate_market(6, 150)[0].to_csv(tmp_path / "prices.csv")
    grid = {
        "rows": 120,
        "dimensions": [4],
        "graphs": [5],
        "fill_levels": [0],
        "dissmann_seconds": 0,
    }
    given = {"preset": "default", "data": str(tmp_path / "prices.csv"), "margins": "ranks"}
    for settings in (given | {"dynamics": False}, given):
        with open_study("runtime", "s", tmp_path, settings, **grid) as study:
            runtime(study)
    said = capsys.readouterr().err
    assert said.count("Stored") == 1 and "replace=true fits today's preset" in said
