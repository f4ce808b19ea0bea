"""What all readers share. A reader hands its spikes to a `Reading`, in any order, and returns `Contents`."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamconn.recordings._options import MICROSECONDS, ReadOptions
from streamconn.recordings._ordering import N_IDS, OrderedEvents
from streamconn.recordings._presets import axion_layout
from streamconn.recordings._segments import Clock, Restarts
from streamconn.spikes import Layout
from streamconn.support import LAST_SAMPLE, InputError, Ints

MICROSECONDS_HZ = 1e6  # The clock given to files that store times rather than samples.
UNMAPPED = "on no known channel"
DETECT = "find their spikes with `streamconn detect`"
QUALITIES = {  # What curators call their units.
    **dict.fromkeys(("noise", "noisy", "artifact", "artefact", "garbage", "bad", "reject", "rejected"), "noise"),
    **dict.fromkeys(("good", "su", "sua", "single", "single unit", "single-unit", "accept", "accepted"), "good"),
    **dict.fromkeys(("mua", "mu", "multi", "multi unit", "multi-unit", "multiunit", "unsorted"), "other"),
}
_EARLY_S = 10
_SLICE = 1 << 18

Channel = tuple[str, str, float, float]  # Well, label, x and y.
Facts = dict[str, str | float]  # Under names such as treatment, dose, dose_unit, age, region and plate.


class NotSpikesError(InputError):
    """A sound file of another kind, which a folder of recordings may hold too."""


@dataclass(frozen=True, eq=False)
class Wiring:
    """A simulation's true connections between channel numbers. A negative weight inhibits."""

    source: NDArray[Any]
    target: NDArray[Any]
    weight: NDArray[Any]
    delay_ms: NDArray[Any]


@dataclass(frozen=True, eq=False)
class Contents:
    """What a file states. All times are in samples, and stretches are rows of [start, stop)."""

    format: str
    rate_hz: float
    layout: Layout
    ids: Ints | None = None  # The ID under which each channel's spikes were added; by default its number.
    start: int | None = None
    until: int = 0  # The recording's end, or 0.
    observed: Mapping[str, ArrayLike] = field(default_factory=dict)  # For wells that have a time of their own.
    invalid: ArrayLike = ()
    is_sorted: bool = False  # The channels are sorted units, and no electrodes.
    quality: Sequence[str] = ()  # Each unit's label from curation, such as good, mua or noise.
    facts: Facts = field(default_factory=dict)
    well_facts: dict[str, Facts] = field(default_factory=dict)  # It may list wells that have no channel.
    wiring: Wiring | None = None
    about: dict[str, Any] = field(default_factory=dict)


class Reading:
    """Collects one file's spikes, and counts those that cannot be used. `path` names the source in messages."""

    def __init__(self, path: Path, options: ReadOptions, restarts: Restarts | None = None) -> None:
        self.path, self.options = path, options
        self.used: set[str] = set()  # The options that made a difference, of those that may make none.
        self.notes: list[str] = []
        self.dropped: Counter[str] = Counter()
        self.spikes, self.psp, self.clock = OrderedEvents(), OrderedEvents(), Clock(restarts)
        self.assumed_pitch_um: float | None = None  # Set by a reader whose file gives only rows and columns.
        self.usual_unit: str | None = None  # Set where custom gives bare times a unit.
        self.unit_remedy = ""
        self._counts_samples = False
        self._extent: list[int] = []

    def rate_hz(self, stored: float | None = None, *, usual: float | None = None) -> float:
        """For a file that counts samples: the user's rate, or else the stored one, or else the format's usual one."""
        stored = float(stored) if stored is not None and 0 < stored < math.inf else None
        self.unit_remedy = " (see --sample-rate)"
        if (given := self.options.sample_rate_hz) is not None:
            self.used.add("sample_rate_hz")
            if stored and not math.isclose(stored, given):
                self.notes.append(f"--sample-rate {given:g} overrules the file's own rate of {stored:.10g} Hz.")
            return float(given)
        if stored:
            return stored
        if usual is None:
            raise InputError(f"{self.path} counts samples and stores no rate: give --sample-rate HZ")
        self.notes.append(f"The file stores no rate, so the usual {usual:g} Hz was taken; see --sample-rate.")
        return usual

    def unstated_unit(self) -> tuple[float, float]:
        """For times of no stated unit: the rate of the clock, and the scale that `add` needs."""
        if self.options.time_unit is None and self.usual_unit is None:
            if self.options.sample_rate_hz is None:
                raise InputError(
                    f"{self.path} names no unit for its times: give --time-unit s, ms or us, or --sample-rate HZ "
                    "if they count samples"
                )
            self._counts_samples = True
            return self.rate_hz(), 1
        self.used.add("time_unit")
        self.unit_remedy = " (see --time-unit)"
        return MICROSECONDS_HZ, MICROSECONDS[self.options.time_unit or self.usual_unit or ""]

    def refuse_voltages(self, remedy: str) -> NoReturn:
        raise NotSpikesError(f"{self.path} holds raw voltages, and streamconn needs detected spikes: {remedy}")

    def refuse_bursts(self, sign: str) -> NoReturn:
        raise NotSpikesError(
            f"{self.path} is a list of bursts ({sign}), and streamconn needs every spike: export the spike list instead"
        )

    def note_parts(self) -> None:
        self.notes.append("The file holds several recordings. Each is kept apart as a well, with its own time.")

    def add(self, times: ArrayLike, ids: ArrayLike, scale: float = 1, segments: Ints | None = None) -> None:
        """Take spikes, in their stored order, at the samples nearest to `times * scale`. One ID may stand for all.

        `segments` numbers each spike's segment from 0, where the file has any.
        """
        samples = np.ravel(times)
        if self._counts_samples and np.any(samples % 1 > 0):
            raise InputError(f"{self.path} has times that are no whole samples: give --time-unit s, ms or us")
        if scale != 1 or samples.dtype.kind == "f":
            with np.errstate(over="ignore", invalid="ignore"):
                samples = np.rint(samples.astype(float) * scale)
        owners = np.broadcast_to(np.ravel(ids), samples.shape)

        def keep(reason: str, usable: NDArray[np.bool_]) -> None:
            nonlocal samples, owners, segments
            if not usable.all():
                self.dropped[reason] += int(np.count_nonzero(~usable))
                samples, owners = samples[usable], owners[usable]
                segments = None if segments is None else segments[usable]

        keep("without a valid time", (samples < LAST_SAMPLE) & (samples > -LAST_SAMPLE))
        keep(UNMAPPED, (owners >= 0) & (owners < N_IDS))
        owners = owners.astype(np.int64, copy=False)
        samples = self.clock.placed(samples.astype(np.int64, copy=False), owners, segments)
        keep("before time 0", samples >= 0)
        self._extent += [int(samples.min()), int(samples.max())] if samples.size else []
        self.dropped["months away from the rest"] += self.spikes.add(samples, owners)

    def add_train(self, times: ArrayLike, channel: int, scale: float) -> None:
        """Take one channel's spikes, without the NaNs or zeros that fill its place in a matrix."""
        times = np.ravel(np.asarray(times, float))
        times = times[~np.isnan(times)]
        train = np.trim_zeros(times, "b") if times.size > 1 else times
        self.dropped["zeros that pad a channel"] += times.size - train.size
        self.add(train, channel, scale)

    def extent(self) -> tuple[int, int] | None:
        """The first and last sample of the spikes that were added since this was last asked."""
        extent, self._extent = self._extent, []
        return (min(extent), max(extent)) if extent else None

    def named(self, labels: Sequence[str], plate_type: str = "") -> Layout:
        """The layout of channels that have only labels. Axion's labels name wells and places."""
        if (found := axion_layout(labels, plate_type)) is None:
            return Layout.of(len(labels), labels=labels)
        layout, self.assumed_pitch_um = found
        return layout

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


def pitch_note(pitch_um: float) -> str:
    return f"The file stores no electrode pitch, so {pitch_um:g} um was taken; see --layout."


def usual_start(first: int, rate_hz: float) -> int:
    """Where none is stated, as for a live stream: 0, or else the whole second of a first spike that comes late."""
    return 0 if first < _EARLY_S * rate_hz else min(math.ceil(first // rate_hz * rate_hz), first)


def stated_facts(**values: Any) -> Facts:
    """Those that are not blank, with numbers as numbers, but for the names of plates."""
    facts: Facts = {}
    for name, value in values.items():
        if (text := str(value).strip()).lower() not in ("", "none", "na", "n/a", "nan", "unknown"):
            is_number = name in ("age", "dose") and re.fullmatch(r"\d+\.?\d*(e[-+]?\d\d?)?", text.lower())
            facts[name] = (int(text) if text.isdigit() else float(text)) if is_number else text
    return facts


def natural_key(label: str) -> tuple[list[Any], str]:
    """Sorts A2 before A10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d{1,18})", label))], label
