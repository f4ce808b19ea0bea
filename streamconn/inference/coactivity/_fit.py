"""From coincidences to the STTC of every pair (Cutts and Eglen 2014), and to the strongest pairs that beat chance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from threading import Lock
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtr

from streamconn.correlograms import Window
from streamconn.inference._edges import Edges, Fit
from streamconn.inference.coactivity._coincidences import Coincidences, batches
from streamconn.inference.coactivity._tiles import N_STRETCHES, Tiles
from streamconn.settings import Settings
from streamconn.support import Array, Doubles, Ints, bare_kernel, parallel_for, prefetch, subkernel

T = TypeVar("T")

_FALSE_DISCOVERY_RATE = 0.05
# In a bursting culture nearly every pair beats chance, and a complete network has no shape.
_EDGES_PER_NODE, _MOST_EDGES = 5, 20_000
_Z_STEP, _N_Z_STEPS = 0.01, 1000  # The bins in which pairs are counted by their z, which saves sorting millions.
_PAIRS_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Coactivity(Fit):
    """Each edge is a pair with source < target, weighted by its STTC. The mean is over all pairs of nodes."""

    n_significant: int = 0
    mean_sttc: float | None = None
    mean_sttc_error: float | None = None  # Its standard error, from the window's stretches.


def fit_coactivity(window: Window, settings: Settings) -> Coactivity:
    n, method = window.n_nodes, {"name": "sttc", "sttc_ms": settings.sttc_ms}
    if n < 2:
        return Coactivity(Edges.empty(), method)
    pairs, n_pairs = Pairs(window, settings.sttc_ms), n * (n - 1) // 2
    totals, z_counts = map(sum, zip(*pairs.in_blocks(_totals, lambda: 0.0), strict=True))
    least_z, n_significant = _beyond_chance(np.asarray(z_counts), n_pairs)
    edges = _strongest(pairs, least_z, min(_EDGES_PER_NODE * n, _MOST_EDGES)) if n_significant else Edges.empty()
    notes = []
    if len(edges) < n_significant:
        notes.append(f"Of the {n_significant:,} pairs that beat chance, the {len(edges):,} strongest are the edges.")
    return Coactivity(
        edges,
        method | {"false_discovery_rate": _FALSE_DISCOVERY_RATE},
        notes,
        n_significant=n_significant,
        mean_sttc=float(totals) / n_pairs,
        mean_sttc_error=_error_of_mean(pairs.stretches, window.n_samples),
    )


class Pairs:
    """The STTC of all pairs of a window's nodes, and how far each lies above what circular shifts would give."""

    def __init__(self, window: Window, half_width_ms: float) -> None:
        half_width = half_width_ms * window.rate_hz / 1000
        reach = math.floor(half_width + 1e-9)
        coincidences, tiles = Coincidences(window.n_nodes, reach), Tiles(window, half_width)
        for samples, nodes, own in batches(window, reach):
            tiles.add(coincidences.add(samples, nodes, own))
        self._counts, self._n_spikes = coincidences.counts, window.n_spikes
        self._covered, self._spectra, self.stretches = tiles.covered(), tiles.spectra(), tiles.stretches
        # Times come in steps, and a tile holds both of its ends: chance is a little more than the time it covers.
        step = max(window.step_ms * window.rate_hz / 1000, 1)
        held = (2 * math.floor(reach / step + 1e-6) + 1) * step
        self._chance = 1 - np.maximum(1 - self._covered, 0) ** (held / (2 * half_width))

    def between(self, a: range, b: range, least_sttc: float = -math.inf) -> tuple[Doubles, Doubles]:
        """The STTC of the nodes `a` with the nodes `b`, and its z, which is 0 at or under chance or `least_sttc`."""
        sttc, z = np.empty((2, len(a), len(b)))
        nodes = self._n_spikes, self._covered, self._chance, *self._spectra
        _compare(self._counts, *nodes, a.start, b.start, least_sttc, sttc, z)
        return sttc, z

    def in_blocks(self, take: Callable[[int, Doubles, Doubles], T], least_sttc: Callable[[], float]) -> list[T]:
        """`take(first, sttc, z)` of blocks whose rows and columns are the nodes from `first` on.

        Each pair comes once: the entries on and under the diagonal are 0.
        """
        n, taken = self._n_spikes.size, {}

        def work(first: int, stop: int) -> None:
            sttc, z = self.between(range(first, stop), range(first, n), least_sttc())
            repeats = np.tril_indices(stop - first)
            sttc[repeats] = z[repeats] = 0
            taken[first] = take(first, sttc, z)

        parallel_for(n, work, grain=-(-_PAIRS_AT_ONCE // n))
        return [taken[first] for first in sorted(taken)]


@bare_kernel
def _compare(
    counts: Array, n_spikes: Ints, covered: Doubles, chances: Doubles, spikes: Doubles, tiles: Doubles,
    first_a: int, first_b: int, least_sttc: float, sttc: Doubles, z: Doubles,
) -> None:  # fmt: skip
    (n_rows, n_columns), u = sttc.shape, np.uint64
    for first in range(0, n_columns, 8):  # For now, z holds the counts the other way. A cache line takes 8.
        for row in range(n_rows):
            prefetch(counts, (first_b + first + 16 + row % 8) * counts.shape[1] + first_a)
            for column in range(first, min(first + 8, n_columns)):
                z[row, u(column)] = counts[u(first_b + column), u(first_a + row)]
    for row in range(n_rows):
        a = u(first_a + row)
        for column in range(n_columns):
            b = u(first_b + column)
            a_in_b, b_in_a = counts[a, b] / n_spikes[a], z[row, column] / n_spikes[b]
            sttc[row, column] = (_above(a_in_b, covered[b]) + _above(b_in_a, covered[a])) / 2
            z[row, column] = a_in_b + b_in_a
        for column in range(n_columns):
            b = u(first_b + column)
            shares, chance, z[row, column] = z[row, column], chances[a] + chances[b], 0
            if sttc[row, column] < least_sttc or shares <= chance:
                continue
            of_a = of_b = 0.0
            for band in range(spikes.shape[1]):
                of_a, of_b = of_a + spikes[a, band] * tiles[b, band], of_b + tiles[a, band] * spikes[b, band]
            # The two shares rise and fall together, so their deviations add.
            deviation = chances[b] * np.sqrt(of_a) + chances[a] * np.sqrt(of_b)
            # Chance meetings come in clumps, so their count has a long tail: z is that of a gamma deviance.
            excess = shares / chance - 1
            if deviation > 0:
                z[row, column] = np.sqrt(2 * (excess - np.log1p(excess))) * chance / deviation


@subkernel
def _above(share: Any, covered: Any) -> Any:
    """Half of the STTC's sum. Tiles that cover all time hold every spike, which says nothing."""
    return (share - covered) / np.maximum(1 - share * covered, 1e-9) * (covered < 1 - 1e-9)


def _totals(_: int, sttc: Doubles, z: Doubles) -> tuple[float, Array]:
    steps = np.minimum(z[(z > 0) & (sttc > 0)] / _Z_STEP, _N_Z_STEPS - 1).astype(np.int64)
    return float(sttc.sum()), np.bincount(steps, minlength=_N_Z_STEPS)


def _beyond_chance(z_counts: Array, n_pairs: int) -> tuple[float, int]:
    """The least z that Benjamini and Hochberg's rule accepts, and the number of pairs that reach it."""
    z, n_reaching = np.arange(_N_Z_STEPS) * _Z_STEP, np.cumsum(z_counts[::-1])[::-1]
    accepted = np.flatnonzero(ndtr(-z) * n_pairs <= _FALSE_DISCOVERY_RATE * n_reaching)
    return (float(z[accepted[0]]), int(n_reaching[accepted[0]])) if accepted.size else (math.inf, 0)


def _strongest(pairs: Pairs, least_z: float, most: int) -> Edges:
    """Of equally strong pairs the first count, so that the order in which threads finish cannot matter."""
    held, floor, lock = np.empty((0, 4)), np.finfo(float).tiny, Lock()

    def best(rows: Doubles) -> Doubles:
        if len(rows) > most:
            rows = rows[rows[:, 2] >= np.partition(rows[:, 2], -most)[-most]]
        return rows[np.lexsort((rows[:, 1], rows[:, 0], -rows[:, 2]))[:most]]

    def offer(first: int, sttc: Doubles, z: Doubles) -> None:
        nonlocal held, floor
        a, b = np.nonzero((z >= least_z) & (sttc >= floor))
        with lock:
            held = np.concatenate([held, np.column_stack([a + first, b + first, sttc[a, b], z[a, b]])])
            if len(held) > 2 * most:
                held = best(held)
                floor = held[-1, 2]

    pairs.in_blocks(offer, lambda: floor)
    source, target, sttc, z = np.unique(best(held), axis=0).T
    ends, values = (source, target), (sttc, np.zeros_like(z), z)
    return Edges(*(end.astype(np.int64) for end in ends), *(value.astype(np.float32) for value in values))


def _error_of_mean(stretches: Doubles, n_samples: int) -> float | None:
    """By leaving out each stretch in turn (a jackknife), with the STTC of an average pair standing for the mean."""
    rest = stretches.sum(axis=1, keepdims=True) - stretches
    n_spikes, tiled, company = rest.transpose(2, 0, 1)
    n_firing = np.count_nonzero(n_spikes, axis=0)
    if n_firing.min() < 2:
        return None
    share = (company / np.maximum(n_spikes, 1)).sum(axis=0) / (n_firing * (n_firing - 1))
    covered = tiled.sum(axis=0) / (n_firing * n_samples * (1 - 1 / N_STRETCHES))
    return float(_above(share, covered).std() * math.sqrt(N_STRETCHES - 1))
