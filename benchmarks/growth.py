"""How the cost of a graph grows with channels, window, wells and the recording's length."""

import gc
import statistics
import time
from collections.abc import Iterator

import numpy as np

from benchmarks import workloads
from benchmarks.measure import PeakMemory, Row, timed
from streamconn import Analyzer, Layout, Settings
from streamconn.analyzer import warm_up


def sliding(n_channels: int, window_s: int = 60, n_wells: int = 1) -> tuple[float, float]:
    """The seconds for every well's next graph once the window is full, and the peak memory."""
    gc.collect()
    layout = Layout.of(n_channels, wells=np.arange(n_channels) * n_wells // n_channels)
    analyzer, seconds = Analyzer(layout, workloads.RATE_HZ, window_s=window_s), []
    with PeakMemory() as memory:
        for spikes in workloads.periods("bursty", n_channels, window_s + 25):
            start = time.perf_counter()
            analyzer.push(spikes.samples, spikes.channels, spikes.until)
            if analyzer.until_s >= window_s:
                assert sum(analyzer.graph(well).n_active for well in analyzer.wells) == n_channels
                seconds.append(time.perf_counter() - start)
    return statistics.median(seconds[1:]), memory.gigabytes


def whole_recording(n_channels: int, duration_s: int) -> float:
    spikes = list(workloads.periods("bursty", n_channels, duration_s))

    def analyse() -> None:
        analyzer = Analyzer(n_channels, workloads.RATE_HZ, window_s=None)
        for batch in spikes:
            analyzer.push(batch.samples, batch.channels, batch.until)
        analyzer.graph()

    return timed(analyse, 3)[0]


def tenfold(name: str, small_s: float, large_s: float, needed: float) -> Row:
    # The limit is what the job needs, and half as much again for caches and the clock's noise.
    return Row(name, large_s / small_s, "x time", at_most=1.5 * needed, remark=f"{small_s:.3g} s to {large_s:.3g} s")


def run(quick: bool) -> Iterator[Row]:
    warm_up(Settings())
    n = 128 if quick else 1024
    yield tenfold(f"window 120 s to 1200 s, {n} channels", sliding(n, 120)[0], sliding(n, 1200)[0], 1)
    yield tenfold("wells of 64 channels, 10 to 100", sliding(640, n_wells=10)[0], sliding(6400, n_wells=100)[0], 10)
    yield tenfold(f"recording 300 s to 3000 s, {n} channels", whole_recording(n, 300), whole_recording(n, 3000), 10)
    yield Row("one graph of each of 96 wells of 16 channels", sliding(96 * 16, n_wells=96)[0], "s")
    for n_channels in (64, 256) if quick else (64, 256, 1024, 2048, 4096, 4225, 8192):
        seconds, gigabytes = sliding(n_channels)
        yield Row(f"one graph, bursty, {n_channels} channels", seconds, "s", remark=f"peak {gigabytes:.2f} GB")
