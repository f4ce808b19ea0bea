"""Electrodes of a dense array that hear one neuron, and the one that stands for them.

Such electrodes share many spikes within half a millisecond, which is sooner than any synapse acts. The counts
already hold those coincidences, so the groups belong to the window and cost no pass over its spikes.
"""

import numpy as np
from scipy.spatial import KDTree

from streamconn.correlograms._counts import Counts
from streamconn.support import LANES, Array, Doubles, Ints, kernel, parallel_map, subkernel

NEURON_REACH_UM = 100.0  # An electrode hears no neuron beyond this, and an array with no closer pair is sparse.
_FARTHEST_UM = 130.0  # Between two electrodes that hear one neuron.
_SAME_MS = 0.5
_CHANCE_MS = (2.0, 6.0)  # The lags that show how often the two coincide for other reasons, such as bursts.
_LEAST_Z = 4.0
_SAME_SHARE = 0.35  # An electrode is no node if this share of its spikes is on nodes nearby.
_UNRELATED = 0.8  # Two electrodes hear different neurons if they share less than this of what one neuron would give.
_MIXING_COST = 50.0  # An electrode with 2 % of a second neuron's spikes is as good a node as one that misses half.
_MOST_NEIGHBOURS = 24  # That are asked whether an electrode hears a second neuron.
_PAIRS_AT_ONCE = 8192
_UNITS_SHARE = 0.05  # If this many channels share their place with another, they are a sorter's units.


def find_groups(counts: Counts, slots: Ints, positions_um: Doubles, bin_ms: float) -> Ints:
    """For each of these slots, the index of the one that stands for it, which for a node is its own."""
    n, n_spikes = slots.size, counts.n_spikes[slots]
    placed = np.flatnonzero(np.isfinite(positions_um[:, 0]))
    pairs = placed[KDTree(positions_um[placed]).query_pairs(_FARTHEST_UM, output_type="ndarray")]
    apart_um = np.hypot(*(positions_um[pairs[:, 0]] - positions_um[pairs[:, 1]]).T)
    if not np.any(apart_um < NEURON_REACH_UM) or np.count_nonzero(apart_um == 0) > _UNITS_SHARE * n:
        return np.arange(n)
    last = counts.n_lags - 1
    same = min(max(round(2 * _SAME_MS / bin_ms), 1), last)
    first, final = (min(max(round(ms / bin_ms), same + 1), last) for ms in _CHANCE_MS)
    parts = np.array_split(slots[pairs], len(pairs) // _PAIRS_AT_ONCE + 1)
    shared = np.concatenate(parallel_map(lambda part: _beyond_chance(counts.values, part, (same, first, final)), parts))
    pairs, shared = pairs[shared > 0], shared[shared > 0]
    one, other = np.concatenate([pairs, pairs[:, ::-1]]).T
    shared = np.tile(shared, 2)
    order = np.lexsort((other, -shared, one))
    # Electrode i shares `shared[k]` spikes with `others[k]`, for k in `starts[i] : starts[i + 1]`, the most first.
    links = np.searchsorted(one[order], np.arange(n + 1)), other[order], shared[order]
    mixing = _mixing(counts.values, slots, (same, first, final), *links, n_spikes)
    return _choose(np.argsort(-n_spikes / (1 + _MIXING_COST * mixing), kind="stable"), *links, n_spikes)


@subkernel
def _shared(counts: Array, i: int, j: int, lags: tuple[int, int, int]) -> tuple[float, float]:
    """Two slots' coincidences within `same` bins beyond those at the lags `first` ... `final`, and the z of that.

    Spikes under half a bin apart mostly share a bin, so the outer bins count for no more than the inner ones hold.
    """
    same, first, final = lags
    inner, n_inner, outer, flanks = float(counts[i, j // LANES, 0, j % LANES]), 1 + same // 2 * 2, 0.0, 0.0
    for lag in range(1, final + 1):
        both = float(counts[i, j // LANES, lag, j % LANES]) + float(counts[j, i // LANES, lag, i % LANES])
        inner += both * (2 * lag <= same)
        outer += both * (lag <= same < 2 * lag)
        flanks += both * (lag >= first)
    chance = flanks / (2 * (final - first + 1))
    excess = inner - n_inner * chance
    spill = min(max(outer - (2 * same + 1 - n_inner) * chance, 0), max(excess, 0))
    return excess + spill, excess / np.sqrt(n_inner * chance + 0.25)


@kernel
def _beyond_chance(counts: Array, pairs: Array, lags: tuple[int, int, int]) -> Array:
    """The spikes that each pair shares, or 0 if that may be chance."""
    shared = np.zeros(len(pairs))
    for k in range(len(pairs)):
        n, z = _shared(counts, pairs[k, 0], pairs[k, 1], lags)
        shared[k] = n if z > _LEAST_Z else 0
    return shared


@kernel
def _mixing(
    counts: Array,
    slots: Array,
    lags: tuple[int, int, int],
    starts: Array,
    others: Array,
    shared: Array,
    n_spikes: Array,
) -> Array:
    """The share of each electrode's spikes that come from a second neuron, as two unrelated neighbours show it."""
    second = np.zeros(n_spikes.size)
    for i in range(n_spikes.size):
        for b in range(starts[i] + 1, min(starts[i + 1], starts[i] + _MOST_NEIGHBOURS)):
            for a in range(starts[i], b):
                if_one = shared[a] * shared[b] / n_spikes[i]
                found = _shared(counts, slots[others[a]], slots[others[b]], lags)[0]
                if found < _UNRELATED * if_one - 2 * np.sqrt(if_one):
                    second[i] = shared[b]
            if second[i]:
                break
    return second / n_spikes


@kernel
def _choose(order: Array, starts: Array, others: Array, shared: Array, n_spikes: Array) -> Array:
    """In this order, each electrode becomes a node unless the nodes so far account for it."""
    same_as = np.full(order.size, -1)
    for i in order:
        total, closest = 0.0, i
        for k in range(starts[i + 1] - 1, starts[i] - 1, -1):
            if same_as[others[k]] == others[k]:
                total += max(shared[k], _through_third(i, k, starts, others, shared, n_spikes))
                closest = others[k]
        same_as[i] = closest if total >= _SAME_SHARE * n_spikes[i] else i
    return same_as


@subkernel
def _through_third(i: int, k: int, starts: Array, others: Array, shared: Array, n_spikes: Array) -> float:
    """The spikes of electrode i on a third electrode which hears the neuron of the node `others[k]` better.

    Two electrodes that each miss most of a neuron's spikes share few, but most of both lie on such a third.
    """
    node, best = others[k], starts[others[k]]
    for h in range(starts[i], starts[i + 1]):
        if others[h] == others[best] and 2 * shared[best] >= n_spikes[node] and 2 * shared[h] >= n_spikes[i]:
            if_one = shared[h] * shared[best] / n_spikes[others[h]]
            return shared[h] if shared[k] >= _UNRELATED * if_one else 0.0
    return 0.0
