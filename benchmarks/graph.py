"""The partition of 2131 stocks: the lasso against scikit-learn, separation against NetworkX."""

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.covariance import graphical_lasso as peer_lasso
from threadpoolctl import threadpool_limits

from benchmarks.common import shared_file, timed
from vinestore.executor import Executor
from vinestore.graph import Graph, partition
from vinestore.graph.lasso import graphical_lasso
from vinestore.graph.separation import adjacency_bits, separated

QUERIES = 720_000
PEER_QUERIES = 500


def lasso(u: np.ndarray, graph: Graph) -> None:
    correlation = np.corrcoef(ndtri(u[:, graph.component == 1]).T)
    shifted = correlation + graph.penalty * np.eye(len(correlation))
    ours, precision = timed(lambda: graphical_lasso(correlation, graph.penalty), repeat=3)
    peer, (_, expected) = timed(
        lambda: peer_lasso(shifted, graph.penalty, enet_tol=1e-8, max_iter=1000)
    )
    print(
        f"lasso, {len(correlation)} variables: {ours:.3f} s, scikit-learn {peer:.2f} s, "
        f"{peer / ours:.0f} x; largest difference {np.abs(precision - expected).max():.1e}, "
        f"{np.sum((precision != 0) != (expected != 0)) // 2} edges differ"
    )


def separation(graph: Graph) -> None:
    """Sets are the first variables of a breadth-first search: connected, as a vine's mostly are."""
    members = graph.members()[0]
    size = len(members)
    edges = np.searchsorted(members, graph.edges[graph.component[graph.edges[:, 0]] == 1])
    network = nx.Graph(edges.tolist())
    rng = np.random.default_rng(0)
    orders = np.array([list(nx.bfs_tree(network, root)) for root in range(0, size, 10)])
    order = rng.integers(len(orders), size=QUERIES)
    length = rng.integers(1, int(0.85 * size), size=QUERIES)
    first, second = orders[order, length], orders[order, rng.integers(length + 1, size)]
    adjacency = adjacency_bits(size, edges)
    singles = np.packbits(np.eye(size, 64 * adjacency.shape[1], dtype=bool), 1, "little")
    sets = np.bitwise_or.accumulate(singles.view(np.uint64)[orders], axis=1)[order, length - 1]
    ours, found = timed(
        lambda: separated(adjacency, first, second, sets, np.arange(QUERIES)), repeat=3
    )

    def peer_answer(i: int) -> bool:
        return not nx.has_path(network.subgraph(orders[order[i], length[i] :]), first[i], second[i])

    peer, expected = timed(lambda: [peer_answer(i) for i in range(PEER_QUERIES)])
    print(
        f"separation, {QUERIES} queries ({found.mean():.0%} separated): {ours:.2f} s, "
        f"{peer / PEER_QUERIES * QUERIES / ours:.0f} x NetworkX on the first {PEER_QUERIES}, "
        f"of which {np.sum(found[:PEER_QUERIES] != expected)} differ"
    )


def main() -> None:
    prices = pd.read_parquet(shared_file("data/us2131.parquet")).select_dtypes("number")
    returns = np.log(prices).diff().iloc[1:1000]
    u = returns.rank().to_numpy() / (len(returns) + 1)
    with threadpool_limits(1):
        seconds, graph = timed(lambda: partition(u, graph_index=8, executor=Executor(1)), repeat=2)
        print(f"path and G_8 of {u.shape[1]} ranked returns, one thread: {seconds:.2f} s")
        lasso(u, graph)
        separation(graph)


if __name__ == "__main__":
    main()
