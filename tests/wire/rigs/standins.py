"""Each rig's messages, built from its documented bytes. Nothing here is shared with the adapters."""

import itertools
import json
import struct
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

RATE_HZ = 20_000
BLOCK = 464  # Samples in Open Ephys's default 23 ms.
WAVEFORM = bytes(4 * 40)
VOLTAGES = bytes(4 * 1024)


def _json(**fields):
    return json.dumps(fields, indent=2).encode()


def json_spike(sample, electrode, *, unit=0, stream="culture", node=104, rate_hz=RATE_HZ):
    where = {"stream": stream, "source_node": node, "electrode": electrode, "num_channels": 1}
    when = {"sample_rate": float(rate_hz), "sample_number": sample}
    return [struct.pack("<H", 1), _json(event_type="spike", **where, **when, sorted_id=unit, amp1=-61.5)]


def json_ttl(sample, line, state):
    where = {"stream": "culture", "source_node": 100, "channel_name": "TTL Input", "line": line}
    when = {"sample_rate": float(RATE_HZ), "sample_number": sample}
    return [struct.pack("<H", 0), _json(event_type="ttl", **where, **when, state=state)]


def binary_spike(sample, index, *, unit=0):
    header = struct.pack("<BBHHHqdH", 2, 1, 104, 10001, index, sample, -1.0, unit)
    return [struct.pack("<H", 1), header + struct.pack("<f", -50) + WAVEFORM]


def binary_ttl(sample, line, state):
    event = struct.pack("<BBHHHqdBBQ", 1, 3, 100, 10001, 0, sample, -1.0, line, state, state << line)
    return [struct.pack("<H", 0), event]


class ZmqPlugin:
    """Numbers its messages from 1, whatever their kind."""

    def __init__(self):
        self.numbers = itertools.count(1)

    def _header(self, **fields):
        return _json(message_num=next(self.numbers), **fields, timestamp=1_700_000_000_000)

    def spike(self, sample, electrode, *, unit=0):
        spike = {"stream": "culture", "source_node": 104, "electrode": electrode, "sample_num": sample}
        spike |= {"num_channels": 1, "num_samples": 40, "sorted_id": unit, "threshold": [-50.0]}
        return [b"EVENT\0", self._header(type="spike", spike=spike), WAVEFORM]

    def data(self, sample):
        content = {"stream": "culture", "channel_num": 0, "channel_name": "CH1", "num_samples": BLOCK}
        content |= {"sample_num": sample, "sample_rate": float(RATE_HZ)}
        return [b"DATA\0", self._header(type="data", content=content, data_size=4 * BLOCK), bytes(4 * BLOCK)]

    def ttl(self, sample, line, state):
        content = {"stream": "culture", "source_node": 100, "type": 3, "sample_num": sample}
        data = struct.pack("<BBQ", line, state, state << line)
        return [b"EVENT\0", self._header(type="event", content=content, data_size=len(data)), data]


def maxwell_record(frame, channel, well=0):
    return struct.pack("<QfHBx", frame, -41.5, channel, well)


def old_maxwell_record(frame, channel, well=0):
    return struct.pack("<7xBQif", well, frame, channel, -41.5)


def maxwell_frame(frame, records=b""):
    return [struct.pack("<Q", frame), VOLTAGES, records]


def maxwell_filtered(frame, records=b"", *, well=0, corrupted=False):
    """API 1.1's filtered stream, which has no voltages."""
    return [struct.pack("<Q", frame)[:6] + bytes([well, corrupted]), records]


def intan_record(sample, name, spike_id=1):
    return struct.pack("<I5sIB", 0x3AE2710F, name.encode(), sample % 2**32, spike_id)


def _blocks(spikes):
    """As the Spike Detector queues them: block by block, and one electrode after another within a block."""
    blocks = defaultdict(list)
    for sample, channel in sorted(spikes, key=lambda spike: spike[::-1]):
        blocks[sample // BLOCK].append((sample, channel))
    return [(block * BLOCK, blocks[block]) for block in range(min(blocks), max(blocks) + 1)]


def _broadcast(encode):
    return lambda spikes: [encode(*spike) for _, block in _blocks(spikes) for spike in block]


def _zmq_interface(spikes):
    plugin = ZmqPlugin()
    for start, block in _blocks(spikes):
        yield from (plugin.spike(sample, _electrode(channel)) for sample, channel in block)
        yield plugin.data(start)


def _maxwell(record, message=maxwell_frame):
    def encode(spikes):
        records = defaultdict(bytes)
        for sample, channel in spikes:
            records[sample + 2048] += record(sample, channel)  # The filter's delay.
        return (message(f, records.get(f, b"")) for f in range(min(spikes)[0], max(records) + 1))

    return encode


def _intan(spikes):
    data = b"".join(intan_record(sample, _intan_name(channel)) for sample, channel in sorted(spikes))
    return [[data[at : at + 1000]] for at in range(0, len(data), 1000)]  # Cuts records in two.


def _electrode(channel):
    return f"Electrode {channel + 1}"


def _intan_name(channel):
    return f"A-{channel:03d}"


@dataclass
class Rig:
    protocol: str
    encode: Callable  # From a list of (sample, channel) to messages.
    label: Callable
    sends_rate: bool = False


RIGS = {
    "json": Rig("open-ephys", _broadcast(lambda s, c: json_spike(s, _electrode(c))), _electrode, True),
    "binary": Rig("open-ephys", _broadcast(binary_spike), str),
    "zmq-interface": Rig("open-ephys-zmq", _zmq_interface, _electrode, True),
    "maxwell": Rig("maxwell", _maxwell(maxwell_record), str),
    "filtered-maxwell": Rig("maxwell", _maxwell(maxwell_record, maxwell_filtered), str),
    "old-maxwell": Rig("maxwell", _maxwell(old_maxwell_record), str),
    "intan": Rig("intan", _intan, _intan_name),
}


def culture(duration_s, *, start=0, seed=0):
    """(sample, channel) for eight channels at 30 Hz. Channel 2 drives channel 5, 4.5 ms later."""
    rng = np.random.default_rng(seed)
    trains = [rng.choice(duration_s * RATE_HZ, 30 * duration_s, replace=False) for _ in range(8)]
    trains[5] = np.union1d(trains[5][::2], trains[2] + 90)
    return sorted((start + int(sample), c) for c, train in enumerate(trains) for sample in train)
