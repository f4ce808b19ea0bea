"""A copy of a recording in which no channel's spikes depend on another's, so that every edge found in it is false."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from streamconn.support import Array, Ints

_SMOOTHING_MS = 5  # Bursts are aligned this finely, which keeps the order in which channels join them.
_BURST_S = 1.0  # The stretch around a peak that moves as one.
_FEWEST_BURSTS = 10  # Among more channels than bursts, two keep one in so many of their coincidences.


def without_synapses(
    random: Generator, samples: Ints, nodes: Array, n_samples: int, rate_hz: float
) -> tuple[Ints, Array]:
    """The same spikes at other samples below `n_samples`, no longer in time order.

    Each channel plays the network bursts in an order of its own, and the time between them from a start of its own.
    Rates, each channel's bursts, and the shape that bursts give to a correlogram all stay.
    """
    if not samples.size:
        return samples, nodes
    length, n_nodes = max(round(_BURST_S * rate_hz), 1), int(nodes.max()) + 1
    starts = _burst_starts(samples, n_samples, length, rate_hz)
    n_begun = np.searchsorted(starts, samples, side="right")
    into_burst = samples - np.r_[-length, starts][n_begun]
    inside = into_burst < length

    # With the bursts cut out, the rest is one stretch, which is turned like a ring and then opened again.
    n_between = max(n_samples - starts.size * length, 1)
    between = (samples - n_begun * length + random.integers(n_between, size=n_nodes)[nodes]) % n_between
    moved = between + length * np.searchsorted(starts - length * np.arange(starts.size), between, side="right")
    if starts.size >= n_nodes:  # Each channel starts from another burst, so that no two ever meet in the same one.
        places = np.array([np.roll(starts, turn) for turn in random.permutation(starts.size)[:n_nodes]])
    else:
        places = random.permuted(np.tile(starts, (n_nodes, 1)), axis=1)
    moved[inside] = places[nodes[inside], n_begun[inside] - 1] + into_burst[inside]
    return moved, nodes


def _burst_starts(samples: Ints, n_samples: int, length: int, rate_hz: float) -> Ints:
    """Stretches of `length` samples, none overlapping, each centred on a peak that towers over the mean rate."""
    per_ms = rate_hz / 1000
    rate = gaussian_filter1d(np.bincount((samples / per_ms).astype(np.int64)).astype(np.float32), _SMOOTHING_MS)
    tall = max(4 * rate.mean(), np.quantile(rate, 0.999) / 4)
    apart = int((length + 1) / per_ms) + 1
    peaks = np.flatnonzero((rate >= tall) & (rate == maximum_filter1d(rate, 2 * apart + 1)))
    peaks = peaks[np.diff(peaks, prepend=-apart - 1) > apart]  # The first of equal ones.
    starts = (peaks * per_ms).astype(np.int64) - length // 2
    starts = starts[(starts >= 0) & (starts + length <= n_samples)]
    return starts if starts.size >= _FEWEST_BURSTS else starts[:0]
