"""All-pairs lag counts that stretches of spikes can be added to and subtracted from, exactly."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamconn.correlograms._kernels import N_WAYS, count_sources, index_segment, sort_tasks
from streamconn.correlograms._memory import check_allocation
from streamconn.correlograms._strips import copy_among, n_strips, positive_lags
from streamconn.support import LANES, aligned_zeros, parallel_for

_WORK_PER_PIECE = 2_000_000  # Increments worth handing to a thread.
_MOST_WATCHED = 256  # Slots whose counts with each other are looked through, to put off widening them all.


class Segment(NamedTuple):
    """Spikes in time order whose pairs with each other are added (sign 1) or subtracted (-1)."""

    bins: NDArray[np.int64]
    slots: NDArray[np.int32]
    sign: int


def _allocate(n_slots: int, n_lags: int, dtype: Any) -> NDArray[Any]:
    """Room for at least so many slots, in whole strips."""
    shape = (n_strips(n_slots) * LANES, n_strips(n_slots), n_lags, LANES)
    check_allocation(math.prod(shape) * np.dtype(dtype).itemsize)
    return aligned_zeros(shape, dtype)


class Counts:
    """`values` counts, in strips, the pairs in which a target slot fires each lag of bins after a source slot.

    No count exceeds the largest sum of a slot's squared bin counts (Cauchy-Schwarz). That sum is kept in 64 bits
    and picks the narrowest safe type before each update. Within an update the counts may wrap around and back.
    That sum is also the slot's own count at lag 0, the first to outgrow a type. It alone may stay wrapped around.
    """

    def __init__(self, n_slots: int, n_lags: int) -> None:
        self.values = _allocate(max(n_slots, 1), n_lags, np.uint16)
        self._frozen = _allocate(0, n_lags, np.uint16)
        self._moments = np.zeros((self.capacity, 2), np.int64)

    @property
    def capacity(self) -> int:
        return len(self.values)

    @property
    def n_lags(self) -> int:
        return int(self.values.shape[2])

    @property
    def n_spikes(self) -> NDArray[np.int64]:
        return self._moments[:, 0]

    @property
    def squares(self) -> NDArray[np.int64]:
        return self._moments[:, 1]

    def clear(self) -> None:
        self.values.fill(0)
        self._moments.fill(0)

    def update(self, segments: Sequence[Segment]) -> None:
        """Apply the segments in one pass over the counts. Together they must leave the counts of a set of spikes."""
        segments = sorted((s for s in segments if s.bins.size), key=lambda s: -s.sign)
        if not segments:
            return
        width, _, n_lags, _ = self.values.shape
        slots = np.concatenate([s.slots for s in segments])
        keys, (tasks, found) = np.empty(slots.size, np.uint32), np.empty((2, slots.size, 3), np.uint32)
        done, tallies, most_added = np.zeros(4, np.int64), np.zeros((width, N_WAYS + 4), np.int64), 0
        by_way, squares = tallies[:, :N_WAYS], tallies[:, N_WAYS]
        for segment in segments:
            index_segment(*segment, n_lags, done, keys, tasks, tallies)
            most_added = max(most_added, squares.max())
        _, n_rows, most_in_bin, work = done.tolist()
        moments = self._moments + np.column_stack([by_way @ [1, -1, 1, -1], squares])

        if self._may_overflow(moments[:, 1], most_added):
            self._frozen = _allocate(0, n_lags, np.uint16)  # Room for the wider counts.
            wider = np.min_scalar_type(max(moments[:, 1].max(), self.squares.max()))
            self.values = self._gather(np.arange(width), _allocate(width, n_lags, wider))
        # Bytes add fastest. Sums in the counts' own type wrap around as harmlessly as the counts do.
        in_bytes = most_in_bin <= 255 // 4
        slab = aligned_zeros((n_strips(width), n_rows, LANES), np.uint8 if in_bytes else self.values.dtype)
        starts = np.append(0, by_way.cumsum())
        sort_tasks(slots, keys, tasks, n_lags, starts[:-1].reshape(width, N_WAYS).copy(), found, slab)

        values, blocks = self.values, self.values.reshape(width, -1)
        arguments = (starts, found, keys, slab, 255 // most_in_bin if in_bytes else 255)
        grain = 4 * (1 + _WORK_PER_PIECE * width // (4 * work))
        parallel_for(width, lambda a, b: count_sources(values, blocks, a, b, *arguments), grain=grain)
        self._moments = moments

    def frozen(self, slots: NDArray[np.int64]) -> NDArray[Any]:
        """A copy of the counts among `slots`, renumbered from 0. The next one overwrites it: fresh pages are slow."""
        n, dtype = slots.size, self._narrowest(slots)
        if not n <= len(self._frozen) <= n + n // 4 + 2 * LANES or self._frozen.dtype != dtype:
            self._frozen = _allocate(0, self.n_lags, dtype)  # The old copy goes before the new one comes.
            self._frozen = _allocate(n, self.n_lags, dtype)
        shape = (n, n_strips(n), self.n_lags, LANES)
        return self._gather(slots, self._frozen.reshape(-1)[: math.prod(shape)].reshape(shape))

    def keep(self, slots: NDArray[np.int64], *, spare: int) -> None:
        """Keep only `slots`, renumbered from 0, with room for `spare` more."""
        self.values = self._gather(slots, _allocate(max(slots.size + spare, 1), self.n_lags, self._narrowest(slots)))
        self._moments = np.pad(self._moments[slots], ((0, self.capacity - slots.size), (0, 0)))

    @property
    def is_too_wide(self) -> bool:
        """Whether a narrower type would now do, with room to spare."""
        return self.values.itemsize > 2 and self.squares.max() < 2 ** (4 * self.values.itemsize - 1)

    def _may_overflow(self, squares: NDArray[np.int64], most_added: int) -> bool:
        """Whether the type may be too narrow for an update to these `squares`, which adds no more than `most_added`."""
        limit = int(np.iinfo(self.values.dtype).max)
        if squares.max() <= limit:
            return False
        watched = np.flatnonzero(squares * float(squares.max()) > limit**2)
        if watched.size > _MOST_WATCHED:
            return True
        among = positive_lags(self.values, watched[:, None], watched)
        np.fill_diagonal(among[:, :, 0], 0)
        return int(among.max()) + int(most_added) > limit

    def _narrowest(self, slots: NDArray[np.int64]) -> np.dtype[Any]:
        needed = np.promote_types(np.uint16, np.min_scalar_type(self.squares[slots].max(initial=0)))
        return min(needed, self.values.dtype)

    def _gather(self, slots: NDArray[np.int64], out: NDArray[Any]) -> NDArray[Any]:
        copy_among(self.values, slots, out)
        places = np.arange(slots.size)
        out[places, places // LANES, 0, places % LANES] = self.squares[slots]
        return out
