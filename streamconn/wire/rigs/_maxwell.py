"""MaxWell MaxLab Live: a message for every sample, with its frame word, perhaps its voltages, and any spikes."""

import logging
import struct
from collections import defaultdict

from streamconn.wire._messages import Rejected
from streamconn.wire.rigs._adapter import Adapter
from streamconn.wire.rigs._clock import MessageCounter

log = logging.getLogger(__name__)

MAXONE_RATE_HZ = 20_000.0
N_CHANNELS = 1024  # Readout channels in a well.
N_WELLS = 24
FILTER_DELAY = 2048  # Frames by which a spike may trail the message that brings it.
FRAMES_PER_TICK = 20  # The clock needs no telling 20,000 times a second.
FRAME_MASK = (1 << 48) - 1  # Of the frame word. The next 8 bits are the well.
CORRUPTED = 1 << 56
VOLTAGE_BYTES = (4 * N_CHANNELS, 4 * (N_CHANNELS + 3))  # Some versions add three channels.
RECORD = struct.Struct("<Q4xHBx")  # Since MaxLab 24.1: frame, (amplitude), channel, well.
OLD_RECORD = struct.Struct("<7xBQi4x")  # Before: well, frame, channel, (amplitude).

Record = tuple[int, int, int]  # Frame, channel, well.


class Maxwell(Adapter):
    has_counter = True

    def _prepare(self) -> None:
        if self._given_rate_hz is None:
            log.warning("MaxLab sends no sample rate: taking MaxOne's 20000 Hz. For MaxTwo pass --sample-rate.")
        self._rate_hz = self._given_rate_hz or MAXONE_RATE_HZ
        self._plate = self._stream("maxwell")
        self._counters: dict[int, MessageCounter] = defaultdict(MessageCounter)  # By well.
        self._ticked = -FRAMES_PER_TICK
        self._wells: dict[int, list[int | None]] = {}

    def _decode(self, frames: list[bytes]) -> None:
        if not 1 <= len(frames) <= 3 or len(frames[0]) != 8 or (len(frames) > 1 and len(frames[1]) % 4):
            raise Rejected("frames", "not MaxLab's frame word, voltages and spikes")
        word = int.from_bytes(frames[0], "little")
        if word & CORRUPTED:  # Not even its number can be trusted, so it also leaves a gap.
            raise Rejected("corrupted", "MaxLab flagged a frame as corrupted")
        frame = word & FRAME_MASK
        self._plate.n_lost += self._counters[word >> 48 & 0xFF].lost_before(frame)
        if abs(frame - self._ticked) >= FRAMES_PER_TICK:
            self._ticked = frame
            self._plate.clock.add(max(0, frame - FILTER_DELAY), self._rate_hz, None)
        if frames[-1] and (len(frames) == 3 or (len(frames) == 2 and not _is_voltages(frames[1], frame))):
            for spike_frame, channel, well in _records(frames[-1], frame):
                if 0 <= channel < N_CHANNELS and well < N_WELLS:
                    numbers = self._wells.get(well) or self._add_well(well)
                    self._plate.clock.add(spike_frame & FRAME_MASK, self._rate_hz, numbers[channel])
                else:
                    self._plate.discard("channel_out_of_range")

    def _add_well(self, well: int) -> list[int | None]:
        """All channels at once, so that with one well a channel's number is its readout channel."""
        self._wells[well] = [self._plate.channel(str(c), f"well{well:03d}") for c in range(N_CHANNELS)]
        return self._wells[well]


def _is_voltages(data: bytes, frame: int) -> bool:
    """The second of two parts is spikes or voltages. 256 spikes are as long as the voltages, but make sense."""
    if len(data) not in VOLTAGE_BYTES:
        return False
    first, second = RECORD.iter_unpack(data[: 2 * RECORD.size])
    return first == second or _is_nonsense(first, frame) or _is_nonsense(second, frame)


def _records(data: bytes, frame: int) -> list[Record]:
    """Read whichever layout fits. Both fit 48 bytes, but the wrong one makes nonsense of frame numbers."""
    readings: list[list[Record]] = []
    if len(data) % RECORD.size == 0:
        readings.append(list(RECORD.iter_unpack(data)))
    if len(data) % OLD_RECORD.size == 0:
        readings.append([(at, channel, well) for well, at, channel in OLD_RECORD.iter_unpack(data)])
    if not readings:
        raise Rejected("malformed", f"{len(data)} bytes of spikes fit neither 16-byte nor 24-byte records")
    if len(readings) == 1:
        return readings[0]
    return min(readings, key=lambda records: sum(_is_nonsense(record, frame) for record in records))


def _is_nonsense(record: Record, frame: int) -> bool:
    spike_frame, channel, well = record
    near = abs((spike_frame & FRAME_MASK) - frame) <= 16 * FILTER_DELAY
    return not (near and 0 <= channel < N_CHANNELS and well < N_WELLS)
