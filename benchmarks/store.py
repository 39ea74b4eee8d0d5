"""Saving, loading and querying a large model, beside Parquet files of the same rows.

python -m benchmarks.store [--variables 2131] [--others 800]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from benchmarks.common import timed
from vinestore.margins import Dataset
from vinestore.model import Model
from vinestore.pairs import PairCopula
from vinestore.store import Store
from vinestore.store.rows import model as model_rows
from vinestore.vine import Edge, Structure, Vine

FILL_TREES = 7
DEEPEST_TREE = 700
QUERIES = (
    "select var1, var2, df from edges where family = 'student' order by df limit 10",
    "select label, avg(lower_tail) from edges join variables "
    "on edges.model = variables.model and var1 = variable group by label",
    "from edges order by lower_tail desc limit 20",
    "from edges",
    "from structure",
    "from models",
)


def synthetic_model(d: int, n_rows: int, seed: int) -> Model:
    """A vine with as many edges as a fit of stocks gives: full first trees, then a long tail."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(d).astype(np.int32)
    structure = Structure(order, tuple(order[j + 1 :] for j in range(d)))
    places = {(j, t) for j in range(d) for t in range(FILL_TREES)}
    depths = DEEPEST_TREE * rng.random(FILL_TREES * d) ** 4
    places |= set(zip(rng.integers(d, size=len(depths)), depths.astype(int), strict=True))
    edges = []
    for t, j in sorted((t, j) for j, t in places if t < d - 1 - j):
        column = structure.columns[j]
        copula = PairCopula("student", 0, (rng.uniform(-0.2, 0.2), rng.uniform(5, 30)))
        edges.append(Edge(int(order[j]), int(column[t]), column[:t], copula, rng.random(), "fill"))
    names = tuple(f"S{i}" for i in range(d))
    data = Dataset(
        names=names,
        index=tuple(map(str, range(n_rows))),
        kind="observations",
        values=rng.normal(size=(n_rows, d)),
        u=rng.random((n_rows, d)),
        n_train=n_rows,
        labels=tuple(f"sector {i % 11}" for i in range(d)),
        margins=(None,) * d,
        notes=(),
    )
    return Model(names, Vine(structure, tuple(edges)), data=data, row_loglik=rng.random(n_rows))


def parquet_seconds(model: Model, folder: Path) -> tuple[float, float]:
    """The time to write and to read the model's rows, once they are Arrow tables."""
    results = model_rows.result_rows(model, 0).values()
    tables = {folder / f"{name}.parquet": rows[name] for _, rows in results for name in rows}
    write, _ = timed(lambda: [pq.write_table(table, path) for path, table in tables.items()])
    read, _ = timed(lambda: [pq.read_table(path) for path in tables])
    return write, read


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variables", type=int, default=2131)
    parser.add_argument("--rows", type=int, default=1500)
    parser.add_argument("--others", type=int, default=0, help="models of 81 variables to add first")
    arguments = parser.parse_args()
    model = synthetic_model(arguments.variables, arguments.rows, 0)
    with tempfile.TemporaryDirectory() as folder:
        store = Store(Path(folder) / "store.duckdb")
        for seed in range(arguments.others + 1):
            small = synthetic_model(81, 100, seed)
            seconds, _ = timed(lambda seed=seed, small=small: store.save(f"small {seed}", small))
        print(f"save of small model {arguments.others + 1}: {seconds:.2f} s")
        print(f"its load: {timed(lambda: store.load('small 0'))[0]:.2f} s")

        write, read = parquet_seconds(model, Path(folder))
        save, _ = timed(lambda: store.save("large", model))
        load, loaded = timed(lambda: store.load("large"))
        print(f"{arguments.variables:,} variables, {len(loaded.copula.edges):,} edges")
        print(f"save: {save:.2f} s, {save / write:.1f} times Parquet's {write:.2f} s")
        print(f"load: {load:.2f} s, {load / read:.1f} times Parquet's {read:.2f} s")
        print(f"file: {store.path.stat().st_size / 1e6:.0f} MB")
        for query in QUERIES:
            print(f"{timed(lambda query=query: store.sql(query), 3)[0]:.3f} s  {query}")


if __name__ == "__main__":
    main()
