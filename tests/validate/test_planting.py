import numpy as np
import pytest

from streamconn_replay.validate import _trains
from streamconn_replay.validate._planting import Synapses, with_thin_peaks


def lags_ms(background, batch, source, target):
    """All lags up to 20 ms from the source's own spikes, which are those that act."""
    before, after = (b.samples[b.channels == k] / 20 for b, k in ((background, source), (batch, target)))
    return np.concatenate([after[(after > t) & (after < t + 20)] - t for t in before])


@pytest.fixture(scope="module")
def background():
    random = np.random.default_rng(0)
    return _trains.ordered(random.uniform(0, 4e6, 40_000), random.integers(0, 20, 40_000), 4_000_000)


def test_planted_synapses_have_their_sign_share_and_delay(background):
    synapses = Synapses(delay=(3, 3), passed=(0.1, 0.1), spread=(0.3, 0.3), depth=(1, 1))
    assert synapses.planted(np.random.default_rng(0), background, 10, 20_000) is None  # Too few channels.
    batch, signs = synapses.planted(np.random.default_rng(0), background, 20, 20_000)
    assert [(signs > 0).sum(), (signs < 0).sum(), (signs * signs.T != 0).sum()] == [40, 15, 0]
    # 2000 spikes on each channel give 40 coincidences in 2 ms by chance.
    for sign, expected in ((1, 40 + 200), (-1, 40 * (1 - 2 * (1 - np.exp(-0.5))))):
        counts = [np.sum(np.abs(lags_ms(background, batch, *pair) - 4) < 1) for pair in np.argwhere(signs == sign)[:8]]
        assert np.mean(counts) == pytest.approx(expected, abs=0.15 * expected + 4)


def test_thin_peaks_are_five_to_ten_deviations_tall(background):
    batch, signs = with_thin_peaks(np.random.default_rng(0), background, 20, 20_000)
    assert signs.sum() == 60
    assert (batch.samples.size - background.samples.size) / 60 == pytest.approx(7.5 * 20**0.5, rel=0.1)
