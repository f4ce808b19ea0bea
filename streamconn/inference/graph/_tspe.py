"""Total spiking probability edges (De Blasi et al. 2019), as Elephant defines them but from source to target.

All of the method's edge filters and running totals add up to one matrix K, so a pair's score at each delay is K
times its correlogram, and its weight is the score of largest magnitude.
"""

import math
from functools import lru_cache
from itertools import product

import numpy as np
from numba import float32, uint64
from numpy.typing import NDArray

from streamconn.correlograms import Window, negative_lags
from streamconn.inference.graph._estimate import SOURCES_PER_PIECE, Estimate
from streamconn.settings import Settings
from streamconn.support import Array, kernel, parallel_for, prefetch

_TILE = 128  # Targets at a time: in the first-level cache, and too few for BLAS to start threads.


@lru_cache(maxsize=8)
def filter_matrix(settings: Settings) -> NDArray[np.float64]:
    """K[delay, lag + flank], for the lags -flank ... n_lags - 1."""
    n_delays, flank = settings.n_delays, settings.n_flank
    matrix = np.zeros((n_delays, flank + settings.n_lags))
    for a, b, c in product(settings.tspe_flanks, settings.tspe_centres, settings.tspe_gaps):
        edge_filter = np.repeat([-1 / a, 0, 2 / b, 0, -1 / a], [a, c, b, c, a])
        for start in range(n_delays - b + 1):
            first = flank + start - c - a
            matrix[start : start + b, first : first + edge_filter.size] += edge_filter
    matrix.flags.writeable = False
    return matrix


def tspe(window: Window, settings: Settings, estimate: Estimate) -> Estimate:
    """A pair's z is its score over that score's deviation if each lag were Poisson with the local mean."""
    counts, slots, flank = window.counts, window.slots, settings.n_flank
    if not window.n_nodes:
        return estimate
    squares = counts[slots, 0, slots] - window.n_spikes.astype(float) ** 2 / window.n_bins
    spread = np.sqrt(np.maximum(squares, 0) * window.n_bins / max(window.n_bins - 1, 1))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)

    # Whole numbers multiply exactly, so that ties and zeros do not depend on the order of a sum.
    unit = math.lcm(*settings.tspe_flanks, *settings.tspe_centres)
    matrix = np.rint(filter_matrix(settings) * unit) if unit < 2**40 else filter_matrix(settings) * float(unit)
    if settings.tspe_normalize:
        matrix *= _lag_factors(window, scale)[np.abs(np.arange(-flank, settings.n_lags))]
    norms = np.linalg.norm(matrix, axis=1).astype(np.float32)
    # The kernel takes later lags relative to the first, which keeps large counts within float32's precision.
    matrix[:, 0] = matrix.sum(axis=1)
    constants = (matrix.astype(np.float32), norms, scale.astype(np.float32), 1 / unit, window.bin_ms)
    n_slots = int(slots.max()) + 1

    def work(start: int, stop: int) -> None:
        before = negative_lags(counts, slots[start:stop], n_slots, flank)
        _score(counts, before, slots, n_slots, start, *constants, *estimate)

    parallel_for(window.n_nodes, work, grain=SOURCES_PER_PIECE)
    return estimate


def _lag_factors(window: Window, scale: NDArray[np.float64]) -> NDArray[np.float64]:
    """One over each lag's total among different nodes; 0 for a lag that no pair has."""
    totals = np.zeros(window.counts.shape[1])
    for node, slot in enumerate(window.slots):
        others = np.where(window.slots == slot, 0, scale)
        totals += scale[node] * (window.counts[slot][:, window.slots] @ others)
    return np.divide(1, totals, out=np.zeros_like(totals), where=totals > 0)


@kernel
def _score(
    counts: Array, before: Array, slots: Array, n_slots: int, start: int, matrix: Array, norms: Array,
    scale: Array, per_unit: float, bin_ms: float, weight: Array, delay_ms: Array, z: Array,
) -> None:  # fmt: skip
    flank, (n_delays, n_rows) = before.shape[1], matrix.shape
    box_lags = 2 * flank + 1  # The local mean is over the lags within `flank` of the delay.
    tile = np.zeros((n_rows, _TILE), np.float32)
    scores = np.empty((n_delays, _TILE), np.float32)
    box, best_box = np.empty(_TILE, np.float32), np.empty(_TILE, np.float32)
    best, best_z = np.empty(n_slots + _TILE, np.float32), np.empty(n_slots + _TILE, np.float32)
    best_delay = np.empty(n_slots + _TILE, np.int32)
    for s in range(before.shape[0]):
        i = start + s
        slot, next_slot = uint64(slots[i]), slots[min(i + 1, slots.size - 1)]
        for first in range(0, n_slots, _TILE):
            at, n = uint64(first), uint64(min(_TILE, n_slots - first))
            for j in range(n):
                tile[0, j] = before[s, flank - 1, at + j]
            for row in range(1, flank):
                for j in range(n):
                    tile[row, j] = float32(before[s, flank - 1 - row, at + j]) - tile[0, j]
            for lag in range(n_rows - flank):
                # Fetch the next source's block in address order, which memory serves faster than strided rows.
                ahead = (next_slot * counts.shape[2] + first) * counts.shape[1] + lag * _TILE
                for j in range(0, _TILE, 32):
                    prefetch(counts, ahead + j)
                for j in range(n):
                    tile[flank + lag, j] = float32(counts[slot, lag, at + j]) - tile[0, j]
            np.dot(matrix, tile, scores)

            box[:] = 0
            for row in range(1, box_lags):
                for j in range(n):
                    box[j] += tile[row, j]
            for j in range(n):
                best[at + j], best_box[j], best_delay[at + j] = scores[0, j], box[j], 0
            for d in range(1, n_delays):
                leaving = float32(d > 1)  # Row 0 stands for itself minus itself.
                for j in range(n):
                    box[j] += tile[d + 2 * flank, j] - leaving * tile[d - 1, j]
                    better = abs(scores[d, j]) > abs(best[at + j])
                    best[at + j] = scores[d, j] if better else best[at + j]
                    best_box[j] = box[j] if better else best_box[j]
                    best_delay[at + j] = d if better else best_delay[at + j]
            for j in range(n):
                local_mean = max(tile[0, j] + best_box[j] / float32(box_lags), float32(1))
                best_z[at + j] = best[at + j] / np.sqrt(local_mean)
        source_scale = float32(scale[i] * per_unit)
        for j in range(slots.size):
            slot = uint64(slots[j])
            weight[i, j] = best[slot] * source_scale * scale[j]
            delay_ms[i, j] = best_delay[slot] * bin_ms
            z[i, j] = best_z[slot] / max(norms[uint64(best_delay[slot])], float32(1e-30))
        weight[i, i] = z[i, i] = 0
