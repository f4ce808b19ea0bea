"""Clocks that restart: segments that each count from 0 must follow one another, and not be overlaid.

A first reading of the file watches the times in their stored order. If they restart, a second one shifts them.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamconn.support import LAST_SAMPLE, Doubles, Ints

GAP_S = 1.0  # Unobserved time between segments, so that no pair of spikes and no burst spans two.
_MOST_RESTARTS = 1000  # Times that step back more often are merely out of order.
_FEWEST_SPIKES = 5  # A channel with fewer in each segment is no evidence.

Numbering = Literal["stated", "file", "channel"]  # By a column, or by the steps back of all times or of each channel's.


def end_to_end(spans: Ints, rate_hz: float) -> Ints:
    """The shift for each [start, stop) that makes them follow one another from the first one's start, or from 0."""
    lengths = spans[:, 1] - spans[:, 0] + round(GAP_S * rate_hz)
    return max(spans[0, 0], 0) + np.cumsum(lengths) - lengths - spans[:, 0]


def overlap(spans: Ints) -> bool:
    ordered = spans[np.argsort(spans[:, 0])]
    return bool(np.any(ordered[1:, 0] < ordered[:-1, 1]))


class Spans:
    """The first sample, the one past the last, and the number of spikes, under each of any numbers from 0."""

    def __init__(self) -> None:
        self._first, self._last, self.counts = np.empty((3, 0), np.int64)

    def add(self, numbers: Ints, samples: Ints) -> None:
        if (more := int(numbers.max(initial=-1)) + 1 - self.counts.size) > 0:
            self._first = np.append(self._first, np.full(more, LAST_SAMPLE))
            self._last = np.append(self._last, np.full(more, -LAST_SAMPLE))
            self.counts = np.append(self.counts, np.zeros(more, np.int64))
        if numbers.size and not np.ptp(numbers):  # The usual case, and much quicker.
            self.counts[numbers[0]] += samples.size
            numbers, samples = numbers[[0, 0]], np.array([samples.min(), samples.max()])
        else:
            self.counts += np.bincount(numbers, minlength=self.counts.size)
        np.minimum.at(self._first, numbers, samples)
        np.maximum.at(self._last, numbers, samples)

    def rows(self) -> Ints:
        """A [start, stop) for each number; an empty one where there was no spike."""
        return np.column_stack([self._first, self._last + 1]) * (self.counts > 0)[:, None]


class _StepsBack:
    """Counts how often each ID's times have stepped back."""

    def __init__(self) -> None:
        self._latest, self.n_steps, self.n_spikes = np.empty((3, 0), np.int64)

    def so_far(self, samples: Ints, ids: Ints) -> Ints:
        """The count at each spike, or one 0 for all."""
        if (more := int(ids.max()) + 1 - self.n_steps.size) > 0:
            self._latest = np.append(self._latest, np.full(more, -LAST_SAMPLE))
            self.n_steps, self.n_spikes = np.pad([self.n_steps, self.n_spikes], [(0, 0), (0, more)])
        self.n_spikes += np.bincount(ids, minlength=self.n_spikes.size)
        if not self.n_steps.any() and self._are_in_order(samples, ids):
            self._latest[ids] = samples
            return np.zeros(1, np.int64)
        order = np.argsort(ids.astype(np.min_scalar_type(self.n_steps.size)), kind="stable")
        samples, ids = samples[order], ids[order]
        firsts = np.flatnonzero(np.diff(ids, prepend=-1))
        before = np.roll(samples, 1)
        before[firsts] = self._latest[ids[firsts]]
        is_back = samples < before
        steps = np.cumsum(is_back)
        steps += np.repeat(self.n_steps[ids[firsts]] - (steps - is_back)[firsts], np.diff(firsts, append=ids.size))
        self._latest[ids], self.n_steps[ids] = samples, steps
        numbers = np.empty(steps.size, np.int64)
        numbers[order] = steps
        return numbers

    def _are_in_order(self, samples: Ints, ids: Ints) -> bool:
        """Whether they follow on, all by time or channel after channel. Nearly all files do, which spares a sort."""
        falls = np.flatnonzero(samples[1:] < samples[:-1]) + 1
        if not falls.size and samples[0] >= self._latest.max():
            return True
        firsts = np.append(0, np.flatnonzero(ids[1:] != ids[:-1]) + 1)
        is_grouped = np.unique(ids[firsts]).size == firsts.size and np.isin(falls, firsts).all()
        return bool(is_grouped and np.all(samples[firsts] >= self._latest[ids[firsts]]))


@dataclass(frozen=True, eq=False)
class Restarts:
    numbering: Numbering
    shifts: Ints
    observed: Ints
    n_unsure: int  # Channels that are silent in some segment, where only their own times can tell the segments apart.

    def note(self) -> str:
        note = (
            f"The times restart, in {len(self.shifts)} segments. These were laid end to end, each up to its last "
            f"spike and {GAP_S:g} s apart, and all times count on that clock."
        )
        if self.numbering != "stated":
            note += " If the spikes were only out of order, sort them by time."
        if self.n_unsure:
            note += f" {self.n_unsure} of the channels restart more or less often, so may be in the wrong segments."
        return note


class Clock:
    """Watches the stored times for restarts or, once they are known, shifts each segment to its place."""

    def __init__(self, restarts: Restarts | None) -> None:
        self._restarts = restarts
        self._steps = {"file": _StepsBack(), "channel": _StepsBack()}
        self._spans: dict[Numbering, Spans] = {"stated": Spans(), "file": Spans(), "channel": Spans()}

    def placed(self, samples: Ints, ids: Ints, stated: Ints | None) -> Ints:
        if not samples.size:
            return samples
        if self._restarts:
            return samples + self._restarts.shifts[self._numbers(self._restarts.numbering, samples, ids, stated)]
        for numbering in [*self._spans]:
            numbers = self._numbers(numbering, samples, ids, stated)
            if numbering != "stated" and numbers.max() > _MOST_RESTARTS:
                del self._spans[numbering]
            else:
                self._spans[numbering].add(numbers, samples)
        return samples

    def restarts(self, rate_hz: float, notes: list[str]) -> Restarts | None:
        """A clock restarts where segments overlap and begin together. A doubtful overlap goes to `notes`."""
        if (found := self._segments()) is None:
            return None
        numbering, n_segments, n_unsure = found
        spans, counts = self._spans[numbering].rows(), self._spans[numbering].counts
        usual = spans[:n_segments]
        is_copied = not np.ptp(usual, axis=0).any() and not np.ptp(counts[:n_segments])
        if not overlap(usual) or (numbering != "stated" and (is_copied or _are_sorted_as_text(usual / rate_hz))):
            return None
        if np.sort(usual[:, 0])[n_segments // 2] >= np.sort(usual.mean(axis=1))[n_segments // 4]:
            notes.append(
                f"The times run backwards, in {n_segments} stretches that overlap. They were taken to be on one clock: "
                "if they are separate recordings, save each in a file of its own."
            )
            return None
        first = spans[:, 0].min()
        spans[:, 0] = first if first < 0 or first > spans.max() // 2 else 0  # Trials may begin before their stimulus.
        spans[:, 1] = spans.max(axis=1)
        shifts = end_to_end(spans, rate_hz)
        return Restarts(numbering, shifts, spans + shifts[:, None], n_unsure)

    def _numbers(self, numbering: Numbering, samples: Ints, ids: Ints, stated: Ints | None) -> Ints:
        if numbering == "stated":
            return np.zeros(1, np.int64) if stated is None else stated
        return self._steps[numbering].so_far(samples, ids if numbering == "channel" else np.zeros_like(ids))

    def _segments(self) -> tuple[Numbering, int, int] | None:
        """Those that are stated, or else those at which most busy channels step back; and the channels that do not."""
        if (n_stated := self._spans["stated"].counts.size) > 1:
            return "stated", n_stated, 0
        if "channel" not in self._spans:
            return None
        channels = self._steps["channel"]
        n_steps = channels.n_steps[channels.n_spikes >= _FEWEST_SPIKES * (np.maximum(channels.n_steps, 1) + 1)]
        usual = int(np.bincount(n_steps, minlength=1).argmax())
        if not usual or np.mean(n_steps == usual) <= 0.5 or channels.n_steps.max() > 2 * usual:
            return None
        if "file" in self._spans and self._steps["file"].n_steps[0] == usual:
            return "file", usual + 1, 0
        return "channel", usual + 1, int(np.count_nonzero(channels.n_steps[channels.n_spikes > 0] != usual))


def _are_sorted_as_text(spans_s: Doubles) -> bool:
    """Then 11 follows 109, and 2 follows 199."""
    past_s = spans_s[1:, :1] - spans_s[:-1, 1:] / [10, 100, 1000]
    return len(spans_s) > 2 and bool(np.all(np.any((past_s >= 0) & (past_s < 2), axis=1) & (spans_s[1:, 0] > 1)))
