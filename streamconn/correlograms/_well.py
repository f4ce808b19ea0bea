"""One well's spikes, and the window that they make once all that is no neuron's firing is left out."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamconn.correlograms._clock import fitting_bin_ms, step_of
from streamconn.correlograms._groups import find_groups
from streamconn.correlograms._intervals import NEVER, complement, union, within
from streamconn.correlograms._ring import Ring
from streamconn.correlograms._screams import SCREAM_SPIKES, Screams
from streamconn.correlograms._sliding import SlidingCorrelograms
from streamconn.correlograms._stimulus import Stimuli
from streamconn.correlograms._window import Chunk, Merged, Span, Window
from streamconn.results import Caution, Doubt
from streamconn.settings import Settings
from streamconn.spikes import Layout, SynapticEvents
from streamconn.support import Ints

_STEP_SPIKES = 1 << 15  # The latest spikes, whose times show the clock's step. Rounding to float32 grows with time.


class _Survey(NamedTuple):
    """What a look at the spikes of `span` found."""

    span: Span
    skipped: Ints
    step_ms: float
    screaming: Ints
    stimuli: Ints


class Well:
    """Append spikes to `correlograms.ring`, and those dropped as repeats to `repeats`."""

    def __init__(self, layout: Layout, rate_hz: float, settings: Settings) -> None:
        self._rate_hz, self._settings = rate_hz, settings
        self.correlograms = SlidingCorrelograms(rate_hz=rate_hz, bin_ms=settings.bin_ms, n_lags=settings.n_lags)
        self.repeats = Ring()
        self.set_layout(layout)

    def set_layout(self, layout: Layout) -> None:
        self._layout, self._positions_um = layout, np.column_stack([layout.x_um, layout.y_um])
        self._screams = Screams(self._rate_hz, layout.n_channels)
        self._stimuli = Stimuli(self._rate_hz, self._positions_um)
        self._survey = _Survey(Span(0.0, 0.0, self._rate_hz), NEVER, 1000 / self._rate_hz, np.empty(0, int), NEVER)

    def forget_before(self, start: int) -> None:
        self.correlograms.forget_before(start)
        self.repeats.drop_before(start)

    def move_to(self, span: Span, skipped: Ints) -> Ints:
        """Bring the counts up to `span`, and return the ranges of samples that they leave out."""
        start, stop = span.start, span.stop
        if span != self._survey.span or not np.array_equal(skipped, self._survey.skipped):
            ring = self.correlograms.ring.without(skipped)
            step_ms = step_of(ring.latest(start, stop, _STEP_SPIKES)) * 1000 / self._rate_hz
            screaming, n_firing = self._screams.find(ring, start, stop)
            # On a clock coarser than a millisecond, any burst looks as precise as a stimulus.
            stimuli = self._stimuli.find(ring, start, stop, n_firing) if step_ms <= 1 else NEVER
            self._survey = _Survey(span, skipped, step_ms, screaming, stimuli)
        hidden = skipped if self._settings.keeps_artefacts else union(skipped, self._survey.stimuli)
        self.correlograms.move_to(start, stop, hidden)
        return hidden

    def window(self, span: Span, skipped: Ints, psp: list[NDArray[Any]], *, frozen: bool) -> Window:
        """The window is valid until the counts move again or, if frozen, until the next frozen window."""
        hidden, sliding, settings = self.move_to(span, skipped), self.correlograms, self._settings
        observed, counts = complement(hidden, span.start, span.stop), sliding.counts
        slots = sliding.active_slots(settings.min_rate_hz * span.seconds_of(observed) * (1 - 1e-12))
        channels, merged = sliding.channels[slots], Merged()
        if not (settings.keeps_artefacts or self._layout.sorted_units):
            same_as = find_groups(counts, slots, self._positions_um[channels], settings.bin_ms)
            is_node = same_as == np.arange(slots.size)
            merged = Merged(channels[~is_node], channels[same_as[~is_node]], counts.n_spikes[slots[~is_node]])
            slots, channels = slots[is_node], channels[is_node]
        node_of = np.full(self._layout.n_channels, -1, np.int32)
        node_of[channels] = np.arange(channels.size)
        ring, all_active = sliding.ring.without(hidden), slots.size == np.count_nonzero(counts.n_spikes)

        def chunks() -> Iterator[Chunk]:
            for samples, numbers in ring.chunks(span.start, span.stop):
                nodes = node_of.take(numbers)
                if all_active:
                    yield samples, nodes
                elif (active := nodes >= 0).any():
                    yield samples[active], nodes[active]

        events = None
        if (seen := (node_of[psp[1]] >= 0) & (psp[2] != 0) & within(observed, psp[0])).any():
            events = SynapticEvents(psp[0][seen], node_of[psp[1][seen]].astype(np.uint32), psp[2][seen].astype(np.int8))
        return Window(
            counts=counts.frozen(slots) if frozen else counts.values,
            slots=np.arange(slots.size) if frozen else slots,
            channels=channels.astype(np.uint32),
            n_spikes=counts.n_spikes[slots],
            squares=counts.squares[slots],
            positions_um=self._positions_um[channels],
            start_s=span.start_s,
            end_s=span.end_s,
            observed=observed,
            bin_ms=settings.bin_ms,
            rate_hz=self._rate_hz,
            chunks=chunks,
            psp=events,
            merged=merged,
            step_ms=self._survey.step_ms,
        )

    def notes(self, window: Window) -> list[str]:
        """What was wrong with the spikes of the latest window, and what was done about it."""
        span, skipped, step_ms, screaming, stimuli = self._survey
        keeping = self._settings.keeps_artefacts
        notes: list[str] = []
        if window.is_too_coarse:
            text = (
                f"Spike times come in steps of {step_ms:.3g} ms, coarser than a bin, so "
                f"{'edges may be false' if keeping else 'no edges are given'}: "
                f"use finer times, or --bin-ms {fitting_bin_ms(step_ms, self._rate_hz):g}."
            )
            notes.append(Caution(text, Doubt.DATA if keeping else Doubt.ALL))
        if screaming.size:
            names = ", ".join(self._layout.labels[k] for k in screaming[:5]) + " and others" * (screaming.size > 5)
            text = f"Electrode {names} fired over {SCREAM_SPIKES} spikes in one second, which is noise: see --exclude."
            notes.append(Caution(text, Doubt.DATA))
        if len(stimuli):
            outcome = (
                f"Those {np.diff(stimuli).sum() / self._rate_hz:.3g} s were left out; --keep-artefacts keeps them."
            )
            text = f"Many electrodes fired as in a stimulus artefact ({len(stimuli):,} in this window). "
            notes.append(Caution(text + ("That can create false edges." if keeping else outcome), Doubt.DATA))
        if n := sum(samples.size for samples, _ in self.repeats.chunks(span.start, span.stop)):
            notes.append(f"Spikes repeated on the same channel and sample were dropped ({n:,}).")
        if (
            missing_s := span.end_s - span.start_s - span.seconds_of(complement(skipped, span.start, span.stop))
        ) > 0.05:
            notes.append(
                f"Rates leave out the {missing_s:,.1f} s of this window that were not recorded or were skipped."
            )
        if n := window.merged.channels.size:
            notes.append(
                f"Electrodes that hear the same neuron as a neighbour are not nodes ({n:,}): "
                f"{np.unique(window.merged.same_as).size:,} nodes stand for them."
            )
        return notes
