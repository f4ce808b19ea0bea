"""Publish spikes as a rig would, but at any speed and without loss."""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np

from streamconn.spikes import Layout, SpikeBatch
from streamconn.support import InputError
from streamconn.wire import RIG_ENDPOINT, JournalRun, KeyPath, Publisher, Spikes

if TYPE_CHECKING:
    from streamconn.recordings import Recording

_MESSAGE_S = 0.05  # Of wall time, when paced.
_MESSAGE_SPIKES = 20_000
log = logging.getLogger("streamconn")


def parse_speed(text: str) -> float:
    """The value of `--speed`."""
    try:
        speed = math.inf if text.strip().lower() == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise InputError(f"--speed cannot be {text!r}: give a factor above 0, or max")
    return speed


def play(
    batches: Iterable[SpikeBatch],
    layout: Layout,
    rate_hz: float,
    *,
    bind: str = RIG_ENDPOINT,
    stream: str = "replay",
    speed: float = 1.0,
    key: KeyPath = None,
    allow: KeyPath = None,
) -> None:
    """Wait for a subscriber, send every spike at `speed` times real time (inf: at once), then send `end`."""
    with Publisher(layout, rate_hz, bind=bind, stream=stream, lossless=True, key=key, allow=allow) as rig:
        send_batches(rig, batches, speed)


def send_batches(rig: Publisher, batches: Iterable[SpikeBatch], speed: float) -> None:
    pace = _Pace(rig, speed)
    for batch in _pieces(batches, max(1.0, _MESSAGE_S * speed * rig.rate_hz)):
        pace.wait_until(batch.until / rig.rate_hz)
        if batch.psp is not None:
            for start in range(0, batch.psp.samples.size, _MESSAGE_SPIKES):
                part = slice(start, start + _MESSAGE_SPIKES)
                rig.send_psp(batch.psp.samples[part], batch.psp.channels[part], batch.psp.signs[part])
        rig.send(batch.samples, batch.channels, batch.until)


def send_recording(rig: Publisher, recording: "Recording", speed: float) -> None:
    """Send its spikes from when it began, and say when each well was not recorded."""
    wells, starts = recording.layout.well_names, []
    is_alike = len({recording.observed[well] for well in wells}) == 1
    for well in wells[:1] if is_alike else wells:
        edges = [math.ceil(time_s * rig.rate_hz - 1e-6) for stretch in recording.observed[well] for time_s in stretch]
        starts += edges[:1]
        for start, stop in zip([0, *edges[1::2]], [*edges[::2], recording.until], strict=True):
            if 0 <= start < stop:
                rig.skip(start, stop, None if is_alike else well)
    batches = recording.batches()
    opening, start = list(islice(batches, 1)), max(0, min(starts, default=0))
    if opening and opening[0].samples.min(initial=opening[0].until) > start + rig.rate_hz:  # It began in silence.
        opening.insert(0, SpikeBatch(opening[0].samples[:0], opening[0].channels[:0], start))
    send_batches(rig, chain(opening, batches), speed)


def send_journal(rig: Publisher, runs: list[JournalRun], speed: float, stream: str | None = None) -> None:
    """Send the messages as they came, with their gaps and marks, so that the same graphs come out."""
    for run in runs:
        for note in run.notes:
            log.warning("%s: %s", run.folder.name, note)
        pace = _Pace(rig, speed)
        rig.forget_layout()
        for message in run.messages():
            if isinstance(message, Spikes):
                pace.wait_until(message.until / message.rate_hz)
            rig.send_message(replace(message, stream=stream or run.stream, run=run.run))


class _Pace:
    """Ties stream time to the wall clock, from the moment that a subscriber is there."""

    def __init__(self, rig: Publisher, speed: float) -> None:
        self._speed = speed
        self._origin: float | None = None
        log.info("waiting for a subscriber, such as `streamconn serve`, at %s", rig.endpoint)
        rig.await_subscriber()
        log.info("playing")

    def wait_until(self, time_s: float) -> None:
        now = time.monotonic()
        if self._origin is None:
            self._origin = now - time_s / self._speed
        if (pause_s := self._origin + time_s / self._speed - now) > 0:
            time.sleep(pause_s)


def _pieces(batches: Iterable[SpikeBatch], step: float) -> Iterator[SpikeBatch]:
    """Cut batches into messages of at most `step` samples and a bounded size, starting at the first spike."""
    clock = None
    for batch in batches:
        samples, psp, start = batch.samples, batch.psp, 0
        if clock is None:
            clock = int(samples[0]) if samples.size else batch.until
        while True:
            clock = int(min(clock + step, batch.until))
            stop = samples.size if clock == batch.until else int(np.searchsorted(samples, clock))
            if stop - start > _MESSAGE_SPIKES:
                stop = start + _MESSAGE_SPIKES
                clock = min(clock, int(samples[stop]))
            yield SpikeBatch(samples[start:stop], batch.channels[start:stop], clock, psp)
            start, psp = stop, None
            if clock == batch.until and stop == samples.size:
                break
