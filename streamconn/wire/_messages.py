"""What intake hands on, whichever protocol the rig speaks. The fields mean what docs/protocol.md says."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamconn.spikes import Layout, SynapticEvents

Stretch = tuple[int, int, str | None]  # The samples [start, stop) of one well, or of all.


class Rejected(Exception):
    """A peer's message that cannot be used. `reason` is a metric label, so it never holds the peer's text."""

    def __init__(self, reason: str, explanation: str) -> None:
        super().__init__(explanation)
        self.reason = reason


@dataclass(frozen=True, eq=False)
class Message:
    stream: str
    run: str


@dataclass(frozen=True, eq=False)
class Spikes(Message):
    seq: int
    rate_hz: float
    n_channels: int
    samples: NDArray[np.int64]
    channels: NDArray[np.uint32]
    until: int
    unobserved: Sequence[Stretch] = ()


@dataclass(frozen=True, eq=False)
class Channels(Message):
    """The `layout` topic."""

    layout: Layout


@dataclass(frozen=True, eq=False)
class Psp(Message):
    events: SynapticEvents


@dataclass(frozen=True, eq=False)
class End(Message):
    wants_receipt: bool = False


@dataclass(frozen=True, eq=False)
class Mark(Message):
    """A named moment, such as a TTL pulse. Without `time_s` it is the stream's present."""

    label: str
    time_s: float | None = None


@dataclass(frozen=True, eq=False)
class Lost(Message):
    """From an adapter: the rig's own counter skipped this many messages."""

    n_messages: int


@dataclass(frozen=True, eq=False)
class Discarded(Message):
    """From an adapter: spikes that arrived and are in no `Spikes` message. `reason` is a metric label."""

    n_spikes: int
    reason: str
