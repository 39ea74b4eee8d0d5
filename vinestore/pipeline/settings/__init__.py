"""The one flat set of settings behind YAML files, ``--set``, notebooks and keyword arguments."""

import dataclasses
import difflib
import math
import re
import typing
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vinestore.data.options import CleanOptions, ReadOptions
from vinestore.errors import InputError
from vinestore.pipeline.settings import rules
from vinestore.pipeline.settings.presets import load_parameters
from vinestore.pipeline.settings.rules import SWITCH, Rule, number, one_of, optional, text, whole

if TYPE_CHECKING:
    from vinestore.select import SelectOptions

SIMULATED = "simulated"
GRAPH_BASELINES = ("gaussian_graph", "gaussian_graph_refit")
FACTOR_BASELINES = ("gaussian_factor", "student_factor")
MAX_WORKERS = 1024


def _families(value: Any) -> str | tuple[str, ...]:
    if isinstance(value, str) and value in ("all", "one_parameter"):
        return value
    from vinestore.pairs import resolve_families

    names = rules.list_of(text()).convert(value)
    rules.require(bool(names))
    return resolve_families(list(names))


def _factors(value: Any) -> int | str:
    """A column may be called 7203, but a small number is meant as a count."""
    if isinstance(value, int | float) or re.fullmatch(r"-?\d?", str(value)):
        return whole(0, 2).convert(value)
    return text().convert(value)


def _rules_of(options: type) -> dict[str, Rule]:
    hints = typing.get_type_hints(options)
    return {field.name: rules.rule_for(hints[field.name]) for field in dataclasses.fields(options)}


_READING, _CLEANING = _rules_of(ReadOptions), _rules_of(CleanOptions)
_FAMILIES = Rule("all, one_parameter or a list of families", _families)
_LEVEL = number("above 0 and at most 1", lambda level: 0 < level <= 1)
_PAIR_CHOICE = {
    "families": _FAMILIES,
    "criterion": one_of("aic", "bic", "mbicv"),
    "family_margin": number("at least 0", lambda margin: 0 <= margin < math.inf),
    "independence_level": _LEVEL,
}
_GRAPH = {
    "path_length": whole(2, 10_000),
    "max_component": whole(1),
    "graph_index": optional(whole(1)),
    "graph_select": one_of("size", "stars"),
    "split_large": SWITCH,
}
_STAGE_RULES: dict[str, dict[str, Rule]] = {
    "preprocess": {
        "data": optional(text("a file or folder")),
        "labels": optional(text("a file")),
        **_READING,
        **_CLEANING,
        "holdout": whole(0) | number("a share below 1", lambda share: 0 < share < 1),
        "margins": one_of("arma_garch", "ranks"),
        "margin_criterion": one_of("loglik", "aic", "bic"),
        "engine": one_of("native", "reference"),
        "seed": whole(0, 2**63 - 1),
    },
    "partition": {
        "method": one_of("cluster", "dissmann", *GRAPH_BASELINES, *FACTOR_BASELINES),
        "factors": Rule("0, 1, 2 or the name of a column", _factors),
        **_GRAPH,
        # The factors' edges are chosen here, by the same rules as all other edges.
        **_PAIR_CHOICE,
    },
    "fit_components": {
        **_PAIR_CHOICE,
        "truncation": optional(whole(0)),
        "n_factors": optional(whole(1)),
    },
    "fill": {
        "fill_level": whole(0) | one_of("log", "auto"),
        "fill": one_of("spanning", "columns"),
        "fill_families": _FAMILIES,
        "fill_shortlist": whole(0),
    },
    "evaluate": {},
}
_RUN_RULES = {
    "workers": optional(whole(1, MAX_WORKERS)),
    "scheduler": optional(text("an address such as tcp://127.0.0.1:8786")),
    "replace": SWITCH,
}

STAGES = tuple(_STAGE_RULES)
STAGE_KEYS = {stage: tuple(keys) for stage, keys in _STAGE_RULES.items()}
RUN_KEYS = tuple(_RUN_RULES)
RULES = {key: rule for keys in (*_STAGE_RULES.values(), _RUN_RULES) for key, rule in keys.items()}

# What the presets leave open; they alone hold the settings of the method.
_UNSET: dict[str, Any] = {
    **dataclasses.asdict(ReadOptions()),
    **dataclasses.asdict(CleanOptions()),
    "replace": False,
}
_NO_SETTINGS = {
    "name": "a model gets its name from --name, a YAML file or Store.save",
    "out": "give the output folder as --out",
    "preset": "name the preset first, as in `vinestore run paper`",
    "sweep": "write it in a YAML file for `vinestore run`",
}


def check_keys(keys: Iterable[str]) -> None:
    """Refuse a key that is no setting, and name the nearest one."""
    for key in keys:
        if key in _NO_SETTINGS:
            raise InputError(f"{key} is no setting; {_NO_SETTINGS[key]}")
        if key not in RULES:
            nearest = difflib.get_close_matches(str(key).lower(), RULES, n=1, cutoff=0)[0]
            raise InputError(f"unknown setting {key!r}; the nearest known one is {nearest!r}")


class Settings:
    """A validated value for every setting, read as attributes. Made by `resolve`."""

    _values: dict[str, Any]

    def __init__(self, values: Mapping[str, Any]) -> None:
        check_keys(values)
        valid = {
            key: rule.apply(key, values.get(key, _UNSET.get(key))) for key, rule in RULES.items()
        }
        vars(self)["_values"] = valid
        # The data options check themselves, and know the one form of a date or a separator.
        valid |= dataclasses.asdict(self.read_options()) | dataclasses.asdict(self.clean_options())
        if self.graph_index is not None and self.graph_index > self.path_length:
            raise InputError(
                f"graph_index must be at most path_length ({self.path_length}); "
                f"got {self.graph_index}"
            )

    def __getattr__(self, key: str) -> Any:
        if key not in RULES:
            raise AttributeError(key)
        return self._values[key]

    def __setattr__(self, key: str, value: Any) -> None:
        raise dataclasses.FrozenInstanceError(f"cannot assign to {key!r}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Settings) and self._values == other._values

    def __repr__(self) -> str:
        return f"Settings({self._values})"

    def to_dict(self, keys: Iterable[str] = RULES) -> dict[str, Any]:
        """The values in the types that JSON has."""
        values = {key: self._values[key] for key in keys}
        return {key: list(v) if isinstance(v, tuple) else v for key, v in values.items()}

    def stage_values(self, stage: str) -> dict[str, Any]:
        """Those of a stage's settings that bear on its result, given the method."""
        idle: set[str] = set()
        if self.method not in FACTOR_BASELINES:
            idle |= {"n_factors"}
        if self.method not in ("cluster", *GRAPH_BASELINES):
            idle |= set(_GRAPH)
        if self.method != "cluster":
            idle |= set(STAGE_KEYS["fill"])
        if self.method not in ("cluster", "dissmann"):
            idle |= {"factors", "truncation", *_PAIR_CHOICE}
        if stage == "partition" and self.factors == 0:
            idle |= set(_PAIR_CHOICE)
        return self.to_dict(key for key in STAGE_KEYS[stage] if key not in idle)

    def read_options(self) -> ReadOptions:
        return ReadOptions(**{key: self._values[key] for key in _READING})

    def clean_options(self) -> CleanOptions:
        return CleanOptions(**{key: self._values[key] for key in _CLEANING})

    def select_options(self) -> "SelectOptions":
        from vinestore.select import SelectOptions

        fields = dataclasses.fields(SelectOptions)
        return SelectOptions(**{field.name: self._values[field.name] for field in fields})


def resolve(preset: str | Path = "default", overrides: Mapping[str, Any] | None = None) -> Settings:
    """The settings of a preset or YAML file, with `overrides` laid over them."""
    parameters = load_parameters(preset)
    if parameters.sweep:
        raise InputError(f"{preset} holds a sweep, which only `vinestore run` can fit")
    return Settings(parameters.values | dict(overrides or {}))


def notebook_settings(stage: str, namespace: Mapping[str, Any]) -> dict[str, Any]:
    """The settings given in a notebook's parameter cell, where None leaves the preset's value."""
    strays = _undeclared(namespace.get("In", []))
    check_keys(strays)
    keys = (*STAGE_KEYS[stage], *RUN_KEYS, *strays)
    return {key: namespace[key] for key in keys if namespace.get(key) is not None}


def _undeclared(cells: Sequence[str]) -> list[str]:
    """The parameters that papermill added to those of the notebook, of which it only warns."""
    declared: set[str] = set()
    for cell in cells:
        names = re.findall(r"^(?!PAPERMILL_)(\w+) *[:=]", cell, re.MULTILINE)
        if "preset" in declared and cell.startswith("# Parameters\n"):
            return [name for name in names if name not in declared]
        declared.update(names)
    return []
