"""The undirected, unweighted graph that most measures are taken on, and its reference graphs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import call
from typing import Self, TypeVar

import numpy as np

from streamconn.measures.topology import _bitsets
from streamconn.measures.topology._bitsets import Bits
from streamconn.settings import Settings
from streamconn.support import Ints, parallel_map

T = TypeVar("T")

_LINKS_PER_PIECE = 4000  # Less work than this is not worth a thread.
_SWAPS_PER_LINK, _SWAPS_PER_PIECE = 5, 400_000


@dataclass(frozen=True, eq=False)
class Graph:
    """Two nodes are linked if an edge joins them either way. Nodes without a link are left out."""

    nodes: Ints  # The numbers that the nodes had in the edges.
    bits: Bits
    ends: Ints  # (links, 2); indices into `nodes`.

    @classmethod
    def of(cls, n_nodes: int, source: Ints, target: Ints) -> Self:
        linked = np.zeros(n_nodes, bool)
        linked[source] = linked[target] = True
        nodes, index = np.flatnonzero(linked), np.cumsum(linked, dtype=np.int64) - 1
        bits, ends = np.zeros((nodes.size, -(-nodes.size // 64)), np.uint64), np.empty((source.size, 2), np.int64)
        return cls(nodes, bits, ends[: _bitsets.link(bits, index[source], index[target], ends)])

    @property
    def n(self) -> int:
        return self.nodes.size

    def survey(self) -> tuple[float, float, float]:
        """Clustering, path length, and the number of ordered pairs that a path joins. There must be a link."""
        return _bitsets.survey(self.bits, self.ends)

    def clustering(self) -> float:
        """Without the paths, which are long and slow to find in a lattice."""
        return _bitsets.clustering(self.bits, *_bitsets.neighbour_lists(self.n, self.ends))

    def lattice(self) -> "Graph":
        """A ring with as many nodes and links: first all nearest neighbours are linked, then the next nearest."""
        step, source = np.divmod(np.arange(len(self.ends)), self.n)
        return Graph.of(self.n, source, (source + step + 1) % self.n)

    def with_references(self, take: Callable[["Graph"], T], settings: Settings, *, keep_degrees: bool) -> list[T]:
        """`take` of this graph, then of random ones with as many nodes and links, or with the same degrees."""
        # Few links make for few triangles, which vary widely: small graphs need more references, and can afford them.
        n_references = settings.swi_samples or min(max(20_000 // len(self.ends), 5), 30)
        states = [((settings.seed << 10 | k + 1) * 0x9E3779B97F4A7C15) % 2**62 for k in range(n_references)]
        grain = 1 + _LINKS_PER_PIECE // (len(self.ends) + self.n**2 // 512)
        n_swaps, taken = _SWAPS_PER_LINK * len(self.ends), []
        for at in range(0, n_references, 6 * grain):  # In batches, which bounds the memory.
            batch = states[at : at + 6 * grain]
            if keep_degrees:
                graphs = [Graph(self.nodes, self.bits.copy(), self.ends.copy()) for _ in batch]
                for done in range(0, n_swaps, _SWAPS_PER_PIECE):  # In short pieces, so that no core is held for long.
                    swaps = done, min(done + _SWAPS_PER_PIECE, n_swaps)
                    pairs = zip(graphs, batch, strict=True)
                    parallel_map(
                        call, [partial(_bitsets.rewire, g.bits, g.ends, s, *swaps) for g, s in pairs], grain=grain
                    )
                jobs = [partial(take, graph) for graph in graphs]
            else:
                jobs = [partial(lambda state: take(self._scattered(state)), state) for state in batch]
            taken += parallel_map(call, jobs if at else [partial(take, self), *jobs], grain=grain)
        return taken

    def _scattered(self, state: int) -> "Graph":
        bits, ends = np.zeros(self.bits.shape, np.uint64), np.empty(self.ends.shape, np.int64)
        _bitsets.scatter(bits, ends, state)
        return Graph(self.nodes, bits, ends)
