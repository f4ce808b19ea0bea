"""The shuffle threshold: each pair against its own weights in surrogates whose spikes are dithered."""

from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist

import numpy as np
from numba import uint64

from streamconn.correlograms import Counts, Segment, Window
from streamconn.inference.graph._estimate import Estimate
from streamconn.inference.graph._thresholds import Rule
from streamconn.settings import Settings
from streamconn.support import Array, kernel


def shuffle(window: Window, settings: Settings, estimator: Callable[[Window, Settings], Estimate]) -> Rule:
    """Keep a magnitude that a one-sided z-test finds above those of the pair's surrogates."""
    bins, nodes = window.binned_spikes()
    reach = max(1, round(settings.shuffle_jitter_ms / window.bin_ms))
    random = np.random.default_rng(settings.seed)
    counts = Counts(window.n_nodes, settings.n_lags)
    total, squares = np.zeros((2, window.n_nodes, window.n_nodes))
    n = settings.shuffle_surrogates
    for _ in range(n):
        shifts = random.integers(-reach, reach + 1, bins.size, np.int32)
        counts.clear()
        counts.update([Segment(*dithered(bins, nodes, shifts, window.n_bins), 1)])
        surrogate = replace(
            window, counts=counts.values, slots=np.arange(window.n_nodes), squares=counts.squares[: window.n_nodes]
        )
        size = np.abs(estimator(surrogate, settings).weight)
        total += size
        squares += size * size
    deviation = np.sqrt(np.maximum(squares - total**2 / n, 0) / (n - 1))
    cuts = total / n + NormalDist().inv_cdf(1 - settings.shuffle_alpha) * deviation
    return lambda source, target, sign, size: size > cuts[source, target]


@kernel
def dithered(bins: Array, nodes: Array, shifts: Array, n_bins: int) -> tuple[Array, Array]:
    """The shifted spikes in time order, by a counting sort. The window's ends wrap, so that no spike is lost."""
    places = np.zeros(n_bins + 1, np.uint32)
    moved = np.empty(bins.size, np.uint64)
    for k in range(bins.size):
        to = bins[k] + shifts[k]
        moved[k] = to if 0 <= to < n_bins else to % n_bins
        places[moved[k] + uint64(1)] += 1
    for b in range(n_bins):
        places[b + 1] += places[b]
    new_bins, new_nodes = np.empty_like(bins), np.empty_like(nodes)
    for k in range(bins.size):
        place = places[moved[k]]
        places[moved[k]] += 1
        new_bins[place], new_nodes[place] = moved[k], nodes[k]
    return new_bins, new_nodes
