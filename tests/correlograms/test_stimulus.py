from itertools import pairwise

import numpy as np
import pytest

from streamconn import Analyzer, Layout, Settings
from streamconn.recordings import open_recording
from tests.oracles import analyzer_with, counts_of, flat, pairs_of, poisson_trains


def stimulated(n=40, reached=40, latency_ms=3, jitter_ms=0.06, answers=1.0, n_pulses=120, sites=1, rings=1):
    """Two minutes in which 0 excites 1, and the times of the pulses, which come irregularly."""
    random = np.random.default_rng(0)
    trains = poisson_trains(random, n, 120)
    trains[1] = np.r_[trains[1], trains[0][::3] + 0.004]
    pulses = np.sort(random.choice(np.arange(1, 119, 0.05), n_pulses, replace=False))
    for site in range(sites):
        for channel in random.choice(n, reached, replace=False):
            own = pulses[site::sites][random.random(n_pulses // sites) < answers]
            late_ms = random.normal(random.uniform(0, latency_ms), jitter_ms, own.size)
            trains[channel] = np.r_[
                trains[channel], np.add.outer(own + late_ms / 1000, 0.0017 * np.arange(rings)).ravel()
            ]
    return trains, pulses


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"latency_ms": 0},
        {"latency_ms": 10, "reached": 12},
        {"latency_ms": 8, "jitter_ms": 0.5, "answers": 0.7},
        {"n": 12, "reached": 9, "n_pulses": 600},
        {"rings": 3, "latency_ms": 5},
        {"sites": 3, "reached": 20},
    ],
)
def test_a_stimulus_gives_no_network_and_no_bursts_and_hides_no_synapse(options):
    trains, pulses = stimulated(**options)
    analyzer = analyzer_with(trains)
    graph = analyzer.graph(detail=True)
    assert pairs_of(graph) == pairs_of(analyzer.connectome()) == {(0, 1)}
    assert pairs_of(analyzer.coactivity()) <= {(0, 1)}
    assert graph.detail["activity"]["network_bursts"]["count"] == 0
    assert graph.rates_hz[2:].mean() == pytest.approx(5, rel=0.05)
    (caution,) = [note for note in graph.cautions if "stimulus" in note]
    assert int(caution.partition("(")[2].split()[0]) == pytest.approx(pulses.size, rel=0.03)


def test_kept_artefacts_are_counted_with_a_caution():
    trains, _ = stimulated()
    graph = analyzer_with(trains, keep_artefacts=True).graph()
    assert graph.source.size > 50 and graph.observed_s == graph.end_s and "stimulus" in graph.cautions[0]


def test_a_sliding_window_leaves_out_the_same_however_the_spikes_were_cut():
    samples, channels = flat(stimulated(latency_ms=8, jitter_ms=0.3)[0])
    live, batch = (Analyzer(40, 20_000, window_s=70, settings=Settings(min_rate_hz=0)) for _ in range(2))
    cuts = np.unique(np.r_[0, np.random.default_rng(0).choice(samples, 80), 120 * 20_000])
    for start, until in pairwise(cuts):
        part = (samples >= start) & (samples < until)
        live.push(samples[part], channels[part], until)
        live.window()
    batch.push(samples, channels, cuts[-1])
    assert len(live.window().observed) > 50
    np.testing.assert_array_equal(live.window().observed, batch.window().observed)
    np.testing.assert_array_equal(counts_of(live.window(), 40), counts_of(batch.window(), 40))


def test_a_burst_that_begins_abruptly_is_no_stimulus():
    random = np.random.default_rng(0)
    trains = [np.repeat(np.arange(1, 20), 20) + random.uniform(0, 0.15, 380) for _ in range(600)]
    assert len(analyzer_with(trains).window().observed) == 1


def test_one_neuron_on_many_electrodes_is_no_stimulus():
    trains, _ = stimulated(n=16, reached=16, latency_ms=0.3)
    graph = analyzer_with(trains, Layout.of(16, x_um=np.arange(16) % 4 * 18, y_um=np.arange(16) // 4 * 18)).graph()
    assert graph.observed_s == graph.end_s


@pytest.mark.parametrize(
    "name",
    ["eglen/TC145-C57-DIV21_A.h5", "cultures/TC128-NB-C57-DIV21_A.h5", "eglen/CO_20140212_MW1007-51_DIV12_00_001.h5"],
)
def test_real_cultures_brief_ordered_bursts_are_no_stimulus(sample_data, name):
    recording = open_recording(sample_data / name)
    analyzer = Analyzer(recording.layout, recording.rate_hz, window_s=None)
    for batch in recording.batches():
        analyzer.push(batch.samples, batch.channels, batch.until)
    assert {len(analyzer.window(well).observed) for well in analyzer.wells} == {1}
