"""Nieus et al. (2022): MCLRL, from spikes and synaptic events."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamconn.inference import Model
from streamconn_replay.simulate import make
from streamconn_replay.validate._analysis import recorded
from streamconn_replay.validate._score import Score, score
from streamconn_replay.validate._trial import Plot, Trial

_NETWORKS: dict[str, dict[str, Any]] = {
    "20 random": {},
    "20 Gaussian": {"topology": "gaussian"},
    "20 clustered": {"topology": "clustered"},
    "100 random": {"neurons": 100},
    "20 of 100": {"neurons": 100, "observed": 20},
}
# The levels of noise, and the grid that goes with them, are those in the authors' scripts.
_FALSE_EVENTS: dict[str, dict[str, Any]] = {
    f"{epsps} + {ipsps} Hz": {"false_epsps": epsps, "false_ipsps": ipsps}
    for epsps, ipsps in ((0, 30), (30, 60), (60, 120), (240, 480))
}
_FLIPPED: dict[str, dict[str, Any]] = {f"{share:.0%} of IPSPs": {"flipped": share} for share in (0.2, 0.5, 0.9)}
_LAMBDAS = [1 / c for c in (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1, 1.2, 1.5, 2, 3, 5, 10)]


def nieus(trial: Trial) -> None:
    """MCLRL on Hill-Tononi neurons, 5 s (Nieus et al. 2022)

    Each figure is the mean of 10 networks; noise is added to those of 20 random neurons. The authors' MCC, used
    here, overlooks edges found with the wrong sign; "3 classes" counts them, at the Dale lambda. As in their
    code, events are written from the true wiring, which is far easier than detecting them in a voltage. The peak
    takes the truth to find; our Dale lambda, unlike theirs, uses no cell types.
    """
    networks = _sweep(trial, "Networks", _NETWORKS)
    for row in networks[:4]:
        trial.compare(f"peak MCC: {row['case']}", row["peak MCC"], "above 0.98")
        trial.compare(f"MCC at the Dale lambda: {row['case']}", row["Dale MCC"], "above 0.94")
    for title, cases in (("False EPSPs + IPSPs", _FALSE_EVENTS), ("Flipped signs", _FLIPPED)):
        peaks = [row["peak MCC"] for row in _sweep(trial, title, cases)]
        trial.compare(f"mean peak MCC: {title}", float(np.mean(peaks)), "above 0.95")


def _sweep(trial: Trial, title: str, cases: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    lines = {}
    for case in trial.some(list(cases)):
        trial.doing(case)
        seeds = range(10 * trial.seed, 10 * trial.seed + (2 if trial.quick else 10))
        paths, at_dale = zip(*(_fit(cases[case], seed) for seed in seeds), strict=True)
        cells = {
            "peak MCC": np.max(paths, axis=1).mean(),
            "Dale MCC": np.mean([found.mcc_nieus for found in at_dale]),
            "3 classes": np.mean([found.mcc for found in at_dale]),
            "accuracy": np.mean([found.accuracy for found in at_dale]),
        }
        trial.row(title, {"case": case, **cells})
        lines[case] = _LAMBDAS, np.mean(paths, axis=0).tolist()
        if not cases[case]:
            trial.confusion(f"{case}, Dale lambda", Score(np.sum([found.confusion for found in at_dale], axis=0)))
    trial.findings.plots.append(Plot(title, "lambda", "MCC", lines, log_x=True))
    return trial.findings.tables[title]


def _fit(options: dict[str, Any], seed: int) -> tuple[list[float], Score]:
    """MCC along the lambda path, and the score at the Dale plateau."""
    culture = make("nieus", seed=seed, **options)
    analysis = recorded(culture, 10 if options.get("topology") == "clustered" else 5, refit="mclrl")
    dale, channels = analysis.connectome(), analysis.window.channels
    path = (
        replace(dale, source=channels[edges.source], target=channels[edges.target], weight=edges.weight)
        for edges in Model(analysis.window, analysis.settings).path(_LAMBDAS)
    )
    return [score(result, culture.wiring).mcc_nieus for result in path], score(dale, culture.wiring)
