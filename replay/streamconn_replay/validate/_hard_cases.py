"""Where a connectome is most easily fooled: hidden neurons, fast synapses, doubled neurons, and no wiring."""

import itertools
from typing import Any

import numpy as np

from streamconn.spikes import Layout
from streamconn_replay.simulate import Chip, make
from streamconn_replay.validate import _trains
from streamconn_replay.validate._analysis import counted, defaults, recorded, using
from streamconn_replay.validate._score import score, signs
from streamconn_replay.validate._trial import Trial

_BURSTING: dict[str, dict[str, Any]] = {
    "as in Boschi": {},
    "weak": {"noise": 5, "excitation": 4},
    "driven": {"noise": 3.5, "excitation": 5, "surge": 8},
    "violent": {"excitation": 9, "inhibition": 4, "surge": 12},
}
_VIOLENT_AND_DENSE = {"excitation": 6, "inhibition": 5}  # Stronger weights lock the network at 500 Hz.
# Mean rate in Hz, share of the spikes in shared bursts, and whether the rates drift.
_UNCONNECTED = {
    "5 Hz, bursts": (5.0, 0.8, False),
    "5 Hz": (5.0, 0.0, False),
    "0.2 Hz": (0.2, 0.0, False),
    "0.2 Hz, bursts": (0.2, 0.8, False),
    "drifting": (10.0, 0.0, True),
    "drifting, bursts": (10.0, 0.8, True),
}
_MOST_LINKED_PERCENT = {"graph": 0.1, "connectome": 0.02}
_PAIRS = 50
# The share of spikes that the second channel of a pair repeats, and the range of the pairs' delays in ms.
_ECHOES = {"1-2 ms synapses": (0.05, 1, 2), "5-6 ms synapses": (0.05, 5, 6), "doubles": (0.6, 0, 0.5)}


def partial(trial: Trial) -> None:
    """100 of 1000 neurons observed, 10 min

    Hidden neurons give the observed ones common input, which can pass for a link. MCC is over the three
    classes. Burstiness is the deviation of the population's count in 50 ms, divided by its mean.
    """
    for bursting, degree in trial.some(list(itertools.product(_BURSTING, (40, 15, 100)))):
        trial.doing(case := f"{bursting}, degree {degree}")
        options: dict[str, Any] = dict(neurons=1000, observed=100, degree=degree, stdp_s=0) | _BURSTING[bursting]
        if (bursting, degree) == ("violent", 100):
            options |= _VIOLENT_AND_DENSE
        culture = make("boschi", seed=trial.seed, **options)
        batch = culture.record(600)
        population = np.bincount(batch.samples // 50)
        results = defaults(counted(culture.layout, culture.rate_hz, batch))
        mcc = {kind: score(result, culture.wiring).mcc for kind, result in results.items()}
        activity = {"rate Hz": batch.samples.size / 100 / 600, "burstiness": population.std() / population.mean()}
        trial.row("MCC", {"bursting": bursting, "degree": degree, **activity, **mcc})
        trial.require(f"connectome MCC: {case}", mcc["connectome"], ">=", mcc["graph"])


def fast(trial: Trial) -> None:
    """Synapses of 1 to 2 ms, and one neuron on two electrodes

    Among 100 bursting trains with unequal rates around 3 Hz, 50 pairs are joined by a synapse that passes 5 % of
    the spikes; those of 5 to 6 ms show what is missed at any delay. Doubles are neighbouring electrodes, of which
    the second also detects 60 % of the first's spikes, up to 0.5 ms later.
    """
    rng, n = np.random.default_rng(trial.seed), 2 * _PAIRS
    background = _trains.unconnected(rng, n, 600, 3.0, 0.3)
    grid = Layout.of(n, x_um=np.arange(n) % 10 * 42, y_um=np.arange(n) // 10 * 42)
    planted = np.zeros((n, n), bool)
    planted[np.arange(0, n, 2), np.arange(1, n, 2)] = True
    for name, (share, shortest_ms, longest_ms) in _ECHOES.items():
        batch = _trains.echoed(rng, background, share, np.linspace(shortest_ms, longest_ms, _PAIRS))
        for place, layout in trial.some([("positions", grid), ("no positions", Layout.of(n))]):
            trial.doing(case := f"{name}, {place}")
            for kind, result in defaults(counted(layout, _trains.RATE_HZ, batch)).items():
                found = signs(result, n)
                inside = np.count_nonzero(found[planted | planted.T] if name == "doubles" else found[planted] > 0)
                cells = {"in the 50 pairs": int(inside), "other edges": int(result.source.size - inside)}
                trial.row("Edges", {"case": case, "result": kind, **cells})
            if name == "doubles":
                trial.require(f"connectome edges: {case}", int(inside), "<=", 0)
            elif longest_ms <= 2:
                trial.require(f"share in the connectome: {case}", inside / _PAIRS, ">=", 0.95)


def unconnected(trial: Trial) -> None:
    """300 unconnected trains with unequal rates, 10 min

    Every edge here is false. Shares are of the pairs of active channels. DDT as published has only relative
    thresholds, so it finds a network in anything; the default graph adds the floor on z.
    """
    rng, layout = np.random.default_rng(trial.seed), Layout.of(300)
    for case in trial.some(list(_UNCONNECTED)):
        trial.doing(case)
        analysis = counted(layout, _trains.RATE_HZ, _trains.unconnected(rng, 300, 600, *_UNCONNECTED[case]))
        results = {"DDT": using(analysis, min_z=0).graph(), **defaults(analysis)}
        linked = {kind: 100 * r.source.size / (r.n_active * (r.n_active - 1)) for kind, r in results.items()}
        trial.row("Pairs linked, %", {"trains": case, **linked})
        for kind, limit in _MOST_LINKED_PERCENT.items():
            trial.require(f"{kind}, % linked: {case}", linked[kind], "<=", limit)


def chip(trial: Trial) -> None:
    """A dense chip on which several electrodes hear each neuron, 10 min

    200 neurons lie between the electrodes of a 64 x 64 array, which miss some of their spikes. A synapse counts once:
    a second edge for it is false. E/I and SWI are held against those from the neurons' own spikes.
    """
    culture = make("dense-chip", seed=trial.seed, neurons=200)
    assert isinstance(culture, Chip)
    heard, own = (recorded(source, 600).connectome() for source in (culture, culture.neurons))
    for name, value, least in zip(("precision", "recall"), culture.score(heard), (0.9, 0.85), strict=True):
        trial.require(f"connectome {name}", value, ">=", least)
    for name, title in (("ei_ratio", "E/I"), ("swi", "SWI")):
        ours, true = heard.metrics[name], own.metrics[name]
        trial.require(f"error of {title}", abs(ours / true - 1) if ours and true else None, "<=", 0.1)
