"""A stored recording, whatever its format."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamconn.recordings._ordering import N_IDS
from streamconn.recordings._reading import UNMAPPED, Contents, Reading
from streamconn.spikes import Layout, SpikeBatch, SynapticEvents
from streamconn.support import LAST_SAMPLE, InputError, Ints

_DAY_S = 86_400


class Recording:
    """A recording's spikes, cleaned and in time order. Get one from `open_recording`.

    It has a `name`, a `format`, a `layout`, and the `rate_hz` at which its samples count. `n_spikes`,
    `first_s` and `last_s` (None without spikes) describe what `batches` yields. `dropped` counts, by reason,
    the spikes that the file holds beyond those, and `notes` has cautions in plain words. `wiring` is the true
    wiring of a simulation, or None.
    """

    def __init__(self, name: str, contents: Contents, reading: Reading) -> None:
        self.name = name
        self.format = contents.format
        self.rate_hz = contents.rate_hz
        self.layout = _with_unique_labels(contents.layout)
        self.wiring = contents.wiring
        self.notes = reading.notes
        self._path, self.about = reading.path, contents.about
        self._spikes, self._psp = reading.spikes, reading.psp
        self._spikes.finish()
        self._psp.finish()
        self._cuts = sorted({0, *self._spikes.cuts(), *self._psp.cuts()})
        ids = np.arange(self.layout.n_channels) if contents.ids is None else contents.ids
        self._channel_of = np.full(N_IDS, -1, np.int32)
        self._channel_of[ids] = np.arange(ids.size)

        self.spikes_per_channel = np.zeros(self.layout.n_channels, np.int64)
        first, last, longest_gap = None, -1, 0
        for start, stop in pairwise([*self._cuts, LAST_SAMPLE]):
            samples, channels = self.between(start, stop, reading.dropped)
            if samples.size:
                self.spikes_per_channel += np.bincount(channels, minlength=self.spikes_per_channel.size)
                gaps = np.diff(samples, prepend=samples[0] if first is None else last)
                longest_gap = max(longest_gap, int(gaps.max()))
                first, last = int(samples[0]) if first is None else first, int(samples[-1])
        self.first_sample, self.until = first or 0, max(last + 1, contents.until)
        self.n_spikes = int(self.spikes_per_channel.sum())
        self.first_s = None if first is None else first / self.rate_hz
        self.last_s = None if first is None else last / self.rate_hz
        self.dropped = dict(+reading.dropped)
        longest_gap = max(longest_gap, self.until - last) if self.n_spikes else 0
        self._add_notes((last - self.first_sample) / self.rate_hz, longest_gap / self.rate_hz)

    def batches(self) -> Iterator[SpikeBatch]:
        """All spikes in time order, in bounded memory. The last batch's `until` is the recording's end."""
        for start, stop in pairwise([*(cut for cut in self._cuts if cut < self.until), self.until]):
            samples, ids = self._psp.between(start, stop)
            signs = (ids % 2 * 2 - 1).astype(np.int8)
            psp = SynapticEvents(samples, (ids // 2).astype(np.uint32), signs) if samples.size else None
            yield SpikeBatch(*self.between(start, stop), stop, psp)

    def facts(self) -> dict[str, Any]:
        """What `info` shows and `summary.json` keeps, in plain types."""
        return {
            "name": self.name,
            "format": self.format,
            "n_channels": self.layout.n_channels,
            "n_active": int(np.count_nonzero(self.spikes_per_channel)),
            "n_placed": int(np.count_nonzero(np.isfinite(self.layout.x_um))),
            "n_spikes": self.n_spikes,
            "first_s": self.first_s,
            "last_s": self.last_s,
            "end_s": self.until / self.rate_hz,
            "rate_hz": self.rate_hz,
            "wells": self.layout.well_names,
            "dropped": self.dropped,
            "notes": self.notes,
        }

    def require_spikes(self) -> None:
        if not self.n_spikes:
            remedy = self._dropped_note() if self.dropped else "Export it again with spike detection on."
            raise InputError(f"{self._path} holds no spikes. {remedy}")

    def _dropped_note(self) -> str:
        return f"Spikes were dropped: {', '.join(f'{n:,} {reason}' for reason, n in self.dropped.items())}."

    def between(self, start: int, stop: int, dropped: Counter[str] | None = None) -> tuple[Ints, NDArray[np.uint32]]:
        samples, ids = self._spikes.between(start, stop)
        channels = self._channel_of[ids]
        keep = channels >= 0
        n_mapped = int(np.count_nonzero(keep))
        keep[1:] &= (samples[1:] != samples[:-1]) | (ids[1:] != ids[:-1])
        if dropped is not None:
            dropped[UNMAPPED] += samples.size - n_mapped
            dropped["stored twice"] += n_mapped - int(np.count_nonzero(keep))
        return samples[keep], channels[keep].view(np.uint32)

    def _add_notes(self, span_s: float, longest_gap_s: float) -> None:
        if self.dropped:
            self.notes.append(self._dropped_note())
        if longest_gap_s > max(span_s / 2, 3600):
            self.notes.append(
                f"No channel fires for {longest_gap_s:,.0f} s, which lowers all rates: look for a stray time."
            )
        elif span_s > 2 * _DAY_S:
            self.notes.append(f"The spikes span {span_s / _DAY_S:,.1f} days: check the unit of their times.")


def _with_unique_labels(layout: Layout) -> Layout:
    """Results name channels by label, so a label's repeats within a well become `label#2` and so on."""
    seen: Counter[tuple[str, str]] = Counter()
    labels = []
    for well, label in zip(layout.wells, layout.labels, strict=True):
        seen[well, label] += 1
        labels.append(label if seen[well, label] == 1 else f"{label}#{seen[well, label]}")
    return replace(layout, labels=tuple(labels))
