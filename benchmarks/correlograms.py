"""All-pairs correlograms against SpikeInterface's fastest mode, and the shuffle threshold against our own pass."""

from collections.abc import Iterator

import numpy as np
from spikeinterface.core import NumpySorting
from spikeinterface.postprocessing import compute_correlograms

from benchmarks import workloads
from benchmarks.measure import PeakMemory, Row, ratio, timed
from streamconn import Analyzer, Settings
from streamconn.correlograms import Window, positive_lags
from streamconn.spikes import SpikeBatch
from streamconn.support._parallel import available_cores


def counted(spikes: SpikeBatch, n_channels: int) -> Window:
    analyzer = Analyzer(n_channels, workloads.RATE_HZ, window_s=None, settings=Settings(min_rate_hz=0))
    analyzer.push(spikes.samples, spikes.channels, spikes.until)
    return analyzer.window()


def against_spikeinterface(workload: str, n_channels: int, duration_s: int, target: float | None) -> Iterator[Row]:
    spikes = workloads.whole(workload, n_channels, duration_s)
    with PeakMemory() as memory:
        ours_s, _ = timed(lambda: counted(spikes, n_channels).n_nodes, repeats=5)
    # SpikeInterface bins differences of times. Given times that are already bins, that is the same count.
    bins = spikes.samples // (workloads.RATE_HZ // 1000)
    sorting = NumpySorting.from_samples_and_labels([bins], [spikes.channels], 1000.0, unit_ids=np.arange(n_channels))
    sorting.to_spike_vector(concatenated=False)
    with PeakMemory() as peer_memory:
        peer_s, (peer, _) = timed(
            lambda: compute_correlograms(sorting, 66.0, 1.0, "numba", "on", n_jobs=available_cores())
        )
    window = counted(spikes, n_channels)
    # Its threads add to shared counts without a lock, and so may lose a few; it also leaves out a spike with itself.
    n_different = n_pairs = 0
    for node, slot in enumerate(window.slots):
        ours = positive_lags(window.counts, slot, window.slots).T.astype(np.int64)
        ours[0, node] -= window.n_spikes[node]
        lost = ours.T - peer[window.channels, window.channels[node], 33:]
        assert lost.min() >= 0
        n_different, n_pairs = n_different + lost.sum(), n_pairs + ours.sum()
    assert n_different <= 1e-3 * n_pairs
    yield ratio(f"{workload}, {n_channels} channels, {duration_s} s", ours_s, peer_s, target)
    remark = f"against {peer_memory.gigabytes:.3g} GB; the peer lost {n_different} of {n_pairs:,} pairs"
    yield Row("  peak memory", memory.gigabytes, "GB", remark=remark)


def shuffling(n_channels: int, duration_s: int) -> Row:
    spikes = workloads.whole("bursty", n_channels, duration_s)
    pass_s, _ = timed(lambda: counted(spikes, n_channels), repeats=5)
    analyzer = Analyzer(n_channels, workloads.RATE_HZ, settings=Settings(threshold="shuffle"))
    analyzer.push(spikes.samples, spikes.channels, spikes.until)
    analyzer.window()
    shuffle_s, _ = timed(analyzer.graph, repeats=3)
    name = f"100 surrogates, bursty, {n_channels} channels, {duration_s} s"
    return Row(name, shuffle_s / pass_s, "passes", at_most=150, remark=f"{shuffle_s:.3g} s against {pass_s:.3g} s")


def run(quick: bool) -> Iterator[Row]:
    list(against_spikeinterface("bursty", 64, 5, None))  # Both compile here.
    yield from against_spikeinterface("steady", 256 if quick else 4096, 10, 30)
    yield from against_spikeinterface("bursty", 128 if quick else 1024, 10 if quick else 30, 100)
    yield shuffling(*((50, 60) if quick else (500, 600)))
