"""Other people's recordings, simulated and real, and the length of window that inference needs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamconn.recordings import open_recording
from streamconn.spikes import SpikeBatch
from streamconn.support import InputError
from streamconn_replay.simulate import joined, make
from streamconn_replay.validate import _trains
from streamconn_replay.validate._analysis import counted, defaults, fed, recorded, score_cells, using, weights
from streamconn_replay.validate._score import roc, score, signs
from streamconn_replay.validate._trial import Trial

_DE_BLASI, _SCALE_FREE = "ExampleSpikeTrain.mat", "new_sim7_100.mat"
# A name, the file, the seconds used, the connectome's least MCC by sign, and what was published.
_KNOWN = (
    ("Ren", "ren_simulation_*.npz", None, {"exc": 0.95}, "0.81 (GLMCC)"),
    ("De Blasi, 1 h", _DE_BLASI, None, {"exc": 0.98, "inh": 0.95}, ""),
    ("De Blasi, 10 min", _DE_BLASI, 600, {"exc": 0.88}, ""),
    ("Scale-free, 10 min", _SCALE_FREE, 600, {"exc": 0.8}, ""),
    ("Scale-free, 30 min", _SCALE_FREE, 1800, {"exc": 0.85}, ""),
    ("Scale-free, 1 h", _SCALE_FREE, None, {"exc": 0.9}, ""),
    ("Ren, both signs", "simulated data_20 neurons.mat", None, {"exc": 0.87, "inh": 0.9}, ""),
)
_CULTURES = {"cortex": "C57_CTX_G2CEPHYS1_TC11_DIV21_B.h5", "hippocampus": "C57_TC191_G2CEPHYS3_DIV21_C.h5"}
_SIMULATED: dict[str, dict[str, Any]] = {
    "Boschi, 100 of 500": {},
    "Quiet, 100 of 500": {"noise": 3.1, "excitation": 5, "stdp_s": 0},
}
_MINUTES = (1, 2, 5, 10, 20, 30, 60)
_ENOUGH_MCC = 0.9


def known(trial: Trial) -> None:
    """Other groups' simulations with known wiring

    De Blasi et al. (2019) recorded 100 of 1000 Izhikevich neurons, in a random and in a scale-free network. Ren et al.
    (2020) have 20 neurons; the version of Donner et al. (2024) has no inhibition. AUC is that of TSPE for links of
    either sign, before any threshold.
    """
    for case, pattern, duration_s, least, published in trial.some(_KNOWN):
        for path in trial.files(pattern)[:1]:
            trial.doing(case)
            recording = open_recording(path, time_unit="ms" if pattern.startswith("simulated") else None)
            if recording.wiring is None:
                raise InputError(f"{path} holds no true wiring: take it out of the --data folder")
            analysis, n = recorded(recording, duration_s), recording.layout.n_channels
            for method, result in {"DDT": using(analysis, min_z=0).graph(), **defaults(analysis)}.items():
                found = score(result, recording.wiring)
                trial.row("Scores", {"recording": case, "method": method, **score_cells(found)})
            trial.confusion(f"{case}, connectome", found)
            curve = roc(np.abs(weights(analysis, n)), signs(recording.wiring, n) != 0)
            trial.compare(f"TSPE AUC: {case}", curve.auc)
            for sign, bound in least.items():
                mcc = score_cells(found)[f"MCC {sign}"]
                trial.require(f"connectome MCC {sign}: {case}", mcc, ">=", bound, published)


def cultures(trial: Trial) -> None:
    """Real cultures, whose wiring nobody knows (Charlesworth et al. 2015)

    Agreement is the share of the odd and the even minutes' edges that both have, with the same sign; chance
    is what as many random edges would give. Moving every spike by up to 10 ms erases synaptic timing, so an
    edge that survives it reflects slower co-activity. "After" counts all edges found in the jittered spikes.
    """
    rng = np.random.default_rng(trial.seed)
    for name in trial.some(list(_CULTURES)):
        for path in trial.files(_CULTURES[name])[:1]:
            trial.doing(name)
            recording = open_recording(path)
            batch, rate_hz, n = joined(list(recording.batches())), recording.rate_hz, recording.layout.n_channels
            halves = [_trains.alternate(batch, round(60 * rate_hz), parity) for parity in (0, 1)]
            versions = [batch, *halves, _trains.jittered(rng, batch, rate_hz / 100)]
            results = [defaults(counted(recording.layout, rate_hz, version)) for version in versions]
            for kind, result in results[0].items():
                whole, odd, even, jittered = (signs(found[kind], n) for found in results)
                n_edges, mean = int(np.count_nonzero(whole)), max(np.count_nonzero([odd, even]) / 2, 1)
                by_chance = sum(np.sum(odd == s) * np.sum(even == s) for s in (-1, 1)) / result.n_active**2
                cells = {
                    "edges": n_edges,
                    "agreement": np.sum(odd * even > 0) / mean,
                    "chance": by_chance / mean,
                    "survive": int(np.sum(whole * jittered > 0)),
                    "after": int(np.count_nonzero(jittered)),
                }
                trial.row("Odd against even minutes, and jitter", {"culture": name, "result": kind, **cells})


def window(trial: Trial) -> None:
    """How long a window excitation and inhibition need

    Inhibition shows only as missing coincidences, whose expected number grows with the product of the two
    rates: at half the rate it can need four times as long. A dash means that no window tried was enough.
    """
    minutes = _MINUTES[:3] if trial.quick else _MINUTES
    for name, source, batches in _sources(trial, 60 * minutes[-1]):
        analyzer, rows = fed(source.layout, source.rate_hz, batches), []
        for length in minutes:
            trial.doing(f"{name}, {length} min")
            row: dict[str, Any] = {"minutes": length}
            for kind, result in defaults(analyzer.frozen_analysis(None, min(60 * length, analyzer.until_s))).items():
                found = score(result, source.wiring)
                row |= {f"{kind} exc": found.mcc_excitatory, f"{kind} inh": found.mcc_inhibitory}
            rows.append(row)
        table = f"{name}, {result.rates_hz.mean():.1f} Hz"
        trial.findings.tables[table] = rows
        trial.plot(table, "minutes", list(row)[1:], "MCC", log_x=True)
        for sign in ("exc", "inh"):
            enough = (row["minutes"] for row in rows if row[f"connectome {sign}"] >= _ENOUGH_MCC)
            trial.compare(f"minutes to connectome MCC {sign} {_ENOUGH_MCC}: {name}", next(enough, None))


def _sources(trial: Trial, duration_s: float) -> Iterator[tuple[str, Any, Iterator[SpikeBatch]]]:
    for name in trial.some(list(_SIMULATED)):
        culture = make("boschi", seed=trial.seed, observed=100, **_SIMULATED[name])
        yield name, culture, culture.long_batches(duration_s)
    for path in [] if trial.quick else trial.files(_DE_BLASI)[:1]:
        recording = open_recording(path)
        yield "De Blasi, 100 of 1000", recording, recording.batches()
