"""The costly measures of a network, which come at the refit's pace. docs/measures.md defines each key."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from streamconn.inference import Edges
from streamconn.measures.topology._distributions import FEWEST_FITTED, degree_distribution, histogram
from streamconn.measures.topology._graph import Graph
from streamconn.measures.topology._metrics import FEWEST_NODES, quotient, why_no_index
from streamconn.measures.topology._modules import find_modules
from streamconn.settings import Settings
from streamconn.support import Ints

_TYPES = {1: "excitatory", -1: "inhibitory", 0: None}
_NEED_DIRECTION = "n_drivers driver_fraction n_excitatory_nodes n_inhibitory_nodes delays_ms"
_LEAST_KEPT = 0.5


def describe_topology(
    n_nodes: int, edges: Edges, positions_um: NDArray[np.float64], settings: Settings, *, directed: bool = True
) -> tuple[dict[str, Any], list[str]]:
    """The measures in plain types, and notes that say why any is None. So is what needs direction, without it."""
    graph = Graph.of(n_nodes, edges.source, edges.target)
    n_in, n_out = np.bincount(edges.target, minlength=n_nodes), np.bincount(edges.source, minlength=n_nodes)
    total = n_in + n_out
    ways = {"in": n_in, "out": n_out, "total": total} if directed else {"total": total}
    degrees = {way: degree_distribution(counts) for way, counts in ways.items()}
    votes = np.bincount(edges.source, np.sign(edges.weight), n_nodes)
    drivers = _drivers(n_nodes, edges)
    hubs, modules, modularity = np.zeros(n_nodes, bool), np.full(n_nodes, -1), None
    if graph.n:
        hubs = total > total[graph.nodes].mean() + total[graph.nodes].std()
        modules[graph.nodes], modularity = find_modules(graph, settings.seed)
    lengths_um = np.hypot(*(axis[edges.source] - axis[edges.target] for axis in positions_um.T))
    known = np.isfinite(lengths_um)
    omega, notes = _omega(graph, settings)

    if not len(edges):
        notes = ["There are no edges, so omega, the rich club, modules, degree fits, delays and lengths are undefined."]
    elif unfitted := [name for name, fits in degrees.items() if fits["gaussian"] is None]:
        notes.append(
            f"A degree fit takes {FEWEST_FITTED} linked nodes of unequal degree: none for {', '.join(unfitted)}."
        )
    if not known.all():
        notes.append(f"Edges without a length, because an electrode's position is unknown: {np.count_nonzero(~known)}.")
    nodes = {"hub": hubs.tolist(), "module": [None if module < 0 else module for module in modules.tolist()]}
    described = {
        "omega": omega,
        "n_hubs": int(hubs.sum()),
        "n_drivers": int(drivers.sum()),
        "driver_fraction": quotient(drivers.sum(), n_nodes),
        "n_modules": int(modules.max(initial=-1)) + 1,
        "modularity": modularity,
        "n_excitatory_nodes": int((votes > 0).sum()),
        "n_inhibitory_nodes": int((votes < 0).sum()),
        "degrees": degrees,
        "rich_club": _rich_club(graph, settings) if graph.n >= FEWEST_NODES else None,
        "delays_ms": _by_sign(edges.delay_ms, edges.weight, settings.bin_ms),
        "lengths_um": _by_sign(lengths_um[known], edges.weight[known], _round_step(lengths_um[known].max(initial=0))),
    }
    if not directed:
        return described | dict.fromkeys(_NEED_DIRECTION.split()) | {"nodes": {"degree": total.tolist()} | nodes}, notes
    types = [_TYPES[sign] for sign in np.sign(votes).tolist()]
    nodes = {"in_degree": n_in.tolist(), "out_degree": n_out.tolist(), "type": types} | nodes
    return described | {"nodes": nodes | {"driver": drivers.tolist()}}, notes


def _omega(graph: Graph, settings: Settings) -> tuple[dict[str, Any] | None, list[str]]:
    """Telesford's omega, and She's correction for having recorded only some of a network's neurons."""
    if graph.n < FEWEST_NODES:
        return None, [f"Omega and the rich club are undefined: fewer than {FEWEST_NODES} nodes are linked."]
    (clustering, path_length, n_joined), *references = graph.with_references(Graph.survey, settings, keep_degrees=False)
    if why := why_no_index(graph, clustering, n_joined):
        return None, [f"Omega is undefined for this network: {why}."]
    if not (clustering_ring := graph.lattice().clustering()):
        return None, ["Omega is undefined: a lattice with so few links has no triangles."]
    # The lattice stands for the most clustered wiring of this size, which a graph of cliques can outdo.
    value = float(np.mean(references, axis=0)[1]) / path_length - clustering / max(clustering_ring, clustering)
    kept = 1 - 1.564 * math.exp(-0.080 * graph.n) - 0.279 * math.exp(-0.006 * graph.n)
    notes = ["Omega and its sampling correction are reconstructed from She 2016, not confirmed by its authors."]
    corrected = value / kept if abs(value) <= kept >= _LEAST_KEPT else None
    if corrected is None:
        notes.append("Omega has no sampling correction: it would more than double omega, or take it past 1.")
    return {"value": value, "corrected": corrected, "reconstructed": True}, notes


def _rich_club(graph: Graph, settings: Settings) -> dict[str, Any]:
    """Entry k of each list is about the nodes with more than k neighbours, while there are two of those."""
    degrees = np.bincount(graph.ends.ravel())

    def above(values: Ints) -> Ints:
        return values.size - np.cumsum(np.bincount(values, minlength=degrees.max() + 1))

    def n_links_inside(wiring: Graph) -> Ints:
        return above(np.minimum(degrees[wiring.ends[:, 0]], degrees[wiring.ends[:, 1]]))

    sizes = above(degrees)
    sizes = sizes[sizes > 1]
    n_links = np.array(graph.with_references(n_links_inside, settings, keep_degrees=True))[:, : sizes.size]
    return {
        "n_nodes": sizes.tolist(),
        "coefficient": (2 * n_links[0] / (sizes * (sizes - 1))).tolist(),
        "normalised": list(map(quotient, n_links[0], n_links[1:].mean(axis=0))),
    }


def _drivers(n_nodes: int, edges: Edges) -> NDArray[np.bool_]:
    """One smallest set of nodes that controls the network: the targets that a maximum matching misses (Liu 2011)."""
    ends = edges.source.astype(np.int32), edges.target.astype(np.int32)
    drivers = maximum_bipartite_matching(csr_array((np.ones(len(edges), bool), ends), shape=(n_nodes, n_nodes))) < 0
    drivers[:1] |= not drivers.any()
    return drivers


def _by_sign(values: NDArray[Any], weight: NDArray[np.float32], step: float) -> dict[str, Any]:
    return {"excitatory": histogram(values[weight > 0], step), "inhibitory": histogram(values[weight < 0], step)}


def _round_step(longest_um: float) -> float:
    """50 um, doubled until 128 steps reach `longest_um`."""
    return 50.0 * 2 ** math.ceil(math.log2(max(longest_um / (50 * 128), 1)))
