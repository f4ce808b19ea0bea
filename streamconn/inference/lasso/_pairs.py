"""Read pairs' correlograms out of the counts, and pass over all pairs for those worth a closer look."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from streamconn.correlograms import negative_lags, positive_lags
from streamconn.support import (
    LANES,
    Ints,
    Singles,
    aligned_empty,
    fast_kernel,
    load,
    parallel_for,
    prefetch,
    spread,
    store,
)

Counts = NDArray[np.unsignedinteger[Any]]

_ALIKE = 0.7  # Of filters that agree this well, the screen needs only one.


def pooled(counts: Counts, step: int) -> Counts:
    """The counts in lags that are an odd `step` times as wide, with lag 0 still in the middle."""
    if step == 1:
        return counts
    (n, width, n_fine, _), half = counts.shape, step // 2
    n_lags = (n_fine + half) // step
    wide = np.empty((n, width, n_lags, LANES), np.promote_types(counts.dtype, np.uint32))

    def work(start: int, stop: int) -> None:
        for i, before in enumerate(negative_lags(counts, np.arange(start, stop), range(width), half), start):
            lags = np.hstack([before, counts[i, :, : n_lags * step - half]])
            wide[i] = lags.reshape(width, n_lags, step, LANES).sum(axis=2)

    parallel_for(n, work, grain=16)
    return wide


def correlograms(counts: Counts, source: Ints, target: Ints) -> Singles:
    """A row for each pair, with negative lags first."""
    earlier, later = positive_lags(counts, target, source), positive_lags(counts, source, target)
    return np.hstack([earlier[:, :0:-1], later], dtype=np.float32)


def screen(counts: Counts, filters: Singles, by_chance: float, most_z: float) -> tuple[Ints, Ints]:
    """The pairs, sorted and each once, in which a filter stands out either way, by `most_z` at the strictest.

    About the share `by_chance` of the directed pairs pass without a cause.
    """
    n, width, n_lags, _ = counts.shape
    filters = filters / np.linalg.norm(filters, axis=1, keepdims=True)
    distinct: list[int] = []
    for k, likeness in enumerate(filters @ filters.T):
        if likeness[distinct].max(initial=0) < _ALIKE:
            distinct.append(k)
    # A filter's even and odd halves serve both directions of a pair, for half the arithmetic.
    later, earlier = filters[distinct, n_lags - 1 :], filters[distinct, n_lags - 1 :: -1]
    halves = (np.stack([later + earlier, later - earlier]) / 2).astype(np.float32)
    halves[:, :, 0] /= 2
    least = min(-ndtri(by_chance / (2 * len(distinct))), most_z)
    squares, found = np.transpose(np.triu_indices(width)).tolist(), [np.empty(0, np.int64)]

    def work(start: int, stop: int) -> None:
        roots, most = aligned_empty((n_lags, 2, LANES), np.float32), aligned_empty((LANES, LANES), np.float32)
        for own, strip in squares[start:stop]:
            sources = np.arange(own * LANES, min((own + 1) * LANES, n))
            before = negative_lags(counts, sources, range(strip, strip + 1), n_lags - 1)
            _largest_z(counts, before, own * LANES, strip, halves, roots, most)
            first, second = np.add(np.nonzero(most[: sources.size] > least), [[own * LANES], [strip * LANES]])
            found.append((first * n + second)[(first < second) & (second < n)])

    parallel_for(len(squares), work, grain=32)
    return np.divmod(np.sort(np.concatenate(found)), n)


@fast_kernel
def _largest_z(
    counts: Counts, before: Counts, first: int, strip: int, halves: Singles, roots: Singles, most: Singles
) -> None:
    """Fill `most` for the sources from `first` on and one strip. `roots` is room for one source's."""
    (_, width, n_lags, _), zero = counts.shape, spread(np.float32(0))
    for s in range(len(before)):
        own = ((first + s) * width + strip) * n_lags * LANES
        for lag in range(n_lags):
            later = load(counts, own + lag * LANES)
            earlier = load(before, (s * (n_lags - 1) + lag - 1) * LANES) if lag else later
            # With this offset the noise has a deviation of about 1 at most.
            x, y = np.sqrt((zero + later) * 4 + 0.6), np.sqrt((zero + earlier) * 4 + 0.6)
            store(roots, 2 * lag * LANES, x + y)
            store(roots, (2 * lag + 1) * LANES, x - y)
        largest = zero
        for k in range(halves.shape[1]):
            for line in range(3):
                prefetch(counts, own + width * n_lags * LANES + 32 * min(3 * k + line, 2 * n_lags))
            even = odd = zero
            for lag in range(n_lags):
                even = even + load(roots, 2 * lag * LANES) * halves[0, k, lag]
                odd = odd + load(roots, (2 * lag + 1) * LANES) * halves[1, k, lag]
            largest = max(largest, abs(even) + abs(odd))  # Their sum or their difference.
        store(most, s * LANES, largest)
