import datetime
import re
from pathlib import Path

import numpy as np
import pytest
from papermill.translators import PythonTranslator

from vinestore.errors import InputError
from vinestore.pipeline.settings import (
    RULES,
    STAGE_KEYS,
    STAGES,
    Settings,
    notebook_settings,
    resolve,
)
from vinestore.pipeline.settings.presets import load_parameters
from vinestore.pipeline.settings.sweep import members

DOCS = Path(__file__).parents[3] / "docs"


def written(folder, text, name="mine.yaml"):
    (folder / name).write_text(text)
    return folder / name


def test_every_setting_is_documented_and_nothing_else():
    page = (DOCS / "settings.md").read_text()
    assert sorted(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)) == sorted(RULES)


def test_the_paper_preset_is_the_neutral_values():
    assert resolve("paper") == Settings({})


@pytest.mark.parametrize(
    ("key", "given", "expected"),
    [
        ("holdout", "250", 250),
        ("holdout", "0.2", 0.2),
        ("holdout", np.int64(3), 3),
        ("independence_level", "1e-2", 0.01),
        ("split_large", "false", False),
        ("split_large", np.True_, True),
        ("truncation", "none", None),
        ("fill_level", "auto", "auto"),
        ("fill_level", 2.0, 2),
        ("factors", "2", 2),
        ("factors", "NO", "NO"),
        ("factors", "0700", "0700"),
        ("families", "[gaussian, student]", ("gaussian", "student")),
        ("families", "('gaussian', 'student')", ("gaussian", "student")),
        ("exclude", "NA,TRUE", ("NA", "TRUE")),
        ("exclude", ["a,b"], ("a,b",)),
        ("start", datetime.date(2020, 3, 1), "2020-03-01"),
        ("end", 2020, "2020-12-31"),
        ("data", Path("a.csv"), "a.csv"),
        ("seed", str(2**63 - 1), 2**63 - 1),
    ],
)
def test_a_value_has_one_form_however_it_was_written(key, given, expected):
    settings = resolve("paper", {key: given})
    value = getattr(settings, key)
    if key == "families":
        value = tuple(name for name in value if name != "independence")
    assert value == expected and type(value) is type(expected)
    assert Settings(settings.to_dict()) == settings


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("holdout", -1),
        ("holdout", 1.5),
        ("holdout", "nan"),
        ("max_component", True),
        ("max_component", None),
        ("max_component", "inf"),
        ("max_component", [3]),
        ("independence_level", 0),
        ("factors", 3),
        ("factors", "-1"),
        ("factors", True),
        ("criterion", "AICc"),
        ("families", []),
        ("families", ["gauss"]),
        ("graph_index", 31),
        ("workers", 0),
        ("kind", "price"),
        ("start", "soon"),
    ],
)
def test_a_bad_value_is_refused_by_the_settings_name(key, value):
    with pytest.raises(InputError, match=f"^{key} must"):
        resolve("paper", {key: value})


def test_an_unknown_key_is_refused_with_the_nearest():
    with pytest.raises(InputError, match="'max_components'.*'max_component'"):
        resolve("paper", {"max_components": 5})


def test_settings_cannot_be_changed():
    with pytest.raises(AttributeError):
        resolve().seed = 1


def test_a_stage_is_keyed_only_by_settings_that_bear_on_it():
    def first_changed(base, **change):
        one, other = resolve("paper", base), resolve("paper", base | change)
        return next((s for s in STAGES if one.stage_values(s) != other.stage_values(s)), None)

    assert first_changed({}, fill_level=1) == "fill"
    assert first_changed({}, criterion="bic") == "fit_components"
    assert first_changed({"factors": 1}, criterion="bic") == "partition"
    assert first_changed({"method": "dissmann"}, max_component=5) is None
    assert first_changed({}, workers=1) is None


def test_a_notebook_passes_on_what_was_given_for_its_stage():
    namespace = dict.fromkeys(STAGE_KEYS["fill"]) | {"fill_level": 0, "workers": 1, "seed": 4}
    assert notebook_settings("fill", namespace) == {"fill_level": 0, "workers": 1}


def test_a_parameter_that_papermill_only_warns_of_is_checked():
    def given(**parameters):
        injected = PythonTranslator.codify(parameters)
        cells = ["", 'preset = "default"\ncolour = "red"\nfill_level = None', injected, "mine = 1"]
        return notebook_settings("fill", parameters | {"In": cells})

    assert given(colour="blue", seed=3, PAPERMILL_INPUT_PATH="in.ipynb") == {"seed": 3}
    with pytest.raises(InputError, match="unknown setting 'fil_level'.*'fill_level'"):
        given(fil_level=2)


def test_a_file_name_that_the_store_cannot_record_is_refused():
    with pytest.raises(InputError, match="data must be UTF-8 text"):
        resolve("default", {"data": Path("Z\udcfcrich.csv")})


def test_a_sweep_finds_its_files_beside_it(tmp_path):
    (tmp_path / "a.csv").touch()
    parameters = load_parameters(written(tmp_path, "sweep: {data: [a.csv, simulated]}"))
    found = {member.name: member.settings.data for member in members(parameters, "s", {})}
    assert found == {"s-data=a.csv": str(tmp_path / "a.csv"), "s-data=simulated": "simulated"}


def test_a_file_overlays_the_preset_that_it_names(tmp_path):
    written(tmp_path, "preset: paper\nmax_component: 9\ndata: prices.csv", "base.yaml")
    (tmp_path / "prices.csv").touch()
    parameters = load_parameters(written(tmp_path, "preset: base.yaml\nfactors: ON\n"))
    expected = {"max_component": 9, "factors": "ON", "data": tmp_path / "prices.csv"}
    assert (parameters.name, parameters.preset) == ("mine", "paper")
    assert Settings(parameters.values) == resolve("paper", expected)
    assert resolve(written(tmp_path, "")) == resolve("default")


def test_edited_presets_come_first_and_build_on_each_other(tmp_path):
    written(tmp_path, "seed: 5", "default.yaml")
    written(tmp_path, "data: simulated", "demo.yaml")
    assert Settings(load_parameters("demo", edited=tmp_path).values).seed == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nseed: 2", "line 2.*seed is given twice"),
        ("seed: [1", "not valid YAML"),
        ("date,A\n2020-01-01,3", "after --data"),
        ("preset: mine.yaml", "lead back"),
        ("preset: papers", "one of default, demo, dissmann, .*paper"),
        ("sweep: {seed: 3}", "a list of values"),
        ("sweep: {sead: [3]}", "'seed'"),
        ("sweep: {seed: [3, 3]}", "once"),
        ("sweep: {workers: [1, 2]}", "change the model"),
        ("sweep: {fill_level: [1, many]}", "fill_level must be"),
        ("labels: absent.csv", "labels must be a file that exists"),
    ],
)
def test_a_faulty_file_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        members(load_parameters(written(tmp_path, text)), "mine", {"data": "simulated"})


def test_a_sweep_names_each_combination_unless_a_flag_fixes_the_key(tmp_path):
    text = "data: simulated\nsweep:\n  fill_level: [0, log]\n  criterion: [aic, bic]"
    parameters = load_parameters(written(tmp_path, text))
    found = {member.name: member.settings for member in members(parameters, "s", {})}
    assert len(found) == 4
    assert found["s-fill_level=0-criterion=aic"] == resolve(
        "default", {"data": "simulated", "fill_level": 0, "criterion": "aic"}
    )
    fixed = members(parameters, "s", {"criterion": "mbicv"})
    assert [member.name for member in fixed] == ["s-fill_level=0", "s-fill_level=log"]
