import numpy as np
import pytest

from streamconn import Analyzer, Layout
from streamconn_replay.simulate import make
from tests.oracles import analyzer_with, pairs_of, poisson_trains


def heard():
    """In a row: electrodes 0 and 1 hear one neuron, 3 and 4 another that it excites after 1.3 ms, and 2 both."""
    random = np.random.default_rng(0)
    one, other = poisson_trains(random, 2, 300)
    other = np.r_[other, one[::2] + 0.0013]
    shares = [(one, 0.5), (one, 0.9), (np.r_[one, other], 0.7), (other, 0.9), (other, 0.4)]
    trains = [times[random.random(times.size) < share] for times, share in shares]
    return [times + random.uniform(0, 0.0003, times.size) for times in trains]


def row(pitch_um, **options):
    return Layout.of(5, x_um=np.arange(5) * pitch_um, y_um=np.zeros(5), **options)


@pytest.mark.parametrize("bin_ms", [1, 0.25])
def test_the_best_electrode_that_hears_only_one_neuron_stands_for_it(bin_ms):
    analyzer = analyzer_with(heard(), row(42), bin_ms=bin_ms)
    result = analyzer.connectome()
    assert (result.nodes.tolist(), result.merged.tolist(), result.same_as.tolist()) == ([1, 3], [0, 2, 4], [1, 3, 3])
    assert result.merged_rates_hz[0] == pytest.approx(2.5, rel=0.1)
    assert pairs_of(result) == {(1, 3)}


@pytest.mark.parametrize(
    ("layout", "settings"),
    [(row(100), {}), (row(0), {}), (row(42, sorted_units=True), {}), (Layout.of(5), {}), (row(42), {"min_z": 0})],
)
def test_sparse_arrays_sorted_units_and_the_published_method_are_left_alone(layout, settings):
    assert analyzer_with(heard(), layout, **settings).graph().n_active == 5


def test_neighbours_that_only_burst_together_stay_apart():
    random = np.random.default_rng(0)
    trains = [np.repeat(np.arange(1, 300), 8) + random.normal(0, 0.008, 8 * 299) for _ in range(5)]
    assert analyzer_with(trains, row(42)).graph().n_active == 5


def test_a_simulated_chip_gives_each_synapse_once():
    scores = []
    for seed in range(3):  # On so small a chip, each neuron is 3 % of the synapses.
        chip = make("dense-chip", neurons=60, chip_side=40, seed=seed)
        analyzer, batch = Analyzer(chip.layout, chip.rate_hz), chip.record(300)
        analyzer.push(batch.samples, batch.channels, batch.until)
        scores.append(chip.score(analyzer.connectome()))
    precision, recall = np.mean(scores, axis=0)
    assert precision > 0.9 and recall > 0.85
