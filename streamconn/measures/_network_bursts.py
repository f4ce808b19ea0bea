"""Network bursts: stretches in which far more channels fire at once than independent channels would."""

import math

import numpy as np
from numpy.typing import NDArray

from streamconn.correlograms import Window
from streamconn.settings import Settings
from streamconn.support import Ints, kernel

FEWEST_NODES = 3

_SLICE_S = 0.025
_MOST_SLICES = 1 << 23  # Slices widen in windows of over 58 hours, which bounds the memory.
_CHANCE_PER_SLICE = 1e-5
_LEAST_SHARE, _LEAST_RISE = 0.1, 2.0


class Slices:
    """A window's observed time in slices, with the spikes of each.

    A node adds at most `cap` spikes to a slice's `level`, so that it cannot make a network burst alone. The cap is
    1 in most wells. In a busy one, whose every node fires in every slice, it rises to leave room above the mean.
    """

    def __init__(self, window: Window) -> None:
        self.n_samples = max(window.n_samples, 1)
        self.width = max(_SLICE_S * window.rate_hz, self.n_samples / _MOST_SLICES, 1)  # In samples.
        n_slices, n = math.ceil(self.n_samples / self.width), window.n_nodes
        self.cap = max(math.ceil(2 * _LEAST_RISE * window.n_spikes.sum() / max(n * n_slices, 1)), 1)
        self.level, self.n_spikes = np.zeros((2, n_slices), np.int64)
        self._latest = np.full((n, 2), -1)
        self._reached = np.zeros((n, self.cap + 2), np.int64)
        self._reached[:, 0] = n_slices

    def add(self, elapsed: Ints, nodes: NDArray[np.int32]) -> None:
        _add(elapsed, nodes, self.width, self.cap, self._latest, self._reached, self.level, self.n_spikes)

    def spikes_in(self, starts: Ints, stops: Ints) -> Ints:
        before = np.append(0, np.cumsum(self.n_spikes))
        return np.asarray(before[stops] - before[starts])

    def threshold(self) -> int:
        """The level that a network burst reaches."""
        reached = self._reached[:, :-1] / self.level.size
        shares = -np.diff(reached, append=0)  # Of slices to which a node adds 0, 1, ... spikes.
        # Chernoff's bound on the sum of independent nodes, each of which fires as it does here.
        tilts = np.geomspace(0.001, 30, 60) / self.cap
        moments = np.log(shares @ np.exp(np.outer(np.arange(self.cap + 1), tilts))).sum(axis=0)
        by_chance = ((moments - math.log(_CHANCE_PER_SLICE)) / tilts).min()
        fewest = max(FEWEST_NODES, _LEAST_SHARE * len(shares))
        return math.ceil(max(by_chance, fewest * self.cap, _LEAST_RISE * self.level.mean()))


def find_network_bursts(slices: Slices, threshold: int, window: Window, settings: Settings) -> tuple[Ints, Ints]:
    """The first slice of each, and the slice after its last."""
    raised = np.diff(slices.level > max(slices.level.mean(), threshold / 4), prepend=False, append=False)
    starts, stops = np.flatnonzero(raised).reshape(-1, 2).T
    peaks = np.flatnonzero(slices.level >= threshold)
    peaked = np.searchsorted(peaks, starts) < np.searchsorted(peaks, stops)
    starts, stops = starts[peaked], stops[peaked]
    gaps_s = window.time_s(starts[1:] * slices.width) - window.time_s(stops[:-1] * slices.width)
    joined = np.flatnonzero(gaps_s * 1000 <= settings.burst_max_gap_ms + 1e-6)
    starts, stops = np.delete(starts, joined + 1), np.delete(stops, joined)
    # A few spikes that coincide are synchrony, but no burst.
    full = slices.spikes_in(starts, stops) / FEWEST_NODES >= settings.burst_min_spikes
    return starts[full], stops[full]


@kernel
def _add(
    elapsed: Ints,
    nodes: NDArray[np.int32],
    width: float,
    cap: int,
    latest: Ints,
    reached: Ints,
    level: Ints,
    n_spikes: Ints,
) -> None:
    """`latest` has a node's last slice and its spikes in it. `reached[node, k]` slices hold k of its spikes or more."""
    k = 0
    while k < elapsed.size:
        now, first, added = min(int(elapsed[k] / width), level.size - 1), k, 0
        stop = max(math.ceil((now + 1) * width), elapsed[k] + 1)
        while k < elapsed.size and elapsed[k] < stop:
            node = np.uint32(nodes[k])
            n_own = latest[node, 1] * (latest[node, 0] == now) + 1
            latest[node, 0], latest[node, 1] = now, n_own
            reached[node, min(n_own, cap + 1)] += 1
            added += n_own <= cap
            k += 1
        level[now] += added
        n_spikes[now] += k - first
