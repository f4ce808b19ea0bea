"""Intan RHX: 14-byte spike records, back to back on a plain TCP connection."""

import logging
import struct

from streamconn.support import InputError
from streamconn.wire._messages import Rejected
from streamconn.wire.rigs._adapter import Adapter

log = logging.getLogger(__name__)

INTAN_MAGIC = b"\x0f\x71\xe2\x3a"
RECORD = struct.Struct("<4x5sIB")  # (Magic number), channel name, sample number, spike id.
ARTIFACT = 0x80
PERIOD = 1 << 32  # The sample number wraps, after 39.8 hours at 30 kHz.
WRAP_GAP_S = 600  # The longest silence across a wrap. A longer one cannot be told from a restart.


class Intan(Adapter):
    def _prepare(self) -> None:
        if self._given_rate_hz is None:
            raise InputError("Intan RHX sends no sample rate: pass the one it shows, as in --sample-rate 30000")
        if self._split_units:
            log.warning("--split-units has no effect: Intan RHX sorts no units, so each electrode stays one channel.")
        self._rate_hz = self._given_rate_hz
        self._headstages = self._stream("intan")
        self._partial = b""
        self._previous = 0

    def disconnected(self) -> None:
        super().disconnected()
        self._partial = b""

    def _decode(self, frames: list[bytes]) -> None:
        data = self._partial + b"".join(frames)
        at = n_skipped = 0
        while at + RECORD.size <= len(data):
            name, sample, spike_id = RECORD.unpack_from(data, at)
            if data.startswith(INTAN_MAGIC, at) and name.isascii():
                self._add(name.rstrip(b"\0").decode("ascii"), sample, spike_id)
                at += RECORD.size
                continue
            found = data.find(INTAN_MAGIC, at + 1)
            resume = found if found >= 0 else len(data) - len(INTAN_MAGIC) + 1
            n_skipped += resume - at
            at = resume
        self._partial = data[at:]
        if n_skipped:
            raise Rejected("malformed", f"{n_skipped} bytes are not RHX spike records: is this its spike port?")

    def _add(self, name: str, sample: int, spike_id: int) -> None:
        if spike_id & ARTIFACT:
            self._headstages.discard("artifact")
        else:
            self._previous = self._unwrap(sample)
            self._headstages.add_spike(self._previous, self._rate_hz, name)

    def _unwrap(self, sample: int) -> int:
        clock = self._headstages.clock
        known = clock.newest if clock.rate_hz else self._previous  # The clock takes a second to start.
        step = (sample - known + PERIOD // 2) % PERIOD - PERIOD // 2
        if abs(step) <= WRAP_GAP_S * self._rate_hz and known + step >= 0:
            return known + step
        in_this_period = sample + known // PERIOD * PERIOD
        return in_this_period if in_this_period > known else sample  # A silence, or else a restart.
