"""What each train is like by itself: how much time its tiles cover, and how its spikes clump.

A tile is the time within the half-width of a spike. Two trains that clump into bursts meet by chance far more
unevenly than two steady ones. Over all circular shifts, the variance of their overlap is the product of their power
spectra, summed over frequencies. Here the spectra are taken in bands, from sums of squares in ever longer bins.
"""

import numpy as np

from streamconn.correlograms import Window
from streamconn.inference.coactivity._coincidences import COMPANY, SAMPLE, Trains
from streamconn.support import Doubles, Ints, bare_kernel, parallel_for, subkernel

N_STRETCHES = 8
_BINS = 4.0 ** np.arange(27)  # In the window, for each band.


class Tiles:
    """`stretches[node, s]` has the spikes, the tiled samples and the summed company in one stretch of the window."""

    def __init__(self, window: Window, half_width: float) -> None:
        self._window, self._half_width = window, half_width
        self._n_samples = max(window.n_samples, 1)
        finest = max(self._n_samples / max(2 * half_width, 1), 1)
        self._n_bins = np.append(_BINS[finest > _BINS], finest)
        self._edges = window.observed.ravel().astype(float)
        self._elapsed_at_edges = np.repeat(np.append(0.0, np.cumsum(np.diff(window.observed))), 2)[1:-1]
        self._latest = np.zeros((window.n_nodes, 4))
        self._clumps = np.zeros((window.n_nodes, 4, self._n_bins.size))
        self.stretches = np.zeros((window.n_nodes, N_STRETCHES, 3))

    def add(self, trains: Trains) -> None:
        tallies = self._n_bins, self._latest, self._clumps, self.stretches
        times = self._half_width, self._edges, self._elapsed_at_edges
        if trains.spikes.size:
            parallel_for(
                len(self._latest), lambda a, b: _add(a, b, trains.starts, trains.spikes, *times, *tallies), grain=512
            )

    def covered(self) -> Doubles:
        """The share of the observed time that each node's tiles cover."""
        return self.stretches[:, :, 1].sum(axis=1) / self._n_samples

    def spectra(self) -> tuple[Doubles, Doubles]:
        """Of spikes and of tiles. `spikes[a] @ tiles[b]` is the relative variance of a's spikes in b's tiles."""
        squares = self._clumps[:, 2:] * self._n_bins / self._clumps[:, 2:, :1]
        bands = np.maximum(np.diff(squares), 0) / np.sqrt(np.diff(self._n_bins))
        return bands[:, 0].copy(), bands[:, 1].copy()


@subkernel
def _elapsed(time: float, k: int, edges: Doubles, elapsed_at_edges: Doubles) -> tuple[float, int]:
    """The observed samples before `time`, which lies in or after the observed range that starts at edge `k`."""
    while k + 2 < edges.size and edges[k + 2] <= time:
        k += 2
    return elapsed_at_edges[k] + min(max(time, edges[k]), edges[k + 1]) - edges[k], k


@bare_kernel
def _add(
    first: int, stop: int, starts: Ints, spikes: Ints, half_width: float, edges: Doubles,
    elapsed_at_edges: Doubles, n_bins: Doubles, latest: Doubles, clumps: Doubles, stretches: Doubles,
) -> None:  # fmt: skip
    """`latest` has where a node's last tile began and ended, and in which observed ranges. For each length of bin,
    `clumps` has the spikes and the tiled time in its present bin, and the sums of their squares over all bins."""
    per_sample = 1 / elapsed_at_edges[-1]
    for node in range(first, stop):
        before, end, behind, ahead = latest[node, 0], latest[node, 1], int(latest[node, 2]), int(latest[node, 3])
        in_bins, tiled_in_bins, squares, tiled_squares = (
            clumps[node, 0],
            clumps[node, 1],
            clumps[node, 2],
            clumps[node, 3],
        )
        for k in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            start, behind = _elapsed(spikes[k, SAMPLE] - half_width, behind, edges, elapsed_at_edges)
            last_end = end
            end, ahead = _elapsed(spikes[k, SAMPLE] + half_width, ahead, edges, elapsed_at_edges)
            now, tiled = start * per_sample, end - max(start, last_end)
            stretch = np.uint64(min(int(now * N_STRETCHES), N_STRETCHES - 1))
            stretches[node, stretch, 0] += 1
            stretches[node, stretch, 1] += tiled
            stretches[node, stretch, 2] += spikes[k, COMPANY]
            for band in range(n_bins.size):
                same_bin = np.floor(now * n_bins[band]) <= before * n_bins[band]
                n_spikes, n_tiled = in_bins[band] * same_bin, tiled_in_bins[band] * same_bin
                in_bins[band], tiled_in_bins[band] = n_spikes + 1, n_tiled + tiled
                squares[band] += 2 * n_spikes + 1
                tiled_squares[band] += (2 * n_tiled + tiled) * tiled
            before = now
        latest[node, 0], latest[node, 1], latest[node, 2], latest[node, 3] = before, end, behind, ahead
