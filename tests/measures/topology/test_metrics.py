from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from scipy.stats import binomtest, chisquare

from streamconn import Settings
from streamconn.measures.topology._graph import Graph
from streamconn.measures.topology._metrics import measure_network
from streamconn.support import _parallel
from tests.measures.topology.graphs import SHAPES, edges_of, path_length, undirected


def assert_equal_to_networkx(n_nodes, edges):
    metrics, notes = measure_network(n_nodes, edges, Settings(swi_samples=2))
    for suffix, part in {
        "": edges.weight != 0,
        "_excitatory": edges.weight > 0,
        "_inhibitory": edges.weight < 0,
    }.items():
        graph = undirected(edges.where(part))
        expected = (nx.average_clustering(graph), path_length(graph)) if len(graph) >= 4 else (None, None)
        assert (metrics["clustering" + suffix], metrics["path_length" + suffix]) == pytest.approx(expected)
    assert all(value is None or np.isfinite(value) for value in metrics.values())
    assert None not in metrics.values() or any("undefined" in note or " has no " in note for note in notes)
    return metrics


def references(graph, n, *, keep_degrees):
    edges = edges_of(graph)
    return Graph.of(len(graph), edges.source, edges.target).with_references(
        lambda g: g, Settings(swi_samples=n), keep_degrees=keep_degrees
    )[1:]


@pytest.mark.parametrize("shape", SHAPES)
def test_clustering_and_path_length_equal_networkx(shape):
    edges = edges_of(SHAPES[shape])
    metrics, graph = assert_equal_to_networkx(len(SHAPES[shape]), edges), undirected(edges)
    joined = sum(len(part) * (len(part) - 1) for part in nx.connected_components(graph))
    assert metrics["connected_fraction"] == pytest.approx(joined / (len(graph) * (len(graph) - 1)))
    assert metrics["density"] == pytest.approx(nx.density(SHAPES[shape]))


@hypothesis_settings(deadline=None)
@given(st.sets(st.tuples(st.integers(0, 11), st.integers(0, 11)).filter(lambda pair: pair[0] != pair[1])))
def test_any_small_graph_equals_networkx_or_says_why_not(pairs):
    assert_equal_to_networkx(12, edges_of(nx.DiGraph(list(pairs))))


def test_counts_and_ratios():
    metrics, _ = measure_network(10, edges_of(nx.complete_graph(10, nx.DiGraph)), Settings())
    names = ["n_excitatory", "n_inhibitory", "ei_ratio", "excitatory_fraction", "swi", "swi_sd"]
    assert [metrics[name] for name in names] == [72, 18, 4.0, 0.8, 1.0, 0.0]
    interval = metrics["excitatory_fraction_low"], metrics["excitatory_fraction_high"]
    assert interval == pytest.approx(tuple(binomtest(72, 90).proportion_ci()))


@pytest.mark.parametrize(
    ("n_nodes", "pairs", "reason"),
    [
        (0, [], "Fewer than two channels"),
        (1, [], "Fewer than two channels"),
        (9, [], "No edges"),
        (9, [(0, 1), (1, 2), (2, 0)], "under 4 nodes"),
        (9, nx.complete_graph(9).edges, "under 10 nodes"),
        (3000, nx.caveman_graph(1000, 3).edges, "in pieces"),  # By the formula, several hundred.
        (40, nx.complete_bipartite_graph(20, 20).edges, "no triangles"),  # By the formula, 0.
    ],
)
def test_an_undefined_index_is_none_with_its_reason(n_nodes, pairs, reason):
    metrics, notes = measure_network(n_nodes, edges_of(nx.DiGraph(list(pairs))), Settings(swi_samples=2))
    assert metrics["swi"] is None
    assert reason in notes[0]
    assert list(metrics) == list(measure_network(150, edges_of(SHAPES["random"]), Settings())[0])


def test_one_sign_alone_has_no_ratio():
    metrics, notes = measure_network(150, edges_of(SHAPES["random"], lambda *_: False), Settings())
    assert (metrics["ei_ratio"], metrics["swi_inhibitory"], metrics["excitatory_fraction"]) == (None, None, 1)
    assert metrics["swi_excitatory"] == metrics["swi"]
    assert len(notes) == 1 and "No inhibitory edges" in notes[0]


@pytest.mark.parametrize("reference", ["size", "degree"])
def test_the_index_and_its_spread_agree_with_networkx_references(reference):
    edges = edges_of(nx.barabasi_albert_graph(80, 5, seed=0))
    graph = undirected(edges)
    m = graph.number_of_edges()
    others = [
        nx.gnm_random_graph(80, m, seed)
        if reference == "size"
        else nx.double_edge_swap(graph.copy(), 3 * m, 99 * m, seed)
        for seed in range(40)
    ]
    ratios = [nx.average_clustering(g) / path_length(g) for g in [graph, *others]]
    indices = ratios[0] / np.array(ratios[1:])
    metrics, notes = measure_network(80, edges, Settings(swi_reference=reference, swi_samples=200))
    assert metrics["swi"] == pytest.approx(indices.mean(), rel=0.05)
    assert metrics["swi_sd"] == pytest.approx(indices.std(), rel=0.35)
    assert "biased under 100" in notes[-1]


@pytest.mark.parametrize("n_links", [3, 8])  # Sparse and dense graphs are drawn in different ways.
def test_every_graph_of_a_size_is_equally_likely(n_links):
    graph = nx.Graph([(0, 1), (2, 3), (3, 4), (0, 2), (0, 3), (0, 4), (1, 2), (1, 3)][:n_links])
    seen = Counter(g.bits.tobytes() for g in references(graph, 1000, keep_degrees=False))
    assert len(seen) == {3: 120, 8: 45}[n_links]
    assert chisquare(list(seen.values())).pvalue > 0.001


def test_rewiring_keeps_every_degree_and_little_else():
    graph = SHAPES["small world"].to_undirected()
    for reference in references(graph, 3, keep_degrees=True):
        rewired = nx.Graph(reference.ends.tolist())
        assert dict(rewired.degree) == dict(graph.degree)
        assert nx.intersection(rewired, graph).number_of_edges() < 0.12 * graph.number_of_edges()
        assert reference.survey()[0] == pytest.approx(nx.average_clustering(rewired))


@pytest.mark.parametrize("reference", ["size", "degree"])
def test_the_seed_decides_and_the_threads_do_not(monkeypatch, reference):
    edges, results = edges_of(nx.gnm_random_graph(300, 6000, seed=0)), []
    for threads, seed in [(1, 0), (3, 0), (3, 2**32 - 1)]:
        monkeypatch.setattr(_parallel._cores, "limit", threads)
        results.append(measure_network(300, edges, Settings(seed=seed, swi_reference=reference, swi_samples=8)))
    assert results[0] == results[1] != results[2]
    assert results[0][0]["swi_samples"] == 8
