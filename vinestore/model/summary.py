"""A model in a few lines of text or HTML."""

from collections import Counter
from html import escape
from typing import Any

from vinestore.vine import Vine

# The class cannot be imported here, as its own module imports this one.
Model = Any


def as_text(model: Model) -> str:
    title, facts = _facts(model)
    return "\n".join([title, *(f"  {name:<16}{value}" for name, value in facts.items())])


def as_html(model: Model) -> str:
    title, facts = _facts(model)
    rows = "".join(
        f'<tr><th>{name}</th><td style="text-align:left">{escape(value)}</td></tr>'
        for name, value in facts.items()
    )
    return f"<p><strong>{escape(title)}</strong></p><table>{rows}</table>"


def _facts(model: Model) -> tuple[str, dict[str, str]]:
    copula = model.copula
    facts = {}
    if isinstance(copula, Vine):
        title = "Vine copula"
        if copula.n_latent:
            facts["latent factors"] = _factor_names(copula.latent_names)
        deepest = copula.edges.tree.max(initial=0)
        facts["edges"] = f"{len(copula.edges):,} dependent"
        if deepest:
            facts["edges"] += f", the deepest in tree {deepest}"
            families = Counter(copula.edges.copulas.names).most_common(4)
            facts["families"] = ", ".join(
                f"{family} {count / len(copula.edges):.0%}"
                for family, count in families
                if count >= 0.01 * len(copula.edges)
            )
    else:
        title = f"Baseline {getattr(copula, 'method', 'copula')}"
    title += f" of {copula.d:,} variable{'s' * (copula.d != 1)}"
    facts["parameters"] = f"{model.n_parameters:,}"
    if model.n is not None and model.loglik is not None:
        facts["log-likelihood"] = _per_row(model.loglik, model.n)
        facts["AIC, BIC, GIC"] = f"{model.aic:,.1f}   {model.bic:,.1f}   {model.gic:,.1f}"
    if model.data is not None and model.holdout_loglik is not None:
        facts["hold-out"] = _per_row(model.holdout_loglik, len(model.data.holdout))
    if model.data is not None and model.holdout_score is not None:
        facts["hold-out score"] = _per_row(model.holdout_score, len(model.data.holdout))
    if model.row_error is not None and model.n is not None:
        error = float((model.row_error[: model.n] ** 2).sum()) ** 0.5
        facts["log-likelihood"] += f", Monte Carlo error {error:.1f}"
    return title, facts


def _factor_names(names: tuple[str, ...]) -> str:
    return ", ".join(names) if len(names) <= 4 else f"{', '.join(names[:3])} to {names[-1]}"


def _per_row(loglik: float, rows: int) -> str:
    return f"{loglik:,.1f} on {rows:,} rows ({loglik / rows:,.2f} a row)"
