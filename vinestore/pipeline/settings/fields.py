"""What is known about one setting, and how a dataclass field declares it."""

import dataclasses
import typing
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from vinestore.pipeline.settings.rules import Rule, rule_for


def _always(settings: Any) -> bool:
    return True


@dataclass(frozen=True)
class Declaration:
    """One setting. `setting` explains the attributes."""

    stage: str | None
    neutral: Any
    rule: Rule
    when: Callable[[Any], bool] = _always
    shapes_factors: bool = False


def setting(
    stage: str | None,
    neutral: Any,
    rule: Rule | None = None,
    *,
    when: Callable[[Any], bool] = _always,
    shapes_factors: bool = False,
) -> Any:
    """Declare a field of `Settings`.

    Parameters
    ----------
    stage : str or None
        The first stage whose result depends on it; None if no result does.
    neutral
        Its value where no preset gives one. For a new setting, this must be the value at which
        the results are those of the earlier releases.
    rule : Rule, optional
        What it may be, if its type does not say enough.
    when : callable, optional
        Given the settings, whether it bears on the result. Models that differ only in settings
        that do not will share their results. It may read no setting of a later stage.
    shapes_factors : bool
        Whether it also applies to the factors' edges, which the partition stage fits.
    """
    facts = {"stage": stage, "rule": rule, "when": when, "shapes_factors": shapes_factors}
    return dataclasses.field(default=neutral, metadata={"setting": facts})


def declarations(settings: type) -> dict[str, Declaration]:
    """The declarations of a dataclass. A plain field is a setting of the first stage."""
    types = typing.get_type_hints(settings)
    found = {}
    for field in dataclasses.fields(settings):
        facts = dict(field.metadata.get("setting", {"stage": "preprocess"}))
        facts["rule"] = facts.get("rule") or rule_for(types[field.name])
        found[field.name] = Declaration(neutral=field.default, **facts)
    return found
