"""A stream's spikes, dealt out to a sliding window for each well."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamconn.correlograms._artefacts import Artefacts
from streamconn.correlograms._intervals import NEVER, complement, union, within
from streamconn.correlograms._memory import check_fits
from streamconn.correlograms._ring import Spool
from streamconn.correlograms._sliding import SlidingCorrelograms
from streamconn.correlograms._window import Chunk, Span, Window
from streamconn.settings import Settings
from streamconn.spikes import Layout, SynapticEvents

_EXCLUDED, _OTHER_WELL = -1, -2


class Wells:
    """Wells are separate cultures, so pairs are counted only within one."""

    def __init__(self, layout: Layout, rate_hz: float, settings: Settings) -> None:
        self._rate_hz, self._settings = rate_hz, settings
        self.spool: Spool | None = None
        self.correlograms: dict[str, SlidingCorrelograms] = {}
        self._artefacts: dict[str, Artefacts] = {}
        self._skipped: dict[str | None, NDArray[np.int64]] = {}  # By well; under None, for all of them.
        self.discarded: Counter[str] = Counter()
        self.n_taken = 0
        self._place_of = np.empty(0, np.int32)
        self._last_fired = np.empty(0, np.int64)  # An upper bound on each channel's latest sample.
        self._n_fitting = 0  # This many firing channels are known to fit in memory.
        self.set_layout(layout)

    def set_layout(self, layout: Layout) -> None:
        """If a channel moves to another well or becomes excluded, the spikes held so far are dealt out again."""
        wanted, (excluded, self._unknown_labels) = set(self._settings.wells), self._settings.excluded(layout)
        names = [name for name in layout.well_names if not wanted or name in wanted]
        index = {name: k for k, name in enumerate(names)}
        places = [
            _EXCLUDED if left_out else index.get(well, _OTHER_WELL)
            for left_out, well in zip(excluded, layout.wells, strict=True)
        ]
        only_grew = names[: len(self.correlograms)] == list(self.correlograms) and np.array_equal(
            places[: self._place_of.size], self._place_of
        )
        held = []
        if not only_grew:
            held = [well.ring.between(0, np.iinfo(np.int64).max) for well in self.correlograms.values()]
            self.correlograms, self._artefacts = {}, {}
        self.layout, self._place_of = layout, np.array(places, np.int32)
        self._last_fired = np.pad(self._last_fired, (0, len(places) - self._last_fired.size), constant_values=-1)
        for name in names[len(self.correlograms) :]:
            self.correlograms[name] = SlidingCorrelograms(
                rate_hz=self._rate_hz, bin_ms=self._settings.bin_ms, n_lags=self._settings.n_lags
            )
            self._artefacts[name] = Artefacts(self._rate_hz)
        if held:
            samples, channels = (np.concatenate(column) for column in zip(*held, strict=True))
            order = np.argsort(samples, kind="stable")
            self.n_taken -= samples.size
            self.take(samples[order], channels[order])

    def skip(self, rows: NDArray[np.int64], name: str | None) -> None:
        """These ranges of samples were not recorded."""
        self._skipped[name] = union(self._skipped.get(name, NEVER), rows)

    def _unobserved(self, name: str) -> NDArray[np.int64]:
        return union(self._skipped.get(None, NEVER), self._skipped.get(name, NEVER))

    def take(self, samples: NDArray[np.int64], channels: NDArray[np.int32]) -> None:
        """Take spikes in time order that are later than all before them."""
        places = self._place_of[channels]
        self._last_fired[channels] = samples.max(initial=-1)
        sizes = np.bincount(places - _OTHER_WELL, minlength=len(self.correlograms) + 2)
        self.discarded += Counter(other_well=int(sizes[0]), excluded=int(sizes[1]))
        self.n_taken += int(sizes[2:].sum())
        if sizes.max() < samples.size:
            order = np.argsort(places, kind="stable")
            samples, channels = samples[order], channels[order]
        ends = np.cumsum(sizes)
        for name, start, stop in zip(self.correlograms, ends[1:-1], ends[2:], strict=True):
            if start < stop:
                own = samples[start:stop], channels[start:stop]
                if len(gaps := self._unobserved(name)) and (unseen := within(gaps, own[0])).any():
                    own = own[0][~unseen], own[1][~unseen]
                    self.discarded["unobserved"] += int(unseen.sum())
                    self.n_taken -= int(unseen.sum())
                self.correlograms[name].ring.append(*own, self.spool)
                self._artefacts[name].scan(*own)

    def forget_before(self, start: int) -> None:
        for name, well in self.correlograms.items():
            well.forget_before(start)
            self._artefacts[name].forget_before(start)

    def window(self, name: str, span: Span, psp: list[NDArray[Any]], *, frozen: bool) -> Window:
        """Bring one well's counts up to `span`.

        The window is valid until they move again or, if frozen, until the well's next frozen window.
        """
        self._check_memory(span)
        well, bin_ms = self.correlograms[name], self._settings.bin_ms
        start, stop = span.start, span.stop
        well.move_to(start, stop)
        observed = complement(self._unobserved(name), start, stop)
        slots = well.active_slots(self._settings.min_rate_hz * span.seconds_of(observed) * (1 - 1e-12))
        channels = well.channels[slots]
        node_of = np.full(self.layout.n_channels, -1, np.int32)
        node_of[channels] = np.arange(channels.size)
        ring, all_active = well.ring.copy(), slots.size == np.count_nonzero(well.counts.n_spikes)

        def chunks() -> Iterator[Chunk]:
            for samples, numbers in ring.chunks(start, stop):
                nodes = node_of.take(numbers)
                if all_active:
                    yield samples, nodes
                elif (active := nodes >= 0).any():
                    yield samples[active], nodes[active]

        events = None
        if (seen := (node_of[psp[1]] >= 0) & (psp[2] != 0) & within(observed, psp[0])).any():
            events = SynapticEvents(psp[0][seen], node_of[psp[1][seen]].astype(np.uint32), psp[2][seen].astype(np.int8))
        return Window(
            counts=well.counts.frozen(slots) if frozen else well.counts.values,
            slots=np.arange(slots.size) if frozen else slots,
            channels=channels.astype(np.uint32),
            n_spikes=well.counts.n_spikes[slots],
            positions_um=np.column_stack([self.layout.x_um[channels], self.layout.y_um[channels]]),
            start_s=span.start_s,
            end_s=span.end_s,
            observed=observed,
            bin_ms=bin_ms,
            rate_hz=self._rate_hz,
            chunks=chunks,
            psp=events,
        )

    def notes(self, name: str, span: Span, n_active: int) -> list[str]:
        notes = self._artefacts[name].notes(span.start, span.stop, self.layout.labels, n_active)
        if self._unknown_labels:
            notes.append(f"--exclude names labels that no channel has: {', '.join(self._unknown_labels)}.")
        return notes

    def _check_memory(self, span: Span) -> None:
        places = self._place_of[(self._last_fired >= span.start) & (self._place_of >= 0)]
        if places.size > self._n_fitting:
            check_fits(np.bincount(places).tolist(), self._settings)
            self._n_fitting = places.size
