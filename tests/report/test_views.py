from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from streamconn import Layout
from streamconn.report import _views
from streamconn.report._placement import place
from tests.report.networks import grid, random_edges, result


def test_the_strongest_edges_keep_each_signs_share():
    edges = random_edges(100, 1000)
    shown = _views.network_view(result(edges, grid(10)), 50)["edges"]
    ranked = sorted(edges, key=lambda edge: -abs(edge[2]))
    expected = [e for e in ranked if e[2] > 0][:40] + [e for e in ranked if e[2] < 0][:10]
    assert set(zip(shown["source"], shown["target"], strict=True)) == {edge[:2] for edge in expected}
    assert shown["n_matching"] == 1000


def test_a_channels_partners_include_edges_too_weak_for_the_overview():
    edges = random_edges(100, 1000)
    view = _views.network_view(result(edges, grid(10)), 50, channel=7)
    shown = set(zip(view["edges"]["source"], view["edges"]["target"], strict=True))
    assert shown == {edge[:2] for edge in edges if 7 in edge[:2]}
    assert view["channels"]["out_degree"][7] == sum(edge[0] == 7 for edge in edges)
    assert view["channels"]["in_degree"][7] == sum(edge[1] == 7 for edge in edges)


@pytest.mark.parametrize("is_stated", [True, False])
@pytest.mark.parametrize("bin_ms", [0.1, 1, 2.5])
def test_distributions_count_every_edge_and_node_in_the_bin_that_holds_it(bin_ms, is_stated):
    edges = random_edges(100, 5000)
    delays = (np.random.default_rng(0).integers(0, 25 / bin_ms, 5000) * bin_ms).astype(np.float32)
    network = replace(result(edges, grid(10), method={"bin_ms": bin_ms} if is_stated else {}), delay_ms=delays)
    view = _views.network_view(network, 10)
    out_degrees = list(Counter(edge[0] for edge in edges).values())
    for histogram, name, values in [
        (view["delays"], "excitatory", delays[network.weight > 0]),
        (view["delays"], "inhibitory", delays[network.weight < 0]),
        (view["degrees"], "out", out_degrees),
    ]:
        bins = histogram["start"] + histogram["width"] * np.arange(len(histogram[name]) + 1)
        assert histogram[name] == np.histogram(values, bins)[0].tolist()
        assert sum(histogram[name]) == len(values)


@pytest.mark.parametrize(
    "positions",
    [
        [[np.nan, np.nan]] * 60,
        [[np.nan, np.nan]] * 500,
        [[0, 0]] * 5,
        [[0, 0], [0, 0], [100, 0], [100, 0], [100, 0], [0, 100]],
        [[0, 0], [0, 100], [np.nan, np.nan], [np.nan, np.nan], [np.nan, np.nan]],
    ],
)
def test_every_channel_gets_a_place_of_its_own(positions):
    positions = np.array(positions, float)
    points, pitch = place(positions)
    assert pdist(points).min() > 0.2 * pitch
    known = np.isfinite(positions[:, 0])
    assert np.all(np.abs(points[known] - positions[known]) <= pitch / 4)


def test_the_raster_shows_one_wells_spikes_where_they_fell():
    layout = Layout.of(3, labels="abc", wells=["A1", "A2", "A1"])
    view = _views.raster_view(np.array([10.5, 11, 12, 14, 99]), np.array([2, 1, 0, 2, 0]), (10, 20), layout, "A1")
    assert view["labels"] == ["a", "c"]
    for steps, times_s in zip(view["steps"], [[12], [10.5, 14]], strict=True):
        np.testing.assert_allclose(10 + np.array(steps) * view["step_s"], times_s, atol=view["step_s"] * 1.01)
    assert np.mean(view["spikes_per_s"]) == pytest.approx(3 / 10)


def test_the_rasters_rate_leaves_out_time_that_was_not_observed():
    times_s = np.arange(0, 30, 0.01) + 0.005
    pauses_s = [(10.05, 16), (15, 20), (40, np.inf)]
    view = _views.raster_view(times_s, np.zeros(times_s.size, int), (0, 30), grid(2), "all", pauses_s)
    assert view["unobserved"] == [[10.05, 20]]
    assert view["spikes_per_s"] == [100] * 101 + [None] * 99 + [100] * 100


def test_a_dense_raster_is_thinned_but_its_rate_counts_every_spike():
    rng = np.random.default_rng(0)
    view = _views.raster_view(rng.uniform(0, 30, 600_000), rng.integers(0, 4096, 600_000), (0, 30), grid(64), "all")
    assert (len(view["labels"]), view["n_fired"]) == (120, 4096)
    assert np.mean(view["spikes_per_s"]) == pytest.approx(20_000)
