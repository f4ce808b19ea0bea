"""A dense chip, on which several electrodes hear each neuron and some hear more than one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist
from scipy.special import expit

from streamconn.results import Result
from streamconn.spikes import Layout, SpikeBatch
from streamconn.support import Ints
from streamconn_replay.simulate._culture import Culture

RATE_HZ = 20_000.0
_RANGE_UM = (35, 65)  # An electrode this far from a neuron misses half of its spikes. Neurons differ.
_FADE_UM = 6.0
_MOST_HEARD, _LEAST_HEARD = 0.95, 0.02
_SPREAD_UM_MS = 300.0  # A spike reaches farther electrodes later.
_JITTER_MS = 0.1
_NOISE_HZ = 0.02
_DEAD_MS = 1.0  # An electrode cannot tell spikes apart that are closer.


@dataclass(frozen=True, eq=False)
class Chip(Culture):
    """The channels are electrodes, and `wiring` joins those nearest to the neurons. `neurons` has their own trains."""

    neurons: Culture
    neuron_of: Ints  # The neuron that each electrode hears best, or -1.

    def score(self, result: Result) -> tuple[float, float]:
        """Precision and recall, where only one edge of the right sign counts for each synapse."""
        true = self.neurons.wiring
        synapses = set(zip(true.source, true.target, true.weight > 0, strict=True))
        edges = zip(self.neuron_of[result.source], self.neuron_of[result.target], result.weight > 0, strict=True)
        n_found = len(synapses.intersection(edges))
        return n_found / max(result.source.size, 1), n_found / max(len(synapses), 1)


def on_chip(neurons: Culture, rng: Generator, side: int, pitch_um: float) -> Chip:
    """Record these neurons with a square of `side` by `side` electrodes."""
    y, x = np.multiply(np.divmod(np.arange(side**2), side), pitch_um)
    distance_um = cdist(np.c_[neurons.layout.x_um, neurons.layout.y_um], np.c_[x, y])
    heard = _MOST_HEARD * expit((rng.uniform(*_RANGE_UM, (len(distance_um), 1)) - distance_um) / _FADE_UM)
    heard[heard < _LEAST_HEARD] = 0
    # Each neuron's row of the electrodes that can hear it, filled up with some that cannot.
    near = np.argsort(distance_um, axis=1)[:, : np.count_nonzero(heard, axis=1).max()]
    chance, late_ms = (np.take_along_axis(table, near, axis=1) for table in (heard, distance_um / _SPREAD_UM_MS))
    seed, per_ms = int(rng.integers(2**63)), RATE_HZ / 1000

    def run() -> Iterator[SpikeBatch]:
        random, start = np.random.default_rng(seed), 0
        samples, channels, last = np.empty(0, np.int64), np.empty(0, np.int64), np.full(side**2, -math.inf)
        for batch in neurons.run():
            until = round(batch.until * RATE_HZ / neurons.rate_hz)
            fired_ms = (batch.samples + random.random(batch.samples.size)) * 1000 / neurons.rate_hz
            spike, k = np.nonzero(random.random((fired_ms.size, near.shape[1])) < chance[batch.channels])
            neuron = batch.channels[spike]
            heard_ms = fired_ms[spike] + late_ms[neuron, k] + random.normal(0, _JITTER_MS, k.size)
            n_noise = random.poisson(_NOISE_HZ * side**2 * (until - start) / RATE_HZ)
            noise = random.integers([[start], [0]], [[until], [side**2]], (2, n_noise))
            samples = np.r_[samples, np.maximum(heard_ms * per_ms, start).astype(np.int64), noise[0]]
            channels = np.r_[channels, near[neuron, k], noise[1]]
            due = samples < until
            yield _detected(samples[due], channels[due], last, until)
            samples, channels, start = samples[~due], channels[~due], until

    nearest, wiring = near[:, 0], neurons.wiring
    wiring = replace(wiring, source=nearest[wiring.source], target=nearest[wiring.target])
    neuron_of = np.where(heard.any(axis=0), heard.argmax(axis=0), -1)
    return Chip(Layout.of(side**2, x_um=x, y_um=y), RATE_HZ, wiring, run, neurons, neuron_of)


def _detected(samples: Ints, channels: Ints, last: Ints, until: int) -> SpikeBatch:
    """The spikes that do not follow another on their electrode too closely. `last` is kept up to date."""
    order = np.lexsort((samples, channels))
    samples, channels = samples[order], channels[order]
    previous = np.where(np.diff(channels, prepend=-1) == 0, np.roll(samples, 1), last[channels])
    np.maximum.at(last, channels, samples)
    kept = np.flatnonzero(samples - previous >= _DEAD_MS * RATE_HZ / 1000)
    kept = kept[np.argsort(samples[kept], kind="stable")]
    return SpikeBatch(samples[kept], channels[kept].astype(np.uint32), until)
