"""Turns the filter's frames into the rig's, and keeps account of the time in which no spike could be seen.

The filter runs on whatever arrives, end to end. Where frames were lost there is a *seam*, after which the rig's count
is further ahead of the filter's. What the filter makes of the frames around a seam is thrown away.
"""

from bisect import bisect_right
from collections import Counter
from typing import NamedTuple

import numpy as np

from streamconn.support import Ints

LOST = "lost"


class Gap(NamedTuple):
    """Samples from `start` up to `stop` in which no spike could be seen, in one well or with None in all."""

    start: int
    stop: int
    well: str | None
    reason: str  # "lost", "stimulus" or "flat".


class Timeline:
    def __init__(self, well_names: tuple[str, ...], margin: int) -> None:
        self.counts: Counter[str] = Counter()  # Of gaps, by reason,
        self.lengths: Counter[str] = Counter()  # and their samples, in the mean over wells.
        self._well_names, self._margin = well_names, margin
        self._seams: list[int] = []
        self._shifts = [0]  # Before the first seam, and after each.
        self._blanks: list[tuple[int, int, int]] = []  # Start, stop and well, in the filter's frames.
        self._latest: dict[tuple[str | None, str], int] = {}  # Where the last gap of its kind stops.
        self._gaps: dict[tuple[str | None, str], list[Gap]] = {}

    def add_seam(self, frame: int, shift: int) -> None:
        """From the filter's `frame` on, the rig's count is `shift` further ahead."""
        self._seams.append(frame)
        self._shifts.append(self._shifts[-1] + shift)

    def lose(self, frame: int, n_frames: int) -> None:
        sample = frame + self._shifts[-1]
        self.add_seam(frame, n_frames)
        self._report(Gap(sample - self._margin, sample + n_frames + self._margin, None, LOST))

    def is_at_seam(self, frame: int) -> bool:
        return any(abs(frame - seam) <= self._margin for seam in self._seams)

    def blank(self, start: int, stop: int, well: int, reason: str, end: float) -> None:
        """Mask the filter's frames. The recording has no samples from `end` on."""
        self._blanks.append((start, stop, well))
        self._report(Gap(self.sample(start), int(min(self.sample(stop - 1) + 1, end)), self._well_names[well], reason))

    def sample(self, frame: int) -> int:
        return frame + self._shifts[bisect_right(self._seams, frame)]

    def samples(self, frames: Ints) -> Ints:
        return frames + np.array(self._shifts)[np.array(self._seams).searchsorted(frames, side="right")]

    def is_clear(self, frames: Ints, wells: Ints) -> np.ndarray:
        """For frames in rising order."""
        clear = np.ones(frames.size, bool)
        for seam in self._seams:
            clear[slice(*np.searchsorted(frames, (seam - self._margin, seam + self._margin)))] = False
        for start, stop, well in self._blanks:
            part = slice(*np.searchsorted(frames, (start, stop)))
            clear[part] &= wells[part] != well
        return clear

    def forget_before(self, frame: int) -> None:
        self._blanks = [blank for blank in self._blanks if blank[1] > frame]
        while self._seams and self._seams[0] + self._margin < frame:
            del self._seams[0], self._shifts[0]

    def take_gaps(self) -> list[Gap]:
        gaps, self._gaps = [gap for kind in self._gaps.values() for gap in kind], {}
        return sorted(gaps, key=lambda gap: gap.start)

    def _report(self, gap: Gap) -> None:
        """A gap that touches the last of its kind prolongs it."""
        kind = gap.well, gap.reason
        latest = self._latest.get(kind, -1)
        start = max(gap.start, latest, 0)
        if gap.stop <= start:
            return
        self._latest[kind] = gap.stop
        self.counts[gap.reason] += start > latest
        self.lengths[gap.reason] += (gap.stop - start) // (len(self._well_names) if gap.well else 1)
        untaken = self._gaps.setdefault(kind, [])
        untaken.append(gap._replace(start=untaken.pop().start if untaken and start == latest else start))
