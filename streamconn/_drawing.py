"""A network drawn with matplotlib, which only those who ask for a plot need."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from streamconn.support import Doubles

_MOST_EDGES = 3000  # More hide each other.
_MOST_ARROWS = 300
_EXCITATORY, _INHIBITORY, _TOGETHER = "#d55e00", "#0072b2", "#009e73"


def draw_network(result: Any, ax: Axes) -> None:
    """A node's area follows its firing rate, and an edge's width its weight."""
    places = _places(result, ax)
    shown = np.argsort(-np.abs(result.weight), kind="stable")[:_MOST_EDGES]
    kinds = [("excitatory", _EXCITATORY, 1), ("inhibitory", _INHIBITORY, -1)]
    directed = result.kind != "coactivity"
    for name, colour, sign in kinds if directed else [("firing together", _TOGETHER, 1)]:
        edges = shown[np.sign(result.weight[shown]) == sign]
        if not edges.size:
            continue
        lines = np.stack([places[result.source[edges]], places[result.target[edges]]], axis=1)
        widths = 0.3 + 1.7 * np.abs(result.weight[edges]) / np.abs(result.weight).max(initial=1e-30)
        label = f"{name} ({np.count_nonzero(np.sign(result.weight) == sign):,})"
        ax.add_collection(LineCollection(list(lines), colors=colour, linewidths=widths, alpha=0.6, label=label))
        for source, target in lines if directed and shown.size <= _MOST_ARROWS else []:
            tail, tip = (source + share * (target - source) for share in (0.7, 0.8))
            ax.annotate("", tip, tail, arrowprops={"arrowstyle": "-|>", "color": colour, "linewidth": 0})
    x, y = places.T
    largest = min(120, 12_000 / max(result.nodes.size, 1))
    areas = largest * (0.1 + 0.9 * result.rates_hz / result.rates_hz.max(initial=1e-30))
    ax.scatter(x[result.merged], y[result.merged], s=0.1 * largest, c="0.7", linewidths=0)
    ax.scatter(x[result.nodes], y[result.nodes], s=areas, c="0.15", linewidths=0, zorder=3)
    ax.set_aspect("equal", "datalim")
    title = ", ".join(filter(None, [result.stream, result.well != "all" and f"well {result.well}", result.kind]))
    which = f" (the strongest {shown.size:,} edges)" if shown.size < result.weight.size else ""
    ax.set_title(title + (which if shown.size else " (no edges)"))
    if shown.size:
        ax.legend(fontsize="small")
    if result.cautions:
        text = "\n".join(textwrap.fill(caution, 90) for caution in result.cautions)
        ax.annotate(text, (0, 0), (0, -36), xycoords="axes fraction", textcoords="offset points", va="top", size=8)


def _places(result: Any, ax: Axes) -> Doubles:
    """Each channel's place in the picture, whose axes are set to match."""
    places = np.column_stack([result.layout.x_um, result.layout.y_um])
    if np.isfinite(places[result.nodes]).all():
        ax.set(xlabel="x (µm)", ylabel="y (µm)")
        ax.yaxis.set_inverted(True)
        return places
    angles = np.linspace(0, 2 * np.pi, result.nodes.size, endpoint=False)
    places[:] = np.nan
    places[result.nodes] = np.column_stack([np.sin(angles), np.cos(angles)])
    for node in result.nodes if result.nodes.size <= 64 else []:
        x, y = 1.1 * places[node]
        ax.text(x, y, result.layout.labels[node], ha="center", va="center", size=7)
    ax.update_datalim([(-1.2, -1.2), (1.2, 1.2)])
    ax.set_axis_off()
    return places
