"""What comes out: one well's network over one window."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from streamconn.spikes import Layout

if TYPE_CHECKING:
    import networkx
    import pandas
    import scipy.sparse
    from matplotlib.axes import Axes

__all__ = ["Result"]

Kind = Literal["graph", "connectome", "coactivity"]


class Doubt(IntEnum):
    """What a caution puts in doubt, the most serious first."""

    ALL = 0  # There is nothing to judge.
    DATA = 1  # Spikes are faulty or missing.
    EDGES = 2  # The network is unreliable.
    MEASURE = 3  # One number is.


class Caution(str):
    """A note that must stand beside the numbers. Any other note is a remark."""

    doubt: Doubt

    def __new__(cls, text: str, doubt: Doubt = Doubt.MEASURE) -> Self:
        caution = super().__new__(cls, text)
        caution.doubt = doubt
        return caution


def ranked(notes: Iterable[str]) -> dict[str, Any]:
    """A Result's `notes` and `cautions`. Where there is nothing to judge, only what explains that is said."""
    notes = list(dict.fromkeys(notes))
    cautions = sorted((note for note in notes if isinstance(note, Caution)), key=lambda note: note.doubt)
    remarks = [note for note in notes if not isinstance(note, Caution)]
    if cautions and cautions[0].doubt == Doubt.ALL:
        cautions, remarks = [note for note in cautions if note.doubt <= Doubt.DATA], []
    return {"notes": [*map(str, cautions), *remarks], "cautions": [*map(str, cautions)]}


def optional(module: str) -> Any:
    """Import a library that streamconn does not install."""
    try:
        return import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise ImportError(f"this needs {library}, which is optional: pip install {library}") from error


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """One network over `[start_s, end_s)`, of which `observed_s` seconds were recorded.

    Edges are five parallel arrays, sorted by source and then target, which are channel numbers. `weight` is
    negative for inhibition. Co-activity has no direction, and lists each pair once. `nodes` are the channels active
    enough to be analysed, and `rates_hz` their firing rates. The electrode `merged[k]` is no node, because it hears
    the same neuron as the node `same_as[k]`.

    In `metrics`, what is undefined is None, with the reason in `notes`. Those come most serious first, and begin
    with the `cautions`, which belong beside any number that is quoted. `detail` holds the costly measures
    (`topology`, `activity`), or is empty where they were not asked for.
    """

    kind: Kind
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
    observed_s: float = -1.0  # By default, all of the window.
    cautions: list[str] = field(default_factory=list)
    merged: NDArray[np.uint32] = field(default_factory=lambda: np.empty(0, np.uint32))
    same_as: NDArray[np.uint32] = field(default_factory=lambda: np.empty(0, np.uint32))
    merged_rates_hz: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))

    def __post_init__(self) -> None:
        if self.observed_s < 0:
            object.__setattr__(self, "observed_s", self.end_s - self.start_s)

    def to_sparse(self) -> "scipy.sparse.csr_array":
        """The weights as a matrix over all channels: `matrix[source, target]`. Co-activity's is symmetric."""
        from scipy.sparse import csr_array

        n = self.layout.n_channels
        matrix = csr_array((self.weight, (self.source, self.target)), shape=(n, n))
        return csr_array(matrix + matrix.T) if self.kind == "coactivity" else matrix

    def to_networkx(self) -> "networkx.Graph":
        """A graph on channel numbers, which is directed except for co-activity.

        Nodes carry `label`, `rate_hz` and, where known, `x_um` and `y_um`; edges `weight`, `delay_ms` and `z`.
        """
        import networkx

        graph_type = networkx.Graph if self.kind == "coactivity" else networkx.DiGraph
        graph = graph_type(kind=self.kind, well=self.well, start_s=self.start_s, end_s=self.end_s)
        for node, rate_hz in zip(self.nodes.tolist(), self.rates_hz.tolist(), strict=True):
            graph.add_node(node, label=self.layout.labels[node], rate_hz=rate_hz)
            if np.isfinite(self.layout.x_um[node]):
                graph.add_node(node, x_um=float(self.layout.x_um[node]), y_um=float(self.layout.y_um[node]))
        columns = (self.source, self.target, self.weight, self.delay_ms, self.z)
        for source, target, weight, delay_ms, z in zip(*(c.tolist() for c in columns), strict=True):
            graph.add_edge(source, target, weight=weight, delay_ms=delay_ms, z=z)
        return graph

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for each edge, with the channels' labels as `source` and `target`."""
        labels = np.array(self.layout.labels, object)
        ends = {"well": self.well, "source": labels[self.source], "target": labels[self.target]}
        return optional("pandas").DataFrame(ends | {"weight": self.weight, "delay_ms": self.delay_ms, "z": self.z})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the network on the electrodes' positions, or on a circle if those are unknown."""
        ax = ax or optional("matplotlib.pyplot").subplots(figsize=(6, 6), layout="constrained")[1]
        from streamconn._drawing import draw_network

        draw_network(self, ax)
        return ax

    def summary(self) -> dict[str, Any]:
        """Everything but the arrays and the detail, in plain types."""
        names = "kind stream well run start_s end_s final n_spikes n_active lost_messages method notes metrics"
        return {name: getattr(self, name) for name in [*names.split(), "observed_s", "cautions"]}
