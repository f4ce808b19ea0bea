"""Electrodes of a dense array that hear one neuron, and the one that stands for them.

Such electrodes share many spikes within half a millisecond, which is sooner than any synapse acts. The counts
already hold those coincidences, so the groups belong to the window and cost no pass over its spikes.
"""

import numpy as np
from scipy.spatial import KDTree

from streamconn.correlograms._counts import Counts
from streamconn.support import Array, Doubles, Ints, kernel

NEURON_REACH_UM = 100.0  # An electrode hears no neuron beyond this, and an array with no closer pair is sparse.
_FARTHEST_UM = 130.0  # Between two electrodes that hear one neuron.
_SAME_MS = 0.5
_CHANCE_MS = (2.0, 6.0)  # The lags that show how often the two coincide for other reasons, such as bursts.
_LEAST_Z = 4.0
_SAME_SHARE = 0.3  # An electrode is no node if this share of its spikes is on nodes nearby.
_UNRELATED = 0.8  # Two electrodes hear different neurons if they share less than this of what one neuron would give.
_MIXING_COST = 30.0  # An electrode with 3 % of a second neuron's spikes is as good a node as one that misses half.
_UNITS_SHARE = 0.05  # If this many channels share their place with another, they are a sorter's units.


def find_groups(counts: Counts, slots: Ints, positions_um: Doubles, bin_ms: float) -> Ints:
    """For each of these slots, the index of the one that stands for it, which for a node is its own."""
    n, n_spikes = slots.size, counts.n_spikes[slots]
    placed = np.flatnonzero(np.isfinite(positions_um[:, 0]))
    pairs = placed[KDTree(positions_um[placed]).query_pairs(_FARTHEST_UM, output_type="ndarray")]
    apart_um = np.hypot(*(positions_um[pairs[:, 0]] - positions_um[pairs[:, 1]]).T)
    if not np.any(apart_um < NEURON_REACH_UM) or np.count_nonzero(apart_um == 0) > _UNITS_SHARE * n:
        return np.arange(n)
    last = counts.values.shape[1] - 1
    same = min(max(round(2 * _SAME_MS / bin_ms), 1), last)
    first, final = (min(max(round(ms / bin_ms), same + 1), last) for ms in _CHANCE_MS)
    shared = _shared_spikes(counts.values, slots[pairs], same, first, final)
    pairs, shared = pairs[shared > 0], shared[shared > 0]
    one, other = np.concatenate([pairs, pairs[:, ::-1]]).T
    order = np.lexsort((other, one))
    links = np.searchsorted(one[order], np.arange(n + 1)), other[order], np.tile(shared, 2)[order]
    worth = n_spikes / (1 + _MIXING_COST * _mixing(*links, n_spikes))
    return _choose(np.argsort(-worth, kind="stable"), *links, n_spikes)


@kernel
def _shared_spikes(counts: Array, pairs: Array, same: int, first: int, final: int) -> Array:
    """Each pair's coincidences within `same` bins, beyond those at lags `first` ... `final`; 0 if that may be chance.

    Two spikes under half a bin apart mostly share a bin, so the outer bins count for no more than the inner hold.
    """
    shared = np.zeros(len(pairs))
    for k in range(len(pairs)):
        i, j = pairs[k]
        inner, n_inner = float(counts[i, 0, j]), 1
        if inner < 2 and same == 1:
            continue
        outer = before = after = 0.0
        for lag in range(1, same + 1):
            both = float(counts[i, lag, j]) + float(counts[j, lag, i])
            if 2 * lag <= same:
                inner, n_inner = inner + both, n_inner + 2
            else:
                outer += both
        for lag in range(first, final + 1):
            before, after = before + counts[j, lag, i], after + counts[i, lag, j]
        chance = (before + after) / (2 * (final - first + 1))
        excess = inner - n_inner * chance
        if excess > _LEAST_Z * np.sqrt(n_inner * chance + 0.25):
            shared[k] = excess + min(max(outer - (2 * same + 1 - n_inner) * chance, 0), excess)
    return shared


@kernel
def _mixing(starts: Array, others: Array, shared: Array, n_spikes: Array) -> Array:
    """The share of each electrode's spikes that come from a second neuron, as two unrelated neighbours show it.

    Electrode i shares `shared[k]` spikes with `others[k]`, for k in `starts[i] : starts[i + 1]`.
    """
    second, with_one = np.zeros(n_spikes.size), np.zeros(n_spikes.size)
    for i in range(n_spikes.size):
        for a in range(starts[i], starts[i + 1]):
            for k in range(starts[others[a]], starts[others[a] + 1]):
                with_one[others[k]] = shared[k]
            for b in range(a + 1, starts[i + 1]):
                if with_one[others[b]] < _UNRELATED * shared[a] * shared[b] / n_spikes[i]:
                    second[i] = max(second[i], min(shared[a], shared[b]))
            for k in range(starts[others[a]], starts[others[a] + 1]):
                with_one[others[k]] = 0
    return second / n_spikes


@kernel
def _choose(order: Array, starts: Array, others: Array, shared: Array, n_spikes: Array) -> Array:
    """In this order, each electrode becomes a node unless the nodes so far account for it."""
    same_as = np.full(order.size, -1)
    for i in order:
        total, most, closest = 0.0, 0.0, i
        for k in range(starts[i], starts[i + 1]):
            if same_as[others[k]] == others[k]:
                total += shared[k]
                if shared[k] > most:
                    most, closest = shared[k], others[k]
        same_as[i] = closest if total >= _SAME_SHARE * n_spikes[i] else i
    return same_as
