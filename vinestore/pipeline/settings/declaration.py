"""Every setting, declared once: its type, stage, neutral value and rule."""

import dataclasses
import difflib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from vinestore.data.options import CleanOptions, ReadOptions
from vinestore.errors import InputError
from vinestore.pipeline.settings.fields import declarations, setting
from vinestore.pipeline.settings.released import RELEASED_KEYS
from vinestore.pipeline.settings.rules import (
    Rule,
    list_of,
    number,
    one_of,
    optional,
    require,
    text,
    whole,
)

if TYPE_CHECKING:
    from vinestore.select import SelectOptions

Options = TypeVar("Options")

STAGES = ("preprocess", "partition", "fit_components", "fill", "evaluate")
PREPROCESS, PARTITION, COMPONENTS, FILL, EVALUATE = STAGES
SIMULATED = "simulated"
FILE_KEYS = ("data", "labels")
GRAPH_BASELINES = ("gaussian_graph", "gaussian_graph_refit")
FACTOR_BASELINES = ("gaussian_factor", "student_factor")
MAX_WORKERS = 1024

Method = Literal[
    "cluster",
    "dissmann",
    "given",
    "gaussian_graph",
    "gaussian_graph_refit",
    "gaussian_factor",
    "student_factor",
    "student_shrunk",
    "student_dcc",
]
Families = str | tuple[str, ...]
Rotations = str | tuple[int, ...]


def _families(value: Any) -> Families:
    if isinstance(value, str) and value in ("all", "one_parameter"):
        return value
    from vinestore.pairs import resolve_families

    names = list_of(text()).convert(value)
    require(bool(names))
    return resolve_families(list(names))


def _factors(value: Any) -> int | str:
    """A column may be called 7203, but a small number is meant as a count."""
    if isinstance(value, int | float) or re.fullmatch(r"-?\d?", str(value)):
        return whole(0, 2).convert(value)
    return text().convert(value)


def _rotations(value: Any) -> Rotations:
    word = str(value).lower()
    if word in ("all", "true", "none", "false"):
        return "all" if word in ("all", "true") else (0,)
    listed = list_of(whole()).convert([value] if isinstance(value, int | float) else value)
    require(bool(listed) and set(listed) <= {0, 90, 180, 270})
    if (90 in listed) != (270 in listed):
        raise InputError(
            "rotations must have both 90 and 270 or neither, since one becomes the other when an "
            f"edge's two variables change places; got {value!r}"
        )
    return "all" if len(set(listed)) == 4 else tuple(sorted(set(listed)))


_ROTATIONS = Rule("all, none or a list from 0, 90, 180 and 270", _rotations)
_HALF_LIFE = optional(number("a number of rows, at least 5", lambda rows: 5 <= rows < math.inf))
_FAMILIES = Rule("all, one_parameter or a list of families", _families)
_FACTORS = Rule("0, 1, 2 or the name of a column", _factors)
_DISCRETE = optional(one_of("auto") | list_of(text("a variable's name")))
_SHARE = number("a share below 1", lambda share: 0 < share < 1)
_LEVEL = number("above 0 and at most 1", lambda level: 0 < level <= 1)
_NOT_NEGATIVE = number("at least 0", lambda value: 0 <= value < math.inf)


def _vine(settings: "Settings") -> bool:
    return settings.method in ("cluster", "dissmann", "given")


def _graph(settings: "Settings") -> bool:
    return settings.method in ("cluster", *GRAPH_BASELINES)


def _fills(settings: "Settings") -> bool:
    return settings.method == "cluster"


def _market(settings: "Settings") -> bool:
    return _vine(settings) and settings.factors != 0


def _latent_factor_of_returns(settings: "Settings") -> bool:
    latent = settings.factors in (1, 2) or settings.group_factors != 0
    return _vine(settings) and latent and settings.kind not in ("observations", "copula")


@dataclass(frozen=True, init=False)
class Settings(CleanOptions, ReadOptions):
    """A validated value for every setting; ``docs/settings.md`` says what each means.

    The fields of `ReadOptions` and `CleanOptions` are settings of the first stage, with their
    defaults as neutral values.

    Parameters
    ----------
    values : mapping
        Values by key, typed or as text. A setting that is left out has its neutral value.

    Examples
    --------
    >>> settings = Settings({"method": "dissmann", "truncation": "3"})
    >>> settings.truncation, settings.applies("max_component")
    (3, False)
    """

    data: str | None = setting(PREPROCESS, None, optional(text("a file or folder")))
    labels: str | None = setting(PREPROCESS, None, optional(text("a file")))
    holdout: float = setting(PREPROCESS, 0, whole(0) | _SHARE)
    margins: Literal["arma_garch", "pooled", "ranks"] = setting(PREPROCESS, "arma_garch")
    margin_criterion: Literal["loglik", "aic", "bic"] = setting(
        PREPROCESS, "loglik", when=lambda settings: settings.margins != "pooled"
    )
    discrete: Literal["auto"] | tuple[str, ...] | None = setting(
        PREPROCESS, None, _DISCRETE, when=lambda settings: settings.kind == "observations"
    )
    engine: Literal["native", "reference"] = setting(PREPROCESS, "native")
    seed: int = setting(PREPROCESS, 0, whole(0, 2**63 - 1))

    method: Method = setting(PARTITION, "cluster")
    factors: int | str = setting(PARTITION, 0, _FACTORS, when=_vine)
    group_factors: int | Literal["auto"] = setting(
        PARTITION, 0, whole(0) | one_of("auto"), when=_vine
    )
    skewed_links: bool = setting(PARTITION, False, when=_market)
    path_length: int = setting(PARTITION, 30, whole(2, 10_000), when=_graph)
    max_component: int = setting(PARTITION, 75, whole(1), when=_graph)
    graph_index: int | None = setting(PARTITION, None, optional(whole(1)), when=_graph)
    graph_select: Literal["size", "stars"] = setting(PARTITION, "size", when=_graph)
    split_large: bool = setting(PARTITION, False, when=_graph)
    half_life: float | None = setting(PARTITION, None, _HALF_LIFE, when=_vine)

    families: Families = setting(COMPONENTS, "all", _FAMILIES, when=_vine, shapes_factors=True)
    rotations: Rotations = setting(COMPONENTS, "all", _ROTATIONS, when=_vine, shapes_factors=True)
    criterion: Literal["aic", "bic", "mbicv", "ebic"] = setting(
        COMPONENTS, "aic", when=_vine, shapes_factors=True
    )
    family_margin: float = setting(COMPONENTS, 0.0, _NOT_NEGATIVE, when=_vine, shapes_factors=True)
    independence_level: float = setting(COMPONENTS, 0.05, _LEVEL, when=_vine, shapes_factors=True)
    truncation: int | None = setting(
        COMPONENTS, None, optional(whole(0)), when=_vine, shapes_factors=True
    )
    n_factors: int | None = setting(
        COMPONENTS,
        None,
        optional(whole(1)),
        when=lambda settings: settings.method in FACTOR_BASELINES,
    )

    fill_level: int | Literal["log", "auto"] = setting(
        FILL, "log", whole(0) | one_of("log", "auto"), when=_fills
    )
    fill: Literal["spanning", "columns"] = setting(FILL, "columns", when=_fills)
    fill_families: Families = setting(FILL, "all", _FAMILIES, when=_fills)
    fill_shortlist: int = setting(FILL, 8, whole(0), when=_fills)

    dynamics: bool = setting(EVALUATE, False, when=_latent_factor_of_returns)

    workers: int | None = setting(None, None, optional(whole(1, MAX_WORKERS)))
    scheduler: str | None = setting(
        None, None, optional(text("an address such as tcp://127.0.0.1:8786"))
    )
    replace: bool = setting(None, False)

    def __init__(self, values: Mapping[str, Any]) -> None:
        check_keys(values)
        for key, declared in DECLARED.items():
            vars(self)[key] = declared.rule.apply(key, values.get(key, declared.neutral))
        # The data options check themselves, and bring a date or a separator to its standard form.
        vars(self).update(vars(self.read_options()) | vars(self.clean_options()))
        if self.graph_index is not None and self.graph_index > self.path_length:
            raise InputError(
                f"graph_index must be at most path_length ({self.path_length}); "
                f"got {self.graph_index}"
            )

    def changed(self, **changes: Any) -> "Settings":
        """A copy with other values for some settings."""
        return Settings(vars(self) | changes)

    def applies(self, key: str) -> bool:
        """Whether a setting bears on the model, given the others."""
        return DECLARED[key].when(self)

    @property
    def may_drop_factors(self) -> bool:
        """Whether latent factors must beat a vine without them, if the table has ties."""
        latent = self.factors in (1, 2) and self.group_factors in (0, "auto")
        tied = self.applies("discrete") and bool(self.discrete)
        return latent and tied and self.method in ("cluster", "dissmann")

    def to_dict(self, keys: Iterable[str] | None = None) -> dict[str, Any]:
        """The values of `keys`, or of all settings, in the types that JSON has."""
        values = {key: getattr(self, key) for key in (DECLARED if keys is None else keys)}
        return {key: list(v) if isinstance(v, tuple) else v for key, v in values.items()}

    def key_values(self, keys: Iterable[str]) -> dict[str, Any]:
        """Like `to_dict`, but a setting newer than the first release counts only if it acts."""
        return self.to_dict(
            key
            for key in keys
            if key in RELEASED_KEYS
            or (self.applies(key) and getattr(self, key) != DECLARED[key].neutral)
        )

    def bearing_on(self, stage: str) -> list[str]:
        """Those of a stage's settings that bear on its result, given the others."""
        has_factors = self.factors != 0 or self.group_factors != 0
        # The truncation shapes the factors only through the vine that they are compared with.
        shaping = {"truncation": self.may_drop_factors}
        return [
            key
            for key in STAGE_KEYS[stage]
            if self.applies(key) and (DECLARED[key].stage == stage or shaping.get(key, has_factors))
        ]

    def stage_values(self, stage: str) -> dict[str, Any]:
        """The values from which the key of a stage's result is computed."""
        return self.key_values(self.bearing_on(stage))

    def read_options(self) -> ReadOptions:
        return self._options(ReadOptions)

    def clean_options(self) -> CleanOptions:
        return self._options(CleanOptions)

    def select_options(self) -> "SelectOptions":
        from vinestore.select import SelectOptions

        return self._options(SelectOptions)

    def _options(self, options: type[Options]) -> Options:
        """A lower layer's dataclass, filled from the settings of the same names."""
        fields = dataclasses.fields(options)  # type: ignore[arg-type]
        return options(**{field.name: getattr(self, field.name) for field in fields})


DECLARED = declarations(Settings)
RULES = {key: declared.rule for key, declared in DECLARED.items()}
STAGE_KEYS = {
    stage: tuple(
        key
        for key, declared in DECLARED.items()
        if declared.stage == stage or (declared.shapes_factors and stage == PARTITION)
    )
    for stage in STAGES
}
# A model records its own settings; those of the run only say how the work is done.
MODEL_KEYS = tuple(key for key, declared in DECLARED.items() if declared.stage is not None)
RUN_KEYS = tuple(key for key in DECLARED if key not in MODEL_KEYS)

_NO_SETTINGS = {
    "name": "a model gets its name from --name, a YAML file or Store.save",
    "out": "give the output folder as --out",
    "preset": "name the preset first, as in `vinestore run paper`",
    "sweep": "write it in a YAML file for `vinestore run`",
}


def check_keys(keys: Iterable[str], also: Iterable[str] = ()) -> None:
    """Refuse a key that is neither a setting nor in `also`, and name the nearest one."""
    known = [*also, *DECLARED]
    for key in keys:
        if key in known:
            continue
        if key in _NO_SETTINGS:
            raise InputError(f"{key} is no setting; {_NO_SETTINGS[key]}")
        nearest = difflib.get_close_matches(str(key).lower(), known, n=1, cutoff=0)[0]
        raise InputError(f"unknown setting {key!r}; the nearest known one is {nearest!r}")
