"""Notice a rig that sends while nothing of it is analysed, whatever the cause. There is no I/O here.

What comes from a rig starts a wait, and only progress ends it: the stream's clock completes a window, with a
spike in it that came in time.
"""

import heapq
from dataclasses import dataclass, field

from streamconn.service._gate import Forgotten, Opened
from streamconn.wire import Channels, Discarded, End, Message, Psp, Spikes

STALLED_AFTER_S = 20.0  # With a scrape and an evaluation of the rules on top, the alert comes within a minute.
_LONGEST_STEP_S = 10.0  # Where windows are further apart, it is enough that the clock is on its way to one.
_OVER_AFTER_S = 30.0  # Without another message, the rig is silent rather than stalled.
_MOST_WAITS, _MOST_AWAITED = 256, 10_000
_CAUSES = {  # Where several hold, the first is named.
    "spikes": "the spikes of {!r} are rejected, late, ahead of its clock `until`, or not taken by the analysis",
    "clock": "the clock `until` of {!r} stands still, or its messages are rejected",
    "junk": "its messages are rejected, or hold no spikes",
}


@dataclass
class _Clock:
    until: int = 0
    awaited: list[int] = field(default_factory=list)  # A heap of messages' first spikes that were in time.


class Stalls:
    def __init__(self, every_s: float) -> None:
        self._step_s = min(every_s, _LONGEST_STEP_S)
        self._clocks: dict[str, _Clock] = {}
        self._waits: dict[tuple[str | None, str, str], tuple[float, float]] = {}  # The first and the latest arrival.

    def came(self, message: Message | None, source: str, now: float) -> None:
        """Before the gate. None stands for messages of which nothing could be made."""
        if message is None:
            self._wait((source, "", "junk"), now)
        if isinstance(message, Spikes | Channels | Psp):
            self._wait((source, message.stream, "clock"), now)
        if isinstance(message, Discarded) or (isinstance(message, Spikes) and message.samples.size):
            self._wait((source, message.stream, "spikes"), now)

    def passed(self, message: Message, *, source: str | None, is_analysed: bool) -> None:
        """After the gate. `source` is the present owner of the stream."""
        match message:
            case Opened():
                self._clocks[message.stream] = _Clock()
            case Forgotten():
                del self._clocks[message.stream]
            case End() if is_analysed:
                self._end(source, message.stream, *_CAUSES)
            case Spikes():
                causes = self._advance(self._clocks[message.stream], message)
                self._end(source, message.stream, *(causes if is_analysed else ()))

    def of(self, source: str, now: float) -> tuple[float, str | None]:
        """For how long this rig has sent in vain and, if that is too long, a sentence that says so."""
        self._waits = {key: times for key, times in self._waits.items() if now - times[1] <= _OVER_AFTER_S}
        waits = {key[1:]: last - first for key, (first, last) in self._waits.items() if key[0] == source}
        for cause, words in _CAUSES.items():
            for (stream, its_cause), seconds in waits.items():
                if its_cause == cause and seconds > STALLED_AFTER_S:
                    return (
                        seconds,
                        f"{source} has sent for {seconds:.0f} s with nothing analysed: {words.format(stream)}.",
                    )
        return max(waits.values(), default=0.0), None

    def _advance(self, clock: _Clock, spikes: Spikes) -> list[str]:
        """The causes that this message rules out."""
        in_time = spikes.samples[spikes.samples >= clock.until]
        if in_time.size and len(clock.awaited) < _MOST_AWAITED:
            heapq.heappush(clock.awaited, int(in_time.min()))
        step = self._step_s * spikes.rate_hz
        before, clock.until = clock.until, max(clock.until, spikes.until)
        reached = clock.until // step * step
        causes = ["clock"] if reached > before else []
        while clock.awaited and clock.awaited[0] < reached:
            heapq.heappop(clock.awaited)
            causes = [*_CAUSES]
        return causes

    def _wait(self, key: tuple[str, str, str], now: float) -> None:
        if key in self._waits or len(self._waits) < _MOST_WAITS:
            first, last = self._waits.get(key, (now, now))
            self._waits[key] = first if now - last <= _OVER_AFTER_S else now, now

    def _end(self, source: str | None, stream: str, *causes: str) -> None:
        for cause in causes:
            self._waits.pop((source, "" if cause == "junk" else stream, cause), None)
