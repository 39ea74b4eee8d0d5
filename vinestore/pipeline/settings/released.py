"""The settings and presets of the first release, which users' stores and files still assume.

Nothing here may change: the keys of stored results are computed from it.
"""

from typing import Any

# These always enter a result's key. A later setting does only when it departs from its neutral
# value, so that adding a setting leaves the keys of stored results as they are.
RELEASED_KEYS = frozenset(
    """
    data labels layout sheet price_field date_order decimal separator encoding missing_values
    kind return_unit start end exclude holidays max_gap incomplete max_stale jumps twins
    holdout margins margin_criterion engine seed
    method factors path_length max_component graph_index graph_select split_large
    families criterion family_margin independence_level truncation n_factors
    fill_level fill fill_families fill_shortlist
    workers scheduler replace
    """.split()  # noqa: SIM905
)

# The presets that have changed since, by their departures from the neutral values.
RELEASED_PRESETS: dict[str, dict[str, Any]] = {
    "default": {"factors": 1, "family_margin": 10, "fill": "spanning"},
    "demo": {"preset": "default", "data": "simulated", "holdout": 200, "max_component": 20},
}


def kept_notice(name: str, flag: str = "--replace") -> str:
    """What to tell a user whose command once gave the stored model, and today gives another."""
    return (
        f"Keeping {name!r} as an earlier release fitted it. Its preset has changed since; "
        f"{flag} fits today's preset instead."
    )
