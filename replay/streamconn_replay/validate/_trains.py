"""Spike trains with no dynamics: unconnected ones, planted synapses, and a real recording cut or jittered."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from streamconn.spikes import SpikeBatch

RATE_HZ = 20_000.0


def unconnected(
    rng: Generator, n_channels: int, duration_s: float, mean_hz: float, in_bursts: float, drift: bool = False
) -> SpikeBatch:
    """Poisson trains with log-normal rates. A share `in_bursts` of the spikes falls in shared bursts.

    With `drift`, each channel's rate swings by 80 % over a few minutes, and all rates fall together.
    """
    rates_hz = rng.lognormal(0, 0.8, n_channels)
    channels = np.repeat(np.arange(n_channels), rng.poisson(rates_hz / rates_hz.mean() * mean_hz * duration_s))
    onsets_s = rng.uniform(0, duration_s, round(duration_s / 5))
    bursting_s = rng.choice(onsets_s, channels.size) + rng.gamma(2, 0.05, channels.size)
    times_s = np.where(rng.random(channels.size) < in_bursts, bursting_s, rng.uniform(0, duration_s, channels.size))
    if drift:
        period_s, phase = rng.uniform(60, 600, n_channels)[channels], rng.random(n_channels)[channels]
        gain = (1 + 0.8 * np.sin(2 * np.pi * (times_s / period_s + phase))) * (1 - 0.7 * times_s / duration_s)
        kept = rng.uniform(0, 1.8, channels.size) < gain
        times_s, channels = times_s[kept], channels[kept]
    return ordered(times_s * RATE_HZ, channels, round(duration_s * RATE_HZ))


def echoed(rng: Generator, batch: SpikeBatch, share: float, delays_ms: NDArray[np.float64]) -> SpikeBatch:
    """Channel 2k + 1 also fires after this share of channel 2k's spikes, `delays_ms[k]` +- 0.1 ms later."""
    copied = (batch.channels % 2 == 0) & (rng.random(batch.samples.size) < share)
    sources = batch.channels[copied]
    echoes = batch.samples[copied] + rng.normal(delays_ms[sources // 2], 0.1) * RATE_HZ / 1000
    return ordered(np.r_[batch.samples, echoes], np.r_[batch.channels, sources + 1], batch.until)


def jittered(rng: Generator, batch: SpikeBatch, reach: float) -> SpikeBatch:
    """Each spike moved by up to `reach` samples, either way."""
    return ordered(batch.samples + rng.uniform(-reach, reach, batch.samples.size), batch.channels, batch.until)


def alternate(batch: SpikeBatch, length: int, parity: int) -> SpikeBatch:
    """Every other stretch of `length` samples, joined end to end. Both parities are equally long."""
    stretch, within = np.divmod(batch.samples, length)
    n_pairs = batch.until // (2 * length)
    kept = (stretch % 2 == parity) & (stretch < 2 * n_pairs)
    samples = stretch[kept] // 2 * length + within[kept]
    return replace(batch, samples=samples, channels=batch.channels[kept], until=n_pairs * length)


def ordered(times: NDArray[np.float64], channels: NDArray[np.integer], until: int) -> SpikeBatch:
    order = np.argsort(times)
    order = order[(times[order] >= 0) & (times[order] < until)]
    return SpikeBatch(times[order].astype(np.int64), channels[order].astype(np.uint32), until)
