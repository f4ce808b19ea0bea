"""Pastore et al. (2018): FNCCH against the plain cross-correlation histogram."""

from typing import Any

import numpy as np

from streamconn_replay.simulate import make
from streamconn_replay.validate._analysis import recorded, score_cells, using, weights
from streamconn_replay.validate._score import roc, score, signs
from streamconn_replay.validate._trial import Plot, Trial

_ESTIMATORS: dict[str, dict[str, Any]] = {
    "FNCCH": {"estimator": "fncch"},
    "FNCCH, 12 ms": {"estimator": "fncch", "max_delay_ms": 13},
    "NCCH": {"estimator": "ncch"},
    "NCCH, 12 ms": {"estimator": "ncch", "max_delay_ms": 13},
    "TSPE": {},
}
_PUBLISHED = {
    ("fncch", "excitatory"): {"AUC": "0.92", "best MCC": "about 0.75"},
    ("fncch", "inhibitory"): {"AUC": "0.98", "best MCC": "about 0.87"},
    ("ncch", "excitatory"): {"AUC": "0.72"},
}


def pastore(trial: Trial) -> None:
    """FNCCH on 1000 Izhikevich neurons, 1 h (Pastore et al. 2018)

    The paper's window of 25 ms may mean lags up to 24 ms, our default, or up to 12 ms. The narrow one misses
    the excitatory delays beyond it. Yet FNCCH keeps one extremum for each unordered pair, so in the wide one
    more inhibitory links are hidden by an excitatory link that runs the other way; "one-way AUC" leaves
    reciprocal pairs out. NCCH cannot see inhibition.
    """
    culture = make("pastore", seed=trial.seed, observed=100 if trial.quick else None)
    trial.doing("simulating")
    analysis = recorded(culture, 300 if trial.quick else 3600)
    true = signs(culture.wiring, culture.layout.n_channels)
    for sign, kind in ((1, "excitatory"), (-1, "inhibitory")):
        trial.doing(f"{kind} ROC")
        lines, grid = {}, np.linspace(0, 1, 101) ** 2
        for name, settings in _ESTIMATORS.items():
            if sign < 0 and name.startswith("NCCH"):
                continue
            strength = sign * weights(using(analysis, **settings), len(true))
            curve, one_way = roc(strength, true == sign), roc(strength, true == sign, among=true * true.T == 0)
            cells = {"AUC": curve.auc, "one-way AUC": one_way.auc, "best MCC": curve.best_mcc}
            trial.row("Before any threshold", {"estimator": name, "links": kind, **cells})
            lines[name] = grid.tolist(), np.interp(grid, curve.false_rate, curve.true_rate).tolist()
            for figure, published in _PUBLISHED.get((settings.get("estimator", ""), kind), {}).items():
                trial.compare(f"{kind} {figure}: {name}", cells[figure], published)
        trial.findings.plots.append(Plot(f"ROC, {kind}", "false positive rate", "true positive rate", lines))
    for name, infer in (
        ("FNCCH, hard", using(analysis, estimator="fncch", threshold="hard", min_z=0).graph),
        ("default graph", analysis.graph),
        ("connectome", analysis.connectome),
    ):
        trial.doing(name)
        found = score(infer(), culture.wiring)
        trial.row(f"Against {found.n_true:,} true links", {"method": name, **score_cells(found)})
        trial.confusion(name, found)
