"""How near each large pass comes to the speed at which this machine can move its bytes."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import workloads
from benchmarks.measure import Row, timed
from streamconn import Analyzer, Settings
from streamconn.analyzer import warm_up
from streamconn.inference import fit_graph
from streamconn.support._parallel import parallel_for


def machine_bandwidth(n_bytes: int) -> float:
    """Bytes a second, read and written, when every core adds one to its part of a large array."""
    array = np.ones(n_bytes // 8, np.int64)
    seconds, _ = timed(lambda: parallel_for(array.size, lambda a, b: array[a:b].__iadd__(1), grain=1 << 21), 5)
    return 2 * n_bytes / seconds


def passes(workload: str, n_channels: int, window_s: int) -> Iterator[tuple[str, float, int]]:
    """Each pass's name, its seconds, and the bytes that it cannot avoid moving."""
    analyzer, settings = Analyzer(n_channels, workloads.RATE_HZ, window_s=window_s), Settings()
    hops = []
    for spikes in workloads.periods(workload, n_channels, window_s + 25):
        analyzer.push(spikes.samples, spikes.channels, spikes.until)
        if analyzer.until_s >= window_s:
            hops.append(timed(analyzer.window)[0])
    window = analyzer.window()
    size = window.counts.nbytes
    yield f"slide the window by 5 s, {workload}", float(np.median(hops[1:])), 2 * size
    if workload == "steady":
        seconds, _ = timed(partial(fit_graph, window, settings), 3)
        yield "TSPE and the thresholds", seconds, size * 41 // 33 + 3 * 4 * n_channels**2
        yield (
            "copy the counts for a refit",
            timed(lambda: analyzer.window(frozen=True).n_nodes, 3)[0],
            2 * size,
        )


def run(quick: bool) -> Iterator[Row]:
    warm_up(Settings())
    bandwidth = machine_bandwidth(10**8 if quick else 10**9)
    yield Row("memory bandwidth", bandwidth / 1e9, "GB/s")
    for workload in ("steady", "bursty", "heavy"):
        for name, seconds, n_bytes in passes(workload, 256 if quick else 4096, 30):
            remark = f"of the bandwidth: {n_bytes / 1e9:.2f} GB in {seconds:.3g} s"
            yield Row(name, 100 * n_bytes / seconds / bandwidth, "%", remark=remark)
