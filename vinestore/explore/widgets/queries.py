"""The SQL behind the explorers' views: complete statements, for any DuckDB client."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from vinestore.errors import InputError
from vinestore.explore.text import NO_LABEL

# Latent factors are not in `variables`; in the heat map each counts as a sector of its own.
SECTOR1 = f"coalesce(a.label, '{NO_LABEL}')"
SECTOR2 = f"if(b.variable is null, e.var2, coalesce(b.label, '{NO_LABEL}'))"
LABEL_JOINS = """
left join variables a on a.model = e.model and a.variable = e.var1
left join variables b on b.model = e.model and b.variable = e.var2"""


def literal(text: str) -> str:
    """`text` as an SQL expression that gives it back, whatever it holds.

    Control characters are spelt out, since they do not survive the clipboard.
    """
    quoted = "'" + text.replace("'", "''") + "'"
    if not any(character < " " for character in text):
        return quoted
    return "(" + "".join(c if c >= " " else f"' || chr({ord(c)}) || '" for c in quoted) + ")"


@dataclass(frozen=True)
class Selection:
    """Which edges a view shows. A field that is None selects all."""

    model: str | None = None
    first_tree: int = 1
    last_tree: int | None = None
    sector: str | None = None
    family: str | None = None
    variable: str | None = None
    without_volatility: bool = False

    def clauses(self, *more: str, labels: bool = False) -> str:
        """The `from` and `where` clauses: edges as `e`, and with `labels` its ends as `a`, `b`."""
        conditions = []
        if self.model is not None:
            conditions.append(f"e.model = {literal(self.model)}")
        if self.first_tree == self.last_tree:
            conditions.append(f"e.tree = {self.first_tree:d}")
        else:
            if self.first_tree > 1:
                conditions.append(f"e.tree >= {self.first_tree:d}")
            if self.last_tree is not None:
                conditions.append(f"e.tree <= {self.last_tree:d}")
        if self.sector is not None:
            conditions.append(f"{literal(self.sector)} in (a.label, b.label)")
        if self.family is not None:
            conditions.append(f"e.family = {literal(self.family)}")
        if self.variable is not None:
            conditions.append(f"{literal(self.variable)} in (e.var1, e.var2)")
        if self.without_volatility:
            conditions.append("e.family <> 'scale'")
        conditions += more
        joins = LABEL_JOINS if labels or self.sector is not None else ""
        where = "\nwhere " + "\n  and ".join(conditions) if conditions else ""
        return f"from edges e{joins}{where}"


def crash_partners(model: str, variable: str, level: float) -> str:
    """A variable's partners, with their sectors."""
    return f"""select t.variable, t.rank, t.partner, v.label as sector, t.level,
       t.lower, t.observed_lower, t.upper, t.observed_upper
from joint_tails t
join variables v on v.model = t.model and v.variable = t.partner
where t.model = {literal(model)} and t.variable = {literal(variable)} and t.level = {level:g}
order by t.rank"""


def tightest_pairs(model: str, level: float, limit: int = 20) -> str:
    """The pairs that crash together most often, each listed once."""
    return f"""select variable, partner, level, lower, observed_lower, upper, observed_upper
from joint_tails
where model = {literal(model)} and level = {level:g}
qualify row_number() over (
  partition by least(variable, partner), greatest(variable, partner) order by variable
) = 1
order by lower desc, variable, partner
limit {limit:d}"""


def sector_crashes(model: str, level: float) -> str:
    """The unconditional joint tails between each two sectors."""
    return f"""select * exclude (model)
from sector_tails
where model = {literal(model)} and level = {level:g}
order by sector1, sector2"""


def factor_values(model: str, factor: str) -> str:
    """A factor's value and volatility on each day."""
    return f"""select factor, row_index, row_label, value, volatility
from factors
where model = {literal(model)} and factor = {literal(factor)}
order by row_index"""


def risk_history(model: str, portfolio: str, level: float) -> str:
    """The one-day figures that were reported for a portfolio, without a stress."""
    return f"""select as_of, level, value_at_risk, shortfall, value
from risk_history
where model = {literal(model)} and portfolio = {literal(portfolio)}
  and level = {level!r} and horizon = 1 and scenario = ''
order by try_cast(as_of as double), as_of"""


def backtest_days(model: str, portfolio: str, level: float) -> str:
    """Each tested day of a portfolio."""
    return f"""select * exclude (model)
from backtest_days
where model = {literal(model)} and portfolio = {literal(portfolio)} and level = {level!r}
order by position"""


def tail_coefficients(selection: Selection) -> str:
    """Each selected edge's two tail coefficients."""
    columns = "e.tree, e.var1, e.var2, e.family, e.lower_tail, e.upper_tail"
    return f"select {columns}\n{selection.clauses()}"


def sector_tails(selection: Selection) -> str:
    """Mean tail coefficients for each pair of sectors, tree 1 apart from the later trees.

    The links to group factors are left out: they are Gaussian, and so have no tail dependence.
    """
    clauses = selection.clauses("(e.tree = 1 or e.origin <> 'factor')", labels=True).replace(
        "\n", "\n  "
    )
    return f"""select conditional, least(s1, s2) as sector1, greatest(s1, s2) as sector2,
       count(*) as edges, avg(lower_tail) as lower_tail, avg(upper_tail) as upper_tail
from (
  select e.tree > 1 as conditional, e.lower_tail, e.upper_tail,
         {SECTOR1} as s1,
         {SECTOR2} as s2
  {clauses}
)
group by all
order by all"""


def strongest_pairs(selection: Selection, tail: str) -> str:
    """The selected edges with the largest coefficient in the `lower` or `upper` tail.

    Tree 1 and the later trees are ranked apart, or links to a market would crowd out all pairs.
    """
    column = tail_column(tail)
    order = f"order by e.{column} desc, e.var1, e.var2"
    both_kinds = selection.first_tree == 1 and selection.last_tree != 1
    return f"""select e.tree, e.var1, e.var2, e.conditioning, e.family, e.rotation,
       e.tau, e.lower_tail, e.upper_tail, e.df
{selection.clauses(f"e.{column} > 0")}
qualify row_number() over (partition by e.tree > 1 {order}) <= {12 if both_kinds else 24}
{order}"""


def degrees_of_freedom(selection: Selection, by: str) -> str:
    """The selected Student-t edges' degrees of freedom, with their tree, sector or model."""
    student = "e.family in ('student', 'student_clayton')"
    selection = replace(selection, without_volatility=False)
    if by == "sector":
        return f"""-- An edge between two sectors counts in both. A latent factor has none.
select unnest(list_distinct([
         {SECTOR1},
         if(b.variable is null, null, coalesce(b.label, '{NO_LABEL}'))
       ])) as sector, e.df
{selection.clauses(student, labels=True)}"""
    if by == "model":
        return f"select e.model, e.df\n{replace(selection, model=None).clauses(student)}"
    return f"select e.tree, e.df\n{selection.clauses(student)}"


def pair_edges(model: str, first: str, second: str) -> str:
    """The edge that joins two variables, and those that join either to a factor."""
    names = f"({literal(first)}, {literal(second)})"
    return f"""select tree, var1, var2, conditioning, family, rotation, params,
       tau, lower_tail, upper_tail, df
from edges
where model = {literal(model)}
  and var1 in {names}
  and (var2 in {names} or origin = 'factor')
order by tree, var1"""


def neighbours(model: str, variable: str, last_tree: int) -> str:
    """The edges that meet a variable in the first trees."""
    name = literal(variable)
    return f"""select e.tree, if(e.var1 = {name}, e.var2, e.var1) as neighbour, v.label as sector,
       e.conditioning, e.family, e.tau, e.lower_tail, e.upper_tail, e.df
from edges e
left join variables v
  on v.model = e.model and v.variable = if(e.var1 = {name}, e.var2, e.var1)
where e.model = {literal(model)}
  and {name} in (e.var1, e.var2)
  and e.tree <= {last_tree:d}
order by e.tree, abs(e.tau) desc, neighbour"""


def path(model: str) -> str:
    """The graphs along the path of penalties."""
    return f"select * exclude (model)\nfrom path\nwhere model = {literal(model)}\norder by j"


def variables(model: str) -> str:
    """Each variable's component and sector."""
    return (
        "select variable, component, label\nfrom variables\n"
        f"where model = {literal(model)}\norder by component, variable"
    )


def criteria(models: Iterable[str]) -> str:
    """The criteria of some models, those of the same data together."""
    return f"""select model, data_id, d, n, n_parameters,
       loglik, aic, bic, gic, holdout_loglik, holdout_score, seconds
from models
where model in ({", ".join(map(literal, models))})
order by data_id, bic"""


def edge_differences(first: str, second: str) -> str:
    """Every pair of variables that either model joins, and how the two models differ on it."""
    return f"""with pairs as (
  -- Names in alphabetical order. Turning an edge swaps the Tawn types, and rotations 90 and 270.
  select model, least(var1, var2) as name1, greatest(var1, var2) as name2, tree,
         list_sort(conditioning) as given, tau,
         case when var1 > var2 and family in ('tawn1', 'tawn2')
              then translate(family, '12', '21') else family end as kind,
         if(var1 > var2, (360 - rotation) % 360, rotation) as turn
  from edges
  where model in ({literal(first)}, {literal(second)})
)
select name1 as var1, name2 as var2,
       case when b.model is null then 'only in the first'
            when a.model is null then 'only in the second'
            when a.given <> b.given then 'other conditioning'
            when a.kind <> b.kind or a.turn <> b.turn then 'other family'
            when abs(a.tau - b.tau) > 1e-9 then 'other tau'
            else 'same' end as difference,
       a.tree as tree1, a.kind as family1, a.turn as rotation1, a.tau as tau1,
       b.tree as tree2, b.kind as family2, b.turn as rotation2, b.tau as tau2
from (from pairs where model = {literal(first)}) a
full join (from pairs where model = {literal(second)}) b using (name1, name2)
order by abs(coalesce(a.tau, 0) - coalesce(b.tau, 0)) desc, var1, var2"""


def tail_column(tail: str) -> str:
    """The column of `edges` that holds the coefficient of a tail."""
    if tail not in ("lower", "upper"):
        raise InputError(f"tail must be 'lower' or 'upper'; got {tail!r}")
    return f"{tail}_tail"
