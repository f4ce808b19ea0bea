"""Kernels on undirected graphs held as bit matrices: bit j of row i says that i and j are linked.

A row of 4096 nodes is 64 words, so a union or intersection of two neighbourhoods is a few vector instructions.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from streamconn.support import Ints, bare_kernel, subkernel

Bits = NDArray[np.uint64]
Nodes = NDArray[np.uint32]

_ONE = np.uint64(1)


def _type_popcount(_: Any, word: Any) -> Any:
    return numba.int64(numba.uint64), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


_popcount: Any = intrinsic(_type_popcount)


@subkernel
def _has(bits: Bits, a: int, b: int) -> bool:
    return bits[a, b >> 6] & (_ONE << np.uint64(b & 63)) != 0


@subkernel
def _flip(bits: Bits, a: int, b: int) -> None:
    bits[a, b >> 6] ^= _ONE << np.uint64(b & 63)
    bits[b, a >> 6] ^= _ONE << np.uint64(a & 63)


@subkernel
def _draw(state: int, n: int) -> tuple[int, int]:
    """Two random numbers below `n`, as a pure function of `state` (SplitMix64), so that threads cannot matter."""
    x = np.uint64(state) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    x ^= x >> np.uint64(31)
    return int(np.int64(x >> np.uint64(32))) * n >> 32, int(np.int64(x & np.uint64(0xFFFFFFFF))) * n >> 32


@bare_kernel
def link(bits: Bits, source: Ints, target: Ints, ends: Ints) -> int:
    """Add the edges to `bits`, list each newly linked pair once in `ends`, and return the number of those."""
    n_links = 0
    for k in range(source.size):
        if not _has(bits, source[k], target[k]):
            _flip(bits, source[k], target[k])
            ends[n_links, 0], ends[n_links, 1] = source[k], target[k]
            n_links += 1
    return n_links


@bare_kernel
def scatter(bits: Bits, ends: Ints, state: int) -> None:
    """Fill the empty `bits`, and `ends`, with a uniformly random graph of `len(ends)` links."""
    n, n_links = len(bits), 0
    n_pairs = n * (n - 1) // 2
    if 2 * len(ends) > n_pairs:  # Drawing pairs would mostly hit taken ones: visit each pair once instead.
        for a in range(n):
            for b in range(a):
                state += 1
                if _draw(state, n_pairs)[0] < len(ends) - n_links:
                    _flip(bits, a, b)
                    ends[n_links, 0], ends[n_links, 1] = a, b
                    n_links += 1
                n_pairs -= 1
    while n_links < len(ends):
        state += 1
        a, b = _draw(state, n)
        if a != b and not _has(bits, a, b):
            _flip(bits, a, b)
            ends[n_links, 0], ends[n_links, 1] = a, b
            n_links += 1


@bare_kernel
def rewire(bits: Bits, ends: Ints, state: int, first: int, stop: int) -> None:
    """Try the swaps `first` to `stop`, which keep every degree: links a-b and c-d become a-d and c-b."""
    for attempt in range(first, stop):
        i, j = _draw(state + attempt, 2 * len(ends))
        i, j, side = i >> 1, j >> 1, j & 1
        a, b, c, d = ends[i, 0], ends[i, 1], ends[j, side], ends[j, 1 - side]
        if a != d and c != b and not _has(bits, a, d) and not _has(bits, c, b):
            _flip(bits, a, b)
            _flip(bits, c, d)
            _flip(bits, a, d)
            _flip(bits, c, b)
            ends[i, 1], ends[j, 1 - side] = d, b


def neighbour_lists(n: int, ends: Ints) -> tuple[Ints, Nodes]:
    """Node v's neighbours are `neighbours[starts[v]:starts[v + 1]]`."""
    starts, neighbours = np.zeros(n + 2, np.int64), np.empty(ends.size, np.uint32)
    _list_neighbours(n, ends, starts, neighbours)
    return starts, neighbours


@bare_kernel
def _list_neighbours(n: int, ends: Ints, starts: Ints, neighbours: Nodes) -> None:
    for k in range(len(ends)):
        starts[ends[k, 0] + 2] += 1
        starts[ends[k, 1] + 2] += 1
    for v in range(n):
        starts[v + 2] += starts[v + 1]
    for k in range(len(ends)):
        for side in range(2):
            neighbours[starts[ends[k, side] + 1]] = ends[k, 1 - side]
            starts[ends[k, side] + 1] += 1


def clustering(bits: Bits, starts: Ints, neighbours: Nodes) -> float:
    return _clustering(bits, starts, neighbours, np.zeros(len(bits), np.int64), np.empty(len(bits), np.uint32))


@bare_kernel
def _clustering(bits: Bits, starts: Ints, neighbours: Nodes, corners: Ints, higher: Nodes) -> float:
    """`corners` gets twice each node's triangles, and `higher` is room for one node's neighbours."""
    n, n_words = bits.shape
    total, n_linked = 0.0, 0
    for v in range(n):
        n_higher = 0
        for k in range(starts[v], starts[v + 1]):  # Without a branch, which would be unpredictable.
            higher[n_higher] = neighbours[k]
            n_higher += neighbours[k] > v
        for k in range(n_higher):
            u, n_common = higher[k], 0
            for w in range(n_words):
                n_common += _popcount(bits[v, w] & bits[u, w])
            corners[v] += n_common
            corners[u] += n_common
        degree = starts[v + 1] - starts[v]
        n_linked += degree > 0
        total += corners[v] / max(degree * (degree - 1), 1)
    return total / n_linked


@bare_kernel
def _paths(
    bits: Bits, starts: Ints, neighbours: Nodes, balls: Bits, others: Bits, sizes: Ints, rims: Ints, rim: Nodes
) -> tuple[int, int]:
    """The summed distance of all ordered pairs that a path joins, and their number.

    A breadth-first search from every node at once. Row v of `balls` holds the nodes within some distance of v. One
    step further lie both the union of its neighbours' balls, and the neighbours of its own rim. Each node takes the
    way with fewer rows, so that no graph, however dense or long, needs more than n * n unions. `balls` begins as a
    copy of `bits`, and `others`, which has the balls of one step less, as zeros. The last three have room for n.
    """
    n, n_words = bits.shape
    for v in range(n):
        others[v, v >> 6] = _ONE << np.uint64(v & 63)
        balls[v, v >> 6] |= others[v, v >> 6]
        rims[v] = starts[v + 1] - starts[v]
        sizes[v] = rims[v] + 1
    distance, n_found = 1, int(starts[n])
    total = n_pairs = n_found
    while n_found and n_pairs < n * (n - 1):
        distance, n_found = distance + 1, 0
        for v in range(n):
            if not rims[v]:
                continue
            rows, members, first, stop = balls, neighbours, starts[v], starts[v + 1]
            if rims[v] + 4 < stop - first:  # Listing the rim costs about four unions.
                rows, members, first, stop = bits, rim, 0, 0
                for w in range(n_words):
                    word = balls[v, w] & ~others[v, w]
                    while word:
                        rim[stop] = 64 * w + _popcount(~word & (word - _ONE))
                        word &= word - _ONE
                        stop += 1
                for w in range(n_words):
                    others[v, w] = balls[v, w]
            size = 0
            while first < stop and size < n:  # Four rows a pass; a repeated one does no harm.
                a, b = members[first], members[min(first + 1, stop - 1)]
                c, d = members[min(first + 2, stop - 1)], members[min(first + 3, stop - 1)]
                first, size = first + 4, 0
                for w in range(n_words):
                    others[v, w] |= rows[a, w] | rows[b, w] | rows[c, w] | rows[d, w]
                    size += _popcount(others[v, w])
            rims[v], sizes[v] = size - sizes[v], size
            n_found += rims[v]
        total, n_pairs = total + distance * n_found, n_pairs + n_found
        balls, others = others, balls
    return total, n_pairs


def survey(bits: Bits, ends: Ints) -> tuple[float, float, float]:
    """Mean clustering of the linked nodes, mean distance of the ordered pairs that a path joins, and their number."""
    starts, neighbours = neighbour_lists(len(bits), ends)
    room: Any = bits.copy(), np.zeros_like(bits), *np.empty((2, len(bits)), np.int64), np.empty(len(bits), np.uint32)
    total, n_pairs = _paths(bits, starts, neighbours, *room)
    return clustering(bits, starts, neighbours), total / n_pairs, float(n_pairs)
