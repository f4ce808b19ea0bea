"""The compiled loops behind the counts. They trust their arguments; `_counts.py` prepares them.

Work goes source by source, so that one source's block of counts stays in cache and no two threads write the same
count. A spike with few neighbours increments one count for each. A spike in a burst instead adds the binned
population (the slab) to its block as vectors, which bounds its cost however crowded the burst is.
"""

import numpy as np
from numba import uint64

from streamconn.support import LANES, Array, bare_kernel, load, prefetch, spread, store, subkernel

SCATTERED, ADDED, SUBTRACTED = range(3)  # A spike's way: it increments, or it adds or subtracts the slab.
N_WAYS = 3

# One scattered increment costs about as much as adding this many slab entries.
VECTOR_ADVANTAGE = 64
_SOURCES_AT_ONCE = 2  # They share each strip of the slab while it is in the cache. More would evict their own blocks.


@bare_kernel
def index_segment(
    bins: Array, slots: Array, sign: int, n_lags: int, done: Array,
    keys: Array, groups: Array, moments: Array, in_bin: Array, n_by_way: Array,
) -> None:  # fmt: skip
    """Append one time-ordered segment to `keys` and `groups`, and add its signed counts and squares to `moments`.

    A group is the spikes of one bin: (first spike, end of the spikes within reach, bin * LANES, slab row or -1). A
    spike's key, less that third number, is its place in the block of a source that fired in that bin.
    `done` holds the spikes, groups and slab rows used so far, and the most spikes of one slot in one bin. `in_bin` is
    a zero for each slot, and `n_by_way[slot, way]` counts the spikes.
    """
    offset, n_groups, n_rows, most = done[0], done[1], done[2], done[3]
    first = reach = 0
    slab_end = bins[0]  # The bin after the slab's last row.
    while first < bins.size:
        now, last = bins[first], first
        while reach < bins.size and bins[reach] < now + n_lags:
            reach += 1
        row = -1
        if (reach - first) * VECTOR_ADVANTAGE > n_lags * in_bin.size:
            row = n_rows - max(slab_end - now, 0)
            n_rows, slab_end = row + n_lags, now + n_lags
        while last < bins.size and bins[last] == now:
            slot = np.uint32(slots[last])
            keys[offset + last] = (now + slot // LANES * n_lags) * LANES + slot % LANES  # It may wrap around.
            moments[slot, 0] += sign
            moments[slot, 1] += sign * (2 * in_bin[slot] + 1)
            n_by_way[slot, _way(row, sign)] += 1
            in_bin[slot] += 1
            most = max(most, in_bin[slot])
            last += 1
        for k in range(first, last):
            in_bin[slots[k]] = 0
        groups[n_groups, 0], groups[n_groups, 1] = offset + first, offset + reach
        groups[n_groups, 2], groups[n_groups, 3] = now * LANES, row
        n_groups += 1
        first = last
    done[0], done[1], done[2], done[3] = offset + bins.size, n_groups, n_rows, most


@subkernel
def _way(row: int, sign: int) -> int:
    return SCATTERED if row < 0 else ADDED if sign > 0 else SUBTRACTED


@bare_kernel
def group_by_source(slots: Array, groups: Array, n_adding: int, places: Array, found: Array) -> None:
    """List spikes in time order from `found[places[source, way]]` on: as their group, or else their row of the slab."""
    for group in range(len(groups)):
        row = groups[group, 3]
        way = _way(row, 1 if group < n_adding else -1)
        for k in range(groups[group, 0], groups[group + 1, 0] if group + 1 < len(groups) else slots.size):
            slot = np.uint32(slots[uint64(k)])
            found[uint64(places[slot, way])] = group if row < 0 else row
            places[slot, way] += 1


@bare_kernel
def fill_slab(slab: Array, slots: Array, keys: Array, groups: Array, n_lags: int) -> None:
    """Bin the spikes that the groups with a slab row can reach. Its shape is (strips, rows, LANES)."""
    filled, flat = 0, slab.flat
    for group in range(len(groups)):
        first, reach, base, row = groups[group, 0], groups[group, 1], groups[group, 2], groups[group, 3]
        if row >= 0:
            for k in range(uint64(max(first, filled)), uint64(reach)):
                strip = np.uint32(slots[k]) // LANES
                flat[(strip * (slab.shape[1] - n_lags) + row) * LANES + np.uint32(keys[k] - base)] += 1
            filled = reach


@bare_kernel
def count_sources(
    counts: Array, blocks: Array, start: int, stop: int, starts: Array, found: Array, keys: Array, groups: Array,
    n_adding: int, slab: Array, most_sums: int,
) -> None:  # fmt: skip
    """Update `counts[start:stop]`, of which `blocks` is a view with a row for each source.

    The first `n_adding` groups add their pairs, and the others subtract them. The slab's type can hold the sum of
    `most_sums` of its entries.
    """
    n_strips, size = counts.shape[1], counts.shape[2] * LANES
    for first in range(start, stop, _SOURCES_AT_ONCE):
        sources = range(first, min(first + _SOURCES_AT_ONCE, stop))
        for strip in range(n_strips if slab.size else 0):
            for source in sources:
                for way in (ADDED, SUBTRACTED):
                    rows = found[starts[N_WAYS * source + way] : starts[N_WAYS * source + way + 1]]
                    for k in range(0, rows.size, most_sums):
                        to, origin = (source * n_strips + strip) * size, strip * slab.shape[1]
                        _add_rows(counts, to, slab, origin, rows[k : k + most_sums], way == ADDED)
        for source in sources:
            spikes = found[starts[N_WAYS * source + SCATTERED] : starts[N_WAYS * source + SCATTERED + 1]]
            _scatter(blocks[source], spikes, keys, groups, n_adding)


@subkernel
def _add_rows(counts: Array, to: int, slab: Array, origin: int, rows: Array, is_added: bool) -> None:
    """Add the slab from each of `origin + rows` on to one strip's lags, and meanwhile fetch the next strip's."""
    size, zero = counts.shape[2] * LANES, spread(slab.dtype.type(0))
    for lag in range(0, size, 4 * LANES):
        for line in range(0, 4 * LANES, 32):
            prefetch(counts, to + size + lag + line)
        a = b = c = d = zero
        for row in rows:
            at = (origin + row) * LANES + lag
            a, b = a + load(slab, at), b + load(slab, at + LANES)
            c, d = c + load(slab, at + 2 * LANES), d + load(slab, at + 3 * LANES)
        for k, sums in enumerate((a, b, c, d)):
            at = to + lag + k * LANES
            if at < to + size:
                store(counts, at, load(counts, at) + sums if is_added else load(counts, at) - sums)


@subkernel
def _scatter(block: Array, found: Array, keys: Array, groups: Array, n_adding: int) -> None:
    """Count the pairs of one source's spikes, which are in the groups `found`, one at a time."""
    fetched, stop = 0, found.size
    for spike in range(stop):
        group = found[spike]
        # A source's spikes lie far apart among all, so fetch the coming ones' groups and neighbours.
        prefetch(groups, 4 * found[min(spike + 6, stop - 1)])
        soon = groups[found[min(spike + 3, stop - 1)], 0]
        for line in range(6):
            prefetch(keys, soon + 16 * line)
        # Meanwhile fetch the next block in address order: scattered increments would miss line by line.
        for _ in range(min((groups[group, 1] - groups[group, 0]) // 7, (block.size - fetched) // 32)):
            prefetch(block, block.size + fetched)
            fetched += 32
        base, sign = groups[group, 2], 1 if group < n_adding else -1
        for k in range(uint64(groups[group, 0]), uint64(groups[group, 1])):
            block[np.uint32(keys[k] - base)] += sign
