"""The messages that the service publishes, version 1."""

import string
from typing import Any
from urllib.parse import quote

import msgpack
import numpy as np

from streamconn.results import Result
from streamconn.spikes import Layout
from streamconn.support import InputError
from streamconn.wire._native import VERSION, pack

LATEST = b"latest/"
_ARRAYS = {
    "source": "<u4",
    "target": "<u4",
    "weight": "<f4",
    "delay_ms": "<f4",
    "z": "<f4",
    "nodes": "<u4",
    "rates_hz": "<f4",
    "merged": "<u4",
    "same_as": "<u4",
    "merged_rates_hz": "<f4",
}
_PLAIN = " " + string.punctuation.replace("/", "").replace("%", "")


def topic(*parts: str) -> bytes:
    """`kind/stream/well/` in ASCII. Percent-encoding keeps a name from posing as another level."""
    return "".join(quote(part, safe=_PLAIN, errors="replace") + "/" for part in parts).encode("ascii")


def encode_result(result: Result) -> list[bytes]:
    arrays = {name: np.asarray(getattr(result, name), dtype).tobytes() for name, dtype in _ARRAYS.items()}
    extras = {"n_channels": result.layout.n_channels, "detail": result.detail}
    return [topic(result.kind, result.stream, result.well), pack(result.summary() | arrays | extras)]


def unpack(frames: list[bytes]) -> dict[str, Any]:
    """The map in one of the service's messages."""
    try:
        fields = msgpack.unpackb(frames[1], strict_map_key=False)
        version = fields["v"]
    except (ValueError, TypeError, LookupError):
        raise InputError("the peer is not a streamconn service: connect to its --publish address") from None
    if version != VERSION:
        raise InputError(f"the service speaks version {version!r} of the protocol: upgrade streamconn here")
    return fields


def decode_layout(fields: dict[str, Any]) -> Layout:
    lists: dict[str, Any] = {name: fields.get(name) for name in ("labels", "wells", "x_um", "y_um")}
    return Layout.of(len(fields["labels"]), **lists, sorted_units=fields.get("sorted_units", False))


def decode_result(fields: dict[str, Any], layout: Layout | None) -> Result:
    """Without a layout that covers the result's channels, labels are channel numbers."""
    if layout is None or layout.n_channels < fields["n_channels"]:
        layout = Layout.of(fields["n_channels"])
    known = {name: value for name, value in fields.items() if name in Result.__dataclass_fields__}
    known |= {name: np.frombuffer(fields.get(name, b""), dtype).copy() for name, dtype in _ARRAYS.items()}
    return Result(**known, layout=layout)
