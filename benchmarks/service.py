"""The installed `streamconn serve`, over sockets, with a full and sliding window.

`python -m benchmarks.service ROW...` runs single rows. The first 10 minutes are put in a journal, from which the
service fills its window at the start. That skips 119 graphs that nobody would time, and leaves `--record` on.
"""

import argparse
import itertools
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import workloads
from benchmarks.measure import Row, ratio
from benchmarks.memory_trace import MemoryTrace
from benchmarks.release import OURS, released
from streamconn import Layout, Publisher, Settings
from streamconn.analyzer import warm_up
from streamconn.spikes import SpikeBatch
from streamconn.wire import _journal
from streamconn.wire._messages import Channels, Spikes
from streamconn.wire._native import encode
from streamconn.wire._subscriber import Listener
from streamconn_replay._player import _pieces
from streamconn_replay.simulate import make
from tests.served import Served, served

EVERY_S = 5
MESSAGE_S = 0.05
_HISTOGRAM = ("stage_seconds_sum", "stage_seconds_count")


@dataclass(frozen=True)
class Size:
    n_channels: int
    window_s: int
    refit_s: int
    timed_s: int  # Whole refit periods, as are the others.
    paced_s: int
    long_s: int


FULL, QUICK = Size(4096, 600, 60, 120, 180, 7200), Size(256, 60, 10, 30, 20, 960)


class Stream(NamedTuple):
    name: str
    layout: Layout
    rate_hz: float
    batches: Iterable[SpikeBatch]


@dataclass
class Feed:
    """A service whose window is full, and the rest of its stream."""

    service: Served
    rig: Publisher
    batches: Iterator[SpikeBatch]
    rate_hz: float
    memory: MemoryTrace
    listener: Listener

    def summaries(self, end_s: float) -> Iterator[dict[str, Any]]:
        """Until the connectome that ends at `end_s`."""
        while True:
            if message := self.listener.receive(1):
                yield message[1]
                if message[1]["kind"] == "connectome" and message[1]["end_s"] >= end_s:
                    return
            elif not (status := self.service.status())["healthy"]:
                raise RuntimeError(status["problems"])

    def messages(self) -> Iterator[SpikeBatch]:
        return _pieces(self.batches, MESSAGE_S * self.rate_hz)

    def send(self, messages: Iterable[SpikeBatch]) -> None:
        """On a thread, as fast as they come."""

        def work() -> None:
            for message in messages:
                self.rig.send(message.samples, message.channels, message.until)

        self._sender = threading.Thread(target=work, daemon=True)
        self._sender.start()

    def check(self) -> None:
        self._sender.join()
        metric = self.service.metrics()
        assert not metric("publications_skipped_total"), "results were skipped"
        n_discarded = metric("spikes_discarded_total") - metric("spikes_discarded_total", reason="repeated")
        assert not metric("messages_lost_total") + n_discarded + self.service.unaccounted()


def stream_of(workload: str, size: Size, more_s: int, n_active: int | None = None) -> Stream:
    """A window's worth and `more_s` seconds, made as they are asked for."""
    duration_s = size.window_s + more_s
    if workload == "mea-4k":
        culture = make("mea-4k", neurons=size.n_channels)
        return Stream(workload, culture.layout, culture.rate_hz, culture.batches(duration_s))
    spread = np.random.default_rng(0).permutation(size.n_channels).astype(np.uint32)
    batches = workloads.periods(workload, n_active or size.n_channels, duration_s)
    batches = (replace(batch, channels=spread[batch.channels]) for batch in batches)
    return Stream(workload, Layout.of(size.n_channels), workloads.RATE_HZ, batches)


@contextmanager
def filled(stream: Stream, size: Size, *flags: object, python: Sequence[str] = OURS) -> Iterator[Feed]:
    workload, layout, rate_hz, batches = stream._replace(batches=iter(stream.batches))
    rig = Publisher(layout, rate_hz, bind="tcp://127.0.0.1:*", stream=workload, run="1", lossless=True)
    with tempfile.TemporaryDirectory() as root:
        folder = Path(root, "000001-20000101T000000Z-bench")
        folder.mkdir()
        with (folder / f"spikes-000001{_journal.JOURNAL_SUFFIX}").open("wb") as file:
            file.write(_journal.JOURNAL_MAGIC + _journal.journal_entry(encode(Channels(workload, "1", layout))))
            for seq, batch in enumerate(batches):
                arrays = (batch.samples, batch.channels, batch.until)
                file.write(
                    _journal.journal_entry(encode(Spikes(workload, "1", seq, rate_hz, layout.n_channels, *arrays)))
                )
                if batch.until >= size.window_s * rate_hz:
                    break
        rig._seq = seq + 1
        flags = ("--window", size.window_s, "--every", EVERY_S, "--refit-every", size.refit_s, *flags)
        with (
            served("--connect", rig.endpoint, "--record", root, "--keep-hours", 0.1, *flags, python=python) as service,
            MemoryTrace(service) as memory,
        ):
            feed = Feed(service, rig, batches, rate_hz, memory, Listener(service.publish, [b"summary/"], None, None))
            *_, first = feed.summaries(size.window_s)
            assert first["end_s"] - first["start_s"] == size.window_s
            yield feed
            rig.close()


def hurried(stream: Stream, size: Size, python: Sequence[str] = OURS) -> tuple[float, float, str]:
    """The seconds that the service takes for `size.timed_s` of stream, its peak memory in GB, and what it did."""
    with filled(stream, size, "--max-lag", "inf", python=python) as feed:
        messages, before = list(feed.messages()), feed.service.metrics()
        started = time.perf_counter()
        feed.send(messages)
        graphs = [s for s in feed.summaries(size.window_s + size.timed_s) if s["kind"] == "graph"]
        elapsed_s, after = time.perf_counter() - started, feed.service.metrics()
        feed.check()
    assert [graph["end_s"] - graph["start_s"] for graph in graphs] == [size.window_s] * (size.timed_s // EVERY_S)

    def mean_s(stage: str) -> float:
        total, count = (after(name, stage=stage) - before(name, stage=stage) for name in _HISTOGRAM)
        return total / count

    n_edges = graphs[-1]["metrics"]["n_excitatory"] + graphs[-1]["metrics"]["n_inhibitory"]
    assert n_edges or stream.name != "mea-4k"
    stages = ("graph", "refit", *["coactivity"] * (python == OURS))
    times = ", ".join(f"{stage} {mean_s(stage):.2f} s" for stage in stages)
    times += f", {after('process_cpu_seconds_total') - before('process_cpu_seconds_total'):.0f} CPU s"
    return elapsed_s, feed.memory.peak_gb(), f"{graphs[-1]['n_active']} nodes, {n_edges} edges, {times}"


def against_release(workload: str, size: Size, most_gb: float | None = None) -> Iterator[Row]:
    stream = stream_of(workload, size, size.timed_s)
    stream = stream._replace(batches=list(stream.batches))
    ours_s, ours_gb, remark = hurried(stream, size)
    yield Row(f"{workload}: times real time", size.timed_s / ours_s, "x", remark=remark)
    release_s, release_gb, remark = hurried(stream, size, released())
    yield Row(f"{workload}: the release", size.timed_s / release_s, "x", remark=remark)
    yield ratio(f"{workload}: against the release", ours_s, release_s, 1.5)
    yield Row(f"{workload}: peak memory", ours_gb, "GB", at_most=most_gb, remark=f"against {release_gb:.2f} GB")


def alone(workload: str, size: Size, most_gb: float, n_active: int | None = None) -> Iterator[Row]:
    size = replace(size, timed_s=size.refit_s)
    elapsed_s, gigabytes, remark = hurried(stream_of(workload, size, size.timed_s, n_active), size)
    yield Row(f"{workload}: times real time", size.timed_s / elapsed_s, "x", 1, remark=remark)
    yield Row(f"{workload}: peak memory", gigabytes, "GB", at_most=most_gb)


def latency(size: Size) -> Iterator[Row]:
    with filled(stream_of("bursty", size, size.paced_s), size) as feed:
        messages, sent_at, delays_s = list(feed.messages()), [], []
        untils = np.array([message.until for message in messages])

        def paced() -> Iterator[SpikeBatch]:
            origin = time.perf_counter() - size.window_s
            for message in messages:
                time.sleep(max(0, origin + message.until / feed.rate_hz - time.perf_counter()))
                sent_at.append(time.perf_counter())
                yield message

        feed.send(paced())
        for summary in feed.summaries(size.window_s + size.paced_s):
            if summary["kind"] == "graph":  # A summary follows its graph on the wire.
                delays_s.append(time.perf_counter() - sent_at[np.searchsorted(untils, summary["end_s"] * feed.rate_hz)])
        feed.check()
    remark = f"{len(delays_s)} graphs, median {np.median(delays_s):.2f} s, worst {max(delays_s):.2f} s"
    worst_s = float(np.percentile(delays_s, 99))
    yield Row("bursty in real time: window's end to graph, 99th percentile", worst_s, "s", None, EVERY_S / 2, remark)


def memory(size: Size) -> Iterator[Row]:
    with filled(stream_of("bursty", size, size.long_s - size.window_s), size, "--max-lag", "inf") as feed:
        allowed = threading.Semaphore(2 * size.refit_s // EVERY_S)  # Like a rig, it does not run far ahead.
        feed.send(batch for batch in feed.batches if allowed.acquire())
        times = []
        for summary in feed.summaries(size.long_s):
            if summary["kind"] == "graph":
                allowed.release()
                times.append(time.monotonic())
        feed.check()
    name = f"bursty, {size.n_channels} active, {size.long_s / 3600:.2g} h"
    yield Row(f"{name}: peak memory", feed.memory.peak_gb(), "GB", at_most=3)
    yield feed.memory.growth(name, times)


ROWS: dict[str, Callable[[Size], Iterator[Row]]] = {
    "steady": lambda size: against_release("steady", size),
    "bursty": lambda size: against_release("bursty", size, 3),
    "mea-4k": lambda size: against_release("mea-4k", size),
    "busy": lambda size: alone("busy", size, 3.3),
    "heavy": lambda size: alone("heavy", size, 5),
    "sparse": lambda size: alone("bursty", size, 1, size.n_channels * 1240 // 4096),
    "latency": latency,
    "memory": memory,
}


def run(quick: bool, names: Iterable[str] = ROWS) -> Iterator[Row]:
    warm_up(Settings())  # Or the service would still be compiling while it is timed.
    return itertools.chain.from_iterable(ROWS[name](QUICK if quick else FULL) for name in names)


if __name__ == "__main__":
    from benchmarks.__main__ import show

    parser = argparse.ArgumentParser(prog="python -m benchmarks.service", description=__doc__)
    parser.add_argument("rows", nargs="+", choices=ROWS)
    parser.add_argument("--quick", action="store_true", help="small inputs: checks the results, not the targets")
    options = parser.parse_args()
    for row in run(options.quick, options.rows):
        show(row)
