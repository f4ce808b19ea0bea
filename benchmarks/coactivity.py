"""The co-activity network, against Elephant's STTC of every pair, and at the size of a dense chip."""

import time
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import combinations

import neo
import numpy as np
import quantities
from elephant.spike_train_correlation import spike_time_tiling_coefficient

from benchmarks import workloads
from benchmarks.measure import PeakMemory, Row, ratio, timed
from streamconn import Analyzer, Settings
from streamconn.inference import fit_coactivity
from streamconn.spikes import SpikeBatch


def analyzer_of(spikes: SpikeBatch, n_channels: int) -> Analyzer:
    analyzer = Analyzer(n_channels, workloads.RATE_HZ, window_s=None)
    analyzer.push(spikes.samples, spikes.channels, spikes.until)
    return analyzer


def against_elephant(workload: str, n_channels: int, duration_s: int) -> Row:
    """Our time is that of the whole result from raw spikes, with the test against chance and every measure."""
    spikes = workloads.whole(workload, n_channels, duration_s)
    ours_s, ours = timed(lambda: analyzer_of(spikes, n_channels).coactivity(), repeats=5)
    times_s = spikes.samples / workloads.RATE_HZ
    trains = [neo.SpikeTrain(times_s[spikes.channels == c], duration_s, "s") for c in range(n_channels)]
    sttc = partial(spike_time_tiling_coefficient, dt=10 * quantities.ms)
    peer_s, peer = timed(lambda: [sttc(a, b) for a, b in combinations(trains, 2)])
    # Elephant's tiles widen by a hundred-thousandth of the time, so only its mean is held against ours.
    np.testing.assert_allclose(ours.metrics["mean_sttc"], np.mean(peer), atol=0.02)
    return ratio(f"{workload}, {n_channels} channels, {duration_s} s", ours_s, peer_s, 100)


def at_full_size(workload: str, n_channels: int, duration_s: int) -> Iterator[Row]:
    window = analyzer_of(workloads.whole(workload, n_channels, duration_s), n_channels).window()
    with PeakMemory() as before:
        start_s = time.process_time()
    with PeakMemory() as memory:
        fit_coactivity(window, Settings())
    yield Row(f"{workload}, {n_channels} channels, {duration_s} s", time.process_time() - start_s, "CPU s")
    yield Row("  added memory", memory.gigabytes - before.gigabytes, "GB")


def run(quick: bool) -> Iterator[Row]:
    warnings.simplefilter("ignore")
    against_elephant("bursty", 12, 5)  # Compiles.
    for workload in ("steady", "bursty"):
        yield against_elephant(workload, *((20, 10) if quick else (200, 60)))
    for workload in ("steady", "bursty"):
        yield from at_full_size(workload, *((500, 20) if quick else (4096, 600)))
