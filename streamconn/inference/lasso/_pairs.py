"""Read pairs' correlograms out of the counts, and pass over all pairs for those worth a closer look."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from streamconn.support import Ints, Singles, fast_kernel, parallel_for

Counts = NDArray[np.unsignedinteger[Any]]

_ALIKE = 0.7  # Of filters that agree this well, the screen needs only one.
_TILE = 32  # Two tiles of counts and their scores stay in the second-level cache.


def pooled(counts: Counts, step: int) -> Counts:
    """The counts in lags that are an odd `step` times as wide, with lag 0 still in the middle."""
    if step == 1:
        return counts
    n, half = len(counts), step // 2
    n_lags = (counts.shape[1] + half) // step
    wide = np.empty((n, n_lags, n), np.promote_types(counts.dtype, np.uint32))

    def work(i: int, _: int) -> None:
        lags = np.vstack([counts[:, half:0:-1, i].T, counts[i, : n_lags * step - half]])
        wide[i] = lags.reshape(n_lags, step, n).sum(axis=1)

    parallel_for(n, work)
    return wide


def correlograms(counts: Counts, source: Ints, target: Ints) -> Singles:
    """A row for each pair, with negative lags first."""
    return np.hstack([counts[target, :0:-1, source], counts[source, :, target]], dtype=np.float32)


def screen(counts: Counts, filters: Singles, by_chance: float, most_z: float) -> tuple[Ints, Ints]:
    """The pairs, sorted and each once, in which a filter stands out either way, by `most_z` at the strictest.

    About the share `by_chance` of the directed pairs pass without a cause.
    """
    n, n_lags = counts.shape[:2]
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
    corners = np.transpose(np.triu_indices(-(-n // _TILE))) * _TILE
    passed = np.zeros((n + _TILE, n + _TILE), bool)

    def work(start: int, stop: int) -> None:
        roots = np.zeros((2, n_lags, _TILE**2), np.float32)
        z = np.empty((2, len(distinct), _TILE**2), np.float32)
        for first, second in corners[start:stop].tolist():
            _gather_roots(counts, first, second, roots)
            _mark(np.matmul(halves, roots, out=z), first, second, least, passed)

    parallel_for(len(corners), work, grain=32)
    first, second = np.divmod(np.flatnonzero(passed), len(passed))
    inside = (first < second) & (second < n)
    return first[inside], second[inside]


@fast_kernel
def _gather_roots(counts: Counts, first: int, second: int, roots: Singles) -> None:
    """For a tile of pairs, the sums and differences of their root counts at opposite lags."""
    f, (n, n_lags, _) = np.float32, counts.shape
    tiles = np.zeros((2, n_lags, _TILE, _TILE), counts.dtype)
    for side, (row, column) in enumerate(((first, second), (second, first))):
        for a in range(min(_TILE, n - row)):
            for lag in range(n_lags):
                line, copy = counts[row + a, lag, column:], tiles[side, lag, a]
                if line.size >= _TILE:  # A fixed length is one vector move, so many cache misses overlap.
                    for b in range(_TILE):
                        copy[b] = line[b]
                else:
                    for b in range(line.size):
                        copy[b] = line[b]
    for lag in range(n_lags):
        later, earlier, even, odd = tiles[0, lag].reshape(-1), tiles[1, lag], roots[0, lag], roots[1, lag]
        for a in range(_TILE):
            for b in range(_TILE):
                odd[a * _TILE + b] = earlier[b, a]
        for pair in range(_TILE**2):  # With this offset the noise has a deviation of about 1 at most.
            x, y = np.sqrt(f(4) * f(later[pair]) + f(0.6)), np.sqrt(f(4) * odd[pair] + f(0.6))
            even[pair], odd[pair] = x + y, x - y


@fast_kernel
def _mark(z: Singles, first: int, second: int, least: float, passed: NDArray[np.bool_]) -> None:
    most = np.zeros(_TILE**2, np.float32)
    for k in range(z.shape[1]):
        even, odd = z[0, k], z[1, k]
        for pair in range(_TILE**2):
            most[pair] = max(most[pair], abs(even[pair]) + abs(odd[pair]))  # Their sum or their difference.
    for a in range(_TILE):
        for b in range(_TILE):
            passed[first + a, second + b] = most[a * _TILE + b] > least
