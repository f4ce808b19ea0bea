"""From one well's window to its results."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamconn.correlograms import Window
from streamconn.inference import Edges, Fit, Workspace, fit_glm, fit_graph, fit_lasso, fit_mclrl
from streamconn.measures import describe_activity, describe_topology, measure_network
from streamconn.results import Kind, Result, ranked
from streamconn.settings import Settings
from streamconn.support import serial_blas

_REFITS = {"lasso": fit_lasso, "mclrl": fit_mclrl, "glm": fit_glm}


@dataclass
class WellAnalysis:
    """Over a frozen window, this may run on any thread while its Analyzer moves on."""

    window: Window
    settings: Settings
    notes: list[str]
    common: dict[str, Any]  # The fields of a Result that do not depend on the window's nodes.
    _activity: dict[str, Any] | None = None

    @serial_blas
    def graph(self, workspace: Workspace | None = None) -> Result:
        return self._result("graph", fit_graph(self.window, self.settings, workspace))

    @serial_blas
    def connectome(self) -> Result:
        fit = _REFITS[self.settings.refit](self.window, self.settings)
        return self.detailed(self._result("connectome", fit))

    def detailed(self, result: Result) -> Result:
        """`result`, which must be of this window, with the costly measures."""
        source, target = np.searchsorted(result.nodes, [result.source, result.target])
        edges = Edges(source, target, result.weight, result.delay_ms, result.z)
        topology, notes = describe_topology(self.window.n_nodes, edges, self.window.positions_um, self.settings)
        if self._activity is None:
            self._activity = describe_activity(self.window, self.settings)
        return replace(result, detail={"topology": topology, "activity": self._activity, "notes": notes})

    def _result(self, kind: Kind, fit: Fit) -> Result:
        window, edges = self.window, fit.edges
        metrics, metric_notes = measure_network(window.n_nodes, edges, self.settings)
        return Result(
            kind=kind,
            start_s=window.start_s,
            end_s=window.end_s,
            final=False,
            n_active=window.n_nodes,
            method=fit.method,
            observed_s=window.duration_s,
            metrics=metrics,
            source=window.channels[edges.source],
            target=window.channels[edges.target],
            weight=edges.weight,
            delay_ms=edges.delay_ms,
            z=edges.z,
            nodes=window.channels,
            rates_hz=(window.n_spikes / window.duration_s).astype(np.float32),
            merged=window.merged.channels.astype(np.uint32),
            same_as=window.merged.same_as.astype(np.uint32),
            merged_rates_hz=(window.merged.n_spikes / window.duration_s).astype(np.float32),
            **ranked([*self.notes, *fit.notes, *metric_notes]),
            **self.common,
        )
