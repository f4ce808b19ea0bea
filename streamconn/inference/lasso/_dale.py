"""Dale's principle: all of a neuron's synapses have one sign."""

import numpy as np
from scipy.special import expit

from streamconn.support import Doubles, Ints


def classify(source: Ints, log_factor: Doubles, n_nodes: int) -> tuple[Ints, Doubles]:
    """Each node's side (0 excites, 1 inhibits), and the log of the prior odds of a synapse from it.

    `log_factor` has a row for each side and a column for each pair. Expectation-maximisation fits a mixture of two
    types of source, each with its own density of synapses.
    """
    inverse = np.exp(-np.minimum(log_factor, 50))
    certain = np.array([np.bincount(source, row, n_nodes) for row in log_factor])
    density, n_sources = np.full((2, 1), 0.01), np.ones((2, 1))
    for _ in range(12):
        odds = density / (1 - density)
        rest = inverse + odds
        fit = certain + [np.bincount(source, row, n_nodes) for row in np.log(rest)]
        fit = fit + (n_nodes - 1) * np.log1p(-density) + np.log(n_sources)
        belief = expit(fit - fit[::-1])
        n_sources = belief.sum(axis=1, keepdims=True) + 1
        n_synapses = odds * (belief[:, source] / rest).sum(axis=1, keepdims=True)
        n_synapses = np.maximum(n_synapses - 1, 0.1)  # No pair may vouch for itself.
        density = np.minimum(n_synapses / n_sources / (n_nodes - 1), 0.5)
    side = belief.argmax(axis=0)
    return side, np.log(belief.max(axis=0) * odds[side, 0])
