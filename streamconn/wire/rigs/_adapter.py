"""What all adapters share. A subclass only decodes its rig's bytes, and has no socket."""

from abc import ABC, abstractmethod

from streamconn.support import InputError
from streamconn.wire._messages import Message, Rejected
from streamconn.wire.rigs._stream import Stream

MAX_STREAMS = 16
MIN_RATE_HZ, MAX_RATE_HZ = 1.0, 1e6
MAX_REORDER_MS = 60_000.0


class Adapter(ABC):
    """Turns a rig's many small messages into native ones."""

    has_counter = False

    def __init__(self, rate_hz: float | None, reorder_ms: float, split_units: bool, suffix: str) -> None:
        if rate_hz is not None and not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise InputError(f"--sample-rate is {rate_hz:g}: give the rig's samples a second, such as 30000")
        if not 0 <= reorder_ms <= MAX_REORDER_MS:
            raise InputError(f"--reorder-ms is {reorder_ms:g}: give 0 to {MAX_REORDER_MS:g}")
        self._given_rate_hz = rate_hz
        self._reorder_ms = reorder_ms
        self._split_units = split_units
        self._suffix = suffix
        self._streams: dict[str, Stream] = {}
        self._out: list[Message] = []
        self._prepare()

    def feed(self, frames: list[bytes]) -> list[Message]:
        """Take one message, or one chunk of a TCP stream. Most of what it yields comes from `flush`."""
        self._decode(frames)
        return self._take() if self._out else []

    def flush(self, everything: bool) -> list[Message]:
        """Return what has gathered. With `everything`, stop waiting for spikes that are out of order."""
        for stream in self._streams.values():
            if everything:
                stream.clock.rest()
            stream.send()
        return self._take()

    def disconnected(self) -> None:
        """The link dropped. Without a counter to say more, a run that goes on has lost "one" message."""
        for stream in self._streams.values():
            stream.clock.rest()
            stream.interrupted = bool(stream.clock.rate_hz) and not self.has_counter

    @abstractmethod
    def _prepare(self) -> None:
        """Set up the decoder's own state."""

    @abstractmethod
    def _decode(self, frames: list[bytes]) -> None:
        """Pass one message's events to their stream, or raise `Rejected`."""

    def _take(self) -> list[Message]:
        messages = self._out.copy()
        self._out.clear()  # The streams append to this very list.
        return messages

    def _stream(self, name: str) -> Stream:
        if name not in self._streams:
            if len(self._streams) >= MAX_STREAMS:
                raise Rejected("too_many_streams", f"one rig may send at most {MAX_STREAMS} streams")
            self._streams[name] = Stream(name + self._suffix, self._reorder_ms, self._out)
        return self._streams[name]

    def _label(self, electrode: str, unit: int) -> str:
        """Unit 0 is what the rig's sorter left unassigned."""
        return f"{electrode} unit {unit}" if unit and self._split_units else electrode
