"""What backtests show, in plain words: does the model hold, where not, and does it beat its rivals?

The functions take the rows of the store's views `backtests` and `backtest_days` for one model.
`backtest.stacked` gives the same rows for backtests in memory.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from vinestore.data.panel import counted, listing
from vinestore.risk import scoring
from vinestore.risk.portfolio import percent

TEST_LEVEL = 0.05
RIVAL_TITLES = {"garch": "GJR-GARCH", "ewma": "EWMA"}
# Of many books, some fail by chance. The model fails when this share of them is in the red zone,
MOST_RED = 0.1
# and is in doubt when this share fails a test at `TEST_LEVEL`.
MOST_REJECTED = 0.25
SPELL_DAYS = 60
# With fewer exceedances expected than this, a VaR that is far too low can still pass.
FEWEST_EXPECTED = 2.5


class Verdict(NamedTuple):
    """The `outcome` ("holds", "doubtful" or "fails"), a sentence that says so, and the reasons."""

    outcome: str
    headline: str
    reasons: list[str]

    def __str__(self) -> str:
        return "\n".join([self.headline, *self.reasons])


def verdict(table: pd.DataFrame, days: pd.DataFrame) -> Verdict:
    """Judge one book or many."""
    n_books = table["portfolio"].nunique()

    def books_where(failing: pd.Series) -> list[str]:
        return list(table["portfolio"][failing].unique())

    def share(failing: pd.Series) -> float:
        """Among the books, at the level where it is largest."""
        return float(failing.groupby(table["level"]).mean().max())

    rejected = table["kupiec_p"] < TEST_LEVEL
    often = rejected & (table["exceedances"] > table["expected"])
    red, seldom = table["traffic_light"] == "red", rejected & ~often
    deep = table["shortfall_p"].astype(float) < TEST_LEVEL / 2
    runs = table["independence_p"] < TEST_LEVEL
    if share(red) >= MOST_RED:
        outcome, headline = "fails", "The model does not hold: it understates the risk"
    elif red.any() or share(often) >= MOST_REJECTED or share(deep) >= MOST_REJECTED:
        outcome, headline = "doubtful", "The model is in doubt: it seems to understate the risk"
    elif share(seldom) >= MOST_REJECTED:
        outcome, headline = "doubtful", "The model is too cautious: it overstates the risk"
    else:
        outcome, headline = "holds", "The model holds: losses passed its VaR about as often as due"
    if n_books > 1 and outcome != "holds":
        affected = books_where(red | often | deep if "under" in headline else seldom)
        headline += f" of {len(affected)} of the {n_books} books"

    reasons = [_count(rows) for _, rows in table.groupby("level")]
    findings = {
        "In Basel's red zone": red,
        "VaR exceeded too often": often & ~red,
        "VaR exceeded too seldom": seldom,
        "Shortfall too low": deep & ~red & ~often,
        "Exceedances come in runs": runs,
    }
    for finding, failing in findings.items():
        if failing.any():
            levels = [percent(level) for level in sorted(set(table["level"][failing]))]
            where = books_where(failing) if n_books > 1 else [f"at {listing(levels, last=' and ')}"]
            reasons.append(f"{finding}: {listing(where)}.")
    if n_books > 1 and outcome == "holds" and (rejected | runs | deep).any():
        reasons.append(
            "By chance alone, each test fails for about one book in twenty at each level."
        )
    if outcome != "holds" or runs.any():
        reasons += _worst_spell(days[days["level"] == days["level"].max()])
    too_few = table["expected"].min() < FEWEST_EXPECTED
    if too_few:
        reasons.append(f"{table['days'].max()} days are too few to tell much at the highest level.")
    return Verdict(outcome, f"{headline}.", [*reasons, *_against_rivals(days, too_few)])


def _count(rows: pd.DataFrame) -> str:
    start = f"The {percent(rows['level'].iloc[0])} VaR was exceeded on"
    if len(rows) == 1:
        (row,) = rows.to_dict("records")
        return (
            f"{start} {row['exceedances']} of {row['days']} days; {row['expected']:.1f} were due."
        )
    share, due = rows[["exceedances", "expected"]].sum() / rows["days"].sum()
    return f"{start} {share:.1%} of the days, over all books; {due:.1%} were due."


def _worst_spell(days: pd.DataFrame) -> list[str]:
    """The `SPELL_DAYS` days with the most exceedances, if they have well over their share."""
    by_day = days.groupby("position").agg(day=("day", "first"), exceeded=("exceeded", "sum"))
    counts, total = by_day["exceeded"].to_numpy(), by_day["exceeded"].sum()
    if len(counts) < 3 * SPELL_DAYS:
        return []
    in_spell = np.convolve(counts, np.ones(SPELL_DAYS, dtype=int), "valid")
    start = int(in_spell.argmax())
    if in_spell[start] < max(4, 2 * total * SPELL_DAYS / len(counts)):
        return []
    first, last = by_day["day"].iloc[start + np.flatnonzero(counts[start:][:SPELL_DAYS])[[0, -1]]]
    return [
        f"The worst spell, {first} to {last}, had {in_spell[start]} of the "
        f"{counted(total, 'exceedance')} at {percent(days['level'].iloc[0])}."
    ]


def _against_rivals(days: pd.DataFrame, too_few: bool) -> list[str]:
    """Each book and level counts alike, and the test is on each day's mean over them."""
    sentences = []
    scope = "over all levels, " if days["level"].nunique() > 1 else ""
    for key, title in RIVAL_TITLES.items():
        rows = days[days[f"{key}_var"].notna()]
        if rows.empty:
            continue
        ours, theirs = (
            pd.Series(scoring.quantile_loss(*rows[["loss", var, "level"]].to_numpy(float).T))
            for var in ("value_at_risk", f"{key}_var")
        )
        usual = theirs.groupby([rows["portfolio"].to_numpy(), rows["level"].to_numpy()])
        excess = (ours - theirs) / usual.transform("mean")
        p = scoring.difference_p(excess.groupby(rows["position"].to_numpy()).mean().to_numpy())
        side, result = ("lower", "beats") if excess.mean() < 0 else ("higher", "loses to")
        evidence = "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
        # Without exceedances the lowest VaR always scores best, and the test would say so.
        if too_few or p >= TEST_LEVEL:
            result, evidence = "cannot be told from", "too few days" if too_few else evidence
        sentences.append(
            f"It {result} the simple {title} rival: {scope}the model's quantile loss is "
            f"{abs(excess.mean()):.1%} {side} ({evidence})."
        )
    return sentences
