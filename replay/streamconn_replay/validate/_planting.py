"""Synapses added to real spike trains, so that some of their wiring is known."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from streamconn.spikes import SpikeBatch
from streamconn.support import Doubles
from streamconn_replay.validate._trains import ordered

Range = tuple[float, float]
Planted = tuple[SpikeBatch, NDArray[np.int8]]  # With the matrix of the planted signs.

_FEWEST_SPIKES = 900  # On each end of a synapse: 1 Hz for a quarter of an hour.
_FEWEST_CHANNELS = 15


@dataclass(frozen=True)
class Synapses:
    """Each synapse draws its own values from these ranges. Times are in ms."""

    delay: Range = (1, 5)
    passed: Range = (0.05, 0.05)  # The share of its source's spikes that an excitatory one passes on,
    spread: Range = (0.7, 0.7)  # with this deviation,
    skews: tuple[float, ...] = (2,)  # from a gamma distribution of one of these orders: 1 is sudden, and 20 a bell.
    depth: Range = (0.7, 0.7)  # The share of its target's spikes that an inhibitory one removes at first,
    recovery: Range = (4, 4)  # and the time constant with which that fades.

    def planted(self, rng: Generator, batch: SpikeBatch, n: int, rate_hz: float) -> Planted | None:
        """40 excitatory and 15 inhibitory synapses among the busy channels, if there are enough of those."""
        trains = _trains(batch, n, rate_hz)
        busy = rng.permutation([k for k in range(n) if trains[k].size >= _FEWEST_SPIKES])
        if busy.size < _FEWEST_CHANNELS:
            return None
        signs, result = np.zeros((n, n), np.int8), list(trains)
        for sign, sources, count in ((1, busy[busy.size // 4 :], 40), (-1, busy[: busy.size // 4], 15)):
            for source, target in _new_pairs(rng, signs, sources, busy, count, sign):
                act = self._excited if sign > 0 else self._inhibited
                result[target] = act(rng, trains[source] + rng.uniform(*self.delay), result[target])
        return _batch(result, rate_hz, batch.until), signs

    def _excited(self, rng: Generator, arrivals: Doubles, target: Doubles) -> Doubles:
        order, passed = rng.choice(self.skews), arrivals[rng.random(arrivals.size) < rng.uniform(*self.passed)]
        return np.append(target, passed + rng.gamma(order, rng.uniform(*self.spread) / order**0.5, passed.size))

    def _inhibited(self, rng: Generator, arrivals: Doubles, target: Doubles) -> Doubles:
        since = target - np.append(-np.inf, arrivals)[np.searchsorted(arrivals, target)]
        return target[rng.random(target.size) > rng.uniform(*self.depth) * np.exp(-since / rng.uniform(*self.recovery))]


def with_thin_peaks(rng: Generator, batch: SpikeBatch, n: int, rate_hz: float) -> Planted:
    """60 peaks at 1.3 +- 0.3 ms, each of 5 to 10 Poisson deviations of the count in one millisecond."""
    trains = _trains(batch, n, rate_hz)
    busy = np.array([k for k in range(n) if trains[k].size >= _FEWEST_SPIKES])
    signs, result = np.zeros((n, n), np.int8), list(trains)
    for source, target in _new_pairs(rng, signs, busy, busy, 60, 1):
        by_chance = trains[source].size * trains[target].size / (1000 * batch.until / rate_hz)
        causes = rng.choice(trains[source], round(rng.uniform(5, 10) * max(by_chance, 1) ** 0.5), replace=False)
        result[target] = np.append(result[target], rng.normal(causes + 1.3, 0.3))
    return _batch(result, rate_hz, batch.until), signs


def _new_pairs(
    rng: Generator,
    signs: NDArray[np.int8],
    sources: NDArray[np.int64],
    targets: NDArray[np.int64],
    count: int,
    sign: int,
) -> list[tuple[int, int]]:
    """Pairs that are not yet joined either way, which are entered in `signs`."""
    pairs: list[tuple[int, int]] = []
    for source, target in rng.permutation([(a, b) for a in sources for b in targets if a != b]):
        if len(pairs) < count and not signs[target, source]:
            signs[source, target] = sign
            pairs.append((source, target))
    return pairs


def _trains(batch: SpikeBatch, n: int, rate_hz: float) -> list[Doubles]:
    return [np.sort(batch.samples[batch.channels == k]) * (1000 / rate_hz) for k in range(n)]


def _batch(trains: list[Doubles], rate_hz: float, until: int) -> SpikeBatch:
    channels = np.repeat(np.arange(len(trains)), [train.size for train in trains])
    return ordered(np.concatenate(trains) * (rate_hz / 1000) + 0.5, channels, until)
