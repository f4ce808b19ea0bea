"""Edges that an estimator reports although the pair's own correlogram shows something else.

A filter sees only that some lags differ from those around them. That is also so beside a peak, in the trough of a
rhythm, and on a peak that lies at lag 0. Each edge that passed the threshold is therefore looked at once more.
Widths here are in steps of about a millisecond, into which finer bins are pooled.
"""

import math

import numpy as np

from streamconn.correlograms import Window
from streamconn.inference._edges import Edges
from streamconn.support import LANES, Array, bare_kernel, parallel_for, prefetch, subkernel

SOUND, LAG_ZERO, FLANK, TROUGH = range(4)

_WIDTHS = (1, 2, 3, 5)  # Of the peak or dip itself.
_SIDE = 5  # Of the stretch on each side that it is compared with.
_NEAR = 8  # A peak this early may be the shoulder of one at lag 0.
_SHADOW = 11  # A peak or dip this long before can pass for its opposite.
_MARGIN = 16  # How far all this reaches beyond a delay.
_SIDE_Z = 2.25  # An edge has passed --min-z against both sides together, so each alone need show only this.
_ALONE_Z, _DWARFING = 3.5, 3.0  # What is asked in the shadow of something this many times as large.
_CLEAR_Z = 3.0
_FIRST_TROUGH_MS = 5.0  # Half a cycle at 100 Hz. Inhibition acts sooner than cultures oscillate.
_MIRRORED = 0.6  # A rhythm falls by at least this share as much before lag 0 as after it.


def judge(edges: Edges, window: Window) -> Array:
    """SOUND for each edge, or the kind of artefact that it is."""
    pooled = max(math.floor(1 / window.bin_ms + 1e-9) - 1, 0) | 1
    step_ms = pooled * window.bin_ms
    delays = np.rint(edges.delay_ms / step_ms).astype(np.int64)
    columns = window.slots[edges.source], window.slots[edges.target], delays, np.sign(edges.weight)
    verdicts = np.empty(len(edges), np.int8)
    zero = (window.n_lags - 1) // pooled + 1 + _MARGIN

    def work(start: int, stop: int) -> None:
        room = np.empty(2 * window.n_lags - 1, np.int64), np.zeros(2 * zero + 2)
        _judge_edges(window.counts, *columns, pooled, _FIRST_TROUGH_MS / step_ms, *room, verdicts, start, stop)

    parallel_for(len(edges), work, grain=8192)
    return verdicts


@bare_kernel
def _judge_edges(
    counts: Array, sources: Array, targets: Array, delays: Array, signs: Array, pooled: int, first_trough: float,
    row: Array, sums: Array, verdicts: Array, start: int, stop: int,
) -> None:  # fmt: skip
    """`row` is room for a correlogram, and `sums` for its running sums: lag 0 is `sums[zero + 1] - sums[zero]`."""
    last, zero = counts.shape[2] - 1, sums.size // 2 - 1
    for k in range(start, stop):
        i, j, delay = np.uint32(sources[k]), np.uint32(targets[k]), delays[k]
        earliest = -delay - _MARGIN if signs[k] < 0 else -_NEAR
        # Loops this short have many fetches under way at once.
        for lag in range(min((delay + _MARGIN) * pooled, last) + 1):
            row[np.uint64(last + lag)] = counts[i, j // LANES, lag, j % LANES]
        for lag in range(1, min(pooled // 2 - earliest * pooled, last) + 1):
            row[np.uint64(last - lag)] = counts[j, i // LANES, lag, i % LANES]
        total = sums[zero + earliest] = 0
        for step in range(earliest, delay + _MARGIN):
            for lag in range(step * pooled - pooled // 2, step * pooled + pooled // 2 + 1):
                total += row[np.uint64(last + min(max(lag, -last), last))]
            sums[zero + step + 1] = total
        i, j = np.uint32(sources[min(k + 1, stop - 1)]), np.uint32(targets[min(k + 1, stop - 1)])
        for lag in range(last + 1):  # The next edge's, while this one is judged.
            prefetch(counts, ((i * counts.shape[1] + j // LANES) * (last + 1) + lag) * LANES + j % LANES)
        for lag in range(_NEAR + 1):
            prefetch(counts, ((j * counts.shape[1] + i // LANES) * (last + 1) + lag) * LANES + i % LANES)
        verdicts[k] = _verdict(sums, zero, delay, signs[k], delay >= first_trough)


@subkernel
def _verdict(sums: Array, zero: int, delay: int, sign: float, may_be_trough: bool) -> int:
    # The stretch near the delay that differs most from both of its sides.
    best, first, width = -np.inf, 0, 0
    for w in _WIDTHS:
        for at in range(zero + max(delay - w, 1), zero + delay + 2):
            own, left, right = _mean(sums, at, w), _mean(sums, at - _SIDE, _SIDE), _mean(sums, at + w, _SIDE)
            z = min(sign * _z(own, w, left, _SIDE), sign * _z(own, w, right, _SIDE))
            if z > best:
                best, first, width = z, at, w
    own, later, at_zero = _mean(sums, first, width), _mean(sums, first + width, _SIDE), _mean(sums, zero, 1)

    beside_zero = max(_mean(sums, zero - 1 - _SIDE, _SIDE), _mean(sums, zero + 2, _SIDE))
    is_taller = at_zero - beside_zero > abs(own - later)
    if delay == 0 or (is_taller and _z(at_zero, 1, beside_zero, 1) > _CLEAR_Z):
        return LAG_ZERO
    if sign > 0 and first - zero <= _NEAR:
        # Between lag 0 and the peak, the count must fall halfway to the level beyond it, or clearly fall.
        lowest = np.inf
        for at in range(zero, first):
            lowest = min(lowest, _mean(sums, at, 1))
        if 2 * lowest >= own + _mean(sums, first + width + 3, _SIDE) and _z(own, width, lowest, 1) < _CLEAR_Z:
            return LAG_ZERO
    # Beside something far larger of the other sign, the estimator's verdict is no evidence at all.
    opposite = -np.inf
    for at in range(max(first - _SHADOW, zero + 1 - _NEAR), first - 1):
        opposite = max(opposite, sign * (later - _mean(sums, at, 2)))
    if best < (_ALONE_Z if opposite > _DWARFING * abs(own - later) else _SIDE_Z):
        return FLANK
    if sign < 0 and may_be_trough:
        middle, crest = first + width // 2, _mean(sums, zero - 1, 3)
        mirrored = np.inf
        for shift in range(-4, 1):
            mirrored = min(mirrored, _mean(sums, 2 * zero - middle + shift, 4))
        fall = crest - _mean(sums, middle - 2, 4)
        if _z(crest, 3, mirrored, 4) > _CLEAR_Z and crest - mirrored > _MIRRORED * fall:
            return TROUGH
    return SOUND


@subkernel
def _mean(sums: Array, first: int, width: int) -> float:
    return (sums[first + width] - sums[first]) / width


@subkernel
def _z(one: float, n_one: int, other: float, n_other: int) -> float:
    """How far the mean of `n_one` Poisson counts lies above that of `n_other`."""
    level = max((one * n_one + other * n_other) / (n_one + n_other), 0.3)
    return (one - other) / np.sqrt(level * (1 / n_one + 1 / n_other))
