"""The compiled loops behind the counts. They trust their arguments; `_counts.py` prepares them.

Work goes source by source, so that one source's (lags, targets) block stays in cache and no two threads write
the same count. A spike with few neighbours increments one count for each. A spike in a burst instead adds the
binned population (the slab) to its block as vectors, which bounds its cost however crowded the burst is.
"""

import numpy as np
from numba import uint64

from streamconn.support import (
    LANES,
    Array,
    aligned_zeros,
    bare_kernel,
    load,
    prefetch,
    store,
    store_pairs,
    subkernel,
)

# One scattered increment costs about as much as adding this many slab entries.
_VECTOR_ADVANTAGE = 64


@bare_kernel
def index_segment(
    bins: Array, slots: Array, sign: int, n_lags: int, width: int, done: Array,
    keys: Array, groups: Array, moments: Array, in_bin: Array,
) -> None:  # fmt: skip
    """Append one time-ordered segment to `keys` and `groups`, and add its signed counts and squares to `moments`.

    A group is the spikes of one bin: (first spike, end of the spikes within reach, bin, slab row or -1).
    `done` holds the spikes, groups and slab rows used so far, and the most spikes of one slot in one bin. `in_bin` is
    a zero for each slot.
    """
    offset, n_groups, n_rows, most = done[0], done[1], done[2], done[3]
    first = reach = 0
    slab_end = bins[0]  # The bin after the slab's last row.
    while first < bins.size:
        now, last = bins[first], first
        while last < bins.size and bins[last] == now:
            slot = uint64(slots[last])
            keys[offset + last] = now * width + slot  # Wraps around; only differences are used.
            moments[slot, 0] += sign
            moments[slot, 1] += sign * (2 * in_bin[slot] + 1)
            in_bin[slot] += 1
            most = max(most, in_bin[slot])
            last += 1
        for k in range(first, last):
            in_bin[slots[k]] = 0
        while reach < bins.size and bins[reach] < now + n_lags:
            reach += 1
        row = -1
        if (reach - first) * _VECTOR_ADVANTAGE > n_lags * width:
            row = n_rows - max(slab_end - now, 0)
            n_rows, slab_end = row + n_lags, now + n_lags
        groups[n_groups, 0], groups[n_groups, 1] = offset + first, offset + reach
        groups[n_groups, 2], groups[n_groups, 3] = now * width, row
        n_groups += 1
        first = last
    done[0], done[1], done[2], done[3] = offset + bins.size, n_groups, n_rows, most


@bare_kernel
def group_by_source(keys: Array, groups: Array, places: Array, found: Array) -> None:
    """List each source's spikes as group numbers, in time order, from `found[places[source]]` on."""
    for group in range(len(groups)):
        for k in range(groups[group, 0], groups[group + 1, 0] if group + 1 < len(groups) else keys.size):
            slot = np.uint32(keys[uint64(k)] - groups[group, 2])
            found[uint64(places[slot])] = group
            places[slot] += 1


@bare_kernel
def fill_slab(slab: Array, keys: Array, groups: Array, width: int) -> None:
    """Bin the spikes that the groups with a slab row can reach."""
    filled = 0
    for group in range(len(groups)):
        first, reach, base, row = groups[group, 0], groups[group, 1], groups[group, 2], groups[group, 3]
        if row >= 0:
            for k in range(max(first, filled), reach):
                slab[row * width + np.uint32(keys[k] - base)] += 1
            filled = reach


@bare_kernel
def count_sources(
    blocks: Array, start: int, stop: int, starts: Array, found: Array, keys: Array, groups: Array,
    n_adding: int, slab: Array, width: int, offsets: Array,
) -> None:  # fmt: skip
    """Update `blocks[start:stop]`. The first `n_adding` groups add their pairs, and the others subtract them.

    `offsets` is room for as many places in the slab as its type can hold the sum of.
    """
    size = blocks.shape[1]
    for source in range(start, stop):
        block, held, fetched = blocks[source], 0, 0
        for spike in range(starts[source], starts[source + 1]):
            group = found[spike]
            # A source's spikes lie far apart among all, so fetch the coming ones' groups and neighbours.
            prefetch(groups, 4 * found[min(spike + 6, found.size - 1)])
            soon = groups[found[min(spike + 3, found.size - 1)], 0]
            for line in range(6):
                prefetch(keys, soon + 16 * line)
            sign = 1 if group < n_adding else -1
            if groups[group, 3] < 0:
                # Meanwhile fetch the next block in address order: scattered increments would miss line by line.
                for _ in range(min((groups[group, 1] - groups[group, 0]) // 7, (size - fetched) // 32)):
                    prefetch(block, size + fetched)
                    fetched += 32
                base = groups[group, 2]
                for k in range(uint64(groups[group, 0]), uint64(groups[group, 1])):
                    block[np.uint32(keys[k] - base)] += sign
            else:
                offsets[held] = groups[group, 3] * width
                held += 1
            last_of_sign = spike + 1 == starts[source + 1] or (sign == 1 and found[spike + 1] >= n_adding)
            if held == offsets.size or (held and last_of_sign):
                _add_slabs(block, slab, offsets, held, sign, fetched)
                held, fetched = 0, size


@subkernel
def _add_slabs(block: Array, slab: Array, offsets: Array, n: int, sign: int, fetched: int) -> None:
    """Add the slab from each of `offsets[:n]` on, and meanwhile fetch what is left of the next block."""
    for at in range(0, block.size, 2 * LANES):
        left, right = load(slab, offsets[0] + at), load(slab, offsets[0] + at + LANES)
        for k in range(1, n):
            left, right = left + load(slab, offsets[k] + at), right + load(slab, offsets[k] + at + LANES)
        store(block, at, load(block, at) + left if sign > 0 else load(block, at) - left)
        if at + LANES < block.size:
            there = at + LANES
            store(block, there, load(block, there) + right if sign > 0 else load(block, there) - right)
        if at >= fetched:
            for line in range(0, 2 * LANES, 32):
                prefetch(block, block.size + at + line)


@bare_kernel
def gather(out: Array, counts: Array, slots: Array, runs: Array, start: int, stop: int) -> None:
    """`out[i, :, j] = counts[slots[i], :, slots[j]]`, where `slots` is consecutive between the entries of `runs`."""
    for i in range(start, stop):
        for lag in range(counts.shape[1]):
            row, old = out[i, lag], counts[slots[i], lag]
            for run in range(runs.size - 1):
                to, at = uint64(runs[run]), uint64(slots[runs[run]])
                for j in range(uint64(runs[run + 1] - runs[run])):
                    row[to + j] = old[at + j]


def negative_lags(counts: Array, sources: Array, n_targets: int, n_lags: int) -> Array:
    """`out[s, k, j]` is the count of `sources[s]` and slot j at lag -(k + 1), which is stored under source j.

    Rows are padded to an odd number of lanes, so that they do not share a cache set.
    """
    out = np.empty((sources.size, n_lags, (-(-n_targets // LANES) | 1) * LANES), counts.dtype)
    squares, waiting = aligned_zeros(2 * LANES**2, counts.dtype), np.argsort(sources)
    while waiting.size:
        first = sources[waiting[0]]
        near, waiting = np.split(waiting, [np.searchsorted(sources[waiting], first + LANES)])
        _transpose(counts, first, near, sources[near] - first, n_targets, squares, out)
    return out


@bare_kernel
def _transpose(
    counts: Array, first: int, rows: Array, columns: Array, n_targets: int, squares: Array, out: Array
) -> None:
    """Fill `out[rows]` from the slots `first + columns`, a square of `LANES` targets and slots at a time."""
    (_, n_lags, width), (_, n_wanted, n_columns) = counts.shape, out.shape
    for k in range(n_wanted):
        for tile in range(0, n_targets, LANES):
            for j in range(LANES):
                store(squares, j * LANES, load(counts, (min(tile + j, n_targets - 1) * n_lags + k + 1) * width + first))
            at, to = 0, LANES**2
            for _ in range(6):  # Interleaving a square's halves, once for each bit of a lane's number, transposes it.
                for j in range(0, LANES**2 // 2, LANES):
                    store_pairs(squares, to + 2 * j, load(squares, at + j), load(squares, at + j + LANES**2 // 2))
                at, to = to, at
            for s in range(rows.size):
                store(out, (rows[s] * n_wanted + k) * n_columns + tile, load(squares, at + columns[s] * LANES))
