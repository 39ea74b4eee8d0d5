"""Small models, and other processes, for the tests of the store and the stages."""

import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

from tests.vine.random_vines import random_vine, vine_from_edges
from vinestore.model import Model
from vinestore.pairs import PairCopula
from vinestore.store import schema
from vinestore.vine import LATENT_NAMES, Edge

AWKWARD = ["O'Neil", 'a "b"', "<script>alert(1)</script>", "$x$", "../up", "=1+1", "株式", "NA"]
# Ranks in place of GARCH and few families keep a fit at a fraction of a second.
QUICK = {"margins": "ranks", "families": ["gaussian", "student", "gumbel"], "workers": 1}
QUICK |= {"fill_families": ["gaussian", "clayton"], "max_component": 4}


def random_model(d=5, seed=0, names=None):
    return Model(names or [f"S{i}" for i in range(d)], random_vine(d, seed))


def uniform_rows(d, n=40):
    return np.random.default_rng(1).uniform(0.01, 0.99, (n, d))


def rebuilt_from_views(store, name):
    """A model that knows only the views `edges` and `variables`."""
    names = list(store.sql("from variables where model = ? order by position", [name]).variable)
    rows = store.sql("from edges where model = ? order by var2, family", [name])
    latent = [factor for factor in LATENT_NAMES if factor in set(rows.var2)]
    index = {variable: i for i, variable in enumerate(names + latent)}
    edges = [
        Edge(
            index[row.var1],
            index[row.var2],
            np.array([index[given] for given in row.conditioning], dtype=np.int32),
            PairCopula(row.family, row.rotation, tuple(row.params)),
            origin=row.origin,
        )
        for row in rows.itertuples()
    ]
    return Model(names, vine_from_edges(len(names), edges, len(latent)))


def row_counts(store):
    tables = [*schema.result_tables(), *schema.named_tables()]
    counts = ", ".join(f"(select count(*) from normalised.{name}) as {name}" for name in tables)
    return store.sql(f"select {counts}").iloc[0].to_dict()


@contextmanager
def outside_client(path, *, read_only, statement="select 1"):
    """Another process that holds the file open with plain DuckDB; yields its process id."""
    code = (
        "import duckdb, sys\n"
        f"connection = duckdb.connect(sys.argv[1], read_only={read_only})\n"
        "connection.execute(sys.argv[2]); print('open', flush=True); sys.stdin.read()"
    )
    command = [sys.executable, "-c", code, str(path), statement]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as client:
        assert client.stdout.readline().strip() == b"open"
        yield client.pid


@contextmanager
def files_limited_to(size):
    """Every write beyond `size` bytes of a file fails, as it does on a full disk."""
    resource = pytest.importorskip("resource")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
