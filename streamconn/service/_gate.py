"""Decide which messages belong to a stream's run. There is no socket or clock here.

One wrong `until` would make every later spike late, and one stray `run` would empty the window. So a message
that leaps ahead or begins a new run is held in doubt: the next message confirms or refutes it, and if none
comes it is believed. A leap of more than a month is never believed.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from streamconn.service._health import Health
from streamconn.service._intake import size_of
from streamconn.service._metrics import Metrics
from streamconn.spikes import Layout
from streamconn.wire import Channels, Discarded, End, Lost, Mark, Message, Psp, Rejected, Spikes

MAX_STREAMS = 32
DOUBT_S = 3.0
_LEAP_S = 60.0
_LEAP_MESSAGES = 1_000_000
_IMPOSSIBLE_S = 30 * 86_400.0
_MOST_LEAD_S = 3600.0  # Of a spike over its message's `until`.
_NAME_HELD_S = 5.0
_GIVES_WAY_AFTER_S = 60.0
_MOST_UNOPENED, _MOST_UNOPENED_BYTES = 2 * MAX_STREAMS, 128 * 2**20


@dataclass(frozen=True, eq=False)
class Opened(Message):
    """Comes before all else in a run. `start_s` is given where the run's beginning was missed."""

    rate_hz: float
    layout: Layout
    start_s: float | None


@dataclass(frozen=True, eq=False)
class Forgotten(Message):
    """The stream has made room for another."""


@dataclass(eq=False)
class Run:
    stream: str
    run: str
    source: str
    heard_at: float
    layout: Layout | None = None
    rate_hz: float = 0.0  # 0 until a `spikes` message opens the run.
    first_seq: int = 0
    next_seq: int = 0
    until: int = 0
    ended: bool = False
    doubted: Spikes | None = None
    doubted_at: float = 0.0
    early: list[Message] = field(default_factory=list)  # What came before the run opened.
    early_bytes: int = 0
    n_skipped: int = 0  # Messages that an adapter reported lost. They become gaps in `seq`.

    @property
    def until_s(self) -> float:
        return self.until / self.rate_hz


class Gate:
    """Passes on, for each run: `Opened`, then its messages without repeats, with `Lost` before a gap."""

    def __init__(self, deliver: Callable[[Message], None], metrics: Metrics, health: Health) -> None:
        self.runs: dict[str, Run] = {}
        self._unopened: dict[tuple[str, str], Run] = {}
        self._deliver, self._metrics, self._health = deliver, metrics, health
        self._now = 0.0

    def admit(self, message: Message, source: str, now: float, *, trusted: bool = False) -> None:
        """An adapter and the journal are `trusted`: their clocks are checked, and their channels may grow."""
        self._now = now
        try:
            if isinstance(message, Discarded):
                self._discard(message.n_spikes, message.reason)
                return
            run = self._run_of(message, source)
            match message:
                case Spikes():
                    self._on_spikes(run, replace(message, seq=message.seq + run.n_skipped), trusted)
                case Lost():
                    run.n_skipped += message.n_messages if run.rate_hz else 0
                case End():
                    self._on_end(run, message)
                case _ if not run.rate_hz:
                    self._keep_early(run, message)
                case _:
                    self._on_other(run, message, trusted)
        except Rejected as error:
            self._health.reject(error)
        self._bound_unopened()

    def tick(self, now: float) -> None:
        """Believe what has stood unrefuted for a while."""
        self._now = now
        for run in [*self.runs.values(), *self._unopened.values()]:
            if run.doubted and now - run.doubted_at >= DOUBT_S and not _starts_far(run, run.doubted):
                try:
                    self._believe(run)
                except Rejected as error:
                    self._health.reject(error)

    def _run_of(self, message: Message, source: str) -> Run:
        key, run = (message.stream, message.run), self.runs.get(message.stream)
        if key in self._unopened and self._unopened[key].doubted:
            return self._unopened[key]
        if run and run.run == message.run:
            is_stale = isinstance(message, Spikes) and run.first_seq < message.seq < run.next_seq
            if not run.ended or is_stale or isinstance(message, End | Mark):
                run.source = source
                return run
        elif run and not run.ended and run.source not in (source, "") and self._silence(run) < _NAME_HELD_S:
            raise Rejected("name", f"{run.source} and {source} both send the stream {run.stream!r}: rename one")
        return self._unopened.setdefault(key, Run(*key, source, self._now))

    def _silence(self, run: Run) -> float:
        return self._now - run.heard_at

    def _on_spikes(self, run: Run, spikes: Spikes, trusted: bool) -> None:
        if trusted:
            self._accept(run, spikes)
            return
        self._check(run, spikes)
        doubted = run.doubted
        is_repeat = run.rate_hz and spikes.seq < run.next_seq and (spikes.until <= run.until or run.ended)
        if is_repeat or (doubted and (doubted.seq, doubted.until) == (spikes.seq, spikes.until)):
            self._discard(spikes.samples.size, "duplicate")
            sentence = f"Stream {run.stream!r} repeats messages. If its rig restarted, it must send a new `run`."
            self._health.note(("duplicate", run.stream), sentence)
            return
        if doubted and _confirms(run, doubted, spikes):
            self._believe(run)
        else:
            self._refute(run)
        if self._is_doubtful(run, spikes):
            run.doubted, run.doubted_at = spikes, self._now
        else:
            self._accept(run, spikes)

    def _check(self, run: Run, spikes: Spikes) -> None:
        rate_hz, until = spikes.rate_hz, spikes.until
        if run.rate_hz and run.layout:
            if rate_hz != run.rate_hz:
                raise Rejected("rate", f"rate_hz changed from {run.rate_hz} to {rate_hz} within a run")
            _check_channels(run.layout, spikes.n_channels)
        if int(spikes.samples.max(initial=until)) - max(until, run.until) > _MOST_LEAD_S * rate_hz:
            raise Rejected("time", "a spike lies more than an hour beyond its message's `until`")
        since = run.until if run.rate_hz else int(spikes.samples.min(initial=until))
        if (leap_s := (until - since) / rate_hz) > _IMPOSSIBLE_S + self._silence(run):
            raise Rejected("time", f"`until` leaps {leap_s / 86_400:.0f} days ahead")

    def _is_doubtful(self, run: Run, spikes: Spikes) -> bool:
        leap_s = (spikes.until - run.until) / spikes.rate_hz - self._silence(run)
        present = self.runs.get(run.stream, run)
        is_rival = present is not run and not present.ended
        return leap_s > _LEAP_S or spikes.seq - run.next_seq > _LEAP_MESSAGES or is_rival

    def _believe(self, run: Run) -> None:
        spikes, run.doubted = run.doubted, None
        if spikes:
            self._accept(run, spikes)

    def _refute(self, run: Run) -> None:
        if run.doubted:
            run.doubted = None
            self._health.reject(Rejected("time", "its run, `seq` or `until` does not fit the next message"))

    def _accept(self, run: Run, spikes: Spikes) -> None:
        if not run.rate_hz:
            self._open(run, spikes)
        if spikes.seq > run.next_seq:
            self._deliver(Lost(run.stream, run.run, spikes.seq - run.next_seq))
        run.next_seq, run.until, run.heard_at = spikes.seq + 1, max(run.until, spikes.until), self._now
        self._deliver(spikes)
        early, run.early = run.early, []
        for mark in early:
            self._on_other(run, mark, trusted=True)
        for rival in self._unopened.values():
            if rival.stream == run.stream:
                self._refute(rival)

    def _open(self, run: Run, spikes: Spikes) -> None:
        if run.stream not in self.runs and len(self.runs) >= MAX_STREAMS:
            self._make_room()
        if run.layout and run.layout.n_channels != spikes.n_channels:
            self._health.reject(_wrong_count(run.layout.n_channels, spikes.n_channels))
            run.layout = None
        run.layout = run.layout or Layout.of(spikes.n_channels)
        run.rate_hz, run.first_seq, run.next_seq = spikes.rate_hz, spikes.seq, spikes.seq
        if present := self.runs.get(run.stream):
            self._refute(present)
        self.runs[run.stream] = self._unopened.pop((run.stream, run.run))
        first_s = max(0, int(spikes.samples.min(initial=spikes.until))) / run.rate_hz
        self._deliver(Opened(run.stream, run.run, run.rate_hz, run.layout, first_s if spikes.seq else None))
        run.until = max(0, spikes.until)
        for events in (message for message in run.early if isinstance(message, Psp)):
            try:
                self._on_other(run, events, trusted=False)
            except Rejected as error:
                self._health.reject(error)
        run.early = [message for message in run.early if isinstance(message, Mark)]

    def _make_room(self) -> None:
        idle = [run for run in self.runs.values() if run.ended or self._silence(run) > _GIVES_WAY_AFTER_S]
        if not idle:
            raise Rejected("limit", f"one service takes at most {MAX_STREAMS} live streams")
        run = min(idle, key=lambda run: (not run.ended, run.heard_at))
        del self.runs[run.stream]
        self._deliver(Forgotten(run.stream, run.run))

    def _on_end(self, run: Run, end: End) -> None:
        self._believe(run)
        if run.rate_hz and not run.ended:
            run.ended = True
            self._deliver(end)

    def _on_other(self, run: Run, message: Message, trusted: bool) -> None:
        assert run.layout is not None
        match message:
            case Channels():
                if message.layout == run.layout:
                    return
                if not trusted or message.layout.n_channels < run.layout.n_channels:
                    _check_channels(run.layout, message.layout.n_channels)
                run.layout = message.layout
            case Psp():
                if message.events.channels.max(initial=0) >= run.layout.n_channels:
                    raise Rejected("channel", f"a synaptic event's channel is beyond {run.layout.n_channels - 1}")
                if message.events.samples.max(initial=0) / run.rate_hz > run.until_s + _IMPOSSIBLE_S:
                    raise Rejected("time", "a synaptic event lies more than a month ahead")
            case Mark() if message.time_s is None:
                until = run.doubted.until if run.doubted else run.until
                message = replace(message, time_s=until / run.rate_hz)
        self._deliver(message)

    def _keep_early(self, run: Run, message: Message) -> None:
        if isinstance(message, Channels):
            run.layout = message.layout
        else:
            run.early.append(message)
            run.early_bytes += size_of(message)

    def _bound_unopened(self) -> None:
        while len(self._unopened) > _MOST_UNOPENED or (
            sum(run.early_bytes + (size_of(run.doubted) if run.doubted else 0) for run in self._unopened.values())
            > _MOST_UNOPENED_BYTES
        ):
            run = self._unopened.pop(next(iter(self._unopened)))
            if n_messages := len(run.early) + bool(run.doubted):
                self._health.reject(Rejected("limit", "too much waits for a run that never began"), n_messages)

    def _discard(self, n_spikes: int, reason: str) -> None:
        self._metrics.received.inc(n_spikes)
        self._metrics.discarded.labels(reason).inc(n_spikes)


def _starts_far(run: Run, spikes: Spikes) -> bool:
    """A clock may count from 1970, but one message alone does not show that it does."""
    return not run.rate_hz and spikes.until > _IMPOSSIBLE_S * spikes.rate_hz


def _confirms(run: Run, doubted: Spikes, spikes: Spikes) -> bool:
    advance_s = (spikes.until - doubted.until) / spikes.rate_hz
    return (
        (spikes.rate_hz, spikes.n_channels) == (doubted.rate_hz, doubted.n_channels)
        and (spikes.seq > doubted.seq or doubted.seq <= run.next_seq)
        and (0 < advance_s <= _IMPOSSIBLE_S or (advance_s == 0 and not _starts_far(run, doubted)))
    )


def _check_channels(layout: Layout, n_channels: int) -> None:
    if n_channels != layout.n_channels:
        raise _wrong_count(layout.n_channels, n_channels)


def _wrong_count(before: int, now: int) -> Rejected:
    return Rejected("channel", f"the number of channels changed from {before} to {now} within a run")
