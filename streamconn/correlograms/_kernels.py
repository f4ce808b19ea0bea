"""The compiled loops behind the counts. They trust their arguments; `_counts.py` prepares them.

Work goes source by source, so that one source's (lags, targets) block stays in cache and no two threads write
the same count. A spike with few neighbours increments one count for each. A spike in a burst instead adds the
binned population (the slab) to its block as vectors, which bounds its cost however crowded the burst is.
"""

import numpy as np
from numba import uint64

from streamconn.support import Array, kernel, prefetch

# One scattered increment costs about as much as adding this many slab entries.
_VECTOR_ADVANTAGE = 32
_STRIP = 4096  # Slab entries summed at a time; the sums stay in the first-level cache.


@kernel
def index_segment(
    bins: Array, slots: Array, sign: int, n_lags: int, width: int, done: Array,
    keys: Array, groups: Array, moments: Array,
) -> None:  # fmt: skip
    """Append one time-ordered segment to `keys` and `groups`, and add its signed counts and squares to `moments`.

    A group is the spikes of one bin: (first spike, end of the spikes within reach, bin, slab row or -1).
    `done` holds the spikes, groups and slab rows used so far, and the most spikes of one slot in one bin.
    """
    offset, n_groups, n_rows, most = done[0], done[1], done[2], done[3]
    in_bin = np.zeros(width, np.int64)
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


@kernel
def group_by_source(keys: Array, groups: Array, width: int) -> tuple[Array, Array]:
    """Each source's spikes as group numbers, in time order: those of source i are `found[starts[i]:starts[i+1]]`."""
    starts = np.zeros(width + 2, np.int64)
    found = np.empty(keys.size, np.uint32)
    for filling in range(2):
        for group in range(len(groups)):
            base = groups[group, 2]
            for k in range(groups[group, 0], groups[group + 1, 0] if group + 1 < len(groups) else keys.size):
                slot = uint64(np.uint32(keys[uint64(k)] - base))
                if filling:
                    found[uint64(starts[slot + uint64(1)])] = group
                starts[slot + uint64(2 - filling)] += 1
        if not filling:
            starts = np.cumsum(starts)
    return starts, found


@kernel
def fill_slab(slab: Array, keys: Array, groups: Array, width: int) -> None:
    """Bin the spikes that the groups with a slab row can reach."""
    filled = 0
    for group in range(len(groups)):
        first, reach, base, row = groups[group]
        if row >= 0:
            for k in range(max(first, filled), reach):
                slab[row * width + np.uint32(keys[k] - base)] += 1
            filled = reach


@kernel
def count_sources(
    blocks: Array, start: int, stop: int, starts: Array, found: Array, keys: Array, groups: Array,
    n_adding: int, slab: Array, width: int, safe_sums: int,
) -> None:  # fmt: skip
    """Update `blocks[start:stop]`. The first `n_adding` groups add their pairs, and the others subtract them.

    The slab ends in a block of zeros, and its type can hold the sum of `safe_sums` entries, a multiple of 4.
    """
    size = blocks.shape[1]
    sums = np.empty(_STRIP, slab.dtype)
    offsets = np.empty(safe_sums, np.uint64)
    for source in range(start, stop):
        block, held, fetched = blocks[source], 0, 0
        for spike in range(starts[source], starts[source + 1]):
            group = found[spike]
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
            if held == safe_sums or (held and last_of_sign):
                while held % 4:
                    offsets[held] = slab.size - size
                    held += 1
                _add_slabs(block, slab, offsets[:held], sign, sums)
                held = 0


@kernel
def _add_slabs(block: Array, slab: Array, offsets: Array, sign: int, sums: Array) -> None:
    for strip in range(0, block.size, _STRIP):
        at, n = uint64(strip), uint64(min(_STRIP, block.size - strip))
        for j in range(n):
            sums[j] = 0
        for k in range(0, offsets.size, 4):
            a, b, c, d = offsets[k] + at, offsets[k + 1] + at, offsets[k + 2] + at, offsets[k + 3] + at
            for j in range(n):
                sums[j] += slab[a + j] + slab[b + j] + slab[c + j] + slab[d + j]
        if sign > 0:
            for j in range(n):
                block[at + j] += sums[j]
        else:
            for j in range(n):
                block[at + j] -= sums[j]


@kernel
def gather(out: Array, counts: Array, slots: Array, runs: Array, start: int, stop: int) -> None:
    """`out[i, :, j] = counts[slots[i], :, slots[j]]`, where `slots` is consecutive between the entries of `runs`."""
    for i in range(start, stop):
        for lag in range(counts.shape[1]):
            row, old = out[i, lag], counts[slots[i], lag]
            for run in range(runs.size - 1):
                to, at = uint64(runs[run]), uint64(slots[runs[run]])
                for j in range(uint64(runs[run + 1] - runs[run])):
                    row[to + j] = old[at + j]


@kernel
def negative_lags(counts: Array, sources: Array, n_targets: int, n_lags: int) -> Array:
    """`out[s, k, j]` is the count of `sources[s]` and slot j at lag -(k + 1), which is stored under source j."""
    out = np.empty((sources.size, n_lags, counts.shape[2]), counts.dtype)
    for tile in range(0, n_targets, 32):
        for k in range(n_lags):
            for s in range(sources.size):
                source = uint64(sources[s])
                for j in range(uint64(tile), uint64(min(tile + 32, n_targets))):
                    out[s, k, j] = counts[j, k + 1, source]
    return out
