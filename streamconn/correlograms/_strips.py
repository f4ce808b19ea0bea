"""How the counts lie in memory, and the ways to read them.

The count of source i and target j at a lag is `counts[i, j // LANES, lag, j % LANES]`. The targets that share the
second index are a *strip*. A kernel so works on a whole strip at once, and yet finds each correlogram within a page
or two of memory. Negative lags are not stored: they are the positive ones of the reversed pair.
"""

from typing import Any

import numpy as np

from streamconn.support import (
    LANES,
    Array,
    Ints,
    aligned_empty,
    bare_kernel,
    first_lanes,
    load,
    parallel_for,
    prefetch,
    store,
    store_pairs,
    where,
)


def n_strips(n_slots: int) -> int:
    return -(-n_slots // LANES)


def positive_lags(counts: Array, source: Any, target: Any) -> Array:
    """The counts of these pairs of slots, with the lags from 0 on as the last axis."""
    return counts[source, target // LANES, :, target % LANES]


def negative_lags(counts: Array, sources: Ints, strips: range, n_lags: int) -> Array:
    """`out[s, t, k]` has the counts of `sources[s]` and the strip `strips[t]` at the lag -(k + 1)."""
    out = aligned_empty((sources.size, len(strips), n_lags, LANES), counts.dtype)
    squares = aligned_empty((n_lags + 1, LANES, LANES), counts.dtype)
    for own in np.unique(sources // LANES).tolist():
        _transpose(counts, own, np.flatnonzero(sources // LANES == own), sources, strips.start, squares, out)
    return out


@bare_kernel
def _transpose(counts: Array, own: int, which: Ints, sources: Ints, first: int, squares: Array, out: Array) -> None:
    """Fill `out[which]`, whose sources lie in the strip `own`, a square of `LANES` targets and sources at a time."""
    (n_rows, width, n_lags, _), (_, n_out, n_wanted, _), size = counts.shape, out.shape, LANES**2
    for t in range(n_out):
        for j in range(LANES):
            pair = (min((first + t) * LANES + j, n_rows - 1) * width + own) * n_lags + 1
            for k in range(n_wanted):
                for line in (0, 32):
                    prefetch(counts, (pair + 4 * width * n_lags + k) * LANES + line)
                store(squares, k * size + j * LANES, load(counts, (pair + k) * LANES))
        for k in range(n_wanted):
            at, to = k * size, n_wanted * size
            for _ in range(6):  # Interleaving a square's halves, once for each bit of a lane's number, transposes it.
                for j in range(0, size // 2, LANES):
                    store_pairs(squares, to + 2 * j, load(squares, at + j), load(squares, at + j + size // 2))
                at, to = to, at
        for s in which:
            for k in range(n_wanted):
                store(
                    out, ((s * n_out + t) * n_wanted + k) * LANES, load(squares, k * size + sources[s] % LANES * LANES)
                )


def copy_among(counts: Array, slots: Ints, out: Array) -> None:
    """Give `out` the counts among `slots`, renumbered from 0."""
    places = np.arange(slots.size)
    begins = (np.diff(slots, prepend=-2) != 1) | (slots % LANES == 0) | (places % LANES == 0)
    runs = np.append(places[begins], slots.size)
    parallel_for(slots.size, lambda a, b: _copy_runs(counts, slots, runs, out, a, b), grain=64)


@bare_kernel
def _copy_runs(counts: Array, slots: Ints, runs: Ints, out: Array, start: int, stop: int) -> None:
    """Between the entries of `runs` the slots are consecutive, and stay within one strip of both arrays."""
    size = counts.shape[2] * LANES
    for i in range(start, stop):
        for run in range(runs.size - 2, -1, -1):  # A run also writes the lanes before it, so the last goes first.
            place, slot = runs[run], slots[runs[run]]
            to = (i * out.shape[1] + place // LANES) * size
            at = (slots[i] * counts.shape[1] + slot // LANES) * size + slot % LANES - place % LANES
            written = first_lanes(place % LANES + runs[run + 1] - place)
            for lag in range(0, size, LANES):
                old = load(out, to + lag)
                store(out, to + lag, where(written, old - old + load(counts, at + lag), old))
