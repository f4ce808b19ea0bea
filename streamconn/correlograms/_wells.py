"""A stream's spikes, dealt out to its wells."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamconn.correlograms._intervals import NEVER, union
from streamconn.correlograms._memory import check_fits
from streamconn.correlograms._ring import Spool
from streamconn.correlograms._well import Well
from streamconn.correlograms._window import Span, Window
from streamconn.results import Caution, Doubt
from streamconn.settings import Settings
from streamconn.spikes import Layout
from streamconn.support import Array, Ints, bare_kernel

_EXCLUDED, _OTHER_WELL = -1, -2


class Wells:
    """Wells are separate cultures, so pairs are counted only within one."""

    def __init__(self, layout: Layout, rate_hz: float, settings: Settings) -> None:
        self._rate_hz, self._settings = rate_hz, settings
        self.spool: Spool | None = None
        self._wells: dict[str, Well] = {}
        self._skipped: dict[str | None, Ints] = {}  # By well; under None, for all of them.
        self.discarded: Counter[str] = Counter()
        self.n_taken = 0
        self._place_of = np.empty(0, np.int32)
        self._last_fired = np.empty(0, np.int64)  # Each channel's latest sample,
        self._last_discarded = np.empty(0, np.int64)  # and the latest while it was in no analysed well.
        self._n_fitting = 0  # This many firing channels are known to fit in memory.
        self.set_layout(layout)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._wells)

    def set_layout(self, layout: Layout) -> None:
        """If a channel moves to another well or becomes excluded, the spikes held so far are dealt out again."""
        wanted, (excluded, self._unknown_labels) = set(self._settings.wells), self._settings.excluded(layout)
        names = [name for name in layout.well_names if not wanted or name in wanted]
        index = {name: k for k, name in enumerate(names)}
        places = [
            _EXCLUDED if left_out else index.get(well, _OTHER_WELL)
            for left_out, well in zip(excluded, layout.wells, strict=True)
        ]
        only_grew = names[: len(self._wells)] == list(self._wells) and np.array_equal(
            places[: self._place_of.size], self._place_of
        )
        held = []
        if not only_grew:
            held = [well.correlograms.ring.between(0, np.iinfo(np.int64).max) for well in self._wells.values()]
            self._wells = {}
        self.layout, self._place_of = layout, np.array(places, np.int32)
        self._last_fired, self._last_discarded = (
            np.pad(last, (0, len(places) - last.size), constant_values=-1)
            for last in (self._last_fired, self._last_discarded)
        )
        for well in self._wells.values():
            well.set_layout(layout)
        self._wells |= {name: Well(layout, self._rate_hz, self._settings) for name in names[len(self._wells) :]}
        if held:
            samples, channels = (np.concatenate(column) for column in zip(*held, strict=True))
            order = np.argsort(samples, kind="stable")
            self.n_taken -= samples.size
            self._deal(samples[order], channels[order])

    def skip(self, rows: Ints, name: str | None) -> None:
        """These ranges of samples were not recorded."""
        self._skipped[name] = union(self._skipped.get(name, NEVER), rows)

    def take(self, samples: Ints, channels: NDArray[np.int32]) -> None:
        """Take spikes in time order that are later than all before them."""
        _mark_repeats(samples, channels, self._last_fired, repeated := np.empty(samples.size, bool))
        if repeated.any():
            self.discarded["repeated"] += int(repeated.sum())
            repeats = samples[repeated], channels[repeated]
            for place, well in enumerate(self._wells.values()):
                own = self._place_of[repeats[1]] == place
                well.repeats.append(repeats[0][own], repeats[1][own], self.spool)
            samples, channels = samples[~repeated], channels[~repeated]
        self._deal(samples, channels)

    def forget_before(self, start: int) -> None:
        self._skipped = {name: rows[rows[:, 1] > start] for name, rows in self._skipped.items()}
        for well in self._wells.values():
            well.forget_before(start)

    def window(self, name: str, span: Span, psp: list[NDArray[Any]], *, frozen: bool) -> Window:
        self._check_memory(span)
        return self._wells[name].window(self._whole_part(name, span), self._skipped_in(name), psp, frozen=frozen)

    def correlogram(self, name: str, span: Span, source: int, target: int) -> Ints:
        self._wells[name].move_to(self._whole_part(name, span), self._skipped_in(name))
        return self._wells[name].correlograms.correlogram(source, target)

    def n_spikes(self, name: str) -> int:
        """The spikes in the well's latest window, of nodes and other channels."""
        return int(self._wells[name].correlograms.counts.n_spikes.sum())

    def notes(self, name: str, span: Span, window: Window) -> list[str]:
        notes = self._wells[name].notes(window)
        if window.start_s > span.start_s:
            text = f"This window starts only at {window.start_s:,.1f} s, since a new layout brought in other channels."
            notes.append(Caution(text, Doubt.DATA))
        if self._unknown_labels:
            text = f"--exclude names labels that no channel has: {', '.join(self._unknown_labels)}."
            notes.append(Caution(text, Doubt.DATA))
        return notes

    def _deal(self, samples: Ints, channels: NDArray[np.int32]) -> None:
        by_channel = np.bincount(channels, minlength=self._place_of.size)
        sizes = np.bincount(self._place_of - _OTHER_WELL, by_channel, len(self._wells) + 2).astype(np.int64)
        self.discarded += Counter(other_well=int(sizes[0]), excluded=int(sizes[1]))
        self._last_discarded = np.where(self._place_of < 0, self._last_fired, self._last_discarded)
        self.n_taken += int(sizes[2:].sum())
        if sizes.max() < samples.size:
            order = np.argsort(self._place_of[channels], kind="stable")
            samples, channels = samples[order], channels[order]
        ends = np.cumsum(sizes)
        for well, start, stop in zip(self._wells.values(), ends[1:-1], ends[2:], strict=True):
            well.correlograms.ring.append(samples[start:stop], channels[start:stop], self.spool)

    def _whole_part(self, name: str, span: Span) -> Span:
        """The part of `span` in which no spike of the well's present channels was discarded."""
        first = self._last_discarded[self._place_of == self.names.index(name)].max(initial=-1) + 1
        return span if first <= span.start else replace(span, start_s=min(int(first) / self._rate_hz, span.end_s))

    def _skipped_in(self, name: str) -> Ints:
        return union(self._skipped.get(None, NEVER), self._skipped.get(name, NEVER))

    def _check_memory(self, span: Span) -> None:
        places = self._place_of[(self._last_fired >= span.start) & (self._place_of >= 0)]
        if places.size > self._n_fitting:
            check_fits(np.bincount(places).tolist(), self._settings)
            self._n_fitting = places.size


@bare_kernel
def _mark_repeats(samples: Array, channels: Array, last_fired: Array, repeated: Array) -> None:
    """Mark the spikes that fall on the same sample as their channel's last. `last_fired` is kept up to date."""
    for k in range(samples.size):
        repeated[k] = last_fired[channels[k]] == samples[k]
        last_fired[channels[k]] = samples[k]
