"""Hill and Tononi's (2005) conductance neurons as Nieus (2022) set them, and their synaptic events.

The equations are those of NEST's `ht_neuron` and `ht_synapse`, without the currents that Nieus turns off.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from streamconn.spikes import SpikeBatch, SynapticEvents
from streamconn.support import kernel

RATE_HZ = 10_000.0
_STEPS_PER_MS, _STEP_MS, _BATCH_STEPS = 10, 0.1, 1000
_E_NA, _E_K, _E_GABA, _THRESHOLD = 30.0, -90.0, -70.0, -51.0
_CURRENT, _INPUT_WEIGHT = 10.0, 2.5
_REFRACTORY_STEPS = 20
# A conductance is a slow exponential less a fast one. Rows are AMPA and GABA-A.
_DECAY_RISE_MS = np.array([[2.4, 0.5], [7.0, 1.0]])
_PEAKS = np.array([0.1, 0.33])

_Floats = NDArray[np.float64]


class Neurons:
    """A network's state, from rest. `weight[source, target]` is negative for GABA-A."""

    def __init__(self, weight: _Floats) -> None:
        slow, fast = _DECAY_RISE_MS.T
        peak_ms = slow * fast / (slow - fast) * np.log(slow / fast)
        self._jump = _PEAKS / (np.exp(-peak_ms / slow) - np.exp(-peak_ms / fast))
        self._weight = weight
        # Potential, threshold, sodium load, refractory steps, vesicle pool, and the release now on its way.
        self._state = np.repeat([[-70, _THRESHOLD, 0.001, 0, 1, 0]], len(weight), axis=0)
        self._synapses = np.zeros((len(weight), 2, 2))

    def advance(self, inputs: NDArray[np.int64], current: float) -> NDArray[np.bool_]:
        """Who fires at the end of each step, given the spikes `inputs[step, neuron]` from outside."""
        fired, decay = np.zeros(inputs.shape, bool), np.exp(-_STEP_MS / 2 / _DECAY_RISE_MS)
        _advance(self._state, self._synapses, decay, self._jump, self._weight, inputs, current, fired)
        return fired


@dataclass(frozen=True, eq=False)
class HillTononiNetwork:
    weight: _Floats
    input_hz: float
    false_epsps: float  # In Hz, in the milliseconds that hold no true event.
    false_ipsps: float
    flipped: float  # Share of the IPSPs that are read as EPSPs.

    def run(self, seed: int) -> Iterator[SpikeBatch]:
        """Spikes and events for ever, from the moment that the current comes on after 100 ms without it."""
        rng, errors = np.random.default_rng(seed).spawn(2)
        neurons, start = Neurons(self.weight), -_BATCH_STEPS
        while True:
            inputs = rng.poisson(self.input_hz / RATE_HZ, (_BATCH_STEPS, len(self.weight)))
            fired = neurons.advance(inputs, _CURRENT if start >= 0 else 0.0)
            if start >= 0:
                labels = self._with_errors(self._labels(fired, inputs), errors)
                (steps, channels), (ms, targets) = np.nonzero(fired), np.nonzero(labels)
                psp = SynapticEvents(start + ms * _STEPS_PER_MS, targets.astype(np.uint32), labels[ms, targets])
                yield SpikeBatch(start + steps, channels.astype(np.uint32), start + _BATCH_STEPS, psp)
            start += _BATCH_STEPS

    def _labels(self, fired: NDArray[np.bool_], inputs: NDArray[np.int64]) -> NDArray[np.int8]:
        """Each neuron's event in each millisecond, from the true wiring. Inhibition hides excitation."""
        spiked, driven = (x.reshape(-1, _STEPS_PER_MS, len(self.weight)).any(axis=1) for x in (fired, inputs))
        return np.where(spiked @ (self.weight < 0), -1, driven | spiked @ (self.weight > 0)).astype(np.int8)

    def _with_errors(self, labels: NDArray[np.int8], rng: Generator) -> NDArray[np.int8]:
        labels[(labels < 0) & (rng.random(labels.shape) < self.flipped)] = 1
        chance, empty = rng.uniform(0, 1000, labels.shape), labels == 0
        labels[empty & (chance < self.false_epsps + self.false_ipsps)] = -1
        labels[empty & (chance < self.false_epsps)] = 1
        return labels


@kernel
def _slope(v: float, ampa: float, gaba: float, potassium: float, current: float, repolarising: bool) -> float:
    sodium = 0.2 + 0.5 / (1 + math.exp(-(v + 55.7) / 7.7)) ** 3
    total = sodium * (_E_NA - v) + potassium * (_E_K - v) - ampa * v + gaba * (_E_GABA - v) + current
    return total / 16 + repolarising * (_E_K - v) / 1.75


@kernel
def _advance(
    state: _Floats,
    synapses: _Floats,
    half_step_decay: _Floats,
    jump: _Floats,
    weight: _Floats,
    inputs: NDArray[np.int64],
    current: float,
    fired: NDArray[np.bool_],
) -> None:
    """The potential takes midpoint steps; all that is linear decays exactly."""
    for step in range(inputs.shape[0]):
        for i in range(state.shape[0]):
            v, threshold, load, refractory, pool, _ = state[i]
            g, potassium = synapses[i], 1 + 0.5 / (1 + (0.25 / load) ** 3.5)
            middle = slope = 0.0
            for half in range(2):
                middle = v + half * _STEP_MS / 2 * slope
                slope = _slope(middle, g[0, 0] - g[0, 1], g[1, 0] - g[1, 1], potassium, current, refractory > 0)
                for k in range(4):
                    g[k // 2, k % 2] *= half_step_decay[k // 2, k % 2]
            state[i, 0] = v + _STEP_MS * slope
            state[i, 1] = _THRESHOLD + (threshold - _THRESHOLD) * math.exp(-_STEP_MS / 2)
            state[i, 2] += _STEP_MS * (0.025 / (1 + math.exp(-(middle + 10) / 5)) - (load - 0.001) / 1400)
            state[i, 3] = max(refractory - 1, 0)
            state[i, 4] = 1 - (1 - pool) * math.exp(-_STEP_MS / 10)
            for k in range(2):
                g[0, k] += jump[0] * _INPUT_WEIGHT * inputs[step, i]
        for i in range(state.shape[0]):
            if state[i, 5] > 0:
                for j in range(state.shape[0]):
                    receptor = int(weight[i, j] < 0)
                    for k in range(2):
                        synapses[j, receptor, k] += jump[receptor] * abs(weight[i, j]) * state[i, 5]
                state[i, 5] = 0
            if state[i, 3] == 0 and state[i, 0] >= state[i, 1]:
                fired[step, i] = True
                state[i, 0] = state[i, 1] = _E_NA
                state[i, 3], state[i, 5] = _REFRACTORY_STEPS, state[i, 4]
                state[i, 4] *= 0.875
