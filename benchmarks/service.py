"""The installed `streamconn serve`, over sockets, with a full and sliding window.

`python -m benchmarks.service ROW...` runs single rows. The first 10 minutes are put in a journal, from which the
service fills its window at the start. That skips 119 graphs that nobody would time, and leaves `--record` on.
"""

import argparse
import itertools
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import workloads
from benchmarks.measure import Row
from benchmarks.memory_trace import MemoryTrace
from streamconn import Layout, Publisher
from streamconn.spikes import SpikeBatch
from streamconn.wire import _journal
from streamconn.wire._messages import Channels, Spikes
from streamconn.wire._native import encode
from streamconn.wire._subscriber import Listener
from streamconn_replay._player import _pieces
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


FULL, QUICK = Size(4096, 600, 60, 180, 540, 7200), Size(256, 60, 10, 30, 20, 960)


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
        assert not metric("messages_lost_total") + metric("spikes_discarded_total") + self.service.unaccounted()


@contextmanager
def filled(workload: str, size: Size, more_s: int, *flags: object, n_active: int | None = None) -> Iterator[Feed]:
    duration_s = size.window_s + more_s
    if workload == "mea-4k":
        from streamconn_replay.simulate._presets import make

        culture = make("mea-4k", neurons=size.n_channels)
        layout, rate_hz, batches = culture.layout, culture.rate_hz, culture.batches(duration_s)
    else:
        layout, rate_hz = Layout.of(size.n_channels), workloads.RATE_HZ
        batches = workloads.periods(workload, n_active or size.n_channels, duration_s)
        spread = np.random.default_rng(0).permutation(size.n_channels).astype(np.uint32)
        batches = (replace(batch, channels=spread[batch.channels]) for batch in batches)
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
        periods = ("--window", size.window_s, "--every", EVERY_S, "--refit-every", size.refit_s)
        with (
            served("--connect", rig.endpoint, "--record", root, "--keep-hours", 0.1, *periods, *flags) as service,
            MemoryTrace(service) as memory,
        ):
            feed = Feed(service, rig, batches, rate_hz, memory, Listener(service.publish, [b"summary/"], None, None))
            *_, first = feed.summaries(size.window_s)
            assert first["end_s"] - first["start_s"] == size.window_s
            yield feed
            rig.close()


def throughput(workload: str, size: Size, at_least: float) -> Iterator[Row]:
    with filled(workload, size, size.timed_s, "--max-lag", "inf") as feed:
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
    assert n_edges or workload != "mea-4k"
    remark = f"graph {mean_s('graph'):.2f} s, refit {mean_s('refit'):.1f} s, {n_edges} edges"
    name = f"{workload}, {graphs[-1]['n_active']} active"
    yield Row(f"{name}: times real time", size.timed_s / elapsed_s, "x", at_least, remark=remark)
    yield Row(f"{name}: peak memory", feed.memory.peak_gb(), "GB", at_most=5)


def latency(size: Size) -> Iterator[Row]:
    with filled("bursty", size, size.paced_s) as feed:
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
    """A graph a minute and a refit every four, because their memory does not depend on how often they come."""
    periods = ("--every", size.refit_s, "--refit-every", 4 * size.refit_s, "--max-lag", "inf")
    more_s = size.long_s - size.window_s
    with filled("bursty", size, more_s, *periods) as feed:
        allowed = threading.Semaphore(2 * size.refit_s // EVERY_S)  # Like a rig, it does not run far ahead.
        feed.send(batch for batch in feed.batches if allowed.acquire())
        times = []
        for summary in feed.summaries(size.long_s):
            if summary["kind"] == "graph":
                allowed.release(size.refit_s // EVERY_S)
                times.append(time.monotonic())
        feed.check()
    name = f"bursty, {size.n_channels} active, {size.long_s / 3600:.2g} h"
    yield Row(f"{name}: peak memory", feed.memory.peak_gb(), "GB", at_most=5)
    yield feed.memory.growth(name, times)


def sparse(size: Size) -> Iterator[Row]:
    n_active = size.n_channels * 1240 // 4096
    with filled("bursty", size, size.timed_s, "--max-lag", "inf", n_active=n_active) as feed:
        feed.send(feed.messages())
        *_, last = feed.summaries(size.window_s + size.timed_s)
        feed.check()
    assert last["n_active"] == n_active
    yield Row(f"bursty, {n_active} active of {size.n_channels}: peak memory", feed.memory.peak_gb(), "GB", at_most=1)


ROWS: dict[str, Callable[[Size], Iterator[Row]]] = {
    "steady": lambda size: throughput("steady", size, 5),
    "bursty": lambda size: throughput("bursty", size, 3),
    "heavy": lambda size: throughput("heavy", size, 1),
    "mea-4k": lambda size: throughput("mea-4k", size, 2),
    "latency": latency,
    "memory": memory,
    "sparse": sparse,
}


def run(quick: bool, names: Iterable[str] = ROWS) -> Iterator[Row]:
    return itertools.chain.from_iterable(ROWS[name](QUICK if quick else FULL) for name in names)


if __name__ == "__main__":
    from benchmarks.__main__ import show

    parser = argparse.ArgumentParser(prog="python -m benchmarks.service", description=__doc__)
    parser.add_argument("rows", nargs="+", choices=ROWS)
    parser.add_argument("--quick", action="store_true", help="small inputs: checks the results, not the targets")
    options = parser.parse_args()
    for row in run(options.quick, options.rows):
        show(row)
