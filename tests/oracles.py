"""Slow, obvious counterparts of the kernels, and small spike trains to try them on."""

import math

import numpy as np

from streamconn import Analyzer, Settings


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


def counts_of(window, n_channels):
    """A window's counts, by channel number."""
    lags = np.arange(window.counts.shape[1])
    counts = np.zeros((n_channels, lags.size, n_channels), np.int64)
    counts[np.ix_(window.channels, lags, window.channels)] = window.counts[np.ix_(window.slots, lags, window.slots)]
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


def analyzer_of(binned, layout=None, **settings):
    """An Analyzer that has taken a (channels, bins) matrix of 1 ms bins."""
    channels, samples = (np.repeat(index, binned[binned > 0]) for index in np.nonzero(binned))
    analyzer = Analyzer(layout or len(binned), 1000, window_s=None, settings=Settings(**settings), start_s=0)
    analyzer.push(samples, channels, until=binned.shape[1])
    return analyzer
