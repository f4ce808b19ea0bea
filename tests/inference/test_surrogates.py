import numpy as np
import pytest

from streamconn.inference._surrogates import without_synapses

RATE_HZ, N_SAMPLES = 10_000, 6_000_000


def lags_ms(samples, nodes):
    """A histogram of the lags from channel 0 to channel 1, in whole ms from -50."""
    lags = np.subtract.outer(samples[nodes == 1], samples[nodes == 0]) / 10
    return np.histogram(lags, np.arange(-50.5, 51))[0]


@pytest.mark.parametrize("n_bursts", [0, 3, 100])
def test_the_copy_keeps_rates_and_bursts_and_loses_synapses(n_bursts):
    random = np.random.default_rng(0)
    onsets = np.linspace(20_000, N_SAMPLES - 20_000, n_bursts)
    trains = [
        np.r_[random.uniform(0, N_SAMPLES - 99, 600), np.repeat(onsets, 10) + random.normal(late, 100, 10 * n_bursts)]
        for late in [0, 200, *[100] * 18]
    ]
    trains[1] = np.r_[trains[1], trains[0][:600] + 30]
    samples, nodes = np.concatenate(trains).astype(np.int64), np.repeat(np.arange(20), [t.size for t in trains])
    moved, same = without_synapses(random, samples, nodes, N_SAMPLES, RATE_HZ)
    assert np.array_equal(same, nodes) and 0 <= moved.min() <= moved.max() < N_SAMPLES
    before, after = lags_ms(samples, nodes), lags_ms(moved, nodes)
    assert before[53] - before[52] > 500 and abs(after[53] - after[52]) < 60
    if n_bursts == 100:
        assert after[60:80].sum() == pytest.approx(before[60:80].sum(), rel=0.1)


def test_no_spikes_and_a_single_sample():
    for samples in (np.empty(0, np.int64), np.zeros(1, np.int64)):
        assert without_synapses(np.random.default_rng(0), samples, samples, 1, 1000)[0].tolist() == samples.tolist()
