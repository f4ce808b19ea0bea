"""The detector as its users see it: blocks of any length in, spikes in time order out."""

import math
from collections.abc import Sequence
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike

from streamconn.detection._filter import SLOTS, WARM_STEPS, Filter
from streamconn.detection._geometry import geometry_of
from streamconn.detection._peaks import FLAT, room_to_pick, scan
from streamconn.detection._timeline import LOST, Gap, Timeline
from streamconn.spikes import Layout, SpikeBatch
from streamconn.support import Array, Doubles, InputError, Ints, Singles

THRESHOLD = 5.25  # Pure noise then crosses it a few times an hour on each channel.
RATES_HZ = (4_000, 200_000)
BEFORE_STIMULUS_MS, AFTER_STIMULUS_MS = 4.0, 6.0
NOISY = 5
_LAST_STEPS = 3  # Of padding, which bring the last frames through the filter.


class SpikeDetector:
    """Find spikes in raw voltages, as they arrive.

    >>> detector = SpikeDetector(layout, 20_000)  # doctest: +SKIP
    >>> batch = detector.push(block)  # doctest: +SKIP
    >>> publisher.send(batch.samples, batch.channels, batch.until)  # doctest: +SKIP

    `layout` is a `Layout` or the number of channels. A spike is a trough deeper than `threshold` deviations of its
    channel's noise, or a peak half as high again; `upward` swaps the two. Of electrodes within `radius_um` (by
    default 1.5 pitches, from 45 to 90) only the loudest reports it. `reference` says whether to take away what a
    well's electrodes have in common; by default that is done where no spike reaches most of them.
    """

    def __init__(
        self,
        layout: Layout | int,
        rate_hz: float,
        *,
        threshold: float = THRESHOLD,
        radius_um: float | None = None,
        reference: bool | None = None,
        upward: bool = False,
    ) -> None:
        self.layout = layout if isinstance(layout, Layout) else Layout.of(layout)
        if not self.layout.n_channels:
            raise InputError("the layout has no channels: give at least one")
        if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
            raise InputError(f"the sample rate is {rate_hz:g} Hz: spikes need {RATES_HZ[0]} to {RATES_HZ[1]} Hz")
        if not 0 < threshold < math.inf:
            raise InputError(f"the threshold cannot be {threshold:g}: give deviations of the noise, such as 5")
        if radius_um is not None and not 0 <= radius_um <= 500:
            raise InputError(f"the radius cannot be {radius_um:g} um: give 0 to 500")
        self.rate_hz, self.threshold = float(rate_hz), float(threshold)
        self._geometry = geometry_of(self.layout, radius_um, reference)
        self._columns = np.argsort(self._geometry.channels)
        self._in_order = bool(np.all(np.diff(self._columns) == 1))
        self._filter = Filter(self._geometry, rate_hz, upward)
        self._before, self._after = (round(ms * rate_hz / 1000) for ms in (BEFORE_STIMULUS_MS, AFTER_STIMULUS_MS))
        self._timeline = Timeline(self.layout.well_names, self._filter.delay + self._filter.slot)
        self._opening: list[Array | int] | None = []  # Blocks and losses, held back until the noise is known.
        self._n_opening = 0
        self._n_samples = self._until = 0
        self._finished = False
        self._found = np.empty(((SLOTS + 1) * self.layout.n_channels, 2), np.int64)
        self._waiting = [self._found[:0]]  # Spikes that a stimulus could still mask.
        self._faults = np.zeros((len(self.layout.well_names), SLOTS), np.uint8)
        self._masked = np.zeros(self.layout.n_channels, np.int64)
        self._room = room_to_pick(self.layout.n_channels, self._filter.slot)
        self._traces: list[Singles] = []

    def push(self, block: ArrayLike) -> SpikeBatch:
        """Take the next [frame, channel] samples, of any numeric type and unit. Returns the spikes now certain.

        They are up to 30 ms behind. The first 0.1 s are held back while the noise is learnt, and are not lost.
        """
        block = self._checked(block)
        self._n_samples += len(block)
        if self._opening is None:
            self._run(block)
        elif len(block):
            n_wanted = WARM_STEPS * self._filter.step - self._n_opening
            self._opening.append(block[:n_wanted].copy())
            self._n_opening += len(block)
            if len(block) >= n_wanted:
                self._warm_up()
                self._run(block[n_wanted:])
        return self._release()

    def skip(self, n_frames: int) -> None:
        """Say that so many frames were lost before the next block, so that later spikes keep their true times."""
        self._require_open()
        if not 0 <= n_frames < 2**53 or n_frames != int(n_frames):
            raise InputError(f"cannot skip {n_frames} frames: give a whole number, 0 or more")
        self._n_samples += int(n_frames)
        if n_frames and self._opening is not None:
            self._opening.append(int(n_frames))
        elif n_frames:
            self._timeline.lose(self._filter.n_frames, int(n_frames))

    def finish(self) -> SpikeBatch:
        """The recording has ended. Returns the spikes that were held back."""
        self._require_open()
        if self._opening and self._n_opening:
            self._warm_up()
        elif self._opening:  # All was lost.
            self._timeline.lose(0, self._n_samples)
        self._finished = True
        self._timeline.add_seam(self._filter.n_frames, 0)
        for _ in range(_LAST_STEPS if self._n_opening else 0):
            self._run(self._filter.padding())
        batch = self._release()
        return SpikeBatch(batch.samples, batch.channels, self._n_samples)

    def take_gaps(self) -> list[Gap]:
        """The stretches masked since the last call. They were not observed, so they must not count as silence."""
        return self._timeline.take_gaps()

    def watch(self, channels: Sequence[int]) -> None:
        """Before the first push: keep these channels' filtered voltages, for `traces`."""
        self._filter.watch(self._columns[list(channels)])

    @property
    def traces(self) -> Singles:
        """[frame, watched channel], as the threshold sees them. Lost frames are left out."""
        return np.concatenate(self._traces or [self._filter.traces[:0]])[self._filter.delay :]

    @property
    def noise(self) -> Doubles:
        """Each channel's present deviation after filtering, in the input's unit. NaN where it is not known."""
        signal = self._filter.signal
        return np.where(signal.age[self._columns] > 0, signal.noise[self._columns], np.nan).astype(float)

    @property
    def masked(self) -> Doubles:
        """For each channel, the share of the time in which it was flat: dead, at a rail, or without numbers."""
        return self._masked[self._columns] / max(self._n_judged, 1)

    @property
    def notes(self) -> list[str]:
        """What has been masked so far, in plain words."""
        notes, timeline, masked = [], self._timeline, self.masked
        for channels, how in ((masked > 0.9, "throughout"), ((masked > 0) & (masked <= 0.9), "at times")):
            if channels.any():
                notes.append(f"Masked {how}, as dead, at a rail or unsettled: {self._names(np.flatnonzero(channels))}.")
        noise = self.noise
        if np.isfinite(noise).any() and (noisy := np.flatnonzero(noise > NOISY * np.nanmedian(noise))).size:
            notes.append(f"Over {NOISY} times as noisy as the rest, so deaf to most spikes: {self._names(noisy)}.")
        for reason, what in (
            ("stimulus", "stimuli, or other artefacts on many electrodes at once"),
            (LOST, "lost stretches"),
            ("flat", "stretches in which a whole well was flat"),
        ):
            if timeline.counts[reason]:
                seconds = timeline.lengths[reason] / self.rate_hz
                notes.append(
                    f"Masked {what}: {timeline.counts[reason]:,}, or {seconds:.3g} s that count as unobserved."
                )
        if n_missing := self._filter.n_missing:
            notes.append(f"{n_missing:,} samples were not numbers, and were replaced by the sample before.")
        return notes

    def name_of(self, channel: int) -> str:
        """Its label, after its well's name if there are several."""
        return f"{self.layout.wells[channel]}:" * (len(self._faults) > 1) + self.layout.labels[channel]

    @property
    def _n_judged(self) -> int:
        """A step is judged once the next has been filtered."""
        return max(self._filter.n_steps - 1 - WARM_STEPS, 0)

    def _names(self, channels: Ints) -> str:
        names = [self.name_of(channel) for channel in channels[:10]]
        more = f" and {channels.size - 10:,} more" if channels.size > 10 else ""
        return f"channel{'s' * (channels.size > 1)} {', '.join(names)}{more}"

    def _require_open(self) -> None:
        if self._finished:
            raise InputError("this detector has finished: make a new one for the next recording")

    def _checked(self, given: ArrayLike) -> Array:
        """The block in columns, and of a type that the kernels take."""
        self._require_open()
        block, n = np.asarray(given), self.layout.n_channels
        if block.ndim == 1 and n == 1:
            block = block[:, None]
        if block.ndim != 2 or block.shape[1] != n or block.dtype.kind not in "iuf":
            raise InputError(
                f"a block must hold numbers in the shape [frame, channel] with {n} channels, and this one holds "
                f"{block.dtype} in the shape {list(block.shape)}"
            )
        dtype = block.dtype.newbyteorder("=")
        if dtype.kind == "f" and dtype != np.float32:
            dtype = np.dtype(float)
        return np.ascontiguousarray(block if self._in_order else block[:, self._geometry.channels], dtype)

    def _warm_up(self) -> None:
        """Learn the noise from the opening, and then run it again for its spikes."""
        assert self._opening is not None
        opening, self._opening, n_lesson = self._opening, None, WARM_STEPS * self._filter.step
        blocks = cycle([part for part in opening if not isinstance(part, int)])  # A short recording is repeated.
        self._timeline.add_seam(0, -n_lesson)
        self._timeline.add_seam(n_lesson, 0)
        while n_wanted := n_lesson - self._filter.n_frames:
            self._run(next(blocks)[:n_wanted])
        self._filter.n_missing = 0
        for part in opening:
            if isinstance(part, int):
                self._timeline.lose(self._filter.n_frames, part)
            else:
                self._run(part)

    def _run(self, block: Array) -> None:
        filter_, block = self._filter, block.view()
        block.flags.writeable = False  # Or numba would compile for both kinds.
        if not filter_.n_frames:
            filter_.begin(block[0])
        while len(block):
            n_taken, n_missing, n_found, is_faulty = scan(
                block, filter_.n_frames, filter_.offsets, filter_.design, filter_.signal, self._geometry,
                filter_.watched, filter_.traces, self.threshold, self._found, self._faults, self._masked, self._room,
            )  # fmt: skip
            block = block[n_taken:]
            filter_.n_frames += n_taken
            filter_.n_missing += n_missing
            if n_found:
                self._waiting.append(self._found[:n_found] - (filter_.delay, 0))
            if filter_.traces.size and filter_.room == filter_.step and filter_.n_steps > WARM_STEPS:
                self._traces.append(filter_.traces.copy())
            if is_faulty:
                self._mask_faults(filter_.n_steps - 2)

    def _mask_faults(self, step: int) -> None:
        filter_, timeline = self._filter, self._timeline
        start, end = step * filter_.step - filter_.delay, self._n_samples if self._finished else math.inf
        for well, slot in np.argwhere(self._faults).tolist():
            at = start + slot * filter_.slot
            if self._faults[well, slot] == FLAT:
                if slot == 0:
                    timeline.blank(at, at + filter_.step, well, "flat", end)
            elif not timeline.is_at_seam(at) and timeline.sample(at) < end:
                timeline.blank(at - self._before, at + filter_.slot + self._after, well, "stimulus", end)

    def _release(self) -> SpikeBatch:
        filter_, timeline = self._filter, self._timeline
        certain = (filter_.n_steps - 1) * filter_.step - filter_.delay - self._before
        until = min(timeline.sample(certain), self._n_samples) if self._n_judged else 0
        if until <= self._until:
            return SpikeBatch(np.empty(0, np.int64), np.empty(0, np.uint32), self._until)
        found = np.concatenate(self._waiting)
        found = found[np.lexsort((self._geometry.channels[found[:, 1]], found[:, 0]))]
        n_certain = np.searchsorted(found[:, 0], certain)
        (frames, columns), self._waiting = found[:n_certain].T, [found[n_certain:]]
        samples = timeline.samples(frames)
        keep = timeline.is_clear(frames, self._geometry.wells[columns]) & (samples >= 0) & (samples < until)
        timeline.forget_before(certain)
        self._until = until
        return SpikeBatch(samples[keep], self._geometry.channels[columns[keep]].astype(np.uint32), until)
