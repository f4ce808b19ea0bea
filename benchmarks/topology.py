"""Exact clustering and path length against igraph, and what a result's measures cost."""

from collections.abc import Iterator
from functools import partial

import igraph
import numpy as np

from benchmarks.measure import Row, ratio, timed
from streamconn import Settings
from streamconn.inference._edges import Edges
from streamconn.measures.topology._detail import describe_topology
from streamconn.measures.topology._graph import Graph
from streamconn.measures.topology._metrics import measure_network


def network(n_nodes: int, n_edges: int, reach: float = np.inf) -> Edges:
    """Edges on a square grid, a fifth inhibitory, whose chance falls with distance over `reach` electrodes."""
    random = np.random.default_rng(0)
    y, x = np.divmod(np.arange(n_nodes, dtype=np.float32), round(n_nodes**0.5))
    waits = random.standard_exponential((n_nodes, n_nodes), np.float32)
    waits *= np.exp(np.hypot(x - x[:, None], y - y[:, None]) / reach)
    np.fill_diagonal(waits, np.inf)
    source, target = np.divmod(np.sort(np.argpartition(waits, n_edges, axis=None)[:n_edges]), n_nodes)
    weight = np.where(source % 5, 1, -1).astype(np.float32)
    return Edges(source, target, weight, np.abs(weight), weight)


def against_igraph(name: str, n_nodes: int, edges: Edges) -> Row:
    """Our time includes building the graph, and igraph's does not. Both use one core."""
    ours_s, ours = timed(lambda: Graph.of(n_nodes, edges.source, edges.target).survey(), repeats=9)
    graph = igraph.Graph(n_nodes, np.column_stack([edges.source, edges.target]).tolist()).simplify()
    peer_s, peer = timed(lambda: (graph.transitivity_avglocal_undirected("zero"), graph.average_path_length()))
    np.testing.assert_allclose(ours[:2], peer, rtol=1e-12)
    return ratio(f"clustering and path length, {name}, {n_nodes} nodes, {len(edges):,} edges", ours_s, peer_s, 20)


def run(quick: bool) -> Iterator[Row]:
    n_nodes, n_edges = (576, 10_000) if quick else (4096, 160_000)
    settings, positions_um = Settings(), np.zeros((n_nodes, 2))
    edges = network(n_nodes, n_edges)
    describe_topology(n_nodes, network(n_nodes, n_nodes * 2), positions_um, settings)  # Compiles.
    yield against_igraph("random", n_nodes, edges)
    yield against_igraph("local", n_nodes, network(n_nodes, n_edges, reach=2))
    for n, m in [(16, 50), (n_nodes, n_edges // 20), (n_nodes, n_edges), (n_nodes, n_edges * 10)]:
        seconds, _ = timed(partial(measure_network, n, network(n, m), settings), repeats=3)
        yield Row(f"a result's metrics, {n} nodes, {m:,} edges", 1000 * seconds, "ms")
    seconds, _ = timed(lambda: describe_topology(n_nodes, edges, positions_um, settings))
    yield Row(f"topology detail, {n_nodes} nodes, {n_edges:,} edges", 1000 * seconds, "ms")
