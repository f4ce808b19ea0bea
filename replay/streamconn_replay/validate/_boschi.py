"""Boschi et al. (2021): thresholds on TSPE, and the topology that they recover."""

from typing import Any

import numpy as np

from streamconn.analysis import WellAnalysis
from streamconn.measures import measure_network
from streamconn.results import Result
from streamconn.settings import Settings
from streamconn_replay.simulate import Culture, make
from streamconn_replay.validate._analysis import (
    as_edges,
    defaults,
    recorded,
    score_cells,
    true_topology,
    using,
    weights,
)
from streamconn_replay.validate._score import compare, roc, score, signs
from streamconn_replay.validate._trial import Plot, Trial

_DURATION_S = 600
_PUBLISHED = {
    "random": [
        ("DDT", "accuracy", "0.993"),
        ("DDT", "links", "20,377 of 20,000"),
        ("hard", "links", "17,095"),
        ("DDT", "exc share", "near 0.8"),
    ],
    "small-world": [("true", "SWI", "1.83"), ("DDT", "SWI", "1.67"), ("hard", "SWI", "1.37")],
    "scale-free": [("true", "hubs", "49"), ("DDT", "hubs", "52")],
    "modular": [],
}


def boschi(trial: Trial) -> None:
    """Thresholds on 500 Izhikevich neurons, 10 min (Boschi et al. 2021)

    Hard, density, shuffle and DDT are as published, with no floor on z; "graph" and "connectome" are the defaults.
    Three things lower our DDT's accuracy: STDP takes most of our weights to their floor, the authors' code
    differs from their paper, and they dropped inhibitory-to-inhibitory pairs by knowing the cell types. The true
    SWI and hubs depend on how the networks are drawn, so compare each method with our own truth. A threshold
    that loses links evenly, as the hard one does here, hardly moves the SWI.
    """
    for topology in trial.some(list(_PUBLISHED)):
        trial.doing(topology)
        culture = make("boschi", topology=topology, seed=trial.seed)
        analysis = recorded(culture, _DURATION_S)
        results = _thresholded(analysis, with_shuffle=topology == "random" and not trial.quick) | defaults(analysis)
        rows = {"true": _true_cells(culture)}
        for method, result in results.items():
            detail = result.detail or analysis.detailed(result).detail
            rows[method] = score_cells(score(result, culture.wiring)) | _shape_cells(result.metrics, detail["topology"])
        for method, cells in rows.items():
            trial.row(f"The {topology} network", {"method": method, **cells})
        for method, column, published in _PUBLISHED[topology]:
            trial.compare(f"{topology}: {method} {column}", rows[method][column], published)
        _require(trial, topology, rows)
        if topology == "random":
            _detail_random(trial, culture, analysis, results)
        else:
            networks = {"true": culture.wiring} | {name: results[name] for name in ("hard", "DDT", "connectome")}
            lines = {name: _degree_curve(edges) for name, edges in networks.items()}
            trial.findings.plots.append(Plot(topology, "degree, in and out", "neurons above", lines))


def degree(trial: Trial) -> None:
    """Accuracy against the random network's degree (Boschi et al. 2021)

    The range of degrees is our choice. Weights stay as they are at degree 40, so denser networks fire faster
    and have more indirect paths, which a pairwise threshold takes for links.
    """
    for links in trial.some((20, 30, 40, 50, 60)):
        trial.doing(f"degree {links}")
        culture = make("boschi", degree=links, seed=trial.seed)
        analysis = recorded(culture, _DURATION_S)
        results = _thresholded(analysis, with_shuffle=False) | defaults(analysis)
        accuracy = {method: score(result, culture.wiring).accuracy for method, result in results.items()}
        trial.row("Accuracy", {"degree": links, **accuracy})
    trial.plot("Accuracy", "degree", list(results), "accuracy")
    for method, published in (("DDT", "at least 0.97"), ("connectome", "")):
        trial.compare(f"least {method} accuracy", min(r[method] for r in trial.findings.tables["Accuracy"]), published)


def _detail_random(trial: Trial, culture: Culture, analysis: WellAnalysis, results: dict[str, Result]) -> None:
    weight, true = weights(analysis, 500), signs(culture.wiring, 500)
    for sign, kind in ((1, "excitatory"), (-1, "inhibitory")):
        trial.compare(f"random: TSPE AUC, {kind}", roc(sign * weight, true == sign).auc)
    for method in ("hard", "DDT", "connectome"):
        trial.confusion(f"random, {method}", score(results[method], culture.wiring))
    fixed = make("boschi", seed=trial.seed, stdp_s=0)
    found = signs(using(recorded(fixed, _DURATION_S), min_z=0, ddt_rule="code").graph(), 500)
    found[400:, 400:] = 0
    trial.compare("random: DDT accuracy with no STDP, as coded, given types", compare(found, true).accuracy, "0.993")


def _thresholded(analysis: WellAnalysis, *, with_shuffle: bool) -> dict[str, Result]:
    """The paper's methods. The density threshold keeps as many links of each sign as DDT found."""
    ddt = using(analysis, min_z=0).graph()
    n_pairs = ddt.n_active * (ddt.n_active - 1)
    shares = {f"density_{sign}": ddt.metrics[f"n_{sign}"] / n_pairs for sign in ("excitatory", "inhibitory")}
    names = ["hard", "density", *["shuffle"] * with_shuffle]
    return {name: using(analysis, threshold=name, min_z=0, **shares).graph() for name in names} | {"DDT": ddt}


def _true_cells(culture: Culture) -> dict[str, Any]:
    edges, n = as_edges(culture.wiring), culture.layout.n_channels
    scores = {"links": len(edges), "accuracy": None, "MCC exc": None, "MCC inh": None}
    return scores | _shape_cells(measure_network(n, edges, Settings())[0], true_topology(n, culture.wiring))


def _shape_cells(metrics: dict[str, Any], topology: dict[str, Any]) -> dict[str, Any]:
    return {
        "exc share": metrics["excitatory_fraction"],
        "E/I": metrics["ei_ratio"],
        "SWI": metrics["swi"],
        "hubs": topology["n_hubs"],
        "modularity": topology["modularity"],
    }


def _require(trial: Trial, topology: str, rows: dict[str, dict[str, Any]]) -> None:
    ours = rows["connectome"]
    if topology == "random":
        trial.require("random: connectome accuracy", ours["accuracy"], ">=", 0.997)
    trial.require(f"{topology}: connectome accuracy above DDT's", ours["accuracy"], ">", rows["DDT"]["accuracy"])
    for column in ("E/I", "SWI") if topology in ("random", "small-world") else ():
        error = None if ours[column] is None else 100 * abs(ours[column] / rows["true"][column] - 1)
        trial.require(f"{topology}: connectome {column} error, %", error, "<=", 5)


def _degree_curve(edges: Any) -> tuple[list[float], list[Any]]:
    degrees = np.sort(np.bincount(np.r_[edges.source, edges.target]))[::-1]
    return degrees[degrees > 0].tolist(), list(range(np.count_nonzero(degrees)))
