"""Names, signatures, commands, settings and columns: they may be added to, and never changed."""

import inspect
import typing

import pytest

import vinestore as vs
from tests.release import interface
from tests.release.cases import pinned
from vinestore.pipeline.settings import resolve

RELEASED = pinned("interface")
# `default` is free to improve its margins, and the demo to show another model and market.
FREE_TO_CHANGE = {"default": {"margins"}, "demo": RELEASED["presets"]["demo"].keys()}
WIDER_NARGS = {None: ("?", "+", "*"), "?": ("*",), "+": ("*",)}


@pytest.fixture(scope="module")
def objects(released):
    return interface.returned_objects(released)


def test_every_name_is_there_and_takes_the_released_arguments():
    breaks = []
    for name, was in RELEASED["names"].items():
        try:
            value = interface.find(name)
        except ImportError as error:
            breaks.append(f"{name}: {error}")
            continue
        if "signature" in was:
            found = interface.signature_breaks(was["signature"], interface.signature(value))
            breaks += [f"{name}: {text}" for text in found]
        if "bases" in was:
            lost = set(was["bases"]) - {base.__name__ for base in value.__mro__}
            breaks += [f"{name} is no longer a {base}" for base in lost]
    assert not breaks, "\n".join(breaks)


@pytest.mark.parametrize("module", ["vinestore", "vinestore.data", "vinestore.explore"])
def test_a_star_import_gives_the_released_names(module):
    namespace = {}
    exec(f"from {module} import *", namespace)
    names = {name.split(":")[1] for name in RELEASED["names"] if name.startswith(f"{module}:")}
    assert names - {"explore", "sections", "studies"} <= namespace.keys()


def test_returned_objects_keep_their_methods_attributes_and_columns(objects):
    breaks = []
    for name, was in RELEASED["members"].items():
        title, member = name.split(":")
        if not hasattr(objects[title], member):
            breaks.append(f"{name} is gone")
            continue
        now = interface.describe_member(objects[title], member)
        if was.keys() != now.keys():
            breaks.append(f"{name} is another kind of member")
        elif "signature" in was:
            found = interface.signature_breaks(was["signature"], now["signature"])
            breaks += [f"{name}: {text}" for text in found]
        elif "columns" in was and now["columns"][: len(was["columns"])] != was["columns"]:
            breaks.append(f"{name} had the columns {was['columns']} and has {now['columns']}")
    assert not breaks, "\n".join(breaks)


def test_the_matrices_unpack_as_before(objects):
    assert list(objects["Model.matrices"]._fields) == RELEASED["fields"]["Model.matrices"]


def test_a_download_keeps_its_fields():
    # The class is found through the annotation, since making a download needs the network.
    result = typing.get_type_hints(interface.find("vinestore.data:download"))["return"]
    assert set(RELEASED["fields"]["download"]) <= {
        *inspect.signature(result).parameters,
        *dir(result),
    }


def argument_breaks(was, now):
    allowed = {
        "required": (was["required"], False),
        "nargs": (was["nargs"], *WIDER_NARGS.get(was["nargs"], ())),
        "repeats": (was["repeats"], True),
    }
    if was["required"]:
        allowed["default"] = (now["default"],)
    return [
        f"{key} was {was[key]} and is {now[key]}"
        for key in was
        if now[key] not in allowed.get(key, (was[key],))
    ]


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_takes_its_released_arguments(command):
    def by_name(arguments):
        return dict(enumerate(arguments["positional"])) | arguments["flags"]

    was, now = by_name(RELEASED["commands"][command]), by_name(interface.commands()[command])
    assert was.keys() <= now.keys()
    breaks = [f"{name}: {text}" for name in was for text in argument_breaks(was[name], now[name])]
    breaks += [f"{name} is new and required" for name in now.keys() - was if now[name]["required"]]
    assert not breaks, "\n".join(breaks)


@pytest.mark.parametrize("key", RELEASED["settings"])
def test_a_setting_takes_its_released_values(key):
    was = RELEASED["settings"][key]
    assert {text: resolve("default", {key: text}).to_dict()[key] for text in was} == was


@pytest.mark.parametrize("preset", RELEASED["presets"])
def test_a_preset_keeps_its_values(preset):
    free = FREE_TO_CHANGE.get(preset, ())
    was = {key: value for key, value in RELEASED["presets"][preset].items() if key not in free}
    assert resolve(preset).to_dict(was) == was


@pytest.mark.parametrize("age", ["new", "released"])
def test_the_views_begin_with_the_released_columns(age, released, tmp_path):
    store = vs.Store(released / "outputs/store.duckdb")
    if age == "new":
        model, store = store.load("paper"), vs.Store(tmp_path / "new.duckdb")
        store.save("paper", model)
    was, now = RELEASED["views"], interface.views(store)
    assert {view: now.get(view, [])[: len(was[view])] for view in was} == was


@pytest.mark.parametrize(
    ("later", "compatible"),
    [
        (lambda a, b=1, *, c=2, **more: 0, True),
        (lambda a, b=1, new=None, *, other=0, c=2, **more: 0, True),
        (lambda a=0, b=1, c=2, **rest: 0, True),
        (lambda a, new=None, b=1, *, c=2, **more: 0, False),
        (lambda a, renamed=1, *, c=2, **more: 0, False),
        (lambda a, b=1, *, c=3, **more: 0, False),
        (lambda a, b, *, c=2, **more: 0, False),
        (lambda a, *, b=1, c=2, **more: 0, False),
        (lambda a, /, b=1, *, c=2, **more: 0, False),
        (lambda a, b=1, *, c=2, new, **more: 0, False),
        (lambda a, b=1, *, c=2: 0, False),
    ],
)
def test_only_additions_to_a_signature_count_as_compatible(later, compatible):
    was = interface.signature(lambda a, b=1, *, c=2, **more: 0)
    assert (not interface.signature_breaks(was, interface.signature(later))) == compatible
