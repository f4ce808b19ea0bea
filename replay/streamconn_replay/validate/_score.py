"""How well inferred edges match the true wiring, over all ordered pairs of different channels."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamconn.recordings import Wiring
from streamconn.results import Result

CLASSES = ("inhibitory", "none", "excitatory")


@dataclass(frozen=True, eq=False)
class Score:
    """`confusion[true, found]` counts pairs, in the order of `CLASSES`. An undefined ratio is 0."""

    confusion: NDArray[np.int64]

    @property
    def accuracy(self) -> float:
        return _ratio(np.trace(self.confusion), self.confusion.sum())

    @property
    def n_correct(self) -> int:
        """Edges found with the right sign."""
        return int(self.confusion[0, 0] + self.confusion[2, 2])

    @property
    def n_found(self) -> int:
        return int(self.confusion[:, ::2].sum())

    @property
    def n_true(self) -> int:
        return int(self.confusion[::2].sum())

    @property
    def precision(self) -> float:
        return _ratio(self.n_correct, self.n_found)

    @property
    def recall(self) -> float:
        return _ratio(self.n_correct, self.n_true)

    @property
    def mcc(self) -> float:
        """Matthews correlation over the three classes (Gorodkin 2004)."""
        return _mcc(self.confusion)

    @property
    def mcc_nieus(self) -> float:
        """As coded by Nieus et al. (2022), who count a true edge found with the wrong sign nowhere."""
        none = self.confusion[1, 1]
        false, missed = self.confusion[1].sum() - none, self.confusion[:, 1].sum() - none
        return _mcc(np.array([[none, false], [missed, self.n_correct]]))

    @property
    def mcc_excitatory(self) -> float:
        return _mcc(np.add.reduceat(np.add.reduceat(self.confusion, [0, 2], 0), [0, 2], 1))

    @property
    def mcc_inhibitory(self) -> float:
        return _mcc(np.add.reduceat(np.add.reduceat(self.confusion, [0, 1], 0), [0, 1], 1))


def score(result: Result, wiring: Wiring) -> Score:
    """The links of a channel too quiet to be analysed count as missed."""
    n = result.layout.n_channels
    return compare(signs(result, n), signs(wiring, n))


def signs(edges: Result | Wiring, n_channels: int) -> NDArray[np.int8]:
    """The matrix `[source, target]` of -1, 0 and +1."""
    matrix = np.zeros((n_channels, n_channels), np.int8)
    matrix[edges.source, edges.target] = np.sign(edges.weight)
    return matrix


def compare(found: NDArray[np.int8], true: NDArray[np.int8]) -> Score:
    cell = 3 * true + found + 4
    np.fill_diagonal(cell, -1)
    return Score(np.array([np.count_nonzero(cell == k) for k in range(9)]).reshape(3, 3))


class Roc(NamedTuple):
    false_rate: NDArray[np.float64]
    true_rate: NDArray[np.float64]
    auc: float
    best_mcc: float  # At the best threshold, which only the true wiring can tell.


def roc(strength: NDArray[Any], true: NDArray[np.bool_], among: NDArray[np.bool_] | bool = True) -> Roc:
    """How the links of one kind are found as a threshold on `strength` falls."""
    pairs = ~np.eye(len(true), dtype=bool) & among
    rank = np.unique(-strength[pairs], return_inverse=True)[1]
    hits, false = (np.r_[0, np.bincount(rank, kind).cumsum()] for kind in (true[pairs], ~true[pairs]))
    found, n_true, n_false = hits + false, max(hits[-1], 1), max(false[-1], 1)
    spread = np.sqrt(n_true * n_false * np.maximum(found * (found[-1] - found), 1))
    best_mcc = np.max((hits * n_false - false * n_true) / spread)
    false_rate, true_rate = false / n_false, hits / n_true
    return Roc(false_rate, true_rate, float(np.trapezoid(true_rate, false_rate)), float(best_mcc))


def _mcc(confusion: NDArray[np.int64]) -> float:
    share = confusion / max(confusion.sum(), 1)
    true, found = share.sum(axis=1), share.sum(axis=0)
    if min(np.count_nonzero(true), np.count_nonzero(found)) < 2:
        return 0.0
    return _ratio(np.trace(share) - true @ found, np.sqrt((1 - true @ true) * (1 - found @ found)))


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else 0.0
