"""Time the explorers' redraws: ``python -m benchmarks.explorer STORE [MODEL]``.

A redraw runs from the change of a control to the finished HTML, with its query and its PNG files.
The peer is the notebook cell that one would write by hand for the edges' tails: fetch the model's
edges and labels, filter them in pandas, draw the same two plots with pandas, and save them.
The last column times a change of model, and the three before it those of the other controls.
"""

import argparse
import io
import statistics
from functools import partial

from matplotlib.figure import Figure

import vinestore as vs
from benchmarks.common import timed
from vinestore import explore

CHANGES_PER_CONTROL = 3


def by_hand(store: vs.Store, model: str, sector: str | None) -> bytes:
    edges = store.sql("from edges where model = ?", [model])
    if sector:
        variables = store.sql("from variables where model = ?", [model])
        members = variables.loc[variables["label"] == sector, "variable"]
        edges = edges[edges["var1"].isin(members) | edges["var2"].isin(members)]
    figure = Figure(figsize=(9, 4.4), dpi=110, layout="constrained")
    left, right = figure.subplots(1, 2)
    edges.plot.scatter("upper_tail", "lower_tail", ax=left)
    edges["family"].value_counts().plot.barh(ax=right)
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()


def redraw_seconds(explorer, model: str) -> list[float]:
    """Move each visible control through a few values and back, timing every change."""
    seconds = []
    for caption, control in explorer.controls.items():
        if caption in ("view", "model", "draws") or control.layout.display == "none":
            continue
        start = control.value
        options = [option[1] if isinstance(option, tuple) else option for option in control.options]
        others = [option for option in options if option != start]
        spread = others[:: max(1, len(others) // CHANGES_PER_CONTROL)][:CHANGES_PER_CONTROL]
        if caption == "models":
            spread = [(model, other) for other in spread if other != model]
        for value in [*spread, start] if spread else []:
            seconds.append(timed(partial(setattr, control, "value", value))[0])
    return seconds


def switch_seconds(explorer) -> str:
    """The time to come back from another model, which the pair explorer must load again."""
    control = explorer.controls["model"]
    start = control.value
    others = [name for name in control.options if name != start]
    if not others or control.layout.display == "none":
        return ""
    control.value = others[0]
    return f"{timed(partial(setattr, control, 'value', start))[0]:.2f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", type=vs.Store)
    parser.add_argument("model", nargs="?", help="by default the one with most edges")
    arguments = parser.parse_args()
    store = arguments.store
    models = store.sql("select model, d, n_edges from models order by n_edges desc")
    model = arguments.model or models["model"][0]
    print(models[models["model"] == model].to_string(index=False))

    labels = store.sql("select distinct label from variables where model = ? order by 1", [model])
    sectors = [None, *labels["label"].dropna()[:CHANGES_PER_CONTROL]]
    peer = statistics.median(timed(partial(by_hand, store, model, s), 2)[0] for s in sectors)
    print(f"\nBy hand, the tail coefficients: {peer:.2f} s\n")
    columns = ("to open", "changes", "median", "slowest", "÷ peer", "model")
    print(f"{'view':<22}" + "".join(f"{column:>9}" for column in columns))
    store.add_joint_tails(model)
    for name in ("Tails", "History", "Pair", "Structure", "Compare"):
        opening, explorer = timed(partial(getattr(explore, f"{name}Explorer"), store, model))
        buttons = explorer.controls["view"]
        for title in buttons.options:
            if title != buttons.value:
                opening = timed(partial(setattr, buttons, "value", title))[0]
            seconds = redraw_seconds(explorer, model) or [opening]
            median = statistics.median(seconds)
            print(
                f"{title:<22}{opening:>7.2f} s{len(seconds):>9}{median:>7.2f} s"
                f"{max(seconds):>7.2f} s{median / peer:>9.2f}{switch_seconds(explorer):>9}"
            )


if __name__ == "__main__":
    main()
