"""Full-size MaxWell messages at twice a MaxOne's pace, through `streamconn serve` while it analyses them."""

import contextlib
import struct
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import psutil
import zmq

from benchmarks.measure import Row
from tests.served import served, wait_for

RATE_HZ = 20_000
N_CHANNELS = 1024
FIRING_HZ = 5
TARGET_PER_S = 2 * RATE_HZ
SENT_PER_S = 1.02 * TARGET_PER_S  # The time is taken until the last spike is counted, which comes a little later.
BURST = 100  # Messages between two sleeps.
CATCH_UP = 1.5  # After a stall of its own the sender goes this much faster, not at once: a rig does not stall.


def _records(n_frames: int) -> tuple[dict[int, bytes], int]:
    """Each frame's spike records, and the number of spikes."""
    random = np.random.default_rng(0)
    n_spikes = n_frames * N_CHANNELS * FIRING_HZ // RATE_HZ
    records: dict[int, bytes] = defaultdict(bytes)
    for cell in random.choice(n_frames * N_CHANNELS, n_spikes, replace=False).tolist():
        frame, channel = divmod(cell, N_CHANNELS)
        records[frame] += struct.pack("<QfHBx", frame, -40.0, channel, 0)
    return records, n_spikes


def _send(socket: zmq.Socket, records: dict[int, bytes], n_frames: int) -> None:
    voltages, start, more = bytes(4 * N_CHANNELS), time.perf_counter(), int(zmq.SNDMORE)
    earliest = start
    for frame in range(n_frames):
        if frame % BURST == 0:
            time.sleep(max(0, max(earliest, start + frame / SENT_PER_S) - time.perf_counter()))
            earliest = time.perf_counter() + BURST / SENT_PER_S / CATCH_UP
        socket.send(frame.to_bytes(8, "little"), more)
        socket.send(voltages, more)
        socket.send(records.get(frame, b""))


def run(quick: bool) -> Iterator[Row]:
    n_frames = TARGET_PER_S * (3 if quick else 40)  # The full run outlasts every queue, and includes a refit.
    records, n_spikes = _records(n_frames)
    with zmq.Context() as context, context.socket(zmq.XPUB) as rig:
        rig.linger = 0
        rig.bind("tcp://127.0.0.1:*")  # Like a rig, it never waits: beyond ZeroMQ's 1000 queued messages it drops.
        flags = ("--protocol", "maxwell", "--sample-rate", RATE_HZ, "--connect", rig.last_endpoint.decode())
        with served(*flags) as service:
            rig.recv()
            before, start = service.metrics(), time.perf_counter()
            psutil.cpu_percent()
            own_s = time.process_time()
            _send(rig, records, n_frames)
            with contextlib.suppress(TimeoutError):
                wait_for(lambda: service.metric("spikes_received_total") == n_spikes, timeout_s=10)
            elapsed_s, after = time.perf_counter() - start, service.metrics()
            busy, own_s = psutil.cpu_percent() / 100 * psutil.cpu_count(), time.process_time() - own_s
    n_missing = n_spikes - after("spikes_received_total") + after("spikes_discarded_total")
    cpu_s = after("process_cpu_seconds_total") - before("process_cpu_seconds_total")
    graphs = f"{after('publications_total', kind='graph'):.0f} graphs published meanwhile"
    yield Row("MaxWell messages of 4 kB taken in", n_frames / elapsed_s, "/s", at_least=TARGET_PER_S, remark=graphs)
    yield Row("MaxWell messages lost", after("messages_lost_total"), "", at_most=0, remark=f"of {n_frames:,}")
    yield Row("MaxWell spikes missing or discarded", n_missing, "", at_most=0, remark=f"of {n_spikes:,}")
    others = f"the sender took {own_s / elapsed_s:.2f}, other programs {max(0, busy - (cpu_s + own_s) / elapsed_s):.2f}"
    yield Row("the service's processor time meanwhile", cpu_s / elapsed_s, "cores", remark=others)
