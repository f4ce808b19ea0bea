"""From the bumps in a well's correlograms to the lasso that decides which of them are direct."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from streamconn.inference.lasso._dale import classify
from streamconn.inference.lasso._pairs import Counts, correlograms
from streamconn.inference.lasso._rows import Rows
from streamconn.inference.lasso._rules import RULES
from streamconn.inference.lasso._shapes import Kind
from streamconn.inference.lasso._solve import Problem
from streamconn.inference.lasso._survey import Survey
from streamconn.support import Doubles, Ints, parallel_for

_NOTHING = -3.0  # The log Bayes factor of a pair that shows no synapse.
_BATCH = 2048


@dataclass(frozen=True, eq=False)
class Candidates:
    """The lasso to solve, and what each of its regressors showed alone."""

    problem: Problem
    z: Doubles
    least_z: Doubles  # What must be left of it once the target's other sources have had their part.
    excess: Doubles  # Coincidences gained or lost.
    delay_ms: Doubles
    n_shared: int  # Those left out, because their channels share spikes, and so show that neuron's own bursts.


def find_candidates(counts: Counts, found: Survey, fixed_lambda: float | None = None) -> Candidates:
    """The pairs whose own correlogram holds a bump, of its source's sign, that a synapse explains best."""
    shapes, seen, verdicts, n = found.baselines.shapes, found.likeliest, found.verdicts, len(counts)
    kind, evidence = shapes.kind[seen.bump], verdicts.log_factor - verdicts.log_rivals
    k = np.flatnonzero((kind < Kind.SYNCHRONY) & (evidence > _NOTHING))
    k = k[np.argsort(-evidence[k], kind="stable")]
    k = k[np.unique(seen.place[k] // 2 * len(Kind) + kind[k], return_index=True)[1]]  # The better of two places.
    ends, side = np.array([found.first, found.second])[:, seen.place[k] // 2], kind[k] % 2
    source, target = np.where(kind[k] < Kind.EXCITED, ends, ends[::-1])
    is_shared = _z_at_zero(found)[seen.place[k] // 2] > seen.z[k]

    directed, column = np.unique(source * n + target, return_inverse=True)
    by_side = np.full((2, directed.size), _NOTHING)
    by_side[side, column] = np.where(is_shared, _NOTHING, evidence[k])
    node_side, node_log_prior = classify(directed // n, by_side, n)
    log_odds = np.where(side == node_side[source], evidence[k] + node_log_prior[source], -np.inf)
    log_odds += _mutuality(source, target, np.where(is_shared, -np.inf, log_odds), node_log_prior)

    z, log_ratio, log_rivals = seen.z[k].astype(float), seen.log_ratio[k], verdicts.log_rivals[k]
    if fixed_lambda is None:
        # The log odds rise with z**2 / 2, which gives the z at which they would just beat chance.
        least_z, spare = np.sqrt(2 * np.maximum(log_ratio - log_rivals - log_odds, 1)), log_odds
    else:
        least_z, spare = np.full(k.size, fixed_lambda), log_ratio - log_rivals - fixed_lambda**2 / 2
    is_edge = np.isfinite(log_odds) & (spare > 0) & (z > least_z)
    chosen = np.flatnonzero(is_edge & ~is_shared)
    excess = _excess(counts, found, k[chosen])
    chosen, excess = chosen[excess > 0], excess[excess > 0]
    order = np.lexsort((target[chosen], source[chosen]))
    chosen, excess = chosen[order], excess[order]

    shape, filters = shapes.shape[seen.bump[k[chosen]]] % shapes.n_causal, found.baselines.whitened()
    z, least_z, drive = z[chosen], least_z[chosen], excess * (filters**2).sum(axis=1)[shape]
    # The lasso is adaptive: it shrinks a strong synapse little, or what that leaves would pass for another.
    penalty = drive * (least_z / z) ** 2
    problem = Problem(filters, source[chosen], target[chosen], shape, np.where(side[chosen], -1.0, 1.0), drive, penalty)
    delay_ms = np.minimum(shapes.peak[shape], shapes.lags.most_delay) * shapes.lags.bin_ms
    return Candidates(problem, z, least_z, excess, delay_ms, int(np.count_nonzero(is_edge & is_shared)))


def _mutuality(source: Ints, target: Ints, log_odds: Doubles, node_log_prior: Doubles) -> Doubles:
    """What each synapse gains in log odds from a likely one the other way, by how often this well has both."""
    n, is_likely = node_log_prior.size, log_odds > 0
    is_back = np.isin(target * n + source, (source * n + target)[is_likely], kind="sort")
    expected, gain = np.exp(node_log_prior[target[is_likely]]).sum(), 0.0
    for _ in range(5):
        gain = np.log((expit(log_odds[is_back] + gain).sum() + RULES.mutual_pairs) / (expected + RULES.mutual_pairs))
    return np.where(is_back, gain, 0)


def _z_at_zero(found: Survey) -> Doubles:
    """The z of each pair's sharp peak at lag 0, or 0 if it has none."""
    shapes, seen = found.baselines.shapes, found.likeliest
    is_sharp = np.isin(shapes.shape[seen.bump] - 2 * shapes.n_causal, np.arange(shapes.n_instant))
    peaks, z = is_sharp & (seen.height > 0) & (found.verdicts.probability > 0.5), np.zeros(found.first.size)
    np.maximum.at(z, seen.place[peaks] // 2, seen.z[peaks])
    return z


def _excess(counts: Counts, found: Survey, k: Ints) -> Doubles:
    """The coincidences gained or lost against the baseline, under each of these bumps. Its shape need not fit well."""
    shapes, seen, excess = found.baselines.shapes, found.likeliest, np.empty(k.size)
    n = shapes.counts.shape[1]

    def work(start: int, stop: int) -> None:
        pair, bump = seen.place[k[start:stop]] // 2, seen.bump[k[start:stop]]
        pairs = correlograms(counts, found.first[pair], found.second[pair])
        rows = Rows.of(shapes.lags, pairs, np.zeros_like(pairs[:, shapes.lags.timed]))
        bumps = seen.height[k[start:stop], None] * shapes.counts[shapes.shape[bump]]
        left = (rows.values[:, :n] - bumps) @ found.baselines.precision[found.baselines.usual, :n, :n]
        excess[start:stop] = rows.excess((bumps + left) * (bumps != 0)) * shapes.sign[bump]

    parallel_for(k.size, work, grain=_BATCH)
    return excess
