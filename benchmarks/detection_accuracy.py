"""Which spikes the detector finds: on SpikeInterface's generator, on real voltages, and on a rendered culture.

None of the generator's seeds and noise levels here was used to choose the detector's constants.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.signal import find_peaks

from benchmarks.measure import Row
from benchmarks.voltages import RATE_HZ, filtered, generated, ours, peers
from streamconn import Analyzer
from streamconn.detection import SpikeDetector
from streamconn_replay.simulate import make, render
from streamconn_replay.validate import score

LARGE_UV = 80
CHIPS = [(42, 5, 101), (42, 8, 102), (42, 12, 103), (42, 18, 104), (60, 12, 105)]  # Pitch, noise and seed.


def _scores(recording, sorting, pitch_um: float, samples: np.ndarray, channels: np.ndarray) -> tuple[float, ...]:
    """Recall of large spikes and of all, and precision. Each detection can match one true spike, within 0.5 ms
    and on its loudest electrode or one of the eight around that."""
    points, true = recording.get_channel_locations(), sorting.to_spike_vector()
    troughs = recording.templates.min(axis=1)[true["unit_index"]]
    depths, places = -troughs.min(axis=1), points[troughs.argmin(axis=1)]
    is_used, is_found = np.zeros(samples.size, bool), np.zeros(true.size, bool)
    for k in np.argsort(-depths):
        near = np.arange(*np.searchsorted(samples, true["sample_index"][k] + np.array([-10, 11])))
        apart_um = np.where(is_used[near], np.inf, np.hypot(*(points[channels[near]] - places[k]).T))
        if apart_um.min(initial=np.inf) < 1.5 * pitch_um:
            is_used[near[apart_um.argmin()]] = is_found[k] = True
    return is_found[depths > LARGE_UV].mean(), is_found.mean(), is_used.mean()


def on_the_generator(quick: bool) -> Iterator[Row]:
    for pitch_um, noise_uv, seed in CHIPS[: 1 if quick else None]:
        recording, sorting = generated(8 if quick else 16, pitch_um, 8, noise_uv, seed)
        given = recording.get_traces(), recording.get_channel_locations(), RATE_HZ
        peaks = peers(*filtered(*given))
        large, every, precision = _scores(recording, sorting, pitch_um, *ours(*given))
        peer = _scores(recording, sorting, pitch_um, peaks["sample_index"], peaks["channel_index"])
        name = f"pitch {pitch_um} um, noise {noise_uv} uV: recall above {LARGE_UV} uV"
        yield Row(name, large, "", 0.98, remark=f"SpikeInterface {peer[0]:.3f}")
        yield Row("  recall of all", every, "", remark=f"SpikeInterface {peer[1]:.3f}")
        yield Row("  precision", precision, "", 0.99, remark=f"SpikeInterface {peer[2]:.3f}")


def _shared(name: str, samples: np.ndarray, others: np.ndarray) -> Row:
    """Those of `samples` that have one of `others` within 8 samples, which is half a millisecond."""
    n_shared = np.count_nonzero(np.abs(samples[:, None] - others).min(axis=1) <= 8)
    return Row(name, n_shared / samples.size, "", remark=f"{n_shared} of {samples.size}")


def on_real_voltages(folder: Path) -> Iterator[Row]:
    locust = np.fromfile(folder / "locust_trial_01.raw", "<i2").reshape(-1, 4)
    given = locust, np.array([[0.0, 0], [25, 0], [0, 25], [25, 25]]), 15_000
    recording, noise = filtered(*given)
    found, peaks = ours(*given)[0], peers(recording, noise)
    yield _shared("locust: ours that SpikeInterface has", found, peaks["sample_index"])
    for least in (5, 7):
        deep = peaks["sample_index"][-peaks["amplitude"] > least * noise[peaks["channel_index"]]]
        yield _shared(f"  its peaks beyond {least} deviations that we have", deep, found)
    purkinje = np.fromfile(folder / "purkinje_cell_attached.raw", "<f4")
    given = purkinje[:, None], np.zeros((1, 2)), 15_000
    troughs = find_peaks(-purkinje, height=0.25, prominence=0.25)[0]  # The raw trace is clean enough to be the truth.
    for who, found in (("ours", ours(*given)[0]), ("SpikeInterface", peers(*filtered(*given))["sample_index"])):
        yield _shared(f"Purkinje cell, {who}: troughs of the raw trace found", troughs, found)
        yield _shared("  detections that are such troughs", found, troughs)


def on_a_rendered_culture(preset: str, neurons: int, duration_s: float) -> Row:
    culture = make(preset, neurons=neurons, seed=11)
    detector, true = SpikeDetector(culture.layout, RATE_HZ), culture.record(duration_s)
    blocks = render(culture, duration_s)
    mccs = []
    for batches, rate_hz in (([*map(detector.push, blocks), detector.finish()], RATE_HZ), ([true], culture.rate_hz)):
        analyzer = Analyzer(culture.layout, rate_hz, window_s=None)
        for gap in detector.take_gaps():
            analyzer.skip(gap.start / rate_hz, gap.stop / rate_hz)
        for batch in batches:
            analyzer.push(batch.samples, batch.channels, until=batch.until)
        mccs.append(score(analyzer.connectome(), culture.wiring).mcc)
    remark = f"{mccs[0]:.3f} against {mccs[1]:.3f}"
    return Row(f"{preset}, {neurons} neurons: MCC lost by detection", mccs[1] - mccs[0], "", None, 0.05, remark)


def run(quick: bool) -> Iterator[Row]:
    yield from on_the_generator(quick)
    if folder := os.environ.get("STREAMCONN_SAMPLE_DATA"):
        yield from on_real_voltages(Path(folder, "voltage"))
    for preset in ("demo", "mea-4k"):
        yield on_a_rendered_culture(preset, 100, 10 if quick else 300)
