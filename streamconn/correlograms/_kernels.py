"""The compiled loops behind the counts. They trust their arguments; `_counts.py` prepares them.

Work goes source by source, so that one source's block of counts stays in cache and no two threads write the same
count. A spike with few neighbours increments one count for each. A spike in a burst instead adds the binned
population (the slab) to its block as vectors, which bounds its cost however crowded the burst is.
"""

from typing import Any

import numpy as np
from numba import uint64

from streamconn.support import LANES, Array, bare_kernel, first_from, load, prefetch, spread, store, subkernel

# A spike's way: it increments or decrements counts one by one, or it adds or subtracts the slab.
_SUBTRACTS, _USES_SLAB, N_WAYS = 1, 2, 4
_VECTOR_ADVANTAGE = 64  # One scattered increment costs about as much as adding this many slab entries.
_CACHED_COUNTS = 300_000  # The blocks of so many share each strip of the slab while it is in the cache.


@bare_kernel
def index_segment(
    bins: Array, slots: Array, sign: int, n_lags: int, done: Array, keys: Array, tasks: Array, tallies: Array
) -> None:
    """Append one time-ordered segment to `keys` and `tasks`.

    A spike's key, less that of a source's spike and plus that source's place, is where it counts in the source's
    block. Its task is its way, and then either the first and the end of the spikes within its reach, or its slab row.
    `done` holds the spikes and slab rows so far, the most spikes of one slot in one bin, and the work in increments.
    For each slot, `tallies` holds the spikes of each way, the signed sum of its squared bin counts, and its latest
    bin's first spike and count.
    """
    offset, n_rows, most, work = done[0], done[1], done[2], done[3]
    first = reach = 0
    slab_end, crowd = bins[0], n_lags * len(tallies) // _VECTOR_ADVANTAGE  # The bin after the slab's last row.
    for k in range(bins.size):
        now, slot, at = bins[k], np.uint32(slots[k]), uint64(offset + k)
        first, reach = first if bins[uint64(first)] == now else k, first_from(bins, reach, now + n_lags)
        way, begin = _SUBTRACTS * (sign < 0), offset + first
        if reach - first > crowd:
            way, begin = way + _USES_SLAB, n_rows - max(slab_end - now, 0)
            n_rows, slab_end = begin + n_lags, now + n_lags
        keys[at] = now * LANES + _place(slot, n_lags)  # It may wrap around; only differences are used.
        tasks[at, 0], tasks[at, 1], tasks[at, 2] = way, begin, offset + reach
        in_bin = tallies[slot, N_WAYS + 2] * (tallies[slot, N_WAYS + 1] == offset + first) + 1
        tallies[slot, way] += 1
        tallies[slot, N_WAYS] += sign * (2 * in_bin - 1)
        tallies[slot, N_WAYS + 1], tallies[slot, N_WAYS + 2] = offset + first, in_bin
        most, work = max(most, in_bin), work + min(reach - first, crowd)
    done[0], done[1], done[2], done[3] = offset + bins.size, n_rows, most, work


@subkernel
def _place(slot: Any, n_lags: int) -> int:
    """Of a target at lag 0, within a source's block."""
    return slot // LANES * n_lags * LANES + slot % LANES


@bare_kernel
def sort_tasks(slots: Array, keys: Array, tasks: Array, n_lags: int, places: Array, found: Array, slab: Array) -> None:
    """List the tasks from `found[places[source, way]]` on, in time order, and bin what lies within the slab's reach.

    In place of its way, each gets what must be taken from the keys. The slab's shape is (strips, rows, LANES).
    """
    flat, row, base, reach = slab.flat, 0, 0, 0
    for k in range(slots.size):
        slot, way = np.uint32(slots[k]), tasks[k, 0]
        to, own = uint64(places[slot, way]), keys[k] - _place(slot, n_lags)
        found[to, 0], found[to, 1], found[to, 2] = own, tasks[k, 1], tasks[k, 2]
        places[slot, way] += 1
        if way >= _USES_SLAB:
            base, row, reach = own, tasks[k, 1], tasks[k, 2]
        if k < reach:
            flat[uint64((slot // LANES * slab.shape[1] + row) * LANES + slot % LANES + np.uint32(own - base))] += 1


@bare_kernel
def count_sources(
    counts: Array,
    blocks: Array,
    start: int,
    stop: int,
    starts: Array,
    found: Array,
    keys: Array,
    slab: Array,
    most: int,
) -> None:
    """Update `counts[start:stop]`, of which `blocks` is a view with a row for each source.

    The slab's type can hold the sum of `most` of its entries.
    """
    n_strips, size, at_once = counts.shape[1], counts.shape[2] * LANES, max(_CACHED_COUNTS // blocks.shape[1], 1)
    for first in range(start, stop, at_once):
        last, n_most = min(first + at_once, stop), 0
        for at in range(N_WAYS * first, N_WAYS * last):
            n_most = max(n_most, (starts[at + 1] - starts[at]) * (at % N_WAYS >= _USES_SLAB))
        for strip in range(n_strips):
            for way in range(_USES_SLAB, N_WAYS):
                for k in range(0, n_most, most):  # The sources move through the slab together.
                    for source in range(first, last):
                        begin, to = starts[N_WAYS * source + way] + k, (source * n_strips + strip) * size
                        end = min(begin + most, starts[N_WAYS * source + way + 1])
                        if begin < end:
                            _add_rows(counts, to, slab, strip * slab.shape[1], found, begin, end, way == _USES_SLAB)
        for source in range(first, last):
            at = N_WAYS * source
            _scatter(blocks[source], found, starts[at], starts[at + _SUBTRACTS], starts[at + _USES_SLAB], keys)


@subkernel
def _add_rows(
    counts: Array, to: int, slab: Array, origin: int, tasks: Array, begin: int, end: int, is_added: bool
) -> None:
    """Add the slab from `origin` plus each task's row on to one strip's lags, and meanwhile fetch the next strip's."""
    size, zero = counts.shape[2] * LANES, spread(slab.dtype.type(0))
    for lag in range(0, size, 4 * LANES):
        for line in range(0, 4 * LANES, 32):
            prefetch(counts, to + size + lag + line)
        a = b = c = d = zero
        for task in range(uint64(begin), uint64(end)):
            at = (origin + tasks[task, 1]) * LANES + lag
            a, b = a + load(slab, at), b + load(slab, at + LANES)
            c, d = c + load(slab, at + 2 * LANES), d + load(slab, at + 3 * LANES)
        for at in range(to + lag, to + min(lag + 4 * LANES, size), LANES):
            store(counts, at, load(counts, at) + a if is_added else load(counts, at) - a)
            a, b, c = b, c, d


@subkernel
def _scatter(block: Array, tasks: Array, begin: int, middle: int, end: int, keys: Array) -> None:
    """Count the pairs of one source's spikes one by one. The tasks from `middle` on subtract theirs."""
    fetched = 0
    for task in range(begin, end):
        # A source's spikes lie far apart among all, so fetch a coming one's neighbours.
        for line in range(6):
            prefetch(keys, tasks[min(task + 3, end - 1), 1] + 16 * line)
        base, first, reach = tasks[task, 0], int(tasks[task, 1]), int(tasks[task, 2])
        sign = 1 if task < middle else -1
        # Meanwhile fetch the next block in address order: scattered increments would miss line by line.
        for _ in range(min((reach - first) // 7, (block.size - fetched) // 32)):
            prefetch(block, block.size + fetched)
            fetched += 32
        for k in range(uint64(first), uint64(reach)):
            block[np.uint32(keys[k] - base)] += sign
