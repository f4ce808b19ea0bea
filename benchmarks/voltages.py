"""What the two stages on spike detection share: inputs, and the two detectors."""

import numpy as np
from spikeinterface.core import NumpyRecording, generate_ground_truth_recording
from spikeinterface.preprocessing import bandpass_filter
from spikeinterface.sortingcomponents.peak_detection import detect_peaks

from streamconn.detection import SpikeDetector
from streamconn.spikes import Layout

RATE_HZ = 20_000


def generated(side: int, pitch_um: float, duration_s: float, noise_uv: float, seed: int):
    """SpikeInterface's recording and true spikes: a square chip, and a neuron at 5 Hz for every four electrodes."""
    return generate_ground_truth_recording(
        durations=[float(duration_s)],
        sampling_frequency=float(RATE_HZ),
        num_channels=side**2,
        num_units=side**2 // 4,
        generate_probe_kwargs={"num_columns": side, "xpitch": pitch_um, "ypitch": pitch_um},
        generate_sorting_kwargs={"firing_rates": 5, "refractory_period_ms": 4.0},
        noise_kwargs={"noise_levels": float(noise_uv), "strategy": "on_the_fly"},
        seed=seed,
    )


def ours(traces: np.ndarray, points: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Samples and channels. The blocks are 50 ms long."""
    detector = SpikeDetector(Layout.of(len(points), x_um=points[:, 0], y_um=points[:, 1]), rate_hz)
    length = round(rate_hz / 20)
    batches = [detector.push(traces[at : at + length]) for at in range(0, len(traces), length)] + [detector.finish()]
    return np.concatenate([b.samples for b in batches]), np.concatenate([b.channels for b in batches])


def filtered(traces: np.ndarray, points: np.ndarray, rate_hz: float):
    """SpikeInterface's band-pass, and each channel's noise from its first two seconds."""
    recording = NumpyRecording(traces, float(rate_hz))
    recording.set_dummy_probe_from_locations(points)
    recording = bandpass_filter(recording, 300, 3000, dtype=np.float32)
    opening = recording.get_traces(end_frame=min(len(traces), 2 * round(rate_hz)))
    return recording, np.median(np.abs(opening), axis=0) / 0.6745


def peers(recording, noise: np.ndarray) -> np.ndarray:
    """On one core, as ours is."""
    options = {"radius_um": 65, "detect_threshold": 5, "noise_levels": noise}
    jobs = {"n_jobs": 1, "progress_bar": False}
    return detect_peaks(recording, method="locally_exclusive", method_kwargs=options, job_kwargs=jobs)
