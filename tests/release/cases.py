"""The calls whose results are pinned: `record.py` makes them in the release, the tests today."""

import json
import zipfile
from pathlib import Path

import numpy as np

import vinestore as vs

FIXTURES = Path(__file__).with_name("fixtures")

DATA = "--data prices.csv --labels sectors.csv --set holdout=50"
RUNS = {
    "default": f"run {DATA}",
    "factors": f"run {DATA} --name factors --set factors=2 --set max_component=4",
    "paper": f"run paper {DATA} --set max_component=4",
    "student": f"run {DATA} --name student --set method=student_factor --set n_factors=1",
}
RISKS = [
    "risk default --weights book.csv",
    "risk factors --weights equal --horizon 5 --level 0.975 --scenarios 20000 --seed 3",
]
BOOK = {"SIM001": 5000.0, "SIM002": 3000.0, "SIM005": -2000.0, "SIM008": 4000.0}

MARKETS = {
    "no arguments": {},
    "small": {"n_stocks": 2, "n_days": 30, "seed": 5},
    "many sectors": {"n_stocks": 300, "n_days": 50, "seed": 1},
}
FITS = {
    "paper": {"preset": "paper"},
    "paper, small components": {"preset": "paper", "max_component": 6, "holdout": 100},
    "dissmann": {"preset": "dissmann"},
}
QUESTIONS = {
    "one day": {},
    "five days": {"horizon": 5},
    "stress": {"given": "SIM002 falls 3%"},
}
PROBABILITIES = [0.02, 0.25, 0.5, 0.75, 0.98]
RECORDED_SCENARIOS = 1_000_000


def pinned(name):
    return json.loads((FIXTURES / f"{name}.json").read_text(encoding="utf-8"))


def unpack(name, folder):
    with zipfile.ZipFile(FIXTURES / f"{name}.zip") as archive:
        archive.extractall(folder)
    return folder


def market_figures(arguments):
    prices, labels = vs.simulate_market(**arguments)
    ends = [0, len(labels) // 2, -1]
    return {
        "shape": list(prices.shape),
        "days": [str(day) for day in prices.index[[0, -1]]],
        "labels": labels.reset_index().iloc[ends].to_dict("list"),
        "first": prices.iloc[0, ends].tolist(),
        "last": prices.iloc[-1, ends].tolist(),
        "sum of squared returns": float((np.log(prices).diff() ** 2).sum().sum()),
    }


def fitted_edges(settings):
    """By each edge's place in the vine and its family: its tau, log-likelihood and parameters."""
    prices, _ = vs.simulate_market(n_stocks=24, n_days=500, seed=0)
    edges = vs.fit(prices, **{"workers": 1} | settings).edges
    return {
        f"{e.tree}: {e.var1},{e.var2}|{','.join(sorted(e.conditioning))} {e.family} {e.rotation}": [
            e.tau,
            e.loglik,
            *map(float, e.params),
        ]
        for e in edges.itertuples()
    }


def exact_figures(model):
    """Numbers that depend on the model and the seed alone."""
    rows = np.vstack([model.data.u[:3], model.data.u[-3:]])
    days = model.backtest(BOOK, levels=[0.95], n=2000).days
    return {
        "logpdf": model.logpdf(model.data.u[::10]).tolist(),
        "rosenblatt": model.rosenblatt(rows).to_numpy().tolist(),
        "inverse_rosenblatt": model.inverse_rosenblatt(rows).to_numpy().tolist(),
        "sample": model.sample(6, seed=1).to_numpy().tolist(),
        "realised losses": days["loss"][::5].tolist(),
    }


def draws_and_densities(model):
    draws = model.sample(8, seed=1)
    return {"sample": draws.to_numpy().tolist(), "logpdf": model.logpdf(draws).tolist()}


def risk_figures(model, question, n):
    """The book's VaR and shortfall at each level, then each holding's part of the shortfall."""
    risk = model.risk(BOOK, n=n, **question)
    parts = risk.contributions.sort_values(["level", "variable"])
    columns = [(risk.table, "value_at_risk"), (risk.table, "shortfall"), (parts, "shortfall")]
    return {
        "values": [value for table, name in columns for value in table[name]],
        "errors": [error for table, name in columns for error in table[f"{name}_error"]],
    }
