"""One well's correlograms over a window that slides.

Let C(a, b) be the counts among the spikes in the samples [a, b), and r the reach of the longest lag. Then

    C(a, b') = C(a, b) + C(b - r, b') - C(b - r, b)         the end moves on
    C(a', b) = C(a, b) - C(a, a' + r) + C(a', a' + r)       the start moves on

so expiry recounts the oldest spikes instead of keeping counts for each hop, and a window may begin or end inside
a bin. Only channels with a spike in the window hold a slot in the counts. Where a stretch that was counted turns out
to be a stimulus, or the reverse, the spikes around it are subtracted as they were and added as they are.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from streamconn.correlograms._counts import Counts, Segment
from streamconn.correlograms._intervals import NEVER, difference, union
from streamconn.correlograms._ring import CHUNK_SPIKES, Ring
from streamconn.correlograms._strips import positive_lags
from streamconn.correlograms._window import bin_of

_Stretch = tuple[NDArray[np.int64], NDArray[np.int32], int]  # Samples, channels, sign.


class SlidingCorrelograms:
    """Append spikes to `ring`, then `move_to` a window. Slot k of `counts` belongs to `channels[k]`."""

    def __init__(self, *, rate_hz: float, bin_ms: float, n_lags: int) -> None:
        self.ring = Ring()
        self._rate_hz, self._bin_ms, self._n_lags = rate_hz, bin_ms, n_lags
        self._reach = math.ceil((n_lags + 1) * bin_ms * rate_hz / 1000)
        self._restart(0)

    def forget_before(self, start: int) -> None:
        """No later window starts before this sample."""
        if start - self._start > self._stop - start:  # Counting afresh has become cheaper than expiring.
            self._restart(start)
        self.ring.drop_before(self._start)

    def move_to(self, start: int, stop: int, hidden: NDArray[np.int64]) -> None:
        """Count the samples [start, stop), but for the `hidden` ranges. Neither end may move back."""
        self.forget_before(start)
        try:
            waiting: list[_Stretch] = []
            n_waiting = 0
            for step in self._steps(start, stop, hidden):
                waiting += step
                n_waiting += sum(samples.size for samples, _, _ in step)
                if n_waiting >= 3 * CHUNK_SPIKES:
                    self._apply(waiting)
                    waiting, n_waiting = [], 0
            self._apply(waiting)
            if 2 * np.count_nonzero(self.counts.n_spikes) + 128 < self.counts.capacity or self.counts.is_too_wide:
                self._repack(spare=0)
        except BaseException:  # Half an update must never pass for a window.
            self._restart(start)
            raise
        self.ring.drop_before(start)

    def _restart(self, start: int) -> None:
        self._start = self._stop = start
        self._hidden = NEVER
        self.counts = Counts(0, self._n_lags)
        self.channels = np.empty(0, np.int64)

    def _steps(self, start: int, stop: int, hidden: NDArray[np.int64]) -> Iterator[list[_Stretch]]:
        """Move the ends in steps, after each of which the counts are those of a window."""
        between = self.ring.without(self._hidden).between
        for cut in self.ring.steps(self._start, start):
            edge = min(cut + self._reach, self._stop)
            yield [(*between(self._start, edge), -1), (*between(cut, edge), 1)]
            self._start = cut
        changed = union(difference(self._hidden, hidden).clip(self._start, self._stop))
        near = union((changed + np.array([-self._reach, self._reach])).clip(self._start, self._stop))
        as_before, between, self._hidden = between, self.ring.without(hidden).between, hidden
        for first, last in near.tolist():
            yield [(*as_before(first, last), -1), (*between(first, last), 1)]
        for cut in self.ring.steps(self._stop, stop):
            edge = max(self._stop - self._reach, self._start)
            yield [(*between(edge, cut), 1), (*between(edge, self._stop), -1)]
            self._stop = cut

    def _apply(self, stretches: list[_Stretch]) -> None:
        stretches = [stretch for stretch in stretches if stretch[0].size]
        if not stretches:
            return
        present = np.unique(np.concatenate([np.flatnonzero(np.bincount(channels)) for _, channels, _ in stretches]))
        if self.channels.size + np.isin(present, self.channels, invert=True).sum() > self.counts.capacity:
            self._repack(spare=np.setdiff1d(present, self.channels[self._busy_slots()]).size)
        self.channels = np.concatenate([self.channels, np.setdiff1d(present, self.channels)])
        slot_of = np.zeros(self.channels.max() + 1, np.int32)
        slot_of[self.channels] = np.arange(self.channels.size)
        self.counts.update(
            [Segment(bin_of(s, self._rate_hz, self._bin_ms), slot_of.take(c), sign) for s, c, sign in stretches]
        )

    def _busy_slots(self) -> NDArray[np.int64]:
        """The slots that hold a spike, in the order of their channels."""
        slots = np.flatnonzero(self.counts.n_spikes)
        return slots[np.argsort(self.channels[slots])]

    def _repack(self, *, spare: int) -> None:
        slots = self._busy_slots()
        self.counts.keep(slots, spare=spare)
        self.channels = self.channels[slots]

    def active_slots(self, min_spikes: float) -> NDArray[np.int64]:
        slots = self._busy_slots()
        return slots[self.counts.n_spikes[slots] >= min_spikes]

    def correlogram(self, source: int, target: int) -> NDArray[np.int64]:
        """Two channels' counts at the lags -(n_lags - 1) ... n_lags - 1."""
        i, j = (np.flatnonzero(self.channels == channel) for channel in (source, target))
        if not (i.size and j.size):
            return np.zeros(2 * self._n_lags - 1, np.int64)
        values = self.counts.values
        counts = np.concatenate([positive_lags(values, j[0], i[0])[:0:-1], positive_lags(values, i[0], j[0])]).astype(
            np.int64
        )
        if source == target:
            counts[self._n_lags - 1] = self.counts.squares[i[0]]
        return counts
