"""One setting changed at a time, scored on validation rows: ``python -m benchmarks.defaults``.

The first row is the preset's log-likelihood per validation row, and the others are differences from
it. CPU seconds stand in brackets.
"""

import argparse
import time
from collections.abc import Iterator

import pandas as pd

import vinestore as vs
from benchmarks.common import print_table
from benchmarks.panels import VALIDATION_SHARE, validation_panels

OPEN_QUESTIONS = [{"graph_select": "stars"}, {"fill_level": "auto"}, {"split_large": True}]
CHANGES = {
    "paper": OPEN_QUESTIONS,
    "default": [
        {"factors": 0},
        {"factors": 2},
        {"family_margin": 0},
        {"criterion": "bic"},
        {"criterion": "mbicv"},
        {"fill": "columns"},
        {"max_component": 25},
        {"max_component": 200},
        *OPEN_QUESTIONS,
    ],
}


def score(u: pd.DataFrame, preset: str, change: dict) -> tuple[float, float]:
    start = time.process_time()
    model = vs.fit(u, preset=preset, kind="copula", holdout=VALIDATION_SHARE, **change)
    return model.holdout_loglik / (len(u) - model.n), time.process_time() - start


def rows(preset: str, panels: list[pd.DataFrame]) -> Iterator[list[str]]:
    score(panels[0], preset, {})  # loads the kernels
    base = [score(u, preset, {}) for u in panels]
    yield [f"`{preset}`", *(f"{value:.2f} ({seconds:.1f})" for value, seconds in base)]
    for change in CHANGES[preset]:
        ((key, value),) = change.items()
        scores = zip((score(u, preset, change) for u in panels), base, strict=True)
        cells = (f"{new - old:+.2f} ({seconds:.1f})" for (new, seconds), (old, _) in scores)
        yield [f"`{key}: {str(value).lower()}`", *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--presets", nargs="+", choices=CHANGES, default=list(CHANGES))
    presets = parser.parse_args().presets
    panels = dict(validation_panels())
    for preset in presets:
        print_table(("", *panels), rows(preset, list(panels.values())))


if __name__ == "__main__":
    main()
