"""Izhikevich neurons with conduction delays and STDP, stepped each millisecond as in Izhikevich (2006)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from streamconn.recordings import Wiring
from streamconn.spikes import SpikeBatch
from streamconn.support import InputError, kernel

RATE_HZ = 1000.0
_BATCH_MS = 100
_KICK = 20.0  # Enough to fire a resting neuron.
# Each step reads a random stretch of one table of Gaussian numbers, far faster than drawing new ones.
_NOISE_TABLE = 2**18
_SURGE_RISE_MS = 80.0
_SURGE_GAP_MS = (2000, 6000)

_Floats = NDArray[np.float32]
_Ints = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class IzhikevichNetwork:
    """Regular-spiking excitatory and fast-spiking inhibitory neurons. `wiring` is sorted by source."""

    inhibitory: NDArray[np.bool_]
    wiring: Wiring
    noise: float  # Deviation of each neuron's input current.
    kicks: int  # Random neurons driven in each millisecond.
    surge: float  # Peak of a current that all neurons get every few seconds, which sets off a network burst.
    fast_reset: float  # The parameter d of the fast-spiking neurons.
    block_inhibition_s: float  # From the first batch at or after this time, inhibitory synapses do nothing.

    def run(self, seed: int, weight: _Floats | None = None) -> Iterator[SpikeBatch]:
        """Spikes from rest, for ever. A caller who passes `weight` may change it between batches."""
        rng, n, wiring = np.random.default_rng(seed), self.inhibitory.size, self.wiring
        weight = wiring.weight.astype(np.float32) if weight is None else weight
        first = np.searchsorted(wiring.source, np.arange(n + 1))
        targets, delays = wiring.target.astype(np.uint32), wiring.delay_ms.astype(np.uint32)
        arriving = np.zeros((1 << int(delays.max(initial=1)).bit_length(), n), np.float32)
        v, u = np.full(n, -65, np.float32), np.full(n, -13, np.float32)
        a = np.where(self.inhibitory, 0.1, 0.02).astype(np.float32)
        d = np.where(self.inhibitory, self.fast_reset, 8).astype(np.float32)
        noise = rng.standard_normal(_NOISE_TABLE + n)
        noise = ((noise - noise.mean()) * self.noise / noise.std()).astype(np.float32)
        neurons, synapses = (v, u, a, d), (first, targets, delays, weight)
        fired, start, onset = np.empty(_BATCH_MS * n, np.int64), 0, _SURGE_GAP_MS[0]
        while True:
            if start >= self.block_inhibition_s * RATE_HZ:
                np.maximum(weight, 0, out=weight)
            offsets = rng.integers(_NOISE_TABLE, size=_BATCH_MS)
            kicked = rng.integers(n, size=(_BATCH_MS, self.kicks))
            if start > onset + 10 * _SURGE_RISE_MS:
                onset += int(rng.integers(*_SURGE_GAP_MS))
            age = np.maximum(np.arange(start, start + _BATCH_MS) - onset, 0) / _SURGE_RISE_MS
            shared = (self.surge * age * np.exp(1 - age)).astype(np.float32)
            count = _advance(start, neurons, synapses, (noise, offsets, kicked, shared), arriving, fired)
            if not np.isfinite(u).all():
                raise InputError("the network's activity exploded: lower --excitation, --inhibition or --degree")
            samples, channels = np.divmod(fired[:count], n)
            start += _BATCH_MS
            yield SpikeBatch(samples, channels.astype(np.uint32), start)

    def trained(self, seed: int, duration_s: int, limits: tuple[float, float]) -> "IzhikevichNetwork":
        """The network after STDP of its excitatory weights, which change once a second within `limits`."""
        wiring, n = self.wiring, self.inhibitory.size
        weight, plastic = wiring.weight.astype(np.float32), wiring.weight > 0
        sources, targets, delays = (
            column[plastic].astype(np.int64) for column in (wiring.source, wiring.target, wiring.delay_ms)
        )
        batches, drift = replace(self, block_inhibition_s=np.inf).run(seed, weight), np.zeros(sources.size)
        for _ in range(duration_s):
            second = [next(batches) for _ in range(1000 // _BATCH_MS)]
            neurons = np.concatenate([batch.channels for batch in second])
            order = np.argsort(neurons, kind="stable")
            times = np.concatenate([batch.samples for batch in second])[order]
            _add_stdp(drift, sources, targets, delays, times, np.searchsorted(neurons[order], np.arange(n + 1)))
            weight[plastic] = np.clip(weight[plastic] + 0.01 + drift, *limits)
            drift *= 0.9
        return replace(self, wiring=replace(wiring, weight=weight))


@kernel
def _advance(
    start: int,
    neurons: tuple[_Floats, _Floats, _Floats, _Floats],
    synapses: tuple[_Ints, NDArray[np.uint32], NDArray[np.uint32], _Floats],
    inputs: tuple[_Floats, _Ints, _Ints, _Floats],
    arriving: _Floats,
    fired: _Ints,
) -> int:
    """Take a step for each offset, write `time * n + neuron` of each spike to `fired`, and count them."""
    v, u, a, d = neurons
    first, targets, delays, weight = synapses
    noise, offsets, kicked, shared = inputs
    f, n, wrap, count = np.float32, v.size, arriving.shape[0] - 1, 0
    for step in range(offsets.size):
        now = start + step
        current, jitter, constant = arriving[now & wrap], noise[offsets[step] :], f(140) + shared[step]
        for i in kicked[step]:
            current[i] += _KICK
        for i in range(n):
            x, drive = v[i], constant - u[i] + current[i] + jitter[i]
            x += f(0.5) * ((f(0.04) * x + f(5)) * x + drive)
            x += f(0.5) * ((f(0.04) * x + f(5)) * x + drive)
            u[i] += a[i] * (f(0.2) * x - u[i])
            v[i], current[i] = x, 0
        for i in range(n):
            if v[i] >= 30:
                v[i] = -65
                u[i] += d[i]
                fired[count] = now * n + i
                count += 1
                for k in range(first[i], first[i + 1]):
                    arriving[(now + delays[k]) & wrap, targets[k]] += weight[k]
    return count


@kernel
def _add_stdp(
    drift: NDArray[np.float64], sources: _Ints, targets: _Ints, delays: _Ints, times: _Ints, first: _Ints
) -> None:
    """Pair each arrival with the target's last spike, and each spike of the target with the last arrival."""
    decay = 0.95 ** np.arange(256)
    for k in range(drift.size):
        pre, pre_end = first[sources[k]], first[sources[k] + 1]
        post, post_end = first[targets[k]], first[targets[k] + 1]
        arrived = spiked = -256
        while pre < pre_end or post < post_end:
            if post == post_end or (pre < pre_end and times[pre] + delays[k] <= times[post]):
                arrived = times[pre] + delays[k]
                drift[k] -= 0.12 * decay[min(arrived - spiked - 1, 255)]
                pre += 1
            else:
                spiked = times[post]
                drift[k] += 0.1 * decay[min(spiked - arrived + 1, 255)]
                post += 1
