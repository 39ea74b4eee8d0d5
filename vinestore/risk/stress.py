"""Stress scenarios, from a sentence or a mapping to what holds on the first day."""

import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vinestore.dynamics import Dependence
from vinestore.errors import InputError, VinestoreWarning
from vinestore.margins import Dataset
from vinestore.margins.forecast import MarginForecast
from vinestore.risk.group_moves import GroupMove
from vinestore.risk.portfolio import compounds, describe_unknown, gains, is_quoted
from vinestore.validation import is_number, with_nearest
from vinestore.vine import LATENT_NAMES

Given = str | Mapping[str, float] | None
MARKET, VOLATILITY = LATENT_NAMES[:2]
# Pair copulas resolve nothing rarer than this.
RAREST = 1e-9

_ALIASES = {"market": MARKET, "volatility": VOLATILITY}
_DOWN = "falls?|drops?|loses?|is down|are down"
_UP = "rises?|gains?|jumps?|is up|are up"
_DAYS = {
    "ten": 10,
    "twenty": 20,
    "fifty": 50,
    "a hundred": 100,
    "one hundred": 100,
    "a thousand": 1000,
    "one thousand": 1000,
    "a month": 21,
    "a year": 250,
    "a decade": 2500,
}
_CLAUSE = re.compile(
    rf"""(?P<name>\S.*?)\s+(?:
        (?:(?P<down>{_DOWN.replace(" ", "[ ]")})|{_UP.replace(" ", "[ ]")})\s+(?:by\s+)?
        (?P<size>\d{{1,9}}(?:\.\d*)?|\.\d+)(?P<percent>\s*(?:%|per\s?cent))?
      | has\s+its\s+(?:(?P<low>worst|lowest)|best|highest)\s+day\s+in\s+
        (?P<days>\d{{1,3}}(?:,\d{{3}}){{1,4}}|\d{{1,15}}|{"|".join(_DAYS).replace(" ", "[ ]")})
        (?:\s+days)?
    )(?:\s*[,;]\s*(?:and\s+)?|\s+and\s+|\s*\.?\s*$)""",
    re.IGNORECASE | re.VERBOSE,
)
_REPLAY = re.compile(
    r"(?:an?\s+)?(?:replay|repeat)\s+(?:of\s+)?(.+?)\.?|(.+?)\s+(?:happens\s+again|repeats)\.?",
    re.IGNORECASE,
)
_SECTOR = re.compile(r"(?:the\s+)?(?:whole\s+)?(?:sector\s+)?(.+?)(?:\s+(?:sector|stocks))?", re.I)


@dataclass(frozen=True)
class Stress:
    """What is taken as given on the first day.

    Attributes
    ----------
    description : str
        Empty without a stress.
    given : dict
        Values on the copula scale, by the copula's variable index.
    log_returns : dict
        The moves that were stated as returns, or as changes of levels, by the same index.
    groups : tuple of GroupMove
        The average moves of the market and of sectors.
    replayed : int or None
        The row of the data that comes again.
    extrapolated : bool
        Whether the stress goes beyond all training rows.
    """

    description: str = ""
    given: dict[int, float] = field(default_factory=dict)
    log_returns: dict[int, float] = field(default_factory=dict)
    groups: tuple[GroupMove, ...] = ()
    replayed: int | None = None
    extrapolated: bool = False


def read_stress(
    given: Given, dependence: Dependence, data: Dataset, market: str | None = None
) -> Stress:
    """Understand `given`. `market` names the column that serves as the market, if one does."""
    if given is None or (isinstance(given, str | Mapping) and not given):
        return Stress()
    if isinstance(given, str) and (row := _replayed_row(given.strip(), data)) is not None:
        return _replay(row, data)
    names = (*data.names, *getattr(dependence.copula, "latent_names", ()))
    clauses = (
        _from_text(given, data) if isinstance(given, str) else _from_mapping(given, names, data)
    )
    described, values, log_returns, groups = {}, {}, {}, []
    for text, value, is_move in clauses:
        group = _group(text, data, market) if text not in data.names else None
        if group and not is_move and group[0] != MARKET:
            raise InputError(f"a sector's stress must be a move, as in '{group[0]} falls 10%'")
        name = group[0] if group and is_move else _resolve(text, names, data, market)
        if name in described:
            raise InputError(f"a stress must name each variable once; got {name!r} twice")
        described[name] = _describe(name, value, is_move, compounds(data))
        if is_move:
            log_return = _log_return(
                name, value, name in names[len(data.names) :] and not group, data
            )
        if group and is_move:
            groups.append(GroupMove(group[1], value))
            continue
        index = names.index(name)
        if is_move:
            log_returns[index] = log_return
            value = MarginForecast.of(data, [index]).probability(0, log_return)
        values[index] = min(max(value, RAREST), 1 - RAREST)
        if values[index] != value:
            warnings.warn(
                f"The model puts '{described[name]}' below one day in a billion. The other "
                "variables respond as to a move that is so rare, which may understate the loss.",
                VinestoreWarning,
                stacklevel=4,
            )
    rare = any(min(u, 1 - u) * (data.n_train + 1) < 1 for u in values.values())
    rare = rare or any(_is_unprecedented(move, data) for move in groups)
    return Stress(" and ".join(described.values()), values, log_returns, tuple(groups), None, rare)


def _replayed_row(text: str, data: Dataset) -> int | None:
    """The row that a text such as "replay 2008-10-15" names; None for any other kind of text."""
    match = _REPLAY.fullmatch(text)
    is_date = re.fullmatch(r"\d{4}-\d\d-\d\d", text) is not None
    if _CLAUSE.match(text) or not (match or is_date):
        return None
    day = match[1] or match[2] if match else text
    # A date in words is clear in any order, unlike 01/02/2020.
    if day not in data.index and re.fullmatch(r"(?=.*[A-Za-z]{3})(?=.*\b\d\d?\b).*\d{4}", day):
        day = str(pd.to_datetime(day, errors="coerce"))[:10].replace("NaT", day)
    if day not in data.index:
        before = [label for label in data.index if label < day][-1:] * (day < data.index[-1])
        hint = f". The row before it is {before[0]}" if before and day[:4].isdigit() else ""
        raise InputError(
            f"a replay must name one of the data's rows, {data.index[0]} to {data.index[-1]}; "
            f"got {day!r}{hint}"
        )
    return data.index.index(day)


def _replay(row: int, data: Dataset) -> Stress:
    """Variables without a value on that row respond to the average move of the others."""
    moves = gains(data, slice(row, row + 1))[0]
    known = np.flatnonzero(~np.isnan(moves))
    if not known.size:
        raise InputError(f"a replay needs a row with values; {data.index[row]} has none")
    average = GroupMove(tuple(known.tolist()), float(moves[known].mean()))
    groups = (average,) if known.size < moves.size else ()
    return Stress(f"a replay of {data.index[row]}", groups=groups, replayed=row)


def _group(text: str, data: Dataset, market: str | None) -> tuple[str, tuple[int, ...]] | None:
    """The name and columns of a sector, or of the whole market if no column stands for it."""
    quoted = np.flatnonzero(is_quoted(data)).tolist()
    if _factor(text) == MARKET:
        return None if market else (MARKET, tuple(quoted))
    labels = {label for j in quoted if (label := data.labels[j])}
    bare = match[1] if (match := _SECTOR.fullmatch(text)) else text
    spelt = [
        each for each in sorted(labels) if each.casefold() in (text.casefold(), bare.casefold())
    ]
    for label in [each for each in (text, bare) if each in labels] or spelt:
        return f"the sector {label}", tuple(j for j in quoted if data.labels[j] == label)
    return None


def _is_unprecedented(move: GroupMove, data: Dataset) -> bool:
    past = pd.DataFrame(gains(data, slice(data.n_train), move.columns)).mean(axis=1)
    return not past.min() <= move.size <= past.max()


def _from_text(text: str, data: Dataset) -> list[tuple[str, float, bool]]:
    """For each clause the name, a number, and whether that is a move or a probability."""
    clauses: list[tuple[str, float, bool]] = []
    rest, in_percent = text.strip(), compounds(data)
    while rest:
        match = _CLAUSE.match(rest)
        if match is None or (match["size"] and bool(match["percent"]) != in_percent):
            if in_percent:
                forms = "'JPM falls 8%', 'Energy rises 5% and the market falls 10%'"
            else:
                forms = f"'{data.names[0]} rises by 0.25', in the levels' own unit and with no %"
            raise InputError(
                f"a stress must read like {forms}, or 'the market has its worst day in a hundred', "
                f"or 'replay {data.index[-1]}'; got {rest!r}"
            )
        if match["size"]:
            move = float(match["size"]) / (100 if in_percent else 1)
            clauses.append((match["name"], -move if match["down"] else move, True))
        else:
            days = _DAYS.get(match["days"].lower()) or int(match["days"].replace(",", ""))
            if days < 2:
                raise InputError(f"a worst or best day must be one in at least 2; got {days}")
            clauses.append((match["name"], 1 / days if match["low"] else 1 - 1 / days, False))
        rest = rest[match.end() :]
    return clauses


def _from_mapping(
    given: Mapping[str, float], names: tuple[str, ...], data: Dataset
) -> list[tuple[str, float, bool]]:
    if not hasattr(given, "items"):
        raise InputError(f"given must be a sentence or a dict by name; got {given!r}")
    clauses: list[tuple[str, float, bool]] = []
    for key, value in given.items():
        name = str(key)
        is_move = name in data.names or (name not in names and name.lstrip("@") not in _ALIASES)
        if not is_number(value) or not math.isfinite(value):
            raise InputError(f"a given value must be a finite number; got {value!r} for {name!r}")
        if not is_move and not 0 < float(value) < 1:
            raise InputError(
                f"{name} must be given as a probability, such as 0.01 for its lowest day in a "
                f"hundred; got {value!r}. State a move in words: 'the market falls 10%'"
            )
        clauses.append((name, float(value), is_move))
    return clauses


def _factor(text: str) -> str | None:
    return _ALIASES.get(text.lower().removeprefix("the ").removeprefix("whole ").lstrip("@"))


def _resolve(text: str, names: tuple[str, ...], data: Dataset, market: str | None) -> str:
    if text in names:
        return text
    factor = _factor(text)
    if factor is None:
        unknown, sectors = describe_unknown(text, data), sorted(set(filter(None, data.labels)))
        if unknown == repr(text):
            unknown = with_nearest(text, sectors)
        allowed = "sectors or variables" if sectors else "variables"
        raise InputError(f"a stress must name {allowed} of the model; got {unknown}")
    if factor in names:
        return factor
    if factor == MARKET and market is not None:
        return market
    raise InputError(
        f"a stress on {text} needs a model with that factor; this one has none. Fit a vine of "
        f"three or more variables with factors: {LATENT_NAMES.index(factor) + 1}, or name a "
        f"variable: '{data.names[0]} has its worst day in a hundred'"
    )


def _log_return(name: str, simple: float, latent: bool, data: Dataset) -> float:
    if latent:
        raise InputError(
            f"{name} is latent and has no return. State how rare its day is, as in "
            f"'{name} has its highest day in a hundred'"
        )
    if not compounds(data):
        return simple
    if simple <= -1:
        raise InputError(
            f"a fall must be less than 100% (-0.08 is a fall of 8%); got {simple:g} for {name!r}"
        )
    return math.log1p(simple)


def _describe(name: str, value: float, is_move: bool, in_percent: bool) -> str:
    """One wording for each scenario, under which the store keeps its results."""
    subject = {MARKET: "the market", VOLATILITY: "volatility"}.get(name, name)
    if is_move:
        size = f"{100 * abs(value):g}%" if in_percent else f"by {abs(value):g}"
        return f"{subject} {'falls' if value < 0 else 'rises'} {size}"
    low, high = ("lowest", "highest") if name == VOLATILITY else ("worst", "best")
    side, chance = (low, value) if value <= 0.5 else (high, 1 - value)
    return f"{subject} has its {side} day in {1 / chance:.6g}"
