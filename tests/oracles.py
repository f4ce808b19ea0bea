"""Slow, obvious counterparts of the kernels, and small spike trains to try them on."""

import math

import numpy as np

from streamconn import Analyzer, Settings

PER_BIN = 1000  # So that no two spikes of a channel need share a sample.
RATE_HZ = 1000 * PER_BIN


def brute_counts(samples, channels, n_channels, rate_hz, bin_ms, n_lags):
    """counts[source, lag, target] from every pair of spikes."""
    bins = np.array([math.floor(int(sample) * 1000 / (rate_hz * bin_ms)) for sample in samples], int)
    channels = np.asarray(channels, int)
    lags = bins[None, :] - bins[:, None]
    first, second = np.nonzero((lags >= 0) & (lags < n_lags))
    counts = np.zeros((n_channels, n_lags, n_channels), np.int64)
    np.add.at(counts, (channels[first], lags[first, second], channels[second]), 1)
    return counts


def dense_counts(binned, n_lags):
    """The same from a (channels, bins) matrix."""
    binned = binned.astype(float)
    lagged = [binned[:, : binned.shape[1] - lag] @ binned[:, lag:].T for lag in range(n_lags)]
    return np.stack(lagged, axis=1).astype(np.int64)


def unstripped(counts):
    """Counts in strips as [source, lag, target]."""
    n, n_strips, n_lags, n_lanes = counts.shape
    return counts.swapaxes(1, 2).reshape(n, n_lags, n_strips * n_lanes)


def counts_of(window, n_channels):
    """A window's counts, by channel number."""
    lags = np.arange(window.n_lags)
    counts = np.zeros((n_channels, lags.size, n_channels), np.int64)
    counts[np.ix_(window.channels, lags, window.channels)] = unstripped(window.counts)[
        np.ix_(window.slots, lags, window.slots)
    ]
    return counts


def coupled_trains(n_channels=12, n_bins=60_000, seed=0):
    """Binned spikes in which 0 excites 1 after 5 bins, 2 excites 3 after 12, and 4 silences 5 for bins 3 to 7."""
    random = np.random.default_rng(seed)
    rates = random.uniform(0.01, 0.03, n_channels)
    rates[4:6] = 0.05
    binned = random.poisson(rates[:, None], (n_channels, n_bins))
    for source, target, delay in ((0, 1, 5), (2, 3, 12)):
        binned[target, delay:] += random.binomial(binned[source, :-delay], 0.3)
    for delay in range(3, 8):
        binned[5, delay:] *= binned[4, :-delay] == 0
    return binned


def spikes_of(binned):
    """The samples and channels of a (channels, bins) matrix of 1 ms bins, in time order, at RATE_HZ."""
    bins, channels = np.nonzero(binned.T)
    sizes = binned[channels, bins]
    nth = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    offsets = np.random.default_rng(0).integers(0, PER_BIN - sizes + 1)
    samples = np.repeat(bins * PER_BIN + offsets, sizes) + nth
    order = np.argsort(samples, kind="stable")
    return samples[order], np.repeat(channels, sizes)[order]


def analyzer_of(binned, layout=None, **settings):
    """An Analyzer that has taken a (channels, bins) matrix of 1 ms bins."""
    analyzer = Analyzer(layout or len(binned), RATE_HZ, window_s=None, settings=Settings(**settings), start_s=0)
    analyzer.push(*spikes_of(binned), until=binned.shape[1] * PER_BIN)
    return analyzer


def poisson_trains(random, n, duration_s, rate_hz=5.0):
    return [random.uniform(0, duration_s, random.poisson(rate_hz * duration_s)) for _ in range(n)]


def flat(trains, rate_hz=20_000):
    """The samples and channels, in time order, of trains in seconds."""
    samples = np.rint(np.concatenate(trains) * rate_hz).astype(np.int64)
    order = np.argsort(samples, kind="stable")
    return samples[order], np.repeat(np.arange(len(trains)), [*map(len, trains)])[order]


def analyzer_with(trains, layout=None, rate_hz=20_000, **settings):
    """An Analyzer that has taken trains in seconds."""
    analyzer = Analyzer(layout or len(trains), rate_hz, window_s=None, settings=Settings(**settings))
    analyzer.push(*flat(trains, rate_hz))
    return analyzer


def pairs_of(result):
    return set(zip(result.source.tolist(), result.target.tolist(), strict=True))
