"""Synapses planted among independent trains, and things that only look like synapses."""

import numpy as np
import pytest

from tests.inference.lasso.trains import connectome, echo, excite, inhibit, pairs, poisson


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize("n", [2, 3, 40])
@pytest.mark.parametrize("delay_ms", [1, 2, 7, 23])
def test_a_synapse_has_its_direction_delay_and_efficacy(random, n, delay_ms):
    trains = poisson(random, n)
    excite(random, trains, 1, 0, 0.2, delay_ms)
    found = connectome(trains)
    assert pairs(found) == {(1, 0)}
    assert found.delay_ms[0] == delay_ms
    assert found.weight[0] == pytest.approx(0.2, rel=0.12)
    assert found.z[0] > 15


def test_inhibition_is_negative_also_against_an_excitatory_edge(random):
    trains = poisson(random, 10, 12)
    excite(random, trains, 0, 1, 0.2, 2)
    inhibit(trains, 1, 0, 1, 6)
    found = connectome(trains)
    assert pairs(found) == {(0, 1), (1, 0)}
    assert np.sign([found.weight, found.z]).tolist() == [[1, -1], [1, -1]]
    assert not any("too short" in note for note in found.notes)


@pytest.mark.parametrize("jitter_ms", [0, 0.4, 1])
def test_strong_excitation_leaves_no_mirrored_inhibition(random, jitter_ms):
    trains = poisson(random, 20, duration_s=3600)
    for source in range(0, 20, 2):
        excite(random, trains, source, source + 1, 0.25, 4, jitter_ms)
    found = connectome(trains, 3600)
    assert pairs(found) == {(source, source + 1) for source in range(0, 20, 2)}
    np.testing.assert_allclose(found.weight, 0.25, rtol=0.1)


@pytest.mark.parametrize("jitter_ms", [1.5, 2])
def test_tall_wide_peaks_are_not_taken_for_rough_baselines(random, jitter_ms):
    trains = poisson(random, 24, 8)
    for source in range(8):
        excite(random, trains, source, source + 8, 0.1 * (source + 1), 8, jitter_ms)
    found = connectome(trains)
    assert pairs(found) == {(source, source + 8) for source in range(8)} and found.weight.min() > 0


@pytest.mark.parametrize("jitter_ms", [0, 0.2])
def test_times_on_a_grid_that_differs_between_channels_neither_make_nor_hide_edges(random, jitter_ms):
    trains = poisson(random, 20, 20)
    for source in range(10):
        excite(random, trains, source, source + 10, 0.04, 3, 0.7)
    trains = [train.round(3) + random.normal(random.uniform(0, 1), jitter_ms, train.size) / 1000 for train in trains]
    assert pairs(connectome(trains)) == {(source, source + 10) for source in range(10)}


def test_faint_peaks_thinner_than_a_bin_are_found(random):
    trains = poisson(random, 40)
    for source in range(20):  # 25 coincidences on 15 in a millisecond.
        excite(random, trains, source, source + 20, 25 / 3000, 1.3, 0.3)
    found = pairs(connectome(trains))
    assert len(found) >= 15 and len(found - {(k, k + 20) for k in range(20)}) <= 1


def test_brief_bursts_that_channels_join_in_a_fixed_order_are_no_synapses(random):
    onsets = random.uniform(0, 600, 400)
    trains = [echo(random, np.tile(onsets, 8), 0.5, latency_ms, 4) for latency_ms in random.uniform(0, 20, 30)]
    assert len(pairs(connectome(trains))) <= 1


def test_weak_synapses_are_kept_beside_strong_ones(random):
    trains, shares = poisson(random, 20), np.geomspace(0.025, 0.8, 10)
    for k, share in enumerate(shares):
        excite(random, trains, k, k + 10, share, 4)
    assert pairs(connectome(trains)) == {(k, k + 10) for k in range(10)}


def test_dense_synapses_with_one_delay_are_not_taken_for_the_null(random):
    trains = poisson(random, 30)
    wired = {(i, j) for i in range(15) for j in range(15, 30) if random.random() < 0.8}
    for source, target in sorted(wired):
        excite(random, trains, source, target, 0.04, 3, 0.7)
    assert pairs(connectome(trains)) == wired


def test_chains_and_recorded_common_sources_are_explained_away(random):
    trains = poisson(random, 12)
    for source, target, delay_ms in [(0, 1, 4), (1, 2, 6), (3, 4, 3), (3, 5, 11)]:
        excite(random, trains, source, target, 0.25, delay_ms, 0.6)
    assert pairs(connectome(trains)) == {(0, 1), (1, 2), (3, 4), (3, 5)}


@pytest.mark.parametrize("jitter_ms", [0.6, 1, 2])
def test_a_hidden_source_that_reaches_two_channels_at_once_is_no_edge(random, jitter_ms):
    hidden, *trains = poisson(random, 13)
    for channel in (0, 1):
        trains[channel] = np.r_[trains[channel], echo(random, hidden, 0.4, 3, jitter_ms)]
    assert not pairs(connectome(trains))


def test_a_source_that_fires_doublets_gets_no_edge_back(random):
    trains = poisson(random, 10)
    trains[0] = np.r_[trains[0], echo(random, trains[0], 0.5, 6, 0.7)]
    excite(random, trains, 0, 1, 0.2, 2)
    assert pairs(connectome(trains)) == {(0, 1)}


@pytest.mark.parametrize("n", [2, 30])
@pytest.mark.parametrize("bin_ms", [0.1, 1])
@pytest.mark.parametrize(("share", "offset_ms"), [(1, 0), (0.6, 0.3), (0.1, 0.5)])
def test_one_neuron_on_two_electrodes_is_no_edge(random, n, bin_ms, share, offset_ms):
    trains = poisson(random, n)
    trains[0] = np.r_[trains[0], echo(random, trains[0], 0.4, 5, 0.7)]  # Its own bursts show in the pair too.
    excite(random, trains, 0, 1, share, offset_ms, 0.1)
    assert not pairs(connectome(trains, bin_ms=bin_ms))


@pytest.mark.parametrize("jitter_ms", [0, 0.5, 2])
def test_an_artefact_on_all_channels_neither_makes_nor_hides_edges(random, jitter_ms):
    trains = poisson(random, 30)
    excite(random, trains, 3, 7, 0.1, 5)
    trains = [np.r_[train, echo(random, np.arange(0.5, 600), 1, 0, jitter_ms)] for train in trains]
    assert pairs(connectome(trains)) == {(3, 7)}


@pytest.mark.parametrize(
    ("bin_ms", "max_delay_ms", "delay_ms"),
    [(0.1, 25, 1.5), (0.1, 5, 1.5), (0.25, 25, 9), (0.5, 10, 3), (2, 50, 30), (5, 100, 20), (1, 6, 3), (1, 400, 300)],
)
def test_any_bins_and_delays(random, bin_ms, max_delay_ms, delay_ms):
    trains = poisson(random, 8)
    excite(random, trains, 2, 5, 0.2, delay_ms)
    found = connectome(trains, bin_ms=bin_ms, max_delay_ms=max_delay_ms)
    assert pairs(found) == {(2, 5)}
    assert found.delay_ms[0] == pytest.approx(delay_ms, abs=max(found.method["bin_ms"], 0.2))


def test_a_given_lambda_is_the_least_z(random):
    trains = poisson(random, 20)
    excite(random, trains, 0, 1, 0.3, 3)
    excite(random, trains, 2, 3, 0.03, 3)
    strict, lax = connectome(trains, lasso_lambda=15), connectome(trains, lasso_lambda=2)
    assert (pairs(strict), strict.method["lambda"]) == ({(0, 1)}, 15)
    assert pairs(lax) > {(0, 1), (2, 3)}
    assert np.abs(lax.z).min() >= 2
