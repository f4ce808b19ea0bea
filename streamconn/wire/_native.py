"""The messages that a rig sends, version 1. Whatever `decode` returns is safe to hand to a kernel."""

from collections.abc import Sequence
from typing import Annotated, Any

import msgpack
import msgspec
import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from streamconn.spikes import Layout, SynapticEvents
from streamconn.support import LAST_SAMPLE, InputError
from streamconn.wire._messages import Channels, End, Mark, Message, Psp, Rejected, Spikes

VERSION = 1
RECEIPT = b"receipt/"  # A subscription that the service drops and renews when it has read an `end` that asks.
MAX_MESSAGE_BYTES = 64 * 2**20  # 5.5 million spikes: a minute of 4096 channels at 20 Hz.
MAX_CHANNELS = 65_536
MAX_WELLS = 1536
MAX_NAME = 256
MAX_STRETCHES = 100_000
MAX_TIME_S = 1e10  # Beyond it, float64 cannot tell bins apart. A clock that counts from 1970 lasts until 2286.

_Name = Annotated[str, Meta(max_length=MAX_NAME)]
_Sample = Annotated[int, Meta(ge=0, le=LAST_SAMPLE)]
_Names = Annotated[list[_Name | int], Meta(max_length=MAX_CHANNELS)] | None
_Positions = Annotated[list[float | None], Meta(max_length=MAX_CHANNELS)] | None


# Typed decoding skips unknown keys and checks lengths before it allocates, so a message cannot balloon.
class _Versioned(msgspec.Struct):
    v: int


class _Named(msgspec.Struct):
    stream: _Name
    run: _Name


class _Spikes(_Named):
    seq: Annotated[int, Meta(ge=0, le=2**62)]
    rate_hz: float
    n_channels: int
    samples: bytes
    channels: bytes
    until: int | float
    unobserved: Annotated[tuple[tuple[_Sample, _Sample, _Name | None], ...], Meta(max_length=MAX_STRETCHES)] = ()

    def checked(self) -> Message:
        if not 1 <= self.rate_hz <= 1e9:
            raise Rejected("rate", f"rate_hz is {self.rate_hz}, outside 1 to 1e9")
        if not 1 <= self.n_channels <= MAX_CHANNELS:
            raise Rejected("limit", f"n_channels is {self.n_channels}, outside 1 to {MAX_CHANNELS}")
        if not abs(self.until) <= min(LAST_SAMPLE, MAX_TIME_S * self.rate_hz) or self.until != int(self.until):
            raise Rejected("time", f"until is {self.until}, which is not whole or is centuries away")
        samples, channels = _events(self.samples, self.channels, self.n_channels)
        if not all(start <= stop <= self.until for start, stop, _ in self.unobserved):
            raise Rejected("time", "an unobserved stretch ends before it starts, or after `until`")
        head = self.stream, self.run, self.seq, self.rate_hz, self.n_channels
        return Spikes(*head, samples, channels, int(self.until), self.unobserved)


class _Layout(_Named):
    labels: _Names = None
    wells: _Names = None
    x_um: _Positions = None
    y_um: _Positions = None
    sorted_units: bool = False

    def checked(self) -> Message | None:
        lists: dict[str, Any] = {name: getattr(self, name) for name in ("labels", "wells", "x_um", "y_um")}
        n_channels = max(len(values or ()) for values in lists.values())
        try:
            layout = Layout.of(n_channels, **lists, sorted_units=self.sorted_units)
        except InputError as error:
            raise Rejected("length", str(error)) from None
        if len(layout.well_names) > MAX_WELLS:
            raise Rejected("limit", f"the layout has more than {MAX_WELLS} wells")
        return Channels(self.stream, self.run, layout) if n_channels else None


class _Psp(_Named):
    samples: bytes
    channels: bytes
    signs: bytes

    def checked(self) -> Message:
        samples, channels = _events(self.samples, self.channels, MAX_CHANNELS)
        signs = np.frombuffer(self.signs, np.int8)
        if signs.size != samples.size:
            raise Rejected("length", f"{samples.size} samples came with {signs.size} signs")
        if np.any(np.abs(signs) != 1):
            raise Rejected("type", "signs must be 1 or -1")
        return Psp(self.stream, self.run, SynapticEvents(samples, channels, signs))


class _Mark(_Named):
    label: _Name
    time_s: Annotated[float, Meta(ge=0, le=LAST_SAMPLE)] | None = None

    def checked(self) -> Message:
        return Mark(self.stream, self.run, self.label, self.time_s)


class _End(_Named):
    wants_receipt: bool = False

    def checked(self) -> Message:
        return End(self.stream, self.run, self.wants_receipt)


_TOPICS: dict[bytes, Any] = {
    b"spikes": _Spikes,
    b"layout": _Layout,
    b"psp": _Psp,
    b"mark": _Mark,
    b"end": _End,
}


def _events(samples: bytes, channels: bytes, n_channels: int) -> tuple[NDArray[np.int64], NDArray[np.uint32]]:
    if len(samples) % 8 or len(samples) != 2 * len(channels):
        raise Rejected(
            "length",
            f"{len(samples)} bytes of samples (int64) came with {len(channels)} of channels (uint32)",
        )
    times, numbers = np.frombuffer(samples, "<i8"), np.frombuffer(channels, "<u4")
    if times.size and numbers.max() >= n_channels:
        raise Rejected("channel", f"channel {numbers.max()} is outside 0 to {n_channels - 1}")
    if times.size and (times.min() < -LAST_SAMPLE or times.max() > LAST_SAMPLE):
        raise Rejected("time", "a sample number is beyond 2**53")
    return times, numbers


def decode(frames: Sequence[bytes]) -> Message | None:
    """Check and unpack a message, or raise `Rejected`. A layout that says nothing gives None."""
    if len(frames) != 2:
        raise Rejected("frames", f"a message has {len(frames)} frames, not 2")
    topic, payload = frames
    if topic not in _TOPICS:
        raise Rejected("topic", f"the topic {topic[:40]!r} is unknown")
    try:
        version = msgspec.msgpack.decode(payload, type=_Versioned).v
        if version != VERSION:
            raise Rejected("version", f"the protocol's version is {version}, not {VERSION}")
        return msgspec.msgpack.decode(payload, type=_TOPICS[topic]).checked()
    except msgspec.ValidationError as error:
        raise Rejected("type", str(error)) from None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise Rejected("msgpack", "the second frame is not valid msgpack") from None


def encode(message: Message, **more: Any) -> list[bytes]:
    """The two frames of a message."""
    fields: dict[str, Any]
    match message:
        case Spikes():
            topic, fields = b"spikes", vars(message) | _arrays(message)
            if not message.unobserved:
                del fields["unobserved"]
        case Channels():
            topic, fields = b"layout", layout_fields(message.layout)
        case Psp():
            topic, fields = b"psp", _arrays(message.events) | {"signs": message.events.signs.tobytes()}
        case Mark():
            topic, fields = b"mark", vars(message)
        case _:
            topic, fields = b"end", vars(message)
    return [topic, pack({"stream": message.stream, "run": message.run} | fields | more)]


def _arrays(events: Spikes | SynapticEvents) -> dict[str, Any]:
    return {
        "samples": np.asarray(events.samples, "<i8").tobytes(),
        "channels": np.asarray(events.channels, "<u4").tobytes(),
    }


def layout_fields(layout: Layout) -> dict[str, Any]:
    """The lists of a `layout` message. An unknown position is nil."""
    fields: dict[str, Any] = {"labels": layout.labels, "wells": layout.wells}
    if layout.sorted_units:
        fields["sorted_units"] = True
    if np.isfinite(layout.x_um).any():
        for name, values in (("x_um", layout.x_um), ("y_um", layout.y_um)):
            fields[name] = [None if value != value else value for value in values.tolist()]
    return fields


def pack(fields: dict[str, Any]) -> bytes:
    """A versioned msgpack map."""
    return msgpack.packb({"v": VERSION} | fields, default=lambda value: value.tolist(), unicode_errors="replace")
