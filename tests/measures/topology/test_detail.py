import json
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from streamconn import Analyzer, Settings
from streamconn.measures.topology._detail import describe_topology
from streamconn.measures.topology._distributions import degree_distribution
from tests.measures.topology.graphs import SHAPES, edges_of, path_length, undirected


def described(graph, n_nodes=None, **settings):
    n = len(graph) if n_nodes is None else n_nodes
    positions_um = np.column_stack([30.0 * np.arange(n), 40.0 * np.arange(n)])
    detail, notes = describe_topology(n, edges_of(graph), positions_um, Settings(**settings))
    assert json.loads(json.dumps(detail, allow_nan=False)) == detail
    assert {len(column) for column in detail["nodes"].values()} == {n}
    return detail, " ".join(notes)


def n_matched(graph, targets):
    bipartite = nx.Graph((a, ("to", b)) for a, b in graph.edges if b in targets)
    return len(nx.bipartite.maximum_matching(bipartite, [a for a in graph if a in bipartite])) // 2


@pytest.mark.parametrize("shape", SHAPES)
def test_degrees_hubs_and_rich_club_equal_networkx(shape):
    graph = SHAPES[shape]
    detail, _ = described(graph)
    nodes = sorted(graph)
    assert detail["nodes"]["in_degree"] == [graph.in_degree(v) for v in nodes]
    assert detail["nodes"]["out_degree"] == [graph.out_degree(v) for v in nodes]
    assert detail["degrees"]["total"]["counts"] == nx.degree_histogram(graph)
    linked = [degree for _, degree in graph.degree if degree]
    assert detail["nodes"]["hub"] == [graph.degree(v) > np.mean(linked) + np.std(linked) for v in nodes]
    curve = nx.rich_club_coefficient(undirected(edges_of(graph)), normalized=False)
    assert detail["rich_club"]["coefficient"] == pytest.approx(list(curve.values()))


@pytest.mark.parametrize("shape", SHAPES)
def test_drivers_are_what_a_maximum_matching_leaves(shape):
    graph = SHAPES[shape]
    detail, _ = described(graph)
    assert detail["n_drivers"] == max(len(graph) - n_matched(graph, graph), 1)
    driven = {v for v in graph if not detail["nodes"]["driver"][v]}
    assert n_matched(graph, driven) == len(driven) == len(graph) - detail["n_drivers"]


@pytest.mark.parametrize("shape", SHAPES)
def test_modules_are_as_good_as_those_of_networkx(shape):
    detail, _ = described(SHAPES[shape])
    graph, of = undirected(edges_of(SHAPES[shape])), detail["nodes"]["module"]
    modules = [{v for v in graph if of[v] == k} for k in range(detail["n_modules"])]
    assert detail["modularity"] == pytest.approx(nx.community.modularity(graph, modules))
    assert detail["modularity"] > nx.community.modularity(graph, nx.community.louvain_communities(graph, seed=0)) - 0.02
    assert all(nx.is_connected(graph.subgraph(module)) for module in modules)
    assert [v for v, module in enumerate(of) if module is None] == list(nx.isolates(SHAPES[shape]))


def test_planted_modules_are_found_largest_first():
    detail, _ = described(nx.random_partition_graph([20, 40, 30], 0.5, 0.02, seed=0, directed=True))
    assert detail["nodes"]["module"] == [2] * 20 + [0] * 40 + [1] * 30


def test_a_planted_rich_club_stands_out_and_a_random_graph_has_none():
    graph = nx.gnm_random_graph(300, 1500, seed=0)
    assert described(graph)[0]["rich_club"]["normalised"][:11] == pytest.approx([1] * 11, abs=0.08)
    graph.add_edges_from(nx.complete_graph(20).edges)
    assert described(graph)[0]["rich_club"]["normalised"][22] > 2


@pytest.mark.parametrize(("rewired", "low", "high"), [(0, -1, -0.5), (0.1, -0.2, 0.3), (1, 0.8, 1)])
def test_omega_runs_from_lattice_to_random(rewired, low, high):
    graph = nx.watts_strogatz_graph(200, 8, rewired, seed=0)
    detail, notes = described(graph)
    lattice, random = nx.watts_strogatz_graph(200, 8, 0), nx.gnm_random_graph(200, 800, seed=0)
    expected = path_length(random) / path_length(graph) - nx.average_clustering(graph) / nx.average_clustering(lattice)
    assert low < detail["omega"]["value"] == pytest.approx(expected, abs=0.01)
    assert expected < high
    corrected = detail["omega"]["value"] / (1 - 0.084)
    assert detail["omega"]["corrected"] == (pytest.approx(corrected, rel=1e-3) if abs(corrected) < 1 else None)
    assert "reconstructed" in notes


@pytest.mark.parametrize("graph", [nx.barbell_graph(5, 2), nx.windmill_graph(30, 3), nx.lollipop_graph(4, 30)])
def test_omega_stays_on_its_scale(graph):
    omega = described(graph)[0]["omega"]
    assert -1 <= omega["value"] <= 1.1 and abs(omega["corrected"] or 0) <= 1


@pytest.mark.parametrize(("graph", "why"), [(nx.complete_graph(9), "under 10"), (nx.caveman_graph(9, 4), "in pieces")])
def test_a_small_or_broken_network_has_no_omega(graph, why):
    detail, notes = described(graph)
    assert detail["omega"] is None and why in notes


def test_each_fit_recovers_its_own_distribution():
    heavy = degree_distribution(stats.zipf(2.5).rvs(4000, random_state=0))
    assert heavy["power_law"]["exponent"] == pytest.approx(2.5, abs=0.08)
    assert heavy["power_law"]["ks"] < 0.02 < heavy["gaussian"]["ks"]
    narrow = degree_distribution(stats.norm(40, 6).rvs(4000, random_state=0).round().astype(int))
    assert (narrow["gaussian"]["mean"], narrow["gaussian"]["sd"]) == pytest.approx((40, 6), abs=0.3)
    assert narrow["gaussian"]["ks"] < 0.02 < narrow["power_law"]["ks"]


def test_types_delays_and_lengths():
    edges = edges_of(nx.DiGraph([(0, 1), (0, 2), (0, 3), (1, 0), (1, 2), (2, 0)]), lambda _, target: target in (0, 3))
    detail, notes = describe_topology(4, edges, np.array([[0, 0], [30, 40], [90, 120], [np.nan, np.nan]]), Settings())
    assert detail["nodes"]["type"] == ["excitatory", None, "inhibitory", None]
    assert detail["delays_ms"]["inhibitory"] == {"mean": 2, "median": 2, "step": 1, "counts": [0, 1, 1, 1]}
    assert detail["lengths_um"]["inhibitory"] == {"mean": 100, "median": 100, "step": 50, "counts": [0, 1, 0, 1]}
    assert "position is unknown: 1" in notes[-1]


@pytest.mark.parametrize(("n_nodes", "pairs"), [(0, []), (1, []), (5, []), (5, [(0, 1)]), (5, [(0, 1), (2, 3)])])
def test_empty_and_tiny_graphs_give_none_with_a_reason(n_nodes, pairs):
    detail, notes = described(nx.DiGraph(pairs), n_nodes)
    assert detail["omega"] is None and detail["degrees"]["total"]["gaussian"] is None
    assert "undefined" in notes


def test_the_manual_defines_every_key():
    def keys(value):
        return {key for name, inner in value.items() for key in (name, *keys(inner))} if isinstance(value, dict) else ()

    analyzer = Analyzer(2, 1000)
    analyzer.push([1, 2], [0, 1])
    result, topology = analyzer.graph(detail=True), described(SHAPES["random"])[0]
    manual = (Path(__file__).parents[3] / "docs" / "measures.md").read_text(encoding="utf-8")
    assert keys(result.metrics | result.detail | {"topology": topology}) <= set(re.findall(r"`(\w+)`", manual))
