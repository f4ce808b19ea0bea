"""Unconnected spike trains that load the pipeline as a culture would."""

from collections.abc import Iterator

import numpy as np

from streamconn.spikes import SpikeBatch

RATE_HZ = 20_000
PERIOD_S = 5
# Mean rate of a channel in Hz, the share of spikes in each period's one network burst, and the busy channels.
WORKLOADS = {"steady": (5.0, 0.0, 0), "bursty": (5.0, 0.8, 0), "heavy": (20.0, 0.8, 0), "busy": (5.0, 0.8, 20)}
BUSY_HZ = 200


def periods(workload: str, n_channels: int, duration_s: float, seed: int = 0) -> Iterator[SpikeBatch]:
    """The workload, 5 s at a time. No channel fires twice in one sample."""
    mean_hz, in_bursts, n_busy = WORKLOADS[workload]
    random = np.random.default_rng(seed)
    expected = mean_hz * n_channels * PERIOD_S
    for start_s in range(0, round(duration_s), PERIOD_S):
        background = random.uniform(0, PERIOD_S, random.poisson(expected * (1 - in_bursts)))
        burst = random.uniform(0, PERIOD_S - 1) + random.gamma(2, 0.05, random.poisson(expected * in_bursts))
        busy = random.uniform(0, PERIOD_S, random.poisson(n_busy * (BUSY_HZ - mean_hz) * PERIOD_S))
        times_s = np.concatenate([busy, background, burst[burst < PERIOD_S]])
        channels = random.integers(0, np.where(np.arange(times_s.size) < busy.size, n_busy, n_channels))
        keys = np.sort((times_s * RATE_HZ).astype(np.int64) * n_channels + channels)
        samples, channels = np.divmod(keys[np.diff(keys, prepend=-1) > 0], n_channels)
        yield SpikeBatch(samples + start_s * RATE_HZ, channels.astype(np.uint32), (start_s + PERIOD_S) * RATE_HZ)


def whole(workload: str, n_channels: int, duration_s: float, seed: int = 0) -> SpikeBatch:
    """The same spikes in one batch."""
    parts = list(periods(workload, n_channels, duration_s, seed))
    samples, channels = np.concatenate([p.samples for p in parts]), np.concatenate([p.channels for p in parts])
    return SpikeBatch(samples, channels, parts[-1].until)
