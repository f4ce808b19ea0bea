"""All-pairs lag counts that stretches of spikes can be added to and subtracted from, exactly."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamconn.correlograms import _kernels
from streamconn.correlograms._memory import check_allocation
from streamconn.support import parallel_for

_PAIRS_PER_PIECE = 4_000_000  # Work worth handing to a thread.


class Segment(NamedTuple):
    """Spikes in time order whose pairs with each other are added (sign 1) or subtracted (-1)."""

    bins: NDArray[np.int64]
    slots: NDArray[np.int32]
    sign: int


def _padded(n_slots: int) -> int:
    """Whole cache lines, but no large power of two, at which every lag's row would share a cache set."""
    width = max(-(-n_slots // 32) * 32, 32)
    return width + 32 * (width % 512 == 0)


def _allocate(width: int, n_lags: int, dtype: Any) -> NDArray[Any]:
    """Zeros that start on a cache line, so that 32 neighbouring counts are one fetch and not two."""
    n_bytes = width * n_lags * width * np.dtype(dtype).itemsize
    check_allocation(n_bytes)
    memory = np.zeros(n_bytes + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:n_bytes].view(dtype).reshape(width, n_lags, width)


class Counts:
    """`values[i, lag, j]` counts the pairs in which slot j fires `lag` bins after slot i.

    No count exceeds the largest sum of a slot's squared bin counts (Cauchy-Schwarz). That sum is kept in 64 bits
    and picks the narrowest safe type before each update. Within an update the counts may wrap around and back.
    """

    def __init__(self, n_slots: int, n_lags: int) -> None:
        self.values = _allocate(_padded(n_slots), n_lags, np.uint16)
        self._frozen = _allocate(0, n_lags, np.uint16)
        self._moments = np.zeros((self.capacity, 2), np.int64)

    @property
    def capacity(self) -> int:
        return len(self.values)

    @property
    def n_spikes(self) -> NDArray[np.int64]:
        return self._moments[:, 0]

    def clear(self) -> None:
        self.values.fill(0)
        self._moments.fill(0)

    def update(self, segments: Sequence[Segment]) -> None:
        """Apply the segments in one pass over the counts. Together they must leave the counts of a set of spikes."""
        segments = sorted((s for s in segments if s.bins.size), key=lambda s: -s.sign)
        if not segments:
            return
        width, n_lags, _ = self.values.shape
        keys = np.empty(sum(s.bins.size for s in segments), np.uint32)
        groups = np.empty((sum(min(s.bins.size, s.bins[-1] - s.bins[0] + 1) for s in segments), 4), np.int64)
        moments, done, n_adding = self._moments.copy(), np.zeros(4, np.int64), 0
        for bins, slots, sign in segments:
            _kernels.index_segment(bins, slots, sign, n_lags, width, done, keys, groups, moments)
            n_adding = done[1] if sign > 0 else n_adding
        _, n_groups, n_rows, most_in_bin = done
        groups = groups[:n_groups]

        largest = moments[:, 1].max()
        if largest > np.iinfo(self.values.dtype).max:
            self._frozen = _allocate(0, n_lags, np.uint16)  # Room for the wider counts.
            self.values = self._gather(np.arange(width), _allocate(width, n_lags, np.min_scalar_type(largest)))
        # Bytes add fastest. Sums in the counts' own type wrap around as harmlessly as the counts do.
        in_bytes = most_in_bin <= 255 // 4
        safe_sums = 255 // most_in_bin // 4 * 4 if in_bytes else 256
        slab = np.zeros((n_rows + n_lags) * width, np.uint8 if in_bytes else self.values.dtype)
        _kernels.fill_slab(slab, keys, groups, width)
        starts, found = _kernels.group_by_source(keys, groups, width)

        blocks = self.values.reshape(width, -1)
        arguments = (starts, found, keys, groups, int(n_adding), slab, width, int(safe_sums))
        pairs = np.diff(groups[:, 0], append=keys.size) @ (groups[:, 1] - groups[:, 0])
        grain = max(4, _PAIRS_PER_PIECE * width // int(pairs))
        parallel_for(width, lambda a, b: _kernels.count_sources(blocks, a, b, *arguments), grain=grain)
        self._moments = moments

    def frozen(self, slots: NDArray[np.int64]) -> NDArray[Any]:
        """A copy of the counts among `slots`, renumbered from 0. The next one overwrites it: fresh pages are slow."""
        n, n_lags, dtype = slots.size, self.values.shape[1], self._narrowest(slots)
        if not n <= len(self._frozen) <= n + n // 4 + 32 or self._frozen.dtype != dtype:
            self._frozen = _allocate(0, n_lags, dtype)  # The old copy goes before the new one comes.
            self._frozen = _allocate(min(n + 32, self.capacity), n_lags, dtype)
        return self._gather(slots, self._frozen.reshape(-1)[: n * n_lags * n].reshape(n, n_lags, n))

    def keep(self, slots: NDArray[np.int64], *, spare: int) -> None:
        """Keep only `slots`, renumbered from 0, with room for `spare` more."""
        width, n_lags = _padded(slots.size + spare), self.values.shape[1]
        self.values = self._gather(slots, _allocate(width, n_lags, self._narrowest(slots)))
        self._moments = np.pad(self._moments[slots], ((0, width - slots.size), (0, 0)))

    @property
    def is_too_wide(self) -> bool:
        """Whether a narrower type would now do, with room to spare."""
        return self.values.itemsize > 2 and self._moments[:, 1].max() < 2 ** (4 * self.values.itemsize - 1)

    def _narrowest(self, slots: NDArray[np.int64]) -> np.dtype[Any]:
        return np.promote_types(np.uint16, np.min_scalar_type(self._moments[slots, 1].max(initial=0)))

    def _gather(self, slots: NDArray[np.int64], out: NDArray[Any]) -> NDArray[Any]:
        runs = np.concatenate([[0], np.flatnonzero(np.diff(slots) != 1) + 1, [slots.size]])
        parallel_for(slots.size, lambda a, b: _kernels.gather(out, self.values, slots, runs, a, b), grain=64)
        return out
