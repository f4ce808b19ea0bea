"""Voltages with planted spikes, and the detector's result as plain arrays."""

import numpy as np

from streamconn.detection import SpikeDetector
from streamconn.spikes import Layout

RATE_HZ = 20_000


def grid(side, pitch_um):
    y, x = np.divmod(np.arange(side**2), side)
    return Layout.of(side**2, x_um=x * pitch_um, y_um=y * pitch_um)


def noise(n_channels, duration_s=1.0, rate_hz=RATE_HZ, seed=0):
    return 10 * np.random.default_rng(seed).standard_normal((round(duration_s * rate_hz), n_channels))


def plant(voltages, spikes, *, depth=150, width_ms=0.12, rebound=0.3, rate_hz=RATE_HZ, gains=None):
    """Add a spike at each (frame, channel). `gains[channel]` says how loudly every electrode hears it."""
    half = round(0.008 * rate_hz)
    t = np.arange(-half, half + 1) * 1000 / rate_hz / width_ms
    shape = depth * (rebound * np.exp(-(((t - 4) / 2) ** 2) / 2) - np.exp(-(t**2) / 2))
    gains = np.eye(voltages.shape[1]) if gains is None else gains
    for frame, channel in spikes:
        voltages[frame - half : frame + half + 1] += shape[:, None] * gains[channel]
    return voltages


def regular(n_channels, duration_s=1.0, rate_hz=RATE_HZ):
    """A spike about every 23 ms, on one channel after another, from the first 10 ms to the last."""
    frames = np.linspace(0.01 * rate_hz, (duration_s - 0.01) * rate_hz, round(43 * duration_s)).astype(int)
    return [(frame, 7 * k % n_channels) for k, frame in enumerate(frames.tolist())]


def detect(blocks, layout, rate_hz=RATE_HZ, **options):
    """A number among the blocks is so many lost frames. Holds each batch to its promise."""
    detector, spikes, until, gaps = SpikeDetector(layout, rate_hz, **options), [], 0, []
    for block in [*(blocks if isinstance(blocks, list) else [blocks]), None]:
        if isinstance(block, int):
            detector.skip(block)
            continue
        batch = detector.finish() if block is None else detector.push(block)
        gaps += (new := detector.take_gaps())
        assert (batch.samples.dtype, batch.channels.dtype) == (np.int64, np.uint32)
        assert np.all(np.diff([until, *batch.samples, batch.until]) >= 0) and batch.until not in batch.samples
        assert all(gap.start >= until for gap in new)
        spikes += zip(batch.samples.tolist(), batch.channels.tolist(), strict=True)
        until = batch.until
    return spikes, gaps, detector


def assert_same(found, planted, within=3):
    assert [channel for _, channel in found] == [channel for _, channel in planted]
    assert all(abs(a - b) <= within for (a, _), (b, _) in zip(found, planted, strict=True))
