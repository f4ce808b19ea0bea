"""From the spikes that a reader found to those that are analysed, with a reason for every one that is not."""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from streamconn.recordings._observed import ObservedTime
from streamconn.recordings._ordering import N_IDS
from streamconn.recordings._reading import QUALITIES, UNMAPPED, Contents, Reading
from streamconn.spikes import Layout
from streamconn.support import LAST_SAMPLE, Ints

UNRECORDED = "outside the time that the file says was recorded"
_NO_CHANNEL = (UNMAPPED, "in clusters marked as noise", "in units not marked as good")  # Channels -1, -2 and -3.


@dataclass
class Tally:
    """What one pass over the spikes finds. `stated` and `kept` are the first and last sample of such spikes."""

    per_channel: Ints
    dropped: Counter[str] = field(default_factory=Counter)
    stated: list[int] = field(default_factory=list)
    kept: list[int] = field(default_factory=list)
    gaps: list[list[int]] = field(default_factory=list)  # Between kept spikes, of over a second.


class CleanSpikes:
    """`contents` is the reader's, without the units that are left out."""

    def __init__(self, contents: Contents, reading: Reading) -> None:
        self._events = reading.spikes
        self._events.finish()
        self.cuts = self._events.cuts()
        layout = contents.layout
        channels = _channel_numbers(contents, reading)
        self._channel_of = np.full(N_IDS, -1, np.int32)
        self._channel_of[np.arange(channels.size) if contents.ids is None else contents.ids] = channels
        kept = np.flatnonzero(channels >= 0)
        labels, wells = (tuple(names[k] for k in kept) for names in (layout.labels, layout.wells))
        is_sorted = layout.sorted_units or contents.is_sorted or any(contents.quality)
        layout = _with_unique_labels(Layout(labels, wells, layout.x_um[kept], layout.y_um[kept], is_sorted))
        self.contents = replace(contents, layout=layout)
        self.time = ObservedTime(self.contents, reading.options)

    def between(self, start: int, stop: int, tally: Tally | None = None) -> tuple[Ints, NDArray[np.uint32]]:
        samples, ids = self._events.between(start, stop)
        channels = self._channel_of[ids]
        dropped = tally.dropped if tally else Counter()

        def keep(reason: str, is_kept: NDArray[np.bool_]) -> None:
            nonlocal samples, channels
            if n_dropped := samples.size - int(np.count_nonzero(is_kept)):
                dropped[reason] += n_dropped
                samples, channels = samples[is_kept], channels[is_kept]

        for code, reason in enumerate(_NO_CHANNEL if channels.min(initial=0) < 0 else (), 1):
            keep(reason, channels != -code)
        if samples.size:
            keep("stored twice", np.append(True, (samples[1:] != samples[:-1]) | (channels[1:] != channels[:-1])))
        keep(UNRECORDED, self.time.stated(samples, channels))
        if tally and samples.size:
            tally.stated = [min([*tally.stated, int(samples[0])]), int(samples[-1])]
        keep("outside the chosen time", self.time.chosen(samples))
        return samples, channels.view(np.uint32)

    def tally(self) -> Tally:
        tally = Tally(np.zeros(self.contents.layout.n_channels, np.int64))
        for start, stop in pairwise([0, *self.cuts, LAST_SAMPLE]):
            samples, channels = self.between(start, stop, tally)
            if samples.size:
                tally.per_channel += np.bincount(channels, minlength=tally.per_channel.size)
                samples = np.append(tally.kept[1:] or samples[:1], samples)
                long = np.flatnonzero(np.diff(samples) > self.contents.rate_hz)
                tally.gaps += np.column_stack([samples[long] + 1, samples[long + 1]]).tolist()
                tally.kept = [min([*tally.kept, int(samples[0])]), int(samples[-1])]
        return tally


def _channel_numbers(contents: Contents, reading: Reading) -> Ints:
    """Each unit's channel, or the code of its reason in `_NO_CHANNEL`."""
    labels = contents.quality or [""] * contents.layout.n_channels
    quality = np.array([QUALITIES.get(label.strip().lower(), "") for label in labels], str)
    is_noise = quality == "noise"
    is_kept = ~is_noise
    if reading.options.good_only and any(quality):
        is_kept = quality == "good"
        reading.used.add("good_only")
    return np.where(is_kept, np.cumsum(is_kept) - 1, np.where(is_noise, -2, -3))


def _with_unique_labels(layout: Layout) -> Layout:
    """Results name channels by label, so a label's repeats within a well become `label#2` and so on."""
    seen: Counter[tuple[str, str]] = Counter()
    labels = []
    for well, label in zip(layout.wells, layout.labels, strict=True):
        seen[well, label] += 1
        labels.append(label if seen[well, label] == 1 else f"{label}#{seen[well, label]}")
    return replace(layout, labels=tuple(labels))
