"""Decide which messages belong to a stream's window. There is no socket, clock, metric or log here.

A run belongs to the endpoint that it came from, so two rigs never share a window, whatever names they give.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from streamconn.service._intake import size_of
from streamconn.service._run_state import IMPOSSIBLE_S, Fit, Held, Run, State, is_same, wrong_count
from streamconn.spikes import Layout
from streamconn.wire import Channels, Discarded, End, Lost, Mark, Message, Psp, Rejected, Spikes

MAX_STREAMS = 32
DOUBT_S = 3.0
NAME_HELD_S = 5.0
_GIVES_WAY_AFTER_S = 60.0
_MOST_WAITING, _MOST_WAITING_BYTES = 2 * MAX_STREAMS, 128 * 2**20


@dataclass(frozen=True, eq=False)
class Opened(Message):
    """Comes before all else in a window. `start_s` is given where the run's beginning was missed."""

    rate_hz: float
    layout: Layout
    start_s: float | None
    source: str | None = None
    surprise: str | None = None  # Why, if the rig did not ask for it by a new `run`.


@dataclass(frozen=True, eq=False)
class Forgotten(Message):
    """The stream has made room for another."""


@dataclass(frozen=True, eq=False)
class Refused(Message):
    error: Rejected
    n_messages: int = 1


class Gate:
    """For each run it gives out `Opened`, then its messages without repeats, with `Lost` before a gap.

    What it leaves out, it gives out as `Refused` or `Discarded` at the moment of deciding.
    """

    def __init__(self) -> None:
        self.runs: dict[str, Run] = {}  # The open ones, by stream.
        self._waiting: dict[tuple[str, str, str | None], Run] = {}
        self._out: list[Message] = []
        self._now = 0.0

    def admit(self, message: Message, source: str | None, now: float, *, trusted: bool = False) -> list[Message]:
        """An adapter and the journal are `trusted`: their clocks are checked, and their channels may grow."""
        self._now = now
        self._attempt(message, partial(self._on_message, message, source, trusted))
        self._bound_waiting()
        return self._take_out()

    def tick(self, now: float) -> list[Message]:
        """Believe what has stood unrefuted for a while."""
        self._now = now
        for run in [*self.runs.values(), *self._waiting.values()]:
            if run.held and run.needs_no_witness and now - run.held.since >= DOUBT_S:
                self._attempt(run, partial(self._believe, run))
        return self._take_out()

    def _take_out(self) -> list[Message]:
        out, self._out = self._out, []
        return out

    def _attempt(self, whose: Message | Run, step: Callable[[], object]) -> None:
        try:
            step()
        except Rejected as error:
            self._refuse(whose, error.with_traceback(None))

    def _refuse(self, whose: Message | Run, error: Rejected, n_messages: int = 1) -> None:
        self._out.append(Refused(whose.stream, whose.run, error, n_messages))

    def _on_message(self, message: Message, source: str | None, trusted: bool) -> None:
        if isinstance(message, Discarded):
            self._out.append(message)
            return
        run = self._run_of(message, source)
        match message:
            case Spikes() if trusted:
                self._accept(run, replace(message, seq=message.seq + run.n_skipped))
            case Spikes():
                self._on_spikes(run, message)
            case Lost():
                run.n_skipped += message.n_messages if run.is_open else 0
            case End():
                self._on_end(run, message)
            case _ if run.is_open:
                self._on_other(run, message, trusted)
            case Channels():
                run.layout = message.layout
            case _:
                run.early.append(message)
                run.early_bytes += size_of(message)

    def _run_of(self, message: Message, source: str | None) -> Run:
        key, present = (message.stream, message.run, source), self.runs.get(message.stream)
        if present and present.source not in (source, None):
            is_held = not present.ended and self._now - present.heard_at < NAME_HELD_S
            if is_held and not isinstance(message, Channels):  # A layout may be needed later, and not be sent again.
                both = f"{present.source} and {source} both send the stream {present.stream!r}"
                raise Rejected("name", f"{both}: rename one")
        elif present and self._belongs(present, message) and not (key in self._waiting and self._waiting[key].held):
            present.source = source
            return present
        if key not in self._waiting:
            self._waiting[key] = Run(*key, self._now)
        return self._waiting[key]

    def _belongs(self, run: Run, message: Message) -> bool:
        """After `end`, all but a straggler begins the run again, as when one journal is replayed twice."""
        if run.run != message.run or not run.ended:
            return run.run == message.run
        if isinstance(message, Spikes):
            return message.seq != run.first_seq and run.fit_of(message, self._now) is Fit.REPEAT
        return isinstance(message, End | Mark)

    def _on_spikes(self, run: Run, spikes: Spikes) -> None:
        fit = run.fit_of(spikes, self._now)
        if run.held and is_same(run.held.spikes, spikes):
            self._discard_repeat(spikes)
            return
        if run.is_confirmed_by(spikes, fit):
            run = self._believe(run)
            fit = run.fit_of(spikes, self._now)
        present = self.runs.get(run.stream, run)
        if fit is Fit.NEXT and present is not run and not present.ended:
            fit = Fit.LEAP
        match fit:
            case Fit.NEXT:
                self._accept(run, spikes)
            case Fit.LEAP | Fit.STEP_BACK:
                self._refute(run)
                run.hold(Held(spikes, fit, self._now))
            case _ if run.insists(spikes, self._now):
                self._start_anew(run, spikes, "its messages no longer fit its run")
            case Fit.REPEAT:
                self._discard_repeat(spikes)
            case Fit.MISFIT:
                raise run.misfit(spikes)

    def _discard_repeat(self, spikes: Spikes) -> None:
        self._out.append(Discarded(spikes.stream, spikes.run, spikes.samples.size, "duplicate"))

    def _believe(self, run: Run) -> Run:
        """Use the held message, and return the run that it is now in."""
        assert run.held
        held = run.held
        run.hold(None)
        if held.fit is Fit.STEP_BACK:
            return self._start_anew(run, held.spikes, "its clock stepped back")
        self._accept(run, held.spikes)
        return run

    def _refute(self, run: Run) -> None:
        if run.held:
            run.hold(None)
            self._refuse(run, Rejected("time", "its run, `seq` or `until` does not fit the next message"))

    def _start_anew(self, old: Run, spikes: Spikes, surprise: str) -> Run:
        run = Run(old.stream, old.run, old.source, self._now)
        if old.layout.n_channels == spikes.n_channels:
            run.layout = old.layout
        self._accept(run, spikes, surprise)
        return run

    def _accept(self, run: Run, spikes: Spikes, surprise: str | None = None) -> None:
        if not run.is_open:
            self._open(run, spikes, surprise)
        elif spikes.seq > run.next_seq:
            self._out.append(Lost(run.stream, run.run, spikes.seq - run.next_seq))
        for rival in (run, *(waiting for waiting in self._waiting.values() if waiting.stream == run.stream)):
            self._refute(rival)
        run.take(spikes, self._now)
        early, run.early = run.early, []
        events, marks = ([message for message in early if isinstance(message, kind)] for kind in (Psp, Mark))
        for message in (*events, spikes, *marks):
            self._attempt(run, partial(self._on_other, run, message, False))

    def _open(self, run: Run, spikes: Spikes, surprise: str | None) -> None:
        if present := self.runs.get(run.stream):
            self._refute(present)
            if not present.ended and present.source not in (run.source, None):
                surprise = f"it now comes from {run.source}, not {present.source}"
        elif len(self.runs) >= MAX_STREAMS:
            self._make_room()
        if run.layout.n_channels != spikes.n_channels:
            if run.layout.n_channels:
                self._refuse(run, wrong_count(run.layout.n_channels, spikes.n_channels))
            run.layout = Layout.of(spikes.n_channels)
        self._waiting.pop((run.stream, run.run, run.source), None)
        self.runs[run.stream] = run
        start_s = max(0, int(spikes.samples.min(initial=spikes.until))) / spikes.rate_hz if spikes.seq else None
        self._out.append(Opened(run.stream, run.run, spikes.rate_hz, run.layout, start_s, run.source, surprise))

    def _make_room(self) -> None:
        idle = [run for run in self.runs.values() if run.ended or self._now - run.heard_at > _GIVES_WAY_AFTER_S]
        if not idle:
            raise Rejected("limit", f"one service takes at most {MAX_STREAMS} live streams")
        run = min(idle, key=lambda run: (not run.ended, run.heard_at))
        self._refute(self.runs.pop(run.stream))
        self._out.append(Forgotten(run.stream, run.run))

    def _on_end(self, run: Run, end: End) -> None:
        if run.held and run.held.fit is Fit.LEAP:
            self._believe(run)
        self._refute(run)
        if run.state is State.LIVE:
            run.state = State.ENDED
            self._out.append(end)

    def _on_other(self, run: Run, message: Message, trusted: bool) -> None:
        n_channels = run.layout.n_channels
        match message:
            case Channels():
                if message.layout == run.layout:
                    return
                if message.layout.n_channels < n_channels or (message.layout.n_channels > n_channels and not trusted):
                    raise wrong_count(n_channels, message.layout.n_channels)
                run.layout = message.layout
            case Psp():
                if message.events.channels.max(initial=0) >= n_channels:
                    raise Rejected("channel", f"a synaptic event's channel is beyond {n_channels - 1}")
                if message.events.samples.max(initial=0) / run.rate_hz > run.until_s + IMPOSSIBLE_S:
                    raise Rejected("time", "a synaptic event lies more than a month ahead")
            case Mark() if message.time_s is None:
                until = max(run.until, run.held.spikes.until if run.held else 0)
                message = replace(message, time_s=until / run.rate_hz)
        self._out.append(message)

    def _bound_waiting(self) -> None:
        while len(self._waiting) > _MOST_WAITING or (
            sum(run.early_bytes + (size_of(run.held.spikes) if run.held else 0) for run in self._waiting.values())
            > _MOST_WAITING_BYTES
        ):
            run = self._waiting.pop(next(iter(self._waiting)))
            if n_messages := len(run.early) + bool(run.held):
                self._refuse(run, Rejected("limit", "too much waits for a run that never began"), n_messages)
