"""From one well's window to its results."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamconn.correlograms import Window
from streamconn.inference import (
    Coactivity,
    Edges,
    Fit,
    fit_coactivity,
    fit_glm,
    fit_graph,
    fit_lasso,
    fit_mclrl,
)
from streamconn.measures import activity_metrics, describe_activity, describe_topology, measure_network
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
    _spiking: tuple[Coactivity, dict[str, Any], list[str]] | None = None

    @serial_blas
    def graph(self) -> Result:
        return self._result("graph", fit_graph(self.window, self.settings))

    @serial_blas
    def connectome(self) -> Result:
        fit = _REFITS[self.settings.refit](self.window, self.settings)
        return self.detailed(self._result("connectome", fit))

    @serial_blas
    def coactivity(self) -> Result:
        """Its metrics begin with the activity measures, which this is the one kind of result to carry."""
        fit, activity, notes = self._from_spikes()
        result = self._result("coactivity", replace(fit, notes=notes + fit.notes))
        metrics = (
            activity_metrics(activity)
            | {"n_significant": 0 if self._withholds_edges else fit.n_significant}
            | result.metrics
        )
        return self.detailed(replace(result, metrics=metrics))

    @serial_blas
    def detailed(self, result: Result) -> Result:
        """`result`, which must be of this window, with the costly measures."""
        source, target = np.searchsorted(result.nodes, [result.source, result.target])
        edges = Edges(source, target, result.weight, result.delay_ms, result.z)
        window, directed = self.window, result.kind != "coactivity"
        topology, notes = describe_topology(
            window.n_nodes, edges, window.positions_um, self.settings, directed=directed
        )
        _, activity, activity_notes = self._from_spikes()
        return replace(result, detail={"topology": topology, "activity": activity, "notes": activity_notes + notes})

    @property
    def _withholds_edges(self) -> bool:
        return self.window.is_too_coarse and not self.settings.keeps_artefacts

    def _from_spikes(self) -> tuple[Coactivity, dict[str, Any], list[str]]:
        """The co-activity, and the activity with its notes, which every kind's detail shares."""
        if self._spiking is None:
            fit = fit_coactivity(self.window, self.settings)
            self._spiking = fit, *describe_activity(self.window, self.settings, fit)
        return self._spiking

    def _result(self, kind: Kind, fit: Fit) -> Result:
        window, edges = self.window, Edges.empty() if self._withholds_edges else fit.edges
        metrics, metric_notes = measure_network(window.n_nodes, edges, self.settings, directed=kind != "coactivity")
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
