"""Every public name explains its parameters and has an example, and every example runs."""

import contextlib
import dataclasses
import doctest
import importlib
import inspect
import re
from pathlib import Path

import matplotlib
import pytest

import vinestore as vs
from vinestore import data, explore

ROOT = Path(__file__).parent.parent
PUBLIC = {name: getattr(part, name) for part in (data, explore, vs) for name in part.__all__}
INTERNAL_FIELDS = {
    "Model": {"copula", "row_loglik", "components", "proxies", "graph"}
    | {"row_error", "dynamics", "row_scores"},
    "Risk": {"holdings"},
}


def members(owner, kind):
    """The public members of a kind that vinestore defines, inherited ones included."""
    found = {}
    for base in reversed(owner.__mro__):
        if base.__module__.startswith("vinestore"):
            found |= vars(base)
    return [name for name, value in found.items() if name[0] != "_" and isinstance(value, kind)]


CLASSES = {name: value for name, value in PUBLIC.items() if inspect.isclass(value)}
CALLABLES = PUBLIC | {
    f"{name}.{method}": getattr(owner, method)
    for name, owner in CLASSES.items()
    for method in members(owner, (type(members), classmethod))
}


def explained(docstring):
    """The names under Parameters or Attributes that are followed by a description."""
    sections = re.split(r"^(\w+)\n-+\n", docstring, flags=re.MULTILINE)
    return {
        name.strip("* ")
        for title, body in zip(sections[1::2], sections[2::2], strict=True)
        if title in ("Parameters", "Attributes")
        for names in re.findall(r"^(\S[^:\n]*)(?::.*)?\n +\S", body, flags=re.MULTILINE)
        for name in names.split(",")
    }


def gaps(value, internal=()):
    """What a docstring lacks."""
    docstring = inspect.cleandoc(value.__doc__ or "")
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
    elif inspect.isclass(value) and issubclass(value, Exception):
        names = []
    else:
        names = list(inspect.signature(value).parameters)
    missing = [name for name in names if name not in {"self", *internal, *explained(docstring)}]
    return missing if ">>>" in docstring else [*missing, "an example"]


@pytest.mark.parametrize("name", CALLABLES)
def test_a_public_name_explains_every_parameter_and_has_an_example(name):
    assert gaps(CALLABLES[name], INTERNAL_FIELDS.get(name, ())) == []


def test_the_check_finds_what_is_missing():
    def scaled(x, y, factor, *others):
        """Scale.

        Parameters
        ----------
        x, y : float
            The point.
        factor : float
        """

    assert gaps(scaled) == ["factor", "others", "an example"]


@pytest.mark.parametrize("name", CLASSES)
def test_every_public_property_is_explained(name):
    owner = CLASSES[name]
    listed = explained(inspect.cleandoc(owner.__doc__))
    bare = [key for key in members(owner, property) if not getattr(owner, key).__doc__]
    assert set(bare) <= listed


def test_the_api_reference_has_every_public_name():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    listed = set(re.findall(r"^::: \S*\.(\w+)$", page, re.MULTILINE))
    assert listed == set(PUBLIC)


@pytest.fixture(scope="module")
def namespace(tmp_path_factory):
    """The names that the API reference sets up for all examples, in a folder of their own."""
    (setup,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text("utf-8"), re.S)
    matplotlib.use("agg")
    with contextlib.chdir(tmp_path_factory.mktemp("examples")):
        names = {}
        exec(setup, names)
        yield names


def run(test):
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed = runner.run(test, out=report.append).failed
    importlib.import_module("matplotlib.pyplot").close("all")
    assert not failed, "".join(report)


@pytest.mark.parametrize("name", CALLABLES)
def test_the_example_of_a_public_name_runs(name, namespace):
    # Without its module's private names, as a user would run it.
    names = PUBLIC | namespace
    run(doctest.DocTestParser().get_doctest(CALLABLES[name].__doc__, names, name, None, 0))


def test_the_examples_of_internal_names_run():
    public = {inspect.cleandoc(value.__doc__) for value in CALLABLES.values()}
    for file in sorted((ROOT / "vinestore").rglob("*.py")):
        if ">>>" in file.read_text("utf-8"):
            parts = file.relative_to(ROOT).with_suffix("").parts
            for test in doctest.DocTestFinder().find(importlib.import_module(".".join(parts))):
                if test.examples and inspect.cleandoc(test.docstring) not in public:
                    run(test)
