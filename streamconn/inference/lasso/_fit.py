"""The default connectome: a lasso that needs only spikes. docs/connectome.md gives the method and its reasons."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamconn.correlograms import MOST_LASSO_DELAYS, Window
from streamconn.inference._edges import Edges, Fit
from streamconn.inference.lasso._bumps import Bumps
from streamconn.inference.lasso._evidence import Detector
from streamconn.inference.lasso._pairs import Counts, correlograms, pooled, screen
from streamconn.inference.lasso._penalty import choose, shared_input_cut
from streamconn.inference.lasso._solve import Problem, solve
from streamconn.settings import Settings
from streamconn.support import Doubles, Ints, Singles

_SAMPLE_PAIRS = 5000
# Chance coincidences in a millisecond of lag at which a synapse reaches a z of about 4: one that doubles its
# target's rate for 3 ms, and one that halves it for 5 ms.
_ENOUGH = {"excitation": 8.0, "inhibition": 20.0}


@dataclass(frozen=True, eq=False)
class Candidates:
    """The lasso to solve, and what each of its regressors showed alone."""

    problem: Problem
    z: Doubles
    weight: Doubles
    delay_ms: Singles
    notes: list[str]


def fit_lasso(window: Window, settings: Settings) -> Fit:
    """An edge's weight is the spikes that its target gains or loses for each spike of its source."""
    step = math.ceil(settings.n_delays / MOST_LASSO_DELAYS) | 1
    bin_ms = round(window.bin_ms * step, 9)
    delays = range(max(math.ceil(settings.min_delay_ms / bin_ms - 0.5), 1), (settings.n_delays + step // 2) // step)
    method: dict[str, Any] = {"name": "lasso", "lambda": settings.lasso_lambda, "bin_ms": bin_ms}
    if window.n_nodes < 2:
        return Fit(Edges.empty(), method)
    if not delays:
        return Fit(Edges.empty(), method, ["No delay lies between --min-delay-ms and --max-delay-ms."])
    counts = pooled(window.counts, step)
    found = find_candidates(counts, window, delays, bin_ms, settings.lasso_lambda)
    problem = found.problem
    coefficient, unexplained = solve(counts, problem)
    own = np.minimum(unexplained / problem.drive, 1)
    z, penalty, kept = own * found.z, problem.penalty / problem.drive * found.z, coefficient > 0
    if settings.lasso_lambda is None and kept.any():
        method["lambda"] = round(float(np.median(penalty[kept])), 2)
        for kind, sign in (("excitatory", 1), ("inhibitory", -1)):
            alike = kept & (problem.sign == sign)
            cut = method[f"shared_input_z_{kind}"] = round(shared_input_cut(z[alike], penalty[alike]), 2)
            kept[alike] = z[alike] > cut
    values = (x.astype(np.float32) for x in (problem.sign * own * found.weight, found.delay_ms, problem.sign * z))
    return Fit(Edges(problem.source, problem.target, *values).where(kept), method, found.notes)


def find_candidates(
    counts: Counts, window: Window, delays: range, bin_ms: float, fixed_lambda: float | None = None
) -> Candidates:
    """The pairs whose own correlogram holds a bump of its source's sign beyond its penalty."""
    n, n_lags = counts.shape[:2]
    bumps, some_pairs = Bumps.of(n_lags, delays, bin_ms), _sample_pairs(n)
    detector, sample = Detector.learn(counts, *some_pairs, bumps), correlograms(counts, *some_pairs)
    covariance = detector.null.covariance(float(sample.mean()))
    source, target = screen(counts, np.linalg.solve(covariance, bumps.causal.T).T, (fixed_lambda or np.inf) - 1)
    evidence = detector.weigh(counts, source, target)
    side, penalty, n_synchronous = choose(source, evidence, n, fixed_lambda)
    k = np.flatnonzero(evidence.z[side, np.arange(side.size)] > penalty)
    source, target, side, penalty = source[k], target[k], side[k], penalty[k]
    bump, z, excess = evidence.bump[side, k], evidence.z[side, k].astype(float), evidence.excess[side, k]

    # Whitened, regressors share only what is as brief as a synapse. Cut to lags from 0, they stay causal.
    power, modes = np.linalg.eigh(covariance[-n_lags:, -n_lags:])
    filters = np.asarray(bumps.causal[:, -n_lags:] @ (modes / np.sqrt(power)) @ modes.T, np.float64)
    drive = excess * (filters**2).sum(axis=1)[bump]
    problem = Problem(filters, source, target, bump, np.where(side, -1.0, 1.0), drive, drive * penalty / z)
    notes = _too_short(sample, window, bin_ms)
    if n_synchronous:
        notes.append(
            "Possible edges left out because their two channels often fire at the same instant, as when they "
            f"record one neuron or share an artefact: {n_synchronous:,}."
        )
    return Candidates(problem, z, excess / window.n_spikes[source], bumps.peak_ms[bump], notes)


def _sample_pairs(n_nodes: int) -> tuple[Ints, Ints]:
    """Every pair once, or the same random choice of them each time."""
    size = max(_SAMPLE_PAIRS, 4 * n_nodes)
    if math.comb(n_nodes, 2) <= size:
        first, second = np.triu_indices(n_nodes, 1)
        return first, second
    first, onward = np.random.default_rng(0).integers([[0], [1]], n_nodes, (2, size))
    return first, (first + onward) % n_nodes


def _too_short(sample: Singles, window: Window, bin_ms: float) -> list[str]:
    if_steady = max(float(np.median(window.n_spikes)), 1) ** 2 / (max(window.n_bins, 1) * window.bin_ms)
    level = float(np.median(sample.mean(axis=1))) / bin_ms or if_steady
    return [
        f"The window is too short to see most {kind} at these firing rates, so the E/I ratio is unreliable: "
        f"a typical pair needs about {math.ceil(window.duration_s * enough / level / 60):,} min."
        for kind, enough in _ENOUGH.items()
        if level < enough
    ]
