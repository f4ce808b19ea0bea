"""A well's own controls: its edges in a copy without connections, and in its odd and its even minutes."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from streamconn.analyzer import Analyzer
from streamconn.correlograms import Window
from streamconn.inference import fit_graph, fit_lasso, without_synapses
from streamconn.results import Result
from streamconn.settings import Settings
from streamconn.spikes import Layout
from streamconn.study._summary import CONTROLS
from streamconn.support import Ints, serial_blas

_MOST_QUICK_NODES = 256
_MOST_QUICK_SPIKES = 5_000_000
_LONGEST_QUICK_S = 6 * 3600


@dataclass(frozen=True)
class Trains:
    """The nodes' spikes, with the time that was not observed cut out."""

    samples: Ints
    nodes: Ints
    n_samples: int
    rate_hz: float
    layout: Layout

    @classmethod
    def of(cls, window: Window) -> Self:
        chunks = [np.empty((2, 0), np.int64), *(np.stack([window.elapsed(s), n]) for s, n in window.chunks())]
        samples, nodes = np.concatenate(chunks, axis=1)
        x_um, y_um = window.positions_um.T
        layout = Layout.of(window.n_nodes, x_um=x_um, y_um=y_um, sorted_units=True)  # Nodes are not grouped again.
        return cls(samples, nodes, window.n_samples, window.rate_hz, layout)


def are_quick(window: Window, settings: Settings) -> bool:
    """The controls repeat the fits three times, which costs little only where the fits are a small part of the work."""
    is_small = window.n_nodes <= _MOST_QUICK_NODES and window.n_spikes.sum() <= _MOST_QUICK_SPIKES
    is_fast = settings.refit == "lasso" and settings.threshold != "shuffle"
    return bool(is_small) and is_fast and window.duration_s <= _LONGEST_QUICK_S


def run_controls(trains: Trains, settings: Settings) -> dict[str, dict[str, Any]]:
    """By kind of network, the columns that docs/studies.md explains."""
    random = np.random.default_rng(settings.seed)
    samples, nodes = without_synapses(random, trains.samples, trains.nodes, trains.n_samples, trains.rate_hz)
    unconnected = _edges(replace(trains, samples=samples, nodes=nodes), settings)
    minute = round(60 * trains.rate_hz)
    halves = [
        _edges(_alternate(trains, minute, parity), settings) for parity in (0, 1) if trains.n_samples >= 2 * minute
    ]
    controls = {}
    for kind, edges in unconnected.items():
        odd, even = (half[kind] for half in halves) if halves else (np.empty(0), np.empty(0))
        n_both, n_found = np.intersect1d(odd, even).size, odd.size + even.size
        controls[kind] = dict(zip(CONTROLS, (edges.size, 2 * n_both / n_found if n_found else None), strict=True))
    return controls


def in_words(result: Result, control: dict[str, Any]) -> str:
    n_real, n_false, agreement = result.source.size, control["control_edges"], control["agreement"]
    words = (
        f"A copy of this recording that keeps its rates and bursts but has no connections gives {n_false:,} "
        f"edge{'s' * (n_false != 1)}, against {n_real:,} in the recording itself"
    )
    if n_real and n_false >= n_real:
        words += ", so these edges are no evidence of connections"
    elif n_real and n_false:
        words += f", so expect about {max(round(100 * n_false / n_real), 1)} % of these to be false"
    if agreement is None:
        return f"{words}."
    return (
        f"{words}. Of the edges found in its odd minutes alone or its even minutes alone, {100 * agreement:.0f} % are "
        f"found in the other half too{': a longer recording would give a steadier network' * (agreement < 0.5)}."
    )


def _alternate(trains: Trains, length: int, parity: int) -> Trains:
    """Every other stretch of this length, joined up."""
    stretch, within = np.divmod(trains.samples, length)
    keep, (n_pairs, rest) = stretch % 2 == parity, divmod(trains.n_samples, 2 * length)
    n_samples = n_pairs * length + min(max(rest - parity * length, 0), length)
    return replace(
        trains, samples=(stretch // 2 * length + within)[keep], nodes=trains.nodes[keep], n_samples=n_samples
    )


@serial_blas
def _edges(trains: Trains, settings: Settings) -> dict[str, Ints]:
    """By kind, a number for each edge that tells its ends and its sign."""
    # The papers' refits are not controlled: one needs synaptic events, which no copy has, and both are slow.
    fits = {"graph": fit_graph, "connectome": fit_lasso} if settings.refit == "lasso" else {"graph": fit_graph}
    if trains.layout.n_channels < 2:
        return dict.fromkeys(fits, np.empty(0, np.int64))
    settings = settings.changed(wells=(), exclude=(), min_rate_hz=0)  # The nodes are already chosen.
    analyzer = Analyzer(trains.layout, trains.rate_hz, window_s=None, settings=settings, start_s=0)
    analyzer.push(trains.samples, trains.nodes, trains.n_samples)
    window, found = analyzer.window(frozen=True), {}
    for kind, fit in fits.items():
        edges, channels = fit(window, settings).edges, window.channels.astype(np.int64)
        found[kind] = (channels[edges.source] * trains.layout.n_channels + channels[edges.target]) * 2 + (
            edges.weight > 0
        )
    return found
