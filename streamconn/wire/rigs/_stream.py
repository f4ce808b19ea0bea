"""Gathers one stream's single events into the native messages: runs, batches and a growing layout."""

import uuid
from collections import Counter

import numpy as np

from streamconn.spikes import Layout
from streamconn.wire._messages import Channels, Discarded, End, Lost, Mark, Message, Spikes
from streamconn.wire.rigs._clock import Clock, What

MAX_CHANNELS = 1 << 15  # A 24-well MaxTwo plate has 24,576.
MAX_BATCH = 1 << 16
MARK_GAP_S = 0.1  # A TTL line that pulses faster than this is a clock or a camera, not a list of moments.


class Stream:
    """Appends its messages to `out`. Every spike ends up in a `Spikes` or in a `Discarded` message."""

    def __init__(self, name: str, reorder_ms: float, out: list[Message]) -> None:
        self.clock = Clock(self, reorder_ms)
        self.n_lost = 0
        self._name = name
        self._out = out
        self._numbers: dict[tuple[str, str], int] = {}  # By (label, well). They outlast a run.
        self._samples: list[int] = []
        self._channels: list[int] = []
        self._marks: list[tuple[str, float]] = []
        self._discarded: Counter[str] = Counter()
        self._begin_run()

    def _begin_run(self) -> None:
        self._run = uuid.uuid4().hex[:12]
        self._seq = self._sent_until = self._n_announced = 0
        self.interrupted = False
        self._marked_s: dict[str, float] = {}

    def channel(self, label: str, well: str = "all") -> int | None:
        """Channels are numbered as they first appear. None means that there is no room for another."""
        number = self._numbers.get((label, well))
        if number is None and len(self._numbers) < MAX_CHANNELS:
            number = self._numbers[label, well] = len(self._numbers)
        return number

    def add_spike(self, sample: int, rate_hz: float, label: str) -> None:
        channel = self.channel(label)
        if channel is None:
            self.discard("too_many_channels")
        self.clock.add(sample, rate_hz, channel)

    def discard(self, reason: str) -> None:
        self._discarded[reason] += 1

    def keep(self, sample: int, what: What) -> None:
        if isinstance(what, int):
            if self.interrupted:
                self.interrupted = False
                self.n_lost += 1
            self._samples.append(sample)
            self._channels.append(what)
            # A loss can only follow a batch, so one that waits for the first must not wait for a long one.
            if len(self._samples) >= MAX_BATCH or (self.n_lost and not self._seq):
                self.send()
        elif what is not None:
            time_s = sample / self.clock.rate_hz
            if time_s - self._marked_s.get(what, -np.inf) >= MARK_GAP_S:
                self._marked_s[what] = time_s
                self._marks.append((what, time_s))

    def drop(self, what: What, reason: str) -> None:
        if isinstance(what, int):
            self.discard(reason)

    def end_run(self) -> None:
        if not self.clock.rate_hz:
            return
        self.clock.until = self.clock.newest + 1
        self.send()
        if self._seq:
            self._out.append(End(self._name, self._run))
        self._begin_run()

    def send(self) -> None:
        """Hand on what has gathered."""
        ids = self._name, self._run
        has_news = self._numbers and (self._samples or self.clock.until > self._sent_until)
        if has_news and not (self._seq and self.n_lost):
            self._send_batch()
        if self._seq and self.n_lost:  # A loss is a gap between two batches, so it needs one on each side.
            self._out.append(Lost(*ids, self.n_lost))
            self.n_lost = 0
            self._send_batch()
        self._out += [Mark(*ids, label, time_s) for label, time_s in self._marks]
        self._out += [Discarded(*ids, n, reason) for reason, n in self._discarded.items()]
        self._marks, self._discarded = [], Counter()

    def _send_batch(self) -> None:
        n_channels = len(self._numbers)
        if n_channels > self._n_announced:
            labels, wells = zip(*self._numbers, strict=True)
            self._out.append(Channels(self._name, self._run, Layout.of(n_channels, labels=labels, wells=wells)))
        samples, channels = np.array(self._samples, np.int64), np.array(self._channels, np.uint32)
        until = self.clock.until
        self._out.append(
            Spikes(self._name, self._run, self._seq, self.clock.rate_hz, n_channels, samples, channels, until)
        )
        self._seq += 1
        self._sent_until, self._n_announced = until, n_channels
        self._samples, self._channels = [], []
