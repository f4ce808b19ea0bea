"""One run at the gate: its states, how a `spikes` message can fit it, and what follows from the two.

    WAITING ──→ CANDIDATE ──→ LIVE ⇄ DOUBTING        Any run gives way to the next one
       └──────────────────────↗ └──→ ENDED           that opens under its stream's name.

One wrong `until` would make every later spike late, and one stray `run` would empty the window. So a surprise is
held until the next message confirms or refutes it. What cannot belong to the run is refused, but a rig that keeps
sending nothing else has restarted without saying so, and gets a new window.
"""

import zlib
from collections import OrderedDict
from dataclasses import dataclass, field
from enum import Enum, auto

from streamconn.spikes import Layout
from streamconn.wire import Message, Rejected, Spikes

SLACK_S = 10.0  # A clock may stray this far unquestioned. At worst, that many seconds of spikes are late.
INSISTING_S, _INSISTING_MESSAGES = 10.0, 5
_LEAP_MESSAGES = 1_000_000
IMPOSSIBLE_S = 30 * 86_400.0
_MOST_LEAD_S = 3600.0  # Of a spike over its message's `until`.
_MOST_REMEMBERED = 10_000  # Messages whose repeats can be told from a restart.


class State(Enum):
    WAITING = auto()  # For its first spikes. It keeps the layout and marks that come before them.
    CANDIDATE = auto()  # Its first spikes are held.
    LIVE = auto()
    DOUBTING = auto()  # Live, with a message held.
    ENDED = auto()


class Fit(Enum):
    NEXT = auto()  # It carries on from the last message.
    LEAP = auto()  # Its clock or number is far ahead, or it would replace a run that has not ended.
    STEP_BACK = auto()  # Its clock or number has gone back, and it is no repeat.
    REPEAT = auto()
    MISFIT = auto()  # It has another rate or number of channels, or is over a month ahead.


@dataclass(frozen=True)
class Held:
    spikes: Spikes
    fit: Fit
    since: float


@dataclass(eq=False)
class Run:
    """Only the gate changes it. Times without a unit are on the gate's wall clock."""

    stream: str
    run: str
    source: str | None  # The rig's endpoint. None: read from a journal that names none of the present ones.
    heard_at: float  # When its last message was accepted.
    layout: Layout = field(default_factory=lambda: Layout.of(0))
    state: State = State.WAITING
    held: Held | None = None
    rate_hz: float = 1.0
    first_seq: int = 0
    next_seq: int = 0
    until: int = 0
    n_skipped: int = 0  # Messages that an adapter reported lost. They become gaps in `seq`.
    early: list[Message] = field(default_factory=list)
    early_bytes: int = 0
    _checksums: OrderedDict[int, int] = field(default_factory=OrderedDict)  # By `seq`.
    _refused: tuple[Spikes, float, int] | None = None  # The latest of a series, when that began, and its length.

    @property
    def until_s(self) -> float:
        return self.until / self.rate_hz

    @property
    def is_open(self) -> bool:
        return self.state not in (State.WAITING, State.CANDIDATE)

    @property
    def ended(self) -> bool:
        return self.state is State.ENDED

    def fit_of(self, spikes: Spikes, now: float) -> Fit:
        """Raises Rejected if the message could belong to no run."""
        rate_hz, until = spikes.rate_hz, spikes.until
        if int(spikes.samples.max(initial=until)) - max(until, self.until) > _MOST_LEAD_S * rate_hz:
            raise Rejected("time", "a spike lies more than an hour beyond its message's `until`")
        ahead_s = (until - self.until) / rate_hz
        gain_s = ahead_s - (now - self.heard_at)
        if not self.is_open:
            if until - int(spikes.samples.min(initial=until)) > IMPOSSIBLE_S * rate_hz:
                raise Rejected("time", "`until` lies over a month beyond the first spike")
        elif _shape(spikes) != (self.rate_hz, self.layout.n_channels) or gain_s > IMPOSSIBLE_S:
            return Fit.MISFIT
        elif spikes.seq < self.next_seq and ahead_s <= 0:
            known = self._checksums.get(spikes.seq)
            was_lost = known is None and spikes.seq > next(iter(self._checksums))
            return Fit.REPEAT if was_lost or known == _checksum(spikes) else Fit.STEP_BACK
        if ahead_s < -SLACK_S and self.is_open:
            return Fit.STEP_BACK
        return Fit.LEAP if gain_s > SLACK_S or spikes.seq - self.next_seq > _LEAP_MESSAGES else Fit.NEXT

    def misfit(self, spikes: Spikes) -> Rejected:
        if spikes.rate_hz != self.rate_hz:
            return Rejected("rate", f"rate_hz changed from {self.rate_hz} to {spikes.rate_hz} within a run")
        if spikes.n_channels != self.layout.n_channels:
            return wrong_count(self.layout.n_channels, spikes.n_channels)
        return Rejected("time", f"`until` leaps {(spikes.until - self.until) / self.rate_hz / 86_400:.0f} days ahead")

    def is_confirmed_by(self, spikes: Spikes, fit: Fit) -> bool:
        """Whether this message carries on from the held one, rather than from where the run stood."""
        if self.held is None or not _follows(held := self.held.spikes, spikes):
            return False
        if self.held.fit is Fit.STEP_BACK:
            return spikes.seq > held.seq and (fit is Fit.STEP_BACK or spikes.seq < self.next_seq)
        has_moved = spikes.until > held.until or not self._starts_far(held)
        return has_moved and (spikes.seq > held.seq or held.seq <= self.next_seq)

    @property
    def needs_no_witness(self) -> bool:
        """Whether the held message may be believed when none follows. Hours of silence look like that."""
        return self.held is not None and self.held.fit is Fit.LEAP and not self._starts_far(self.held.spikes)

    def hold(self, held: Held | None) -> None:
        self.held = held
        states = (State.LIVE, State.DOUBTING) if self.is_open else (State.WAITING, State.CANDIDATE)
        self.state = states[held is not None]

    def take(self, spikes: Spikes, now: float) -> None:
        if not self.is_open:
            self.rate_hz, self.first_seq = spikes.rate_hz, spikes.seq
        self.state, self.held, self._refused = State.LIVE, None, None
        self.next_seq, self.until, self.heard_at = spikes.seq + 1, max(self.until, spikes.until), now
        self._checksums[spikes.seq] = _checksum(spikes)
        if len(self._checksums) > _MOST_REMEMBERED:
            self._checksums.popitem(last=False)

    def insists(self, spikes: Spikes, now: float) -> bool:
        """Note a message that is to be refused. True once such messages have carried on from each other for long."""
        last, since, n = self._refused or (None, now, 0)
        if last is None or not _follows(last, spikes):
            since, n = now, 0
        n += last is None or spikes.until > last.until
        self._refused = spikes, since, n
        return now - since >= INSISTING_S and n >= _INSISTING_MESSAGES

    def _starts_far(self, spikes: Spikes) -> bool:
        """A clock may count from 1970, but one message alone does not show that it does."""
        return not self.is_open and spikes.until > IMPOSSIBLE_S * spikes.rate_hz


def is_same(one: Spikes, other: Spikes) -> bool:
    return one.seq == other.seq and _checksum(one) == _checksum(other)


def wrong_count(before: int, now: int) -> Rejected:
    return Rejected("channel", f"the number of channels changed from {before} to {now} within a run")


def _shape(spikes: Spikes) -> tuple[float, int]:
    return spikes.rate_hz, spikes.n_channels


def _follows(before: Spikes, spikes: Spikes) -> bool:
    return _shape(spikes) == _shape(before) and 0 <= spikes.until - before.until <= IMPOSSIBLE_S * spikes.rate_hz


def _checksum(spikes: Spikes) -> int:
    return zlib.crc32(spikes.samples.tobytes(), spikes.until % 2**32)
