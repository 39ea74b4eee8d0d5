"""The half of `make.py` that runs in the released code, in an empty folder."""

import ast
import dataclasses
import inspect
import json
import re
import sys
import zipfile
from importlib import import_module
from pathlib import Path

import cases
import interface
import pandas as pd

import vinestore as vs
from tests.vine.random_vines import MILD_PARAMETERS, random_vine
from vinestore import cli
from vinestore.data.downloading import Download
from vinestore.explore import sections
from vinestore.pairs.families import FAMILY_NAMES
from vinestore.pipeline.settings import RULES, resolve

# Members without an underscore that the release neither documents nor uses in a notebook.
INTERNAL = {
    "Model": "copula row_loglik components proxies graph",
    "Model.data": "with_last",
    "Model.matrices": "count index",
    "fit_pair.copula": "swapped evaluate draw evaluation inversion",
    "fit_margin": "coefficients filter standardise",
    "open_run": "step earlier ledger key",
    **dict.fromkeys(("stages.partition", "stages.fit_components", "stages.fill"), "parts rows"),
}
PLAIN_VALUES = ["none", "0", "1", "2", "0.5", "30", "1000", "true", "false", "yes", "off"]
OTHER_VALUES = {
    "data": ["simulated"],
    "decimal": [".", ","],
    "separator": ["|", "\\t"],
    "start": ["2020", "2020-02", "2020-02-03"],
    "end": ["2020", "2020-02", "2020-02-03"],
    "exclude": ["NO,0700", "[A, B]"],
    "missing_values": ["-999,gone"],
    "factors": ["SPY", "7203"],
    "families": [*FAMILY_NAMES, "student,gaussian"],
    "fill_families": [*FAMILY_NAMES, "student,gaussian"],
}


def save(name, sections_by_name):
    """Write JSON with one line for each entry of each section."""
    blocks = []
    for title, entries in sections_by_name.items():
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
        blocks.append(f" {json.dumps(title)}: {{\n" + ",\n".join(lines) + "\n }")
    text = "{\n" + ",\n".join(blocks) + "\n}\n"
    shorter = re.sub(r"\d\.\d{12,}(e-\d+)?", lambda match: f"{float(match[0]):.12g}", text)
    (cases.FIXTURES / f"{name}.json").write_text(shorter, encoding="utf-8")


def pack(name, folder, files):
    with zipfile.ZipFile(cases.FIXTURES / f"{name}.zip", "w") as archive:
        for file in sorted(files):
            entry = zipfile.ZipInfo(file.relative_to(folder).as_posix())
            archive.writestr(entry, file.read_bytes(), zipfile.ZIP_DEFLATED, 9)


def write_store():
    prices, sectors = vs.simulate_market(n_stocks=9, n_days=300)
    prices.iloc[:200, -1] = float("nan")
    prices.round(3).to_csv("prices.csv")
    sectors.to_csv("sectors.csv")
    pd.Series(cases.BOOK, name="weight").rename_axis("name").to_csv("book.csv")
    for command in (*cases.RUNS.values(), *cases.RISKS):
        assert cli.main(command.split()) == 0
    every_family = vs.Model([f"V{i}" for i in range(12)], random_vine(12, seed=0, dependent=1))
    assert set(every_family.edges["family"]) == set(MILD_PARAMETERS)
    imported = vs.Model.from_pyvinecopulib(every_family.to_pyvinecopulib())
    vs.Store("outputs/store.duckdb").save("imported", imported)
    pack("store", Path(), [*Path().glob("*.csv"), Path("outputs/store.duckdb")])


def write_project():
    folder = Path("project")
    assert cli.main(["init", str(folder)]) == 0
    pack("project", folder, [file for file in folder.rglob("*") if file.is_file()])


def names_in_notebooks():
    """All that the notebooks import from vinestore, and take from the modules that they import."""
    for notebook in sorted(Path("project").rglob("*.ipynb")):
        cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
        code = "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "code")
        for node in ast.walk(ast.parse(code)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("vinestore"):
                for alias in node.names:
                    yield (name := f"{node.module}:{alias.name}")
                    if inspect.ismodule(module := interface.find(name)):
                        used = re.findall(rf"\b{alias.name}\.(\w+)\(", code)
                        yield from (f"{module.__name__}:{member}" for member in used)


def public_names():
    modules = ("vinestore", "vinestore.data", "vinestore.explore", sections.__name__)
    names = {f"{module}:{name}" for module in modules for name in import_module(module).__all__}
    described = {}
    for name in sorted({*names, *names_in_notebooks(), "vinestore.cli:main"}):
        value = interface.find(name)
        if inspect.isclass(value) and issubclass(value, Exception):
            described[name] = {"bases": [base.__name__ for base in value.__mro__]}
        # A model's constructor is internal.
        elif callable(value) and value is not vs.Model:
            described[name] = {"signature": interface.signature(value)}
        else:
            described[name] = {}
    return described


def members():
    described = {}
    for title, owner in interface.returned_objects(Path()).items():
        hidden = INTERNAL.get(title, "").split()
        for name in dir(owner):
            if not name.startswith("_") and name not in hidden:
                described[f"{title}:{name}"] = interface.describe_member(owner, name)
    return described


def allowed_values(key):
    """Texts that a setting accepts, each with the value that it stands for."""
    words = []
    try:
        resolve("default", {key: "nonsense"})
    except vs.InputError as error:
        # The refusal lists the choices.
        words = re.findall(r"\w+", str(error).partition(" must ")[2])
    accepted = {}
    for text in (*PLAIN_VALUES, *words, *OTHER_VALUES.get(key, ())):
        try:
            value = resolve("default", {key: text}).to_dict()[key]
        except vs.InputError:
            continue
        # Where any text is allowed, "true" or "30" is no word of ours.
        if words or text not in PLAIN_VALUES or value not in (text, [text]):
            accepted[text] = value
    return accepted


def simulated_figures(model):
    forecast = model.forecast(cases.RECORDED_SCENARIOS, horizon=2)
    given = model.sample(cases.RECORDED_SCENARIOS, seed=0, given={"SIM002": 0.05}).drop(
        columns="SIM002"
    )
    days = model.backtest(cases.BOOK, levels=[0.95], n=cases.RECORDED_SCENARIOS).days[::5]
    return {
        "forecast": forecast.quantile(cases.PROBABILITIES).to_dict("list"),
        "sample given": given.quantile(cases.PROBABILITIES).to_dict("list"),
        "backtest": days[["value_at_risk", "shortfall"]].to_dict("list"),
        **{
            title: cases.risk_figures(model, question, cases.RECORDED_SCENARIOS)
            for title, question in cases.QUESTIONS.items()
        },
    }


def main():
    if Path(vs.__file__).parent.parent != Path(sys.argv[1]):
        sys.exit(f"vinestore was imported from {vs.__file__}, not from {sys.argv[1]}")
    write_project()
    write_store()
    store = vs.Store("outputs/store.duckdb")
    models = {name: store.load(name) for name in cases.RUNS}
    save(
        "stored_models",
        {
            name: cases.exact_figures(model) | simulated_figures(model)
            for name, model in models.items()
        }
        | {"imported": cases.draws_and_densities(store.load("imported"))},
    )
    save("edges", {title: cases.fitted_edges(settings) for title, settings in cases.FITS.items()})
    save("markets", {title: cases.market_figures(given) for title, given in cases.MARKETS.items()})
    presets = ("default", "paper", "dissmann", "demo")
    save(
        "interface",
        {
            "names": public_names(),
            "members": members(),
            "fields": {
                "Model.matrices": models["paper"].matrices()._fields,
                "download": [field.name for field in dataclasses.fields(Download)],
            },
            "commands": interface.commands(),
            "settings": {key: allowed_values(key) for key in RULES},
            "presets": {name: resolve(name).to_dict() for name in presets},
            "views": interface.views(store),
        },
    )


if __name__ == "__main__":
    main()
