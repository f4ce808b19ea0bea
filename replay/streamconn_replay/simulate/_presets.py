"""The named cultures, and the options that vary them."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from streamconn.recordings import Wiring
from streamconn.spikes import Layout
from streamconn.support import InputError
from streamconn_replay.simulate import _hill_tononi, _izhikevich, _topologies
from streamconn_replay.simulate._chip import on_chip
from streamconn_replay.simulate._culture import Culture

_CONDUCTION_UM_MS = 150.0
_BY_DEGREE = {
    "random": _topologies.random,
    "small-world": _topologies.small_world,
    "scale-free": _topologies.scale_free,
    "modular": _topologies.modular,
    "fixed-inputs": _topologies.fixed_inputs,
}
_LIMITS = {
    "neurons": (10, 8192),
    "degree": (0, 1000),
    "excitation": (0, 50),
    "inhibition": (0, 50),
    "noise": (0, 50),
    "surge": (0, 50),
    "stdp_s": (0, 3600),
    "block_inhibition_s": (0, math.inf),
    "false_epsps": (0, 500),
    "false_ipsps": (0, 500),
    "flipped": (0, 1),
}


@dataclass(frozen=True)
class _Izhikevich:
    topologies: ClassVar = (*_BY_DEGREE, "grid", "distance")
    neurons: int
    topology: str
    degree: int | None
    excitation: float
    inhibition: float
    noise: float
    surge: float = 0.0
    stdp_s: int = 0
    block_inhibition_s: float = math.inf
    kicks: int = 0
    fast_reset: float = 2.0
    pitch_um: float = 42.0
    reach_um: float = 400.0
    chip_side: int = 0  # If not 0, the neurons lie anywhere on a square of this many electrodes a side.

    def build(self, rng: Generator, observed: int | None) -> Culture:
        n, layout, recorded = self.neurons, Layout.of(self.neurons), None
        inhibitory = _last_fifth(n)
        if self.chip_side and self.topology != "grid":
            raise InputError("the neurons on a chip are wired by their distance: leave --topology out")
        if self.topology == "distance":
            if self.degree is not None:
                raise InputError("the distance topology has a fixed density: use --preset she, without --degree")
            points = rng.random((n, 3))
            linked = _topologies.step(rng, points)
            recorded = _topologies.near_electrodes(rng.spawn(1)[0], points, observed or n)
        elif self.degree is None or self.degree > n // 2:
            raise InputError(f"{n} neurons wired as {self.topology} need a --degree of at most {n // 2}")
        elif self.topology == "grid":
            inhibitory = rng.permutation(inhibitory)
            y, x = np.multiply(np.divmod(np.arange(n), math.ceil(math.sqrt(n))), self.pitch_um)
            if self.chip_side:
                x, y = rng.uniform(0, (self.chip_side - 1) * self.pitch_um, (2, n))
            layout, allowed = Layout.of(n, x_um=x, y_um=y), _topologies.allowed_pairs(inhibitory)
            linked = _topologies.local(rng, allowed, self.degree, np.c_[x, y] / self.reach_um)
        else:
            linked = _BY_DEGREE[self.topology](rng, _topologies.allowed_pairs(inhibitory), self.degree)
        wiring = self._synapses(rng, linked, inhibitory, layout)
        network = _izhikevich.IzhikevichNetwork(
            inhibitory, wiring, self.noise, self.kicks, self.surge, self.fast_reset, self.block_inhibition_s
        )
        training_seed, seed = rng.integers(2**63, size=2).tolist()
        if self.stdp_s:
            limits = (self.excitation * 6 / 7, self.excitation * 10 / 7)
            network = network.trained(training_seed, self.stdp_s, limits)
        culture = Culture(layout, _izhikevich.RATE_HZ, network.wiring, lambda: network.run(seed))
        culture = culture.sample(rng, observed) if recorded is None else culture.observe(recorded)
        return on_chip(culture, rng, self.chip_side, self.pitch_um) if self.chip_side else culture

    def _synapses(
        self, rng: Generator, linked: _topologies.Linked, inhibitory: NDArray[np.bool_], layout: Layout
    ) -> Wiring:
        source, target = np.nonzero(linked)
        if self.topology == "grid":
            length_um = np.hypot(*(axis[source] - axis[target] for axis in (layout.x_um, layout.y_um)))
            delay_ms = 1 + np.ceil(length_um / _CONDUCTION_UM_MS)
        else:
            delay_ms = np.where(inhibitory[source], 1.0, rng.integers(1, 21, source.size))
        mean = np.where(inhibitory[source], -self.inhibition, self.excitation)
        weight = np.sign(mean) * np.abs(rng.normal(mean))
        return Wiring(*(column[weight != 0] for column in (source, target, weight, delay_ms)))


@dataclass(frozen=True)
class _HillTononi:
    topologies: ClassVar = ("random", "gaussian", "clustered")
    neurons: int = 20
    topology: str = "random"
    excitation: float = 0.5
    inhibition: float = 0.5
    noise: float = 30.0
    false_epsps: float = 0.0
    false_ipsps: float = 0.0
    flipped: float = 0.0

    def build(self, rng: Generator, observed: int | None) -> Culture:
        n = self.neurons
        if self.topology == "random":
            linked = rng.random((n, n)) < (0.3 if n <= 20 else 0.2)
        else:
            linked = _topologies.gaussian(rng, n, clustered=self.topology == "clustered")
        np.fill_diagonal(linked, False)
        weight = np.where(_last_fifth(n), -float(self.inhibition), self.excitation)[:, None] * linked
        network = _hill_tononi.HillTononiNetwork(weight, self.noise, self.false_epsps, self.false_ipsps, self.flipped)
        source, target = np.nonzero(weight)
        wiring = Wiring(source, target, weight[source, target], np.full(source.size, 0.1))
        seed = int(rng.integers(2**63))
        return Culture(Layout.of(n), _hill_tononi.RATE_HZ, wiring, lambda: network.run(seed)).sample(rng, observed)


PRESETS: dict[str, _Izhikevich | _HillTononi] = {
    "demo": _Izhikevich(
        256, "grid", degree=6, excitation=10, inhibition=16, noise=5.5, surge=12, pitch_um=200, reach_um=150
    ),
    "mea-4k": _Izhikevich(4096, "grid", degree=20, excitation=7, inhibition=10, noise=3.5, surge=8),
    "dense-chip": _Izhikevich(
        200, "grid", degree=6, excitation=10, inhibition=16, noise=5.5, surge=12, reach_um=200, chip_side=64
    ),
    "boschi": _Izhikevich(500, "random", degree=40, excitation=7, inhibition=7, noise=3, fast_reset=8, stdp_s=300),
    "pastore": _Izhikevich(1000, "fixed-inputs", degree=100, excitation=6, inhibition=5, noise=0, kicks=1),
    "nieus": _HillTononi(),
    "she": _Izhikevich(1000, "distance", degree=None, excitation=4, inhibition=7, noise=3),
}


def make(name: str, *, seed: int = 0, observed: int | None = None, **options: Any) -> Culture:
    """The preset `name` with `options` changed, of which `observed` neurons are recorded (by default all).

    A seed fixes the wiring and the spikes, whichever neurons are observed.
    """
    if name not in PRESETS:
        raise InputError(f"there is no preset {name!r}: choose from {', '.join(PRESETS)}")
    known = [field.name for field in fields(PRESETS[name])]
    for option, value in options.items():
        flag = "--" + option.removesuffix("_s").replace("_", "-")
        if option not in known:
            raise InputError(f"{flag} does not apply to the {name} preset: leave it out")
        if option in _LIMITS and not _LIMITS[option][0] <= value <= _LIMITS[option][1]:
            raise InputError("{} cannot be {}: give a number from {} to {}".format(flag, value, *_LIMITS[option]))
    recipe = replace(PRESETS[name], **options)
    if recipe.topology not in recipe.topologies:
        choices = ", ".join(recipe.topologies)
        raise InputError(f"the {name} preset has no topology {recipe.topology!r}: choose from {choices}")
    if observed is not None and not 1 <= observed <= recipe.neurons:
        raise InputError(f"--observed cannot be {observed}: give a number from 1 to {recipe.neurons}")
    return recipe.build(np.random.default_rng(seed), observed)


def _last_fifth(n: int) -> NDArray[np.bool_]:
    return np.arange(n) >= round(0.8 * n)
