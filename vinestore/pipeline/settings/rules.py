"""What a setting may be. Text, as from YAML or the command line, is read by the setting's own rule.

So the ticker ``NO`` never turns into false, nor ``0700`` into an octal number.
"""

import datetime
import math
import numbers
import os
import types
import typing
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vinestore.errors import InputError

NOTHING = ("", "~", "none", "null")


@dataclass(frozen=True)
class Rule:
    """`convert` gives a value's one plain form, or raises ValueError if it is not `wording`."""

    wording: str
    convert: Callable[[Any], Any]

    def __or__(self, other: "Rule") -> "Rule":
        def either(value: Any) -> Any:
            try:
                return self.convert(value)
            except ValueError:
                return other.convert(value)

        return Rule(f"{self.wording}, or {other.wording}", either)

    def apply(self, key: str, value: Any) -> Any:
        try:
            return self.convert(value.item() if isinstance(value, np.generic) else value)
        except InputError as error:
            # The converter's message is more exact, but does not know the setting's name.
            raise InputError(f"{key} must {str(error).partition(' must ')[2]}") from None
        except (ValueError, OverflowError):
            raise InputError(f"{key} must be {self.wording}; got {value!r}") from None


def require(condition: bool) -> None:
    if not condition:
        raise ValueError


def number(wording: str = "a number", allowed: Callable[[float], bool] = math.isfinite) -> Rule:
    def convert(value: Any) -> float:
        require(isinstance(value, str | numbers.Real) and not isinstance(value, bool))
        require(allowed(float(value)))
        return float(value)

    return Rule(wording, convert)


def whole(least: float = -math.inf, most: float = math.inf) -> Rule:
    def convert(value: Any) -> int:
        real = number(allowed=float.is_integer).convert(value)
        # Through a float, a long seed would lose its last digits.
        integer = int(value) if str(value).isdigit() else int(real)
        require(least <= integer <= most)
        return integer

    if most < math.inf:
        return Rule(f"a whole number from {least} to {most}", convert)
    return Rule("a whole number" + (f" of at least {least}" if least > -math.inf else ""), convert)


def one_of(*choices: Any) -> Rule:
    by_text = {str(choice): choice for choice in choices}

    def convert(value: Any) -> Any:
        require(str(value) in by_text)
        return by_text[str(value)]

    return Rule(("one of " if len(choices) > 1 else "") + ", ".join(by_text), convert)


def text(wording: str = "text") -> Rule:
    def convert(value: Any) -> str:
        if isinstance(value, datetime.date):
            return value.isoformat().removesuffix("T00:00:00")
        require(isinstance(value, str | int | os.PathLike) and not isinstance(value, bool))
        plain = os.fspath(value) if isinstance(value, os.PathLike) else str(value)
        # A file's name may hold bytes that neither a notebook nor the store can keep.
        if plain.encode(errors="replace").decode() != plain:
            raise InputError(f"it must be UTF-8 text; got {plain!r}")
        return plain

    return Rule(wording, convert)


def list_of(item: Rule) -> Rule:
    def convert(value: Any) -> tuple:
        if isinstance(value, str):
            value = [part.strip(" '\"") for part in value.strip(" []()").split(",") if part.strip()]
        require(isinstance(value, Iterable) and not isinstance(value, dict))
        return tuple(item.convert(part) for part in value)

    return Rule(f"a list, each {item.wording}", convert)


def optional(rule: Rule) -> Rule:
    def convert(value: Any) -> Any:
        if value is None or (isinstance(value, str) and value.lower() in NOTHING):
            return None
        return rule.convert(value)

    return Rule(f"{rule.wording}, or none", convert)


def _switch(value: Any) -> bool:
    word = str(value).lower()
    require(word in ("true", "yes", "on", "false", "no", "off"))
    return word in ("true", "yes", "on")


SWITCH = Rule("true or false", _switch)


def rule_for(annotation: Any) -> Rule:
    """The rule that a dataclass field's type stands for."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Literal:
        return one_of(*arguments)
    if origin is tuple:
        return list_of(rule_for(arguments[0]))
    if origin in (typing.Union, types.UnionType):
        first, *others = [rule_for(part) for part in arguments if part is not types.NoneType]
        for other in others:
            first = first | other
        return optional(first) if types.NoneType in arguments else first
    return {bool: SWITCH, int: whole(), float: number(), str: text()}[annotation]
