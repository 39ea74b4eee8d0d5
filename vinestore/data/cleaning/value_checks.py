"""Checking that the numbers are of the kind that the settings say, and in its range."""

import numpy as np

from vinestore.data.cleaning.draft import Draft
from vinestore.data.options import SERIES_KINDS, CleanOptions
from vinestore.data.panel import counted, listing
from vinestore.errors import InputError

SAMPLE_VARIABLES = 200
FEWEST_FOR_PERSISTENCE = 50  # rows; in fewer, a random walk can look like noise
FEWEST_COUNTED = 20  # steps in one direction; a price takes them once in half a million tries
NO_PERSISTENCE, HIGH_PERSISTENCE = 0.3, 0.9  # autocorrelations
# Rows times (1 - autocorrelation) is the statistic of Dickey and Fuller's test, less its sign.
# A random walk seldom takes it above 30.
REVERSION = 35
# On fewer rows, or in a smaller share of the variables, a negative price is a vendor's error.
FEWEST_NEGATIVE, FEW_NEGATIVE = 3, 0.05
COPULA_MARGIN = 1e-10  # the pair copulas clip their arguments here


def check_kind(draft: Draft, options: CleanOptions, is_dated: bool) -> None:
    """Refuse returns passed as prices and the reverse; flag what is only doubtful."""
    step = -(-len(draft.names) // SAMPLE_VARIABLES)
    columns = [column[np.isfinite(column)] for column in draft.values.T[::step]]
    columns = [column for column in columns if len(column) > 2 and column.min() < column.max()]
    if options.kind == "copula":
        check_copula_bounds(draft)
        _check_uniform(draft)
    if not columns:
        return
    if options.kind in SERIES_KINDS and not is_dated:
        _check_counters(draft)
    negative = float(np.median([np.mean(column < 0) for column in columns]))
    long = [column for column in columns if len(column) >= FEWEST_FOR_PERSISTENCE]
    persistence = float(np.median([_persistence(column) for column in long])) if long else np.nan

    if options.kind == "prices":
        _check_prices(draft, columns, negative, persistence)
    if options.kind == "levels" and persistence < NO_PERSISTENCE:
        detail = f"the rows do not follow on from each other (autocorrelation {persistence:.2f})"
        draft.note(None, "kind", "flagged", f"{detail}; see `kind: observations`")
    if options.kind == "returns":
        if negative == 0:
            raise InputError(
                "returns must have both signs; got no negative values, as with prices. Set "
                "`kind: prices`, or subtract 1 from gross returns"
            )
        _check_unit(draft, columns, options.return_unit)
    if options.kind in ("returns", "observations") and persistence > HIGH_PERSISTENCE:
        detail = (
            f"the rows follow on from each other as prices do (autocorrelation {persistence:.2f})"
        )
        draft.note(None, "kind", "flagged", f"{detail}; see `kind`")


def _check_prices(
    draft: Draft, columns: list[np.ndarray], negative: float, persistence: float
) -> None:
    """Refuse or flag numbers that behave like returns, yields, measurements or copula data."""
    for_levels = "`kind: levels` for yields or spreads"
    if negative > 0.2:
        raise InputError(
            f"prices must be positive; got {negative:.0%} negative values"
            + (
                f". Set {for_levels}, or `kind: observations`"
                if persistence > HIGH_PERSISTENCE
                else ", as returns have. Set `kind: returns` and `return_unit` (log, simple or "
                f"percent), {for_levels}, or `kind: observations`"
            )
        )
    in_unit = all(column.min() >= 0 and column.max() <= 1 for column in columns)
    if persistence < NO_PERSISTENCE:
        raise InputError(
            "prices must follow on from one row to the next; got values that do not "
            f"(autocorrelation {persistence:.2f}). Set `kind: "
            + ("copula`" if in_unit else "observations`, or `kind: returns` for returns")
        )
    rows = float(np.median([len(column) for column in columns]))
    reverts = persistence < HIGH_PERSISTENCE and rows * (1 - persistence) > REVERSION
    below_zero = np.flatnonzero((draft.values < 0).sum(axis=0) >= FEWEST_NEGATIVE)
    if in_unit and all(_is_uniform(column) for column in columns):
        detail = (
            "the values are spread evenly from 0 to 1. If they are no prices, set `kind: copula`"
        )
    elif reverts:
        detail = (
            f"the values return to their mean as prices do not (autocorrelation {persistence:.2f})"
            ". If they are measurements, set `kind: observations`"
        )
    elif len(below_zero) > FEW_NEGATIVE * len(draft.names):
        names = listing([draft.names[j] for j in below_zero], 3)
        detail = f"there are negative values, which no price has, in {names}. Set {for_levels}"
    else:
        return
    draft.note(None, "kind", "flagged", detail)


def _check_counters(draft: Draft) -> None:
    """Flag what may be dates in an unknown form: the rows could then be newest first."""
    counters = []
    for name, column in zip(draft.names, draft.values.T, strict=True):
        steps = np.diff(column)
        if len(steps) >= FEWEST_COUNTED and ((steps > 0).all() or (steps < 0).all()):
            counters.append(name)
    if counters:
        detail = (
            f"there are no dates, and {listing(counters, 3)} moves one way on every row, as dates "
            "do. Write dates as 2024-01-31, or `exclude` the column and put the oldest row first"
        )
        draft.note(None, "row_labels", "flagged", detail)


def _is_uniform(column: np.ndarray) -> bool:
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    return bool(np.abs(np.quantile(column, levels) - levels).max() < 0.2)


def _persistence(column: np.ndarray) -> float:
    """The autocorrelation of the ranks, which a wrong price does not move."""
    ranks = np.searchsorted(np.sort(column), column).astype(float)
    ranks -= ranks.mean()
    return float(ranks[1:] @ ranks[:-1] / (ranks @ ranks))


def _check_unit(draft: Draft, columns: list[np.ndarray], unit: str) -> None:
    size = float(np.median([np.median(np.abs(column)) for column in columns]))
    ruinous = float(np.mean([np.mean(column <= -1) for column in columns]))
    if unit != "percent" and any(note.rule == "percent_signs" for note in draft.notes):
        raise InputError(f"return_unit must be percent for values with a % sign; got {unit}")
    if unit == "simple" and ruinous > 0.005:
        raise InputError(
            f"simple returns must lie above -1; got {ruinous:.0%} that do not. "
            "Set `return_unit: percent`"
        )
    # Not refused: the copula does not depend on the scale, and residuals are of this size too.
    if (unit != "percent" and size > 0.1) or (unit == "percent" and size < 0.03):
        likely, share = ("simple", size / 100) if unit == "percent" else ("percent", size)
        detail = (
            f"read as {unit} returns, a typical move is {100 * share:.3g}% a row. If it is not, "
            f"losses will be wrong a hundredfold: set `return_unit: {likely}`"
        )
        draft.note(None, "return_unit", "flagged", detail)


def check_copula_bounds(draft: Draft) -> None:
    """Refuse copula data outside [0, 1], and move 0 and 1 inwards."""
    values = draft.values
    if len(outside := np.argwhere((values < 0) | (values > 1))):
        i, j = outside[0]
        raise InputError(
            f"copula data must lie between 0 and 1; got {values[i, j]:g} for {draft.names[j]!r} "
            f"on row {draft.rows[i]}. `kind: observations` ranks the values first"
        )
    if count := int(((values == 0) | (values == 1)).sum()):
        values[values == 0], values[values == 1] = COPULA_MARGIN, 1 - COPULA_MARGIN
        detail = f"{counted(count, 'value')} of exactly 0 or 1 moved inwards by {COPULA_MARGIN:g}"
        draft.note(None, "copula_bounds", "changed", detail)


def _check_uniform(draft: Draft) -> None:
    values = draft.values
    known = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    distance = np.max([abs((values < q).sum(axis=0) / known - q) for q in (0.25, 0.5, 0.75)], 0)
    for j in np.flatnonzero(distance > np.maximum(0.15, 2.5 / np.sqrt(known))):
        draft.note(int(j), "kind", "flagged", "is far from uniform; `kind: observations` ranks it")


def remove_impossible(draft: Draft, options: CleanOptions) -> dict[str, str]:
    """Treat values that the kind does not allow as missing, and take logs of returns.

    Returns the rule that applied, by variable.
    """
    causes: dict[str, str] = {}
    tests = [("infinite", "is infinite", np.isinf(draft.values))]
    if options.kind == "prices":
        tests.append(("nonpositive_price", "is at or below zero", draft.values <= 0))
    to_logs = options.kind == "returns" and options.return_unit != "log"
    if to_logs:
        draft.values /= 100 if options.return_unit == "percent" else 1
        tests.append(("nonpositive_price", "loses 100% or more", draft.values <= -1))
    for rule, finding, cells in tests:
        draft.remove_cells(cells, rule, finding)
        causes |= {draft.names[j]: rule for j in np.flatnonzero(cells.any(axis=0))}
    if to_logs:
        np.log1p(draft.values, out=draft.values)
    return causes
