"""From spikes to the TSPE matrix, against Elephant."""

import warnings
from collections.abc import Iterator

import neo
import numpy as np
import quantities
from elephant.conversion import BinnedSpikeTrain
from elephant.functional_connectivity import total_spiking_probability_edges

from benchmarks import workloads
from benchmarks.correlograms import counted
from benchmarks.measure import PeakMemory, Row, ratio, timed
from streamconn import Settings
from streamconn.inference.graph._fit import estimate


def against_elephant(workload: str, n_channels: int, duration_s: int) -> Iterator[Row]:
    spikes = workloads.whole(workload, n_channels, duration_s)
    with PeakMemory() as memory:
        ours_s, ours = timed(lambda: estimate(counted(spikes, n_channels), Settings()), repeats=25)
    times_ms = (spikes.samples + 0.5) * 1000 / workloads.RATE_HZ
    trains = [neo.SpikeTrain(times_ms[spikes.channels == c], duration_s * 1000, "ms") for c in range(n_channels)]
    with PeakMemory() as peer_memory:
        peer_s, (peer, _) = timed(lambda: total_spiking_probability_edges(BinnedSpikeTrain(trains, 1 * quantities.ms)))
    np.fill_diagonal(peer, 0)
    # Elephant's matrix is [target, source]. Its rounding decides between a peak and an equal trough.
    np.testing.assert_allclose(np.abs(ours.weight), np.abs(peer.T), rtol=1e-5, atol=1e-9)
    assert np.mean(ours.weight * peer.T < 0) < 0.01
    yield ratio(f"{workload}, {n_channels} channels, {duration_s} s", ours_s, peer_s, 400)
    yield Row("  peak memory", memory.gigabytes, "GB", remark=f"against {peer_memory.gigabytes:.3g} GB")


def run(quick: bool) -> Iterator[Row]:
    warnings.simplefilter("ignore")
    list(against_elephant("bursty", 8, 5))  # Compiles.
    for workload in ("steady", "bursty"):
        yield from against_elephant(workload, *((50, 10) if quick else (500, 120)))
