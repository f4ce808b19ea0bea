"""networkx graphs as the edges that the measures take."""

import networkx as nx
import numpy as np

from streamconn.inference._edges import Edges

SHAPES = {
    "random": nx.gnm_random_graph(150, 900, seed=1, directed=True),
    "in pieces": nx.gnm_random_graph(200, 150, seed=2, directed=True),
    "dense": nx.gnm_random_graph(65, 3000, seed=3, directed=True),
    "complete": nx.complete_graph(64, nx.DiGraph),
    "small world": nx.DiGraph(nx.watts_strogatz_graph(128, 8, 0.1, seed=4).edges),
    "scale free": nx.DiGraph(nx.barabasi_albert_graph(300, 3, seed=5).edges),
    "chain": nx.path_graph(130, nx.DiGraph),
    "lollipop": nx.DiGraph(nx.lollipop_graph(40, 90).edges),
    "star": nx.DiGraph(nx.star_graph(70).edges),
}


def edges_of(graph, inhibitory=lambda source, target: source % 5 == 4):
    pairs = sorted(graph.edges)
    source, target = np.array(pairs, np.int64).reshape(-1, 2).T
    weight = np.array([-1 if inhibitory(*pair) else 1 for pair in pairs], np.float32)
    return Edges(source, target, weight, (1 + source % 3).astype(np.float32), 5 * weight)


def undirected(edges):
    return nx.Graph(zip(edges.source.tolist(), edges.target.tolist(), strict=True))


def path_length(graph):
    return np.mean([d for _, row in nx.all_pairs_shortest_path_length(graph) for d in row.values() if d])
