"""Modules by the Louvain method (Blondel 2008)."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from streamconn.measures.topology._graph import Graph
from streamconn.support import Ints, kernel

_MOST_SWEEPS = 30  # Only graphs without modules need more, and gain next to nothing by them.


def find_modules(graph: Graph, seed: int) -> tuple[Ints, float]:
    """Each node's module, numbered from the largest, and Newman's modularity of that division."""
    random = np.random.default_rng(seed)
    a, b = graph.ends.T
    links = _matrix(np.concatenate([a, b]), np.concatenate([b, a]), np.ones(2 * a.size), graph.n)
    modules = np.arange(graph.n)
    while True:
        n = links.shape[0]
        starts, neighbours = links.indptr.astype(np.int64), links.indices.astype(np.int64)
        moved = _move_nodes(starts, neighbours, links.data, links.sum(axis=1), random.permutation(n))
        names, merged = np.unique(moved, return_inverse=True)
        if names.size == n:
            break
        modules = merged[modules]
        links = _matrix(np.repeat(merged, np.diff(starts)), merged[neighbours], links.data, names.size)
    # Louvain can leave a module in pieces. Parting them always raises the modularity.
    inside = modules[a] == modules[b]
    _, modules = connected_components(_matrix(a[inside], b[inside], np.ones(inside.sum()), graph.n), directed=False)
    shares = np.bincount(modules[graph.ends.ravel()]) / graph.ends.size
    ranks = np.argsort(np.argsort(-np.bincount(modules), kind="stable"))
    return ranks[modules], float(inside.mean() - (shares**2).sum())


def _matrix(rows: Ints, columns: Ints, weights: NDArray[np.float64], n: int) -> csr_array:
    return csr_array((weights, (rows, columns)), shape=(n, n))


@kernel
def _move_nodes(
    starts: Ints, neighbours: Ints, weights: NDArray[np.float64], degrees: NDArray[np.float64], order: Ints
) -> Ints:
    """From one module a node, move each node to the neighbouring module that gains most, until none gains."""
    modules, totals, ties = np.arange(order.size), degrees.copy(), np.zeros(order.size)
    all_degrees = degrees.sum()
    for _ in range(_MOST_SWEEPS):
        n_moved = 0
        for v in order:
            for k in range(starts[v], starts[v + 1]):
                if neighbours[k] != v:
                    ties[modules[neighbours[k]]] += weights[k]
            best = modules[v]
            totals[best] -= degrees[v]
            best_gain = ties[best] * all_degrees - totals[best] * degrees[v]  # Whole numbers, so ties are exact.
            for k in range(starts[v], starts[v + 1]):
                module = modules[neighbours[k]]
                gain = ties[module] * all_degrees - totals[module] * degrees[v]
                if gain > best_gain:
                    best, best_gain = module, gain
                ties[module] = 0
            totals[best] += degrees[v]
            n_moved += best != modules[v]
            modules[v] = best
        if not n_moved:
            break
    return modules
