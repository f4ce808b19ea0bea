"""What all readers share. A reader hands its spikes to a `Reading`, in any order, and returns `Contents`."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamconn.recordings._ordering import N_IDS, OrderedEvents
from streamconn.spikes import Layout
from streamconn.support import LAST_SAMPLE, InputError, Ints

MICROSECONDS_HZ = 1e6  # The clock given to files that store times rather than samples.
UNMAPPED = "on no known channel"
_SLICE = 1 << 18

Channel = tuple[str, str, float, float]  # Well, label, x and y.


@dataclass(frozen=True, eq=False)
class Wiring:
    """A simulation's true connections between channel numbers. A negative weight inhibits."""

    source: NDArray[Any]
    target: NDArray[Any]
    weight: NDArray[Any]
    delay_ms: NDArray[Any]


@dataclass(frozen=True, eq=False)
class Contents:
    format: str
    rate_hz: float
    layout: Layout
    ids: Ints | None = None  # The ID under which each channel's spikes were added; by default its number.
    until: int = 0  # The recording's end in samples, if the file says.
    wiring: Wiring | None = None
    about: dict[str, Any] = field(default_factory=dict)


class Reading:
    """Collects one file's spikes, and counts those that cannot be used."""

    def __init__(self, path: Path, given_rate_hz: float | None) -> None:
        self.path = path
        self.notes: list[str] = []
        self.dropped: Counter[str] = Counter()
        self.spikes, self.psp = OrderedEvents(), OrderedEvents()
        self.assumed_pitch_um: float | None = None  # Set by a reader whose file gives only rows and columns.
        self._given_rate_hz = given_rate_hz

    def rate_hz(self, stored: float | None = None, *, usual: float | None = None) -> float:
        """The rate that the file stores, or else the user's, or else the one that is usual for the format."""
        if stored is not None and 0 < stored < math.inf:
            return float(stored)
        if self._given_rate_hz is not None:
            return self._given_rate_hz
        if usual is None:
            raise InputError(f"{self.path} counts samples and stores no rate: give --sample-rate HZ")
        self.notes.append(f"The file stores no rate, so the usual {usual:g} Hz was taken; see --sample-rate.")
        return usual

    def refuse_voltages(self, remedy: str) -> NoReturn:
        raise InputError(f"{self.path} holds raw voltages, and streamconn needs detected spikes: {remedy}")

    def note_parts(self) -> None:
        self.notes.append(
            "The file holds several recordings. Each is kept apart as a well, with rates over the whole file."
        )

    def add(self, times: ArrayLike, ids: ArrayLike, scale: float = 1) -> None:
        """Take spikes at the samples nearest to `times * scale`. One ID may stand for all."""
        samples = np.ravel(times)
        if scale != 1 or samples.dtype.kind == "f":
            with np.errstate(over="ignore", invalid="ignore"):
                samples = np.rint(samples.astype(float) * scale)
        ids = np.broadcast_to(np.ravel(ids), samples.shape)
        for reason, is_usable in (
            ("without a valid time", lambda s, _: s < LAST_SAMPLE),
            ("before time 0", lambda s, _: s >= 0),
            (UNMAPPED, lambda _, i: (i >= 0) & (i < N_IDS)),
        ):
            if not (usable := is_usable(samples, ids)).all():
                self.dropped[reason] += int(np.count_nonzero(~usable))
                samples, ids = samples[usable], ids[usable]
        n_far = self.spikes.add(samples.astype(np.int64, copy=False), ids.astype(np.int64, copy=False))
        self.dropped["months away from the rest"] += n_far

    def add_psp(self, samples: ArrayLike, channels: ArrayLike, signs: ArrayLike) -> None:
        self.psp.add(np.asarray(samples, np.int64), np.asarray(channels, np.int64) * 2 + np.greater(signs, 0))

    def add_trains(self, times: Any, ends: ArrayLike, scale: float) -> None:
        """Take spikes stored channel after channel, where channel k's stop before `times[ends[k]]`."""
        ends = np.asarray(ends, np.int64)
        if np.any(np.diff(ends, prepend=0) < 0):
            raise ValueError("a channel has a negative number of spikes")
        self.dropped["missing from the file"] += max(int(ends.max(initial=0)) - len(times), 0)
        for part in slices(len(times)):
            counts = np.diff(np.clip(ends, part.start, part.stop), prepend=part.start, append=part.stop)
            self.add(times[part], np.repeat(np.arange(counts.size), counts), scale)

    def in_step(self, *columns: Any) -> Iterator[tuple[NDArray[Any], ...]]:
        """Slices of arrays on disk that should be equally long."""
        lengths = [len(column) for column in columns]
        self.dropped["missing from the file"] += max(lengths) - min(lengths)
        for part in slices(min(lengths)):
            yield tuple(np.ravel(column[part]) for column in columns)


def slices(n: int) -> Iterator[slice]:
    return (slice(start, min(start + _SLICE, n)) for start in range(0, n, _SLICE))


def distinct(column: Any) -> Ints:
    """The sorted values of an array on disk."""
    found = [np.unique(column[part]).astype(np.int64) for part in slices(len(column))]
    return np.unique(np.concatenate([np.empty(0, np.int64), *found]))


def places_in(known: NDArray[Any], values: NDArray[Any], first: ArrayLike = 0) -> Ints:
    """Where each value stands among the sorted `known`, counted from `first`; -1 where it is absent."""
    places = np.searchsorted(known, values)
    return np.where(np.append(known, np.nan)[places] == values, places + np.asarray(first), -1)


def layout_of(channels: list[Channel]) -> Layout:
    wells, labels, x_um, y_um = ([channel[k] for channel in channels] for k in range(4))
    return Layout.of(len(channels), labels=labels, wells=wells, x_um=np.array(x_um), y_um=np.array(y_um))


def plate_wells(labels: Sequence[str]) -> list[str] | None:
    """Each label's well, if all are like Axion's `D3_31`."""
    is_plate = all(re.fullmatch(r"[A-H]\d+_\d\d", label) for label in labels)
    return [label.partition("_")[0] for label in labels] if is_plate else None


def natural_key(label: str) -> tuple[list[Any], str]:
    """Sorts A2 before A10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d{1,18})", label))], label
