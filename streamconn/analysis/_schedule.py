"""Which windows of a stream are analysed, for `serve` and `analyze` alike. There is no I/O or wall clock here."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamconn.support import Doubles, InputError

_MOST_EMPTY_WINDOWS = 60  # In a row: enough to show that a culture has fallen silent.


@dataclass(frozen=True)
class Periods:
    """`--window`, `--every` and `--refit-every`, in seconds of stream time."""

    window_s: float = 600.0
    every_s: float = 5.0
    refit_every_s: float = 60.0

    def __post_init__(self) -> None:
        flags = {"--window": self.window_s, "--every": self.every_s, "--refit-every": self.refit_every_s}
        for flag, seconds in flags.items():
            if not 0.001 <= seconds < math.inf:
                raise InputError(f"{flag} cannot be {seconds:g}: give a positive number of seconds, from 0.001")


class DueWindow(NamedTuple):
    end_s: float
    n_refits: int  # Multiples of `refit_every_s` since the window before. If there are any, this one is refitted.


class Schedule:
    """Windows end at the multiples of `every_s` after `start_s`. Long runs of empty ones are passed over.

    >>> schedule = Schedule(Periods(20, 5, 10), start_s=0)
    >>> schedule.note_spikes(np.array([1.0, 7.5]))
    >>> [(window.end_s, window.n_refits) for window in schedule.due(12, known_s=12)]
    [(5, 0), (10, 1)]

    With `resume_s`, the first window is the last one that ended by then, and it is refitted.
    """

    def __init__(self, periods: Periods, start_s: float, resume_s: float | None = None) -> None:
        self._periods = periods
        self._next = self._last_by(start_s) + 1  # Window k ends at k * every_s.
        self._n_refits = self._refits_by(start_s)
        if resume_s is not None:
            self._next = max(self._next, self._last_by(resume_s))
            self._n_refits = self._refits_by(self._end_of(self._next)) - 1
        self._busy: set[int] = set()  # Coming windows that are the first to hold some spike.
        self._wanted_below = self._next + _MOST_EMPTY_WINDOWS

    def note_spikes(self, times_s: Doubles) -> None:
        """Give every spike's time, in any order, before `due` is given a clock that has passed it."""
        if times_s.size:
            windows = np.floor(times_s / self._periods.every_s + 1e-9) + 1
            first, last = int(windows.min()), int(windows.max())
            busy = (first, last) if last - first < 2 else map(int, np.unique(windows))
            self._busy.update(max(window, self._next) for window in busy)

    def due(self, until_s: float, known_s: float) -> Iterator[DueWindow]:
        """The windows that the clock `until_s` completes, each once.

        `known_s` is how far the stream is known to go: a file's end, or the newest message in a queue. The last window
        before it is never passed over, so a live stream gets every window, however long it is silent.
        """
        complete, latest = self._last_by(until_s), self._last_by(known_s)
        n_holding = math.ceil(self._periods.window_s / self._periods.every_s - 1e-9)
        while (window := self._next) <= complete:
            if window in self._busy:
                self._busy.remove(window)
                self._wanted_below = window + n_holding + _MOST_EMPTY_WINDOWS
            if self._wanted_below <= window < latest:
                self._next = min(complete + 1, latest, *self._busy)
                self._n_refits = max(self._n_refits, self._refits_by(self._end_of(self._next)) - 1)
            else:
                end_s, n_before = self._end_of(window), self._n_refits
                self._next, self._n_refits = window + 1, self._refits_by(end_s)
                yield DueWindow(end_s, self._n_refits - n_before)

    def has_later(self, end_s: float, known_s: float) -> bool:
        """Whether a window after the one that ends at `end_s` is complete by `known_s`."""
        return self._last_by(known_s) > self._last_by(end_s)

    def _end_of(self, window: int) -> float:
        return round(window * self._periods.every_s, 9)

    def _last_by(self, time_s: float) -> int:
        """The last window that ends by `time_s`."""
        window = math.floor(time_s / self._periods.every_s) + 1
        while self._end_of(window) > time_s:
            window -= 1
        return window

    def _refits_by(self, time_s: float) -> int:
        return math.floor(time_s / self._periods.refit_every_s + 1e-9)
