"""Choose each source's sign and each pair's penalty from the data."""

import numpy as np
from scipy.special import expit

from streamconn.inference.lasso._evidence import Evidence
from streamconn.support import Doubles, Ints

_ODDS = 4.0  # The doubtfullest edge is this many times likelier to be a synapse than chance.
_LEAST_LAMBDA = 3.0
_AGAINST_DALE = 0.02  # Bumps of the wrong sign that a source shows for each of its synapses.
_FEWEST_SOURCES = np.array([[0.5], [0.15]])  # Or the types would become: has a bump, and has none.
_OTHER_SIGN = 0.8  # A pair has one sign: a bump counts if its z is this share of the opposite bump's.
_SPILL = 0.1  # A sharp peak at lag 0 explains away any bump that it is this share of.
_LEAST_VALLEY = 1.8  # Poisson deviations below both the pile and the synapses.
_HIGHEST_FLOOR = 0.7  # As a share of both: among many edges, a ripple would pass for a valley.
_NEAR = 1.1  # Edges are counted within this factor of each z.
_DEEPEST_CUT = 0.55  # As a share of the edges' root-mean-square z.


def choose(source: Ints, evidence: Evidence, n_nodes: int, fixed: float | None) -> tuple[Ints, Doubles, int]:
    """Each pair's side (0 excites, 1 inhibits) and penalty, and how many pairs a peak at lag 0 rules out.

    A penalty is in null deviations, and infinite where the pair can be no edge.
    """
    synchronous = evidence.instant > _SPILL * np.abs(evidence.excess)
    usable = (evidence.z > _OTHER_SIGN * evidence.z[::-1]) & ~synchronous
    node_side, log_prior = _classify(source, np.where(usable, evidence.log_factor, -30).astype(float), n_nodes)
    own = node_side[source], np.arange(source.size)
    z, log_odds = evidence.z[own].astype(float), evidence.log_factor[own] + log_prior[source]
    # The log odds rise with z**2 / 2, which gives the z at which they would just suffice.
    from_data = np.sqrt(np.maximum(z**2 - 2 * (log_odds - np.log(_ODDS)), _LEAST_LAMBDA**2))
    penalty = from_data if fixed is None else np.full(z.size, fixed)
    return own[0], np.where(usable[own], penalty, np.inf), int(np.sum((z > penalty) & synchronous[own]))


def _classify(source: Ints, log_factor: Doubles, n_nodes: int) -> tuple[Ints, Doubles]:
    """Each node's side, and the log of the prior odds of a synapse from it.

    Expectation-maximisation over a mixture of two types of source, each with its own density of synapses.
    """
    # Bumps of the wrong sign are rare and small, so one tall bump outweighs several of them.
    any_bump = np.logaddexp(log_factor, np.log(_AGAINST_DALE) + log_factor[::-1] / 2)
    inverse, right_sign = np.exp(-np.minimum(any_bump, 50)), np.exp(log_factor - any_bump)
    certain = np.array([np.bincount(source, row, n_nodes) for row in any_bump])
    density, n_sources = np.full((2, 1), 0.01), np.ones((2, 1))
    for _ in range(12):
        odds = density / (1 - density)
        rest = inverse + odds
        fit = certain + [np.bincount(source, row, n_nodes) for row in np.log(rest)]
        fit = fit + (n_nodes - 1) * np.log1p(-density) + np.log(n_sources)
        belief = expit(fit - fit[::-1])
        n_sources = np.maximum(belief.sum(axis=1, keepdims=True), _FEWEST_SOURCES * n_nodes) + 1
        n_synapses = odds * (belief[:, source] * right_sign / rest).sum(axis=1, keepdims=True)
        n_synapses = np.maximum(n_synapses - 1, 0.1)  # No pair may vouch for itself.
        density = np.minimum(n_synapses / n_sources / (n_nodes - 1), 0.5)
    side = belief.argmax(axis=0)
    return side, np.log(belief.max(axis=0) * odds[side, 0])


def shared_input_cut(z: Doubles, penalty: Doubles) -> float:
    """The z below which bumps that beat chance are more likely the work of unseen neurons; 0 if there is none.

    Input that two neurons share acts through two synapses, so its bumps are far smaller than a synapse's, and
    pile up just above the penalty. The cut is the valley between that pile and the synapses. Synapses of widely
    differing strength leave only a slope, which is not cut.
    """
    if not z.size:
        return 0.0
    z, lowest = np.sort(z), np.median(penalty)
    cuts = np.arange(lowest, _DEEPEST_CUT * np.sqrt(np.mean(z**2)), 0.05)
    near, near_each = (np.searchsorted(z, at * _NEAR) - np.searchsorted(z, at / _NEAR) for at in (cuts, z))
    pile = np.maximum.accumulate(near * (cuts < lowest + 0.75))
    synapses = np.maximum.accumulate(near_each[::-1])[::-1][np.searchsorted(z, cuts)]
    rim = np.minimum(pile, synapses)
    depth = (rim - near) / np.sqrt(np.maximum(rim + near, 1)) * (near <= _HIGHEST_FLOOR * rim)
    if depth.max(initial=0) < _LEAST_VALLEY:
        return 0.0
    return float(cuts[np.argmax(depth > depth.max() - 0.5)])  # The near side of the valley's floor.
