"""For every pair of nodes, how many spikes of one have a spike of the other within reach.

As time passes, nodes come within reach and leave it: each such change is a toggle. A spike adds the set of nodes
within reach to its own node's counts. That set is written down as a row of bits only every few dozen toggles, so a
spike adds the nearest row, 512 nodes at a stroke, and mends it with the few toggles in between. The cost of a spike
is therefore the same in a burst as in silence.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import uint8
from numpy.typing import NDArray

from streamconn.correlograms import Window
from streamconn.support import (
    LANES,
    Ints,
    aligned_empty,
    aligned_zeros,
    bare_kernel,
    load,
    parallel_for,
    prefetch,
    spread,
    store,
)

Int32s = NDArray[np.int32]
Bytes = NDArray[np.uint8]

_BATCH_SPIKES = 1 << 19  # Each batch passes once over all counts, and its rows of bits take 16 MB.
_MOST_IN_FOUR_BITS, _MOST_IN_A_BYTE = 15, 255


SAMPLE, COMPANY, _N_BEFORE = range(3)  # Of a spike. Its company is the number of other nodes within reach.


class Trains(NamedTuple):
    """A batch's own spikes, node by node: node v has the rows from `starts[v]` up to `starts[v + 1]`."""

    starts: Ints
    spikes: Ints


class Coincidences:
    """`counts[a, b]` spikes of node a lie within `reach` samples of a spike of node b."""

    def __init__(self, n_nodes: int, reach: int) -> None:
        self._reach, self._row_bytes = reach, -(-n_nodes // (8 * LANES)) * LANES
        self.counts = np.zeros((n_nodes, 8 * self._row_bytes), np.int32)
        # Neighbouring nodes take the same bit of neighbouring bytes, so that sums of rows unpack in order.
        bit, byte = np.divmod(np.arange(n_nodes, dtype=np.int32), self._row_bytes)
        self._byte_and_bit = np.column_stack([byte, 1 << bit])

    def add(self, samples: Ints, nodes: Int32s, own: slice) -> Trains:
        """Count a batch of `batches`."""
        n = len(self.counts)
        starts = np.append(0, np.cumsum(np.bincount(nodes[own], minlength=n)))
        toggles, trains = np.empty(2 * samples.size, np.int32), Trains(starts, np.empty((starts[-1], 3), np.int64))
        room = np.zeros(n, np.int32), starts.copy()
        toggles = toggles[: _sweep(samples, nodes, own.start, self._reach, *room, toggles, trains.spikes)]
        shift = (self._row_bytes // 16).bit_length() - 1  # Longer rows are worth more mending.
        rows = aligned_empty(((toggles.size >> shift) + 1, self._row_bytes), np.uint8)
        _write_rows(toggles, shift, self._byte_and_bit, rows)

        def work(first: int, stop: int) -> None:
            room = aligned_zeros(self.counts.shape[1], np.uint8), np.empty(_MOST_IN_FOUR_BITS, np.int64)
            _add_rows(rows, shift, toggles, *trains, self.counts, first, stop, *room)

        parallel_for(n, work, grain=256)
        return trains


def batches(window: Window, reach: int) -> Iterator[tuple[Ints, Int32s, slice]]:
    """Samples and nodes, and the part of them that is the batch's own. The rest lies within reach of that part."""
    held, first, n_new = [(np.empty(0, np.int64), np.empty(0, np.int32))], 0, 0
    for chunk in window.chunks():
        held.append(chunk)
        n_new += chunk[0].size
        if n_new >= _BATCH_SPIKES:
            samples, nodes = map(np.concatenate, zip(*held, strict=True))
            kept, stop = np.searchsorted(samples, [samples[-1] - 2 * reach, samples[-1] - reach]).tolist()
            yield samples, nodes, slice(first, stop)
            held, first, n_new = [(samples[kept:], nodes[kept:])], stop - kept, 0
    samples, nodes = map(np.concatenate, zip(*held, strict=True))
    yield samples, nodes, slice(first, samples.size)


@bare_kernel
def _sweep(
    samples: Ints, nodes: Int32s, first: int, reach: int, n_near: Int32s, places: Ints, toggles: Int32s, spikes: Ints
) -> int:
    """List the toggles (twice the node, plus 1 if it comes), and deal the spikes from `first` on to their `places`."""
    ahead = behind = n_came = n_left = 0
    for k in range(len(spikes)):
        now = samples[first + k]
        while ahead < samples.size and samples[ahead] <= now + reach:
            node = np.uint32(nodes[ahead])
            toggles[n_came + n_left] = 2 * node + 1  # Overwritten unless it counts, which saves a branch.
            n_came += n_near[node] == 0
            n_near[node] += 1
            ahead += 1
        while samples[behind] < now - reach:
            node = np.uint32(nodes[behind])
            n_near[node] -= 1
            toggles[n_came + n_left] = 2 * node
            n_left += n_near[node] == 0
            behind += 1
        node = np.uint32(nodes[first + k])
        to = np.uint64(places[node])
        spikes[to, SAMPLE], spikes[to, COMPANY], spikes[to, _N_BEFORE] = now, n_came - n_left - 1, n_came + n_left
        places[node] += 1
        prefetch(spikes, 3 * places[node] + 3)
    return n_came + n_left


@bare_kernel
def _write_rows(toggles: Int32s, shift: int, byte_and_bit: Int32s, rows: Bytes) -> None:
    """Row r holds the nodes within reach after `r << shift` toggles."""
    rows[0, :] = 0
    for r in range(1, len(rows)):
        for at in range(r * rows.shape[1], (r + 1) * rows.shape[1], LANES):
            store(rows, at, load(rows, at - rows.shape[1]))
        for k in range((r - 1) << shift, r << shift):
            node = np.uint32(toggles[np.uint32(k)] >> 1)
            rows[r, np.uint32(byte_and_bit[node, 0])] ^= byte_and_bit[node, 1]


@bare_kernel
def _add_rows(
    rows: Bytes, shift: int, toggles: Int32s, starts: Ints, spikes: Ints, counts: Int32s, first: int, stop: int,
    own: Bytes, places: Ints,
) -> None:  # fmt: skip
    """Rows are summed in four bits for each node, those sums in the bytes of `own`, and those in `counts`."""
    size, half, n_before = rows.shape[1], (1 << shift) >> 1, spikes[:, _N_BEFORE]
    one, four, every_fourth, low = spread(uint8(1)), spread(uint8(4)), spread(uint8(0x11)), spread(uint8(0x0F))
    for node in range(first, stop):
        for begin in range(starts[node], starts[node + 1], _MOST_IN_FOUR_BITS):
            end = min(begin + _MOST_IN_FOUR_BITS, starts[node + 1])
            for k in range(begin, end):
                soon = n_before[min(k + _MOST_IN_FOUR_BITS, n_before.size - 1)]
                prefetch(toggles, soon)
                prefetch(toggles, ((soon + half) >> shift << shift) - (soon & half > 0))
                for at in range(0, size, LANES):
                    prefetch(rows, ((soon + half) >> shift) * size + at)
                for line in range(4):
                    prefetch(counts, node * own.size + min(16 * (4 * (k - starts[node]) + line), own.size))
                r = min((n_before[k] + half) >> shift, len(rows) - 1)
                places[k - begin], written = r * size, r << shift
                sign = 1 if written < n_before[k] else -1
                for at in range(min(written, n_before[k]), max(written, n_before[k])):
                    toggle = toggles[np.uint32(at)]
                    own[np.uint32(toggle >> 1)] += sign * (2 * (toggle & 1) - 1)
            for at in range(0, size, LANES):
                s0 = s1 = s2 = s3 = spread(uint8(0))
                for k in range(end - begin):
                    bits = load(rows, places[k] + at)
                    s0, s1 = s0 + (bits & every_fourth), s1 + (bits >> one & every_fourth)
                    bits = bits >> one >> one
                    s2, s3 = s2 + (bits & every_fourth), s3 + (bits >> one & every_fourth)
                to = at
                for sums in (s0 & low, s1 & low, s2 & low, s3 & low, s0 >> four, s1 >> four, s2 >> four, s3 >> four):
                    store(own, to, load(own, to) + sums)
                    to += size
            if end == starts[node + 1] or (end - starts[node]) % _MOST_IN_A_BYTE == 0:
                for at in range(0, own.size, LANES):
                    store(counts, node * own.size + at, load(counts, node * own.size + at) + load(own, at))
                    store(own, at, spread(uint8(0)))
