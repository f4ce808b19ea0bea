import numpy as np
import pytest

from streamconn.correlograms import Counts, Segment, n_strips, negative_lags
from tests.oracles import unstripped

N, N_LAGS = 200, 7


@pytest.fixture(scope="module")
def spikes():
    """Silence, a sparse stretch and a burst, so that both ways of counting are used in every strip."""
    random = np.random.default_rng(0)
    bins = np.sort(np.r_[random.integers(100, 2000, 1500), random.integers(900, 960, 6000)])
    return bins, random.integers(0, N, bins.size).astype(np.int32)


def counted(bins, slots):
    binned = np.zeros((N, 2000 + N_LAGS), np.int64)
    np.add.at(binned, (slots, bins), 1)
    counts = Counts(N, N_LAGS)
    counts.update([Segment(bins, slots, 1)])
    return counts, np.stack([binned[:, :2000] @ binned[:, lag : 2000 + lag].T for lag in range(N_LAGS)], axis=1)


def test_counts_over_several_strips_are_the_products_of_the_binned_trains(spikes):
    counts, expected = counted(*spikes)
    np.testing.assert_array_equal(unstripped(counts.values)[:N, :, :N], expected)
    counts.update([Segment(*spikes, -1)])
    assert not counts.values.any()


@pytest.mark.parametrize(
    "slots", [np.arange(N), np.arange(1, N), np.arange(3, N, 2), np.random.default_rng(1).permutation(N)[:130]]
)
def test_any_choice_of_slots_can_be_frozen_or_kept(spikes, slots):
    counts, expected = counted(*spikes)
    expected, n = expected[slots][:, :, slots], slots.size
    np.testing.assert_array_equal(unstripped(counts.frozen(slots))[:, :, :n], expected)
    counts.keep(slots, spare=70)
    np.testing.assert_array_equal(unstripped(counts.values)[:n, :, :n], expected)
    assert counts.values.sum() == expected.sum()


def test_negative_lags_are_those_of_the_reversed_pair(spikes):
    counts, expected = counted(*spikes)
    sources = np.array([199, 0, 64, 63, 130])
    found = unstripped(negative_lags(counts.values, sources, range(1, n_strips(N)), 5))
    np.testing.assert_array_equal(found[:, :, : N - 64], expected[64:, 1:6][:, :, sources].T)
