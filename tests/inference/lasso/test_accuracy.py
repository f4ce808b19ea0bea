"""The default connectome on networks with known wiring, on no wiring, and on real recordings."""

import numpy as np
import pytest

from streamconn_replay import open_recording
from streamconn_replay.simulate._presets import make
from streamconn_replay.validate._analysis import recorded
from streamconn_replay.validate._score import score
from tests.inference.lasso.trains import connectome, echo


@pytest.mark.parametrize(
    ("pattern", "duration_s", "excitatory", "inhibitory"),
    [("Example*.mat", None, 0.98, 0.95), ("Example*.mat", 600, 0.88, 0), ("ren_*.npz", None, 0.95, 0)],
)
def test_other_groups_simulations(sample_data, pattern, duration_s, excitatory, inhibitory):
    recording = open_recording(next((sample_data / "ground_truth").glob(pattern)))
    found = score(recorded(recording, duration_s).connectome(), recording.wiring)
    assert found.mcc_excitatory >= excitatory
    assert found.mcc_inhibitory >= inhibitory


def test_the_random_network_of_boschi():
    culture = make("boschi", seed=11)
    result = recorded(culture, 600).connectome()
    assert score(result, culture.wiring).accuracy >= 0.997
    assert result.metrics["ei_ratio"] == pytest.approx(4, rel=0.05)
    assert not set(result.source[result.weight > 0]) & set(result.source[result.weight < 0])


@pytest.mark.parametrize(
    "options",
    [
        {"degree": 100, "excitation": 4, "noise": 5},
        {"degree": 20, "excitation": 12, "inhibition": 10},
        {"degree": 40, "excitation": 9},
    ],
)
def test_hidden_neurons_mislead_it_less_than_the_graph(options):
    culture = make("boschi", seed=11, neurons=1000, observed=100, stdp_s=0, **options)
    analysis = recorded(culture, 600)
    graph = score(analysis.graph(), culture.wiring).mcc
    assert score(analysis.connectome(), culture.wiring).mcc >= max(graph, 0.85)


@pytest.mark.parametrize(
    ("rate_hz", "in_bursts", "quirk"),
    [
        (3, 0, ""),
        (3, 0.8, ""),
        (0.2, 0, ""),
        (0.2, 0.8, ""),
        (3, 0.5, "drift"),
        (3, 0.8, "order"),
        (1, 0.5, "doublets"),
    ],
)
def test_unconnected_trains_stay_unlinked(rate_hz, in_bursts, quirk):
    random, trains = np.random.default_rng(1), []
    onsets = random.uniform(0, 600, 120)
    for n in random.poisson(600 * rate_hz * random.lognormal(0, 0.6, 300)):
        latency, decay = random.uniform([0, 0.01], [0.03, 0.03]) if quirk == "order" else (0, 0.05)
        bursting = random.choice(onsets, n) + latency + random.gamma(2, decay, n)
        train = np.where(random.random(n) < in_bursts, bursting, random.uniform(0, 600, n))
        if quirk == "drift":
            train = train[random.random(n) < 0.55 + 0.45 * np.sin(train / random.uniform(20, 200))]
        trains.append(np.r_[train, echo(random, train, 0.5 * (quirk == "doublets"), 4, 1)])
    result = connectome(trains)
    assert result.source.size <= 0.0002 * result.n_active * (result.n_active - 1)


def test_a_dense_array_that_sees_each_neuron_several_times_stays_sparse(sample_data):
    recording = open_recording(sample_data / "eglen/Maccione2014_P9_7March11_control_SpkTs_bursts_filtered.h5")
    result = recorded(recording, None).connectome()
    assert result.source.size < result.n_active / 10
    assert any("same instant" in note for note in result.notes)


def test_a_scale_free_network_with_hidden_hubs_gains_from_more_data(sample_data):
    recording = open_recording(sample_data / "wired/new_sim7_100.mat")
    for duration_s, least in ((600, 0.8), (1800, 0.85), (None, 0.9)):
        assert score(recorded(recording, duration_s).connectome(), recording.wiring).mcc_excitatory >= least


def test_every_edge_of_a_culture_with_ordered_bursts_shows_in_its_own_correlogram(sample_data):
    analyzer = open_recording(sample_data / "eglen/TC145-C57-DIV21_A.h5").analyzer()
    found = analyzer.connectome()
    exciting = found.weight > 0
    assert exciting.any()
    for source, target, delay_ms in zip(
        *(x[exciting] for x in (found.source, found.target, found.delay_ms)), strict=True
    ):
        lags_ms, counts = analyzer.correlogram(source, target)
        assert counts[np.abs(lags_ms - delay_ms) <= 1].sum() >= 3
