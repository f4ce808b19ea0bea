"""Spikes counted once by an Analyzer, and then given to any method."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamconn.analysis import WellAnalysis
from streamconn.analyzer import Analyzer
from streamconn.inference import Edges, estimate
from streamconn.measures import describe_topology
from streamconn.recordings import Recording, Wiring
from streamconn.results import Result
from streamconn.settings import Settings
from streamconn.spikes import Layout, SpikeBatch
from streamconn_replay.simulate import Culture
from streamconn_replay.validate._score import Score


def fed(layout: Layout, rate_hz: float, batches: Iterable[SpikeBatch], **settings: Any) -> Analyzer:
    analyzer = Analyzer(layout, rate_hz, window_s=None, settings=Settings(**settings))
    for batch in batches:
        if batch.psp is not None:
            analyzer.push_psp(batch.psp.samples, batch.psp.channels, batch.psp.signs)
        analyzer.push(batch.samples, batch.channels, batch.until)
    return analyzer


def counted(layout: Layout, rate_hz: float, batch: SpikeBatch) -> WellAnalysis:
    return fed(layout, rate_hz, [batch]).frozen_analysis(None, None)


def recorded(source: Culture | Recording, duration_s: float | None, **settings: Any) -> WellAnalysis:
    """The first `duration_s` seconds, or with None the whole of a recording."""
    batches = source.long_batches(duration_s or 0) if isinstance(source, Culture) else source.batches()
    return fed(source.layout, source.rate_hz, batches, **settings).frozen_analysis(None, duration_s)


def using(analysis: WellAnalysis, **settings: Any) -> WellAnalysis:
    """The same counts under other settings, which must keep the bins and need no more lags."""
    return replace(analysis, settings=Settings(**settings))


def defaults(analysis: WellAnalysis) -> dict[str, Result]:
    return {"graph": analysis.graph(), "connectome": analysis.connectome()}


def weights(analysis: WellAnalysis, n_channels: int) -> NDArray[np.float32]:
    """The estimator's weight for every pair of channels, before any threshold."""
    matrix, nodes = np.zeros((n_channels, n_channels), np.float32), analysis.window.channels
    matrix[np.ix_(nodes, nodes)] = estimate(analysis.window, analysis.settings).weight
    return matrix


def as_edges(wiring: Wiring) -> Edges:
    """The true wiring in the form that the topology measures take."""
    weight = wiring.weight.astype(np.float32)
    return Edges(wiring.source, wiring.target, weight, wiring.delay_ms.astype(np.float32), weight)


def true_topology(n_channels: int, wiring: Wiring) -> dict[str, Any]:
    return describe_topology(n_channels, as_edges(wiring), np.full((n_channels, 2), np.nan), Settings())[0]


def score_cells(score: Score) -> dict[str, Any]:
    return {
        "links": score.n_found,
        "accuracy": score.accuracy,
        "MCC exc": score.mcc_excitatory,
        "MCC inh": score.mcc_inhibitory if score.confusion[0].any() else None,
    }
