import numpy as np
import pytest

from streamconn.inference.lasso import _timing
from tests.inference.lasso.trains import RATE_HZ, analyzed, poisson


@pytest.mark.parametrize(("piece_spikes", "piece_bins"), [(1 << 18, 1 << 16), (3, 1 << 16), (1 << 18, 4)])
def test_offsets_are_sums_over_all_coincidences_however_the_spikes_are_cut(monkeypatch, piece_spikes, piece_bins):
    monkeypatch.setattr(_timing, "_PIECE_SPIKES", piece_spikes)
    monkeypatch.setattr(_timing, "_PIECE_BINS", piece_bins)
    window = analyzed(poisson(np.random.default_rng(0), 4, 60, 2), 2).window(frozen=True)
    samples, nodes = map(np.concatenate, zip(*window.chunks(), strict=True))
    bins, sixteenths = np.divmod(samples * 16_000 // RATE_HZ, 16)
    first, second = np.triu_indices(4, 1)
    for row, a, b in zip(_timing.offsets(window, first, second, 6), first, second, strict=True):
        lags, offsets = (np.subtract.outer(x[nodes == b], x[nodes == a]) for x in (bins, sixteenths))
        deviation = np.sqrt(sixteenths[nodes == a].var() + sixteenths[nodes == b].var())
        expected = [(offsets - offsets.mean())[lags == lag].sum() / deviation for lag in range(-6, 7)]
        np.testing.assert_allclose(row, expected, atol=1e-4)


def test_times_in_whole_bins_have_no_offsets():
    trains = [np.arange(start, 2000, step) / 1000 + 1e-9 for start, step in ((0, 7), (3, 11))]
    assert _timing.offsets(analyzed(trains, 2).window(frozen=True), np.array([0]), np.array([1]), 6) is None
