"""Total spiking probability edges (De Blasi et al. 2019), as Elephant defines them but from source to target.

All of the method's edge filters and running totals add up to one matrix K, so a pair's score at each delay is K
times its correlogram, and its weight is the score of largest magnitude. K is scaled to whole numbers, so that
scores are exact, and ties and zeros do not depend on the order of a sum. Processors multiply 16-bit numbers fastest,
two lags at a stroke. A source whose counts are too large for that is scored again in float64.
"""

import math
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from numba import float32, uint64
from numpy.typing import NDArray

from streamconn.correlograms import Window, n_strips, negative_lags, positive_lags
from streamconn.inference.graph._estimate import Estimate, Estimator
from streamconn.settings import Settings
from streamconn.support import (
    LANES,
    Array,
    aligned_empty,
    bare_kernel,
    first_lanes,
    load,
    prefetch,
    spread,
    store,
    store_pairs,
    weigh_pairs,
    where,
)

_LARGEST_SHORT = 2**15 - 1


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


def tspe(window: Window, settings: Settings) -> Estimator:
    """A pair's z is its score over that score's deviation if each lag were Poisson with the local mean."""
    counts, slots, flank = window.counts, window.slots, settings.n_flank
    squares = window.squares - window.n_spikes.astype(float) ** 2 / window.n_bins
    deviation = np.sqrt(np.maximum(squares, 0) * window.n_bins / max(window.n_bins - 1, 1))
    scale = np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > 0)

    unit = math.lcm(*settings.tspe_flanks, *settings.tspe_centres)
    matrix = np.rint(filter_matrix(settings) * unit) if unit < 2**40 else filter_matrix(settings) * float(unit)
    if settings.tspe_normalize:
        matrix *= _lag_factors(window, scale)[np.abs(np.arange(-flank, settings.n_lags))]
    per_norm = 1 / np.maximum(np.linalg.norm(matrix, axis=1), 1e-30)
    delays_ms = np.arange(len(matrix)) * window.bin_ms
    n_slots = int(slots.max(initial=0)) + 1
    strips, by_slot = range(n_strips(n_slots)), np.zeros(n_strips(n_slots) * LANES, np.float32)
    by_slot[slots] = scale
    factors = by_slot, *(each.astype(np.float32) for each in (by_slot.astype(float) / unit, per_norm, delays_ms))
    in_floats, in_shorts = _terms(matrix, np.float64), None
    if not settings.tspe_normalize and np.abs(matrix).max() <= 2 * _LARGEST_SHORT:
        in_shorts = _terms(matrix, np.int16)
        # A row of K sums to 0, so a score is at most the largest count times half of the row's magnitudes.
        most = min(2**32 / (np.abs(matrix).sum(axis=1).max() + 1), _LARGEST_SHORT)

    def fill(start: int, stop: int, rows: Estimate) -> None:
        before = negative_lags(counts, slots[start:stop], strips, flank)
        bits, found = np.empty((stop - start, LANES), before.dtype), aligned_empty((3, by_slot.size), np.float32)

        def score(which: Array, terms: tuple[Array, Array, Array]) -> None:
            tile = aligned_empty((matrix.shape[1] + 1) * LANES, terms[2].dtype)
            _score(counts, before, slots, start, which, *terms, tile, bits, found, *rows, *factors)

        which = np.arange(stop - start)
        if in_shorts:
            score(which, in_shorts)
            which = which[bits.max(axis=1) > most]
        if which.size:
            score(which, in_floats)

    return fill


def _terms(matrix: Array, dtype: Any) -> tuple[Array, Array, Array]:
    """Row d as the terms `starts[d]` up to `starts[d + 1]`, each with the place of a pair of lags and their weights."""
    pairs = np.pad(matrix, ((0, 0), (0, matrix.shape[1] % 2))).reshape(len(matrix), -1, 2)
    fitting = pairs.clip(-_LARGEST_SHORT, _LARGEST_SHORT) if dtype == np.int16 else pairs
    parts = np.stack([fitting, pairs - fitting], axis=2)  # A weight too large for its type takes a second term.
    used = parts.any(axis=3)
    rows, places, _ = np.nonzero(used)
    starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
    return starts.astype(np.uint32), 2 * LANES * places, parts[used].astype(dtype)


def _lag_factors(window: Window, scale: NDArray[np.float64]) -> NDArray[np.float64]:
    """One over each lag's total among different nodes; 0 for a lag that no pair has."""
    totals = np.zeros(window.n_lags)
    for node, slot in enumerate(window.slots):
        others = np.where(window.slots == slot, 0, scale)
        totals += scale[node] * (others @ positive_lags(window.counts, slot, window.slots))
    return np.divide(1, totals, out=np.zeros_like(totals), where=totals > 0)


@bare_kernel
def _score(
    counts: Array, before: Array, slots: Array, start: int, which: Array,
    starts: Array, places: Array, weights: Array, tile: Array, bits: Array, found: Array,
    weight: Array, delay_ms: Array, z: Array, scale: Array, source_scale: Array, per_norm: Array, delays_ms: Array,
) -> None:  # fmt: skip
    """Fill in the rows `which`, whose sources are counted from `start`, a strip of targets at a time.

    `bits[s]` gets every bit that is set in a count of that source with another slot. `tile` is room for a strip's
    correlograms, and `found` for one source's weight, delay and z with each slot.
    """
    flank, n_columns, (_, width, n_lags, _) = before.shape[2], scale.size, counts.shape
    nothing, zero = spread(counts.dtype.type(0)), spread(float32(0))

    def at_lag(lag: int, own: int, mirrored: int) -> Any:
        return load(counts, own + lag * LANES) if lag >= 0 else load(before, mirrored - lag * LANES)

    for s in which:
        slot, all_seen = slots[start + s], nothing
        for first in range(0, n_columns, LANES):
            own, mirrored = (slot * width * LANES + first) * n_lags, (s * n_columns + first) * flank - LANES
            seen = nothing
            for lag in range(-flank, n_lags, 2):
                one = at_lag(lag, own, mirrored)
                other = at_lag(min(lag + 1, n_lags - 1), own, mirrored)
                store_pairs(tile, (flank + lag) * LANES, one, other)
                seen = seen | one | other
            all_seen = all_seen | where(
                first_lanes(slot - first), seen, where(first_lanes(slot - first + 1), nothing, seen)
            )

            some = weigh_pairs(tile, 0, weights, 0)
            best = best_size = best_box = box = some - some  # The box sums the lags within `flank` of the delay.
            best_delay, best_norm = zero, zero + per_norm[0]
            for lag in range(-flank, flank):
                box = box + at_lag(lag, own, mirrored)
                prefetch(before, mirrored + 2 * flank * LANES + (lag + flank + 2) * 32)
            for d in range(starts.size - 1):
                for line in range(3):
                    prefetch(counts, own + 2 * LANES * n_lags + 32 * (3 * d + line))
                score = some - some
                for k in range(starts[d], starts[d + 1]):
                    score = score + weigh_pairs(tile, places[k], weights, 2 * k)
                box = box + load(counts, own + (d + flank) * LANES)
                better, best_size = abs(score) > best_size, max(abs(score), best_size)
                best, best_box = where(better, score, best), where(better, box, best_box)
                best_delay = where(better, spread(delays_ms[d]), best_delay)
                best_norm = where(better, spread(per_norm[d]), best_norm)
                box = box - at_lag(d - flank, own, mirrored)
            deviation = np.sqrt(max((zero + best_box) * (1 / (2 * flank + 1)), 1))
            store(found, first, (zero + best) * source_scale[slot] * load(scale, first))
            store(found, n_columns + first, best_delay)
            store(found, 2 * n_columns + first, (zero + best) / deviation * best_norm)
        store(bits, s * LANES, all_seen)
        for j in range(slots.size):
            target = uint64(slots[j])
            weight[s, j], delay_ms[s, j], z[s, j] = found[0, target], found[1, target], found[2, target]
        weight[s, start + s] = z[s, start + s] = 0
