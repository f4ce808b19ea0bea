"""A day of stream time at 1024 channels, replayed fast into `streamconn serve` with every fault that a lab has.

It must end with flat memory, every spike and message accounted for, and a window equal to a fresh batch count.
"""

import json
import tempfile
import time
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks import workloads
from benchmarks.measure import Row
from benchmarks.memory_trace import MemoryTrace
from streamconn import Analyzer, Publisher
from streamconn.wire._messages import Spikes
from streamconn.wire._native import MAX_MESSAGE_BYTES, encode
from streamconn.wire._subscriber import Listener
from tests.served import Served, served, wait_for

RATE_HZ = workloads.RATE_HZ
YEAR = 365 * 86_400 * RATE_HZ
FAULTS = ["bad", "duplicate", "gap", "late", "scream", "artefact", "oversize", "drop", "visitor"]


class FaultyRig:
    """Sends a stream with faults, and keeps its own account of what the service must report."""

    def __init__(self, n_channels: int, window_s: int) -> None:
        self.n_channels, self.endpoint, self.expected = n_channels, "tcp://127.0.0.1:*", Counter[str]()
        self.window: deque[Spikes] = deque(maxlen=window_s // workloads.PERIOD_S)
        self.bind()

    def bind(self) -> None:
        self.publisher = Publisher(self.n_channels, RATE_HZ, bind=self.endpoint, stream="soak", lossless=True)
        self.endpoint = self.publisher.endpoint

    def put(self, frames: list[bytes]) -> None:
        self.publisher.await_subscriber()
        self.publisher._put(frames)

    def send(self, message: Spikes, fault: str | None, service: Served) -> None:
        start, everyone = message.until - workloads.PERIOD_S * RATE_HZ, np.arange(self.n_channels)
        match fault:
            case "bad":
                topic, good = encode(message)
                changes = [{"rate_hz": 0}, {"n_channels": 7}, {"until": YEAR}, {"channels": message.channels[1:]}]
                bad = [[topic], [topic, good[:-1]], *(encode(replace(message, **change)) for change in changes)]
                for frames in bad:
                    self.put(frames)
                self.expected["messages_rejected_total"] += len(bad)
            case "duplicate":
                self.put(encode(self.window[-1]))
                for name in ("spikes_received_total", "spikes_discarded_total"):
                    self.expected[name] += self.window[-1].samples.size
            case "gap":
                self.expected["messages_lost_total"] += 1
                return
            case "late":
                message = _with(message, np.zeros(3, int), everyone[:3])
                self.expected["spikes_discarded_total"] += 3
            case "scream":
                samples = np.arange(start, message.until, 2)
                message = _with(message, samples, np.full(samples.size, 5))
            case "artefact":
                message = _with(message, np.repeat(start + np.arange(10), everyone.size), np.tile(everyone, 10))
            case "oversize":
                self.expected["messages_rejected_total"] += 1
                self.put([b"spikes", bytes(MAX_MESSAGE_BYTES + 1)])
                wait_for(lambda: service.metric("messages_rejected_total") == self.expected["messages_rejected_total"])
            case "drop":
                self.publisher._context.destroy(linger=-1)
                self.bind()
            case "visitor":
                with service.subscribe() as results:
                    next(results)
        keys = message.samples * self.n_channels + message.channels
        self.expected["spikes_discarded_total"] += keys.size - np.unique(keys).size if fault else 0  # Repeats.
        self.put(encode(message))
        self.window.append(message)
        self.expected["spikes_received_total"] += message.samples.size


def _with(message: Spikes, samples: np.ndarray, channels: np.ndarray) -> Spikes:
    return replace(message, samples=np.r_[message.samples, samples], channels=np.r_[message.channels, channels])


def _stream(n_channels: int, duration_s: int) -> Iterator[Spikes]:
    """The rig restarts after a twentieth of the time, and falls silent for six hours in the middle of the rest."""
    for run, length_s in (("first", duration_s // 20), ("second", duration_s - duration_s // 20)):
        for seq, batch in enumerate(workloads.periods("bursty", n_channels, length_s, seed=length_s)):
            shift = 6 * 3600 * RATE_HZ * (run == "second" and batch.until > length_s * RATE_HZ // 2)
            yield Spikes(
                "soak", run, seq, RATE_HZ, n_channels, batch.samples + shift, batch.channels, batch.until + shift
            )


def _differences(rig: FaultyRig, service: Served, window_s: int) -> int:
    """Against a fresh Analyzer's graph, and against plain histograms for 200 pairs."""
    with service.subscribe(kind="graph") as results:
        live = next(result for result in results if result.final)
    samples, channels = (np.concatenate([getattr(m, name) for m in rig.window]) for name in ("samples", "channels"))
    inside = samples >= live.start_s * RATE_HZ
    samples, channels = samples[inside], channels[inside]
    analyzer = Analyzer(rig.n_channels, RATE_HZ, window_s=window_s, start_s=live.start_s)
    analyzer.push(samples, channels, rig.window[-1].until)
    fresh = analyzer.graph()
    # A repeated spike counts once, and none counts in a stimulus artefact.
    observed = analyzer.window().observed
    samples, channels = np.divmod(np.unique(samples * rig.n_channels + channels), rig.n_channels)
    shown = np.searchsorted(observed.ravel(), samples, "right") % 2 == 1
    samples, channels = samples[shown], channels[shown]
    n_wrong = int(live.n_spikes != samples.size) + int(live.observed_s < window_s - 1)
    n_wrong += sum(not np.array_equal(getattr(live, n), getattr(fresh, n)) for n in ("source", "target", "z"))
    for source, target in np.random.default_rng(0).integers(0, rig.n_channels, (200, 2)):
        counts = json.loads(service.get(f"/api/correlogram?source={source}&target={target}")[1])["counts"]
        lags = np.subtract.outer(*(samples[channels == c] * 1000 // RATE_HZ for c in (target, source))).ravel()
        reach = len(counts) // 2
        n_wrong += counts != np.bincount(lags[abs(lags) <= reach] + reach, minlength=len(counts)).tolist()
    return n_wrong


def run(quick: bool) -> Iterator[Row]:
    n_channels, duration_s, window_s, fault_every = (64, 3600, 60, 11) if quick else (1024, 86_400, 600, 97)
    rig, times = FaultyRig(n_channels, window_s), []
    flags = ("--window", window_s, "--every", 30, "--refit-every", window_s, "--max-lag", "inf", "--keep-hours", 0.01)
    with (
        tempfile.TemporaryDirectory() as journal,
        served("--connect", rig.endpoint, "--record", journal, *flags) as service,
        MemoryTrace(service) as memory,
        service.subscribe(),  # A consumer that never reads.
    ):
        listener, graph = Listener(service.publish, [b"summary/"], None, None), ("", 0.0)
        started, n_faults = time.perf_counter(), 0
        for k, message in enumerate(_stream(n_channels, duration_s)):
            is_due = k % fault_every == 0 and message.seq > 10 and k < duration_s // workloads.PERIOD_S - 2
            rig.send(message, FAULTS[n_faults % len(FAULTS)] if is_due else None, service)
            n_faults += is_due
            times.append(time.monotonic())
            # Like a rig, it does not run far ahead. Two messages on, the service has believed any leap.
            while message.seq > 30 and graph < (rig.window[-3].run, rig.window[-3].until - 120 * RATE_HZ):
                if (heard := listener.receive(60)) and heard[1]["kind"] == "graph":
                    graph = heard[1]["run"], heard[1]["end_s"] * RATE_HZ
                assert heard or service.status()["healthy"], service.log
        rig.publisher._names = ("soak", "second")
        rig.publisher.close()
        n_wrong = _differences(rig, service, window_s)
        elapsed_s, metric = time.perf_counter() - started, service.metrics()
        misreported = sum(abs(metric(name) - n) for name, n in rig.expected.items()) + abs(service.unaccounted())
        n_failures = metric("failures_total") + service.log.count("Traceback")
    name = f"{duration_s / 3600:g} h, {n_channels} channels"
    yield Row(f"{name}: times real time", duration_s / elapsed_s, "x", remark=f"{n_faults} faults, a graph per 30 s")
    yield Row(f"{name}: peak memory", memory.peak_gb(), "GB")
    yield memory.growth(name, times)
    remark = f"{rig.expected['spikes_received_total']:,} spikes"
    yield Row("spikes and messages unaccounted for", misreported, "", at_most=0, remark=remark)
    yield Row("differences from a fresh batch count", n_wrong, "", at_most=0)
    yield Row("failed graphs, refits and journal writes", n_failures, "", at_most=0)
