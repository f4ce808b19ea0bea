"""The adapter for a protocol, and the protocol of a message."""

from collections.abc import Sequence

from streamconn.support import InputError
from streamconn.wire.rigs._adapter import Adapter
from streamconn.wire.rigs._intan import INTAN_MAGIC, Intan
from streamconn.wire.rigs._maxwell import Maxwell
from streamconn.wire.rigs._open_ephys import EventBroadcaster, ZmqInterface
from streamconn.wire.rigs._protocols import PROTOCOLS

REORDER_MS = 200.0  # Open Ephys needs two of its blocks, which are 23 ms long unless the user changes them.


def make_adapter(
    protocol: str,
    endpoint: str,
    *,
    sample_rate_hz: float | None = None,
    reorder_ms: float | None = None,
    split_units: bool = False,
    one_of_many: bool = False,
) -> Adapter:
    """`one_of_many` adds the endpoint to stream names, because two rigs of a kind name theirs alike."""
    adapters: dict[str, type[Adapter]] = {
        "open-ephys": EventBroadcaster,
        "open-ephys-zmq": ZmqInterface,
        "maxwell": Maxwell,
        "intan": Intan,
    }
    if protocol not in adapters:
        raise InputError(f"no adapter speaks {protocol!r}: --protocol is one of {', '.join(PROTOCOLS)}")
    suffix = "@" + endpoint.rpartition("://")[2] if one_of_many else ""
    reorder_ms = REORDER_MS if reorder_ms is None else reorder_ms
    return adapters[protocol](sample_rate_hz, reorder_ms, split_units, suffix)


def guess_protocol(frames: Sequence[bytes]) -> str | None:
    """The protocol that one message, or one chunk of a TCP stream, looks like."""
    match frames:
        case [b"spikes" | b"layout" | b"psp" | b"end" | b"mark", _]:
            return "native"
        case [b"EVENT\0" | b"DATA\0", _, *_]:
            return "open-ephys-zmq"
        case [b"\0\0" | b"\1\0", _, *_]:
            return "open-ephys"
        case _ if any(INTAN_MAGIC in chunk[:17] for chunk in frames[:3]):  # ZeroMQ may cut its bytes into frames.
            return "intan"
        case [frame_word, payload, *_] if len(frame_word) == 8 and len(payload) % 4 == 0:
            return "maxwell"
    return None
