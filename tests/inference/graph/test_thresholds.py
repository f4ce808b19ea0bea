import statistics

import numpy as np
import pytest

from streamconn import Layout
from streamconn.inference import Edges
from streamconn.inference.graph import _thresholds
from streamconn.inference.graph._fit import _select
from streamconn.inference.graph._shuffle import dithered
from tests.oracles import analyzer_of, coupled_trains


def kept(weight, rule):
    edges = _select([Edges(*np.indices(weight.shape).reshape(2, -1), *[weight.ravel()] * 3)], rule)
    return set(zip(edges.source.tolist(), edges.target.tolist(), strict=True))


def pairs(result):
    return list(zip(result.source.tolist(), result.target.tolist(), strict=True))


def weights(seed, n=40):
    random = np.random.default_rng(seed)
    weight = random.standard_t(2, (n, n)) * random.lognormal(0, 1, (n, 1)) * (random.random((n, n)) < 0.9)
    weight[0, 3:] = 0  # A row too short to have a deviation.
    return (weight * ~np.eye(n, dtype=bool)).astype(np.float32)


def stands_out(value, sample, sigmas):
    return len(sample) >= 2 and value > statistics.fmean(sample) + sigmas * np.std(sample, ddof=1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rule", ["paper", "code"])
def test_ddt_follows_its_definition(rule, seed):
    weight, first, second = weights(seed), set(), set()
    for sign, sigmas in ((1, 1), (-1, 2)):
        sizes = {(i, j): sign * float(w) for (i, j), w in np.ndenumerate(weight) if sign * w > 0}
        first |= {pair for pair, size in sizes.items() if stands_out(size, list(sizes.values()), sigmas)}
        rejected = {pair: size for pair, size in sizes.items() if pair not in first}
        for (i, j), size in rejected.items():
            row = [other for (a, b), other in rejected.items() if a == i and (rule == "code" or b != j)]
            column = [other for (_, b), other in rejected.items() if b == j]
            if stands_out(size, row if rule == "paper" else row + column if sign > 0 else column, 3):
                second.add((i, j))
    assert second
    assert kept(weight, _thresholds.hard(weight, (1, 2))) == first
    assert kept(weight, _thresholds.double(weight, (1, 2), 3, rule)) == first | second


def test_equal_weights_do_not_stand_out_from_each_other():
    weight = np.full((50, 50), 0.1, np.float32)
    assert kept(weight, _thresholds.double(weight, (1, 2), 3, "paper")) == set()


def test_density_keeps_the_strongest_share_of_each_sign():
    weight = weights(0)
    order = sorted(np.ndindex(weight.shape), key=lambda pair: weight[pair])
    assert kept(weight, _thresholds.density(weight, (0.1, 0.05))) == {*order[-156:], *order[:78]}
    assert kept(weight, _thresholds.density(weight, (1, 0))) == {pair for pair in order if weight[pair] > 0}


def test_dithering_moves_each_spike_by_its_shift_and_loses_none():
    random = np.random.default_rng(0)
    bins, shifts = np.sort(random.integers(0, 50, 300)), random.integers(-10, 11, 300, np.int32)
    moved, nodes = dithered(bins, np.arange(300, dtype=np.int32), shifts, 50)
    assert np.all(np.diff(moved) >= 0)
    np.testing.assert_array_equal(moved[np.argsort(nodes)], (bins + shifts) % 50)


def test_shuffle_keeps_planted_edges_and_few_others():
    graph = analyzer_of(coupled_trains(30), threshold="shuffle", min_z=0, shuffle_surrogates=40).graph()
    assert {(0, 1), (2, 3), (4, 5)} <= set(pairs(graph))
    assert graph.source.size < 0.06 * 30 * 29


def test_the_default_graph_finds_planted_edges_with_sign_and_delay():
    graph = analyzer_of(coupled_trains(30)).graph()
    found = dict(zip(pairs(graph), zip(np.sign(graph.weight), graph.delay_ms, strict=True), strict=True))
    assert (found[0, 1], found[2, 3], found[4, 5]) == ((1, 5), (1, 12), (-1, 5))
    assert np.all(np.abs(graph.z) >= 4.5)
    np.testing.assert_array_equal(np.sign(graph.z), np.sign(graph.weight))


def test_min_z_only_removes_edges_from_the_papers_graph():
    binned = coupled_trains(30)
    paper, default = analyzer_of(binned, min_z=0).graph(), analyzer_of(binned, keep_artefacts=True).graph()
    assert pairs(default) == [pair for pair, z in zip(pairs(paper), paper.z, strict=True) if abs(z) >= 4.5]


@pytest.mark.parametrize(
    ("distance_um", "speed", "found"),
    [(2000, 400, True), (2001, 400, False), (np.nan, 400, True), (2001, 0, True)],
)
def test_an_edge_faster_than_an_axon_is_dropped(distance_um, speed, found):
    x_um = np.zeros(12)
    x_um[1] = distance_um
    layout = Layout.of(12, x_um=x_um, y_um=np.zeros(12))
    assert ((0, 1) in pairs(analyzer_of(coupled_trains(), layout, max_speed_mm_s=speed).graph())) == found
