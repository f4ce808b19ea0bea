"""What comes out: one well's network over one window."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from streamconn.spikes import Layout

if TYPE_CHECKING:
    import networkx
    import scipy.sparse

__all__ = ["Result"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A thresholded graph or a lasso connectome over `[start_s, end_s)`.

    Edges are five parallel arrays, sorted by source and then target, which are channel numbers. `weight` is
    negative for inhibition. `nodes` are the channels active enough to be analysed, and `rates_hz` their firing
    rates. In `metrics`, what is undefined is None, with the reason in `notes`. `detail` holds the costly
    measures (`topology`, `activity`), or is empty where they were not asked for.
    """

    kind: Literal["graph", "connectome"]
    stream: str
    well: str
    run: str
    start_s: float
    end_s: float
    final: bool
    n_spikes: int
    n_active: int
    lost_messages: int
    method: dict[str, Any]
    notes: list[str]
    metrics: dict[str, Any]
    source: NDArray[np.uint32]
    target: NDArray[np.uint32]
    weight: NDArray[np.float32]
    delay_ms: NDArray[np.float32]
    z: NDArray[np.float32]
    nodes: NDArray[np.uint32]
    rates_hz: NDArray[np.float32]
    layout: Layout = field(repr=False)
    detail: dict[str, Any] = field(default_factory=dict, repr=False)

    def to_sparse(self) -> "scipy.sparse.csr_array":
        """The weights as a matrix over all channels: `matrix[source, target]`."""
        from scipy.sparse import csr_array

        n = self.layout.n_channels
        return csr_array((self.weight, (self.source, self.target)), shape=(n, n))

    def to_networkx(self) -> "networkx.DiGraph":
        """A directed graph on channel numbers.

        Nodes carry `label`, `rate_hz` and, where known, `x_um` and `y_um`; edges `weight`, `delay_ms` and `z`.
        """
        import networkx

        graph = networkx.DiGraph(kind=self.kind, well=self.well, start_s=self.start_s, end_s=self.end_s)
        for node, rate_hz in zip(self.nodes.tolist(), self.rates_hz.tolist(), strict=True):
            graph.add_node(node, label=self.layout.labels[node], rate_hz=rate_hz)
            if np.isfinite(self.layout.x_um[node]):
                graph.add_node(node, x_um=float(self.layout.x_um[node]), y_um=float(self.layout.y_um[node]))
        columns = (self.source, self.target, self.weight, self.delay_ms, self.z)
        for source, target, weight, delay_ms, z in zip(*(c.tolist() for c in columns), strict=True):
            graph.add_edge(source, target, weight=weight, delay_ms=delay_ms, z=z)
        return graph

    def summary(self) -> dict[str, Any]:
        """Everything but the arrays and the detail, in plain types."""
        names = "kind stream well run start_s end_s final n_spikes n_active lost_messages method notes metrics"
        return {name: getattr(self, name) for name in names.split()}
