"""A simulated culture as an amplifier would record it."""

import csv
import shlex
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from streamconn.spikes import Layout
from streamconn.support import Array, InputError, written_whole
from streamconn_replay.simulate._chip import Chip
from streamconn_replay.simulate._culture import Culture

RATE_HZ = 20_000
NOISE_UV, HUM_UV, FIELD_UV = 10.0, 50.0, 200.0
TROUGHS_UV = (80, 250)
WIDTHS_MS = (0.1, 0.25)  # Deviations of the trough.
DECAY_UM, HEARD_UM = 25.0, 100.0
SPARSE_PITCH_UM = 200.0  # For a culture without positions.
_BEFORE, _LENGTH = 20, 80  # A waveform's frames before its trough, and in all.
_BLOCK_SAMPLES = 1 << 20


def _placed(layout: Layout) -> Layout:
    if np.isfinite(layout.x_um).all():
        return layout
    y, x = np.divmod(np.arange(layout.n_channels), int(np.ceil(np.sqrt(layout.n_channels))))
    return Layout.of(layout.n_channels, labels=layout.labels, x_um=x * SPARSE_PITCH_UM, y_um=y * SPARSE_PITCH_UM)


def render(culture: Culture, duration_s: float, seed: int = 0) -> Iterator[Array]:
    """Blocks of int16 [frame, channel] in µV, at RATE_HZ. Except on a `Chip`, each neuron has its own electrode."""
    cells = culture.neurons if isinstance(culture, Chip) else culture
    rng, n, rate_hz = np.random.default_rng([seed, RATE_HZ]), culture.layout.n_channels, cells.rate_hz
    shapes, heard = _shapes(rng, cells.layout.n_channels), _heard(cells.layout, culture.layout)
    hum_uv = (HUM_UV * rng.uniform(0.5, 1.5, n)).astype(np.float32)
    # A neuron's trough falls at a moment of its own within the model's time step, so that they do not all coincide.
    phases = rng.random(len(shapes))
    length, start = max(_LENGTH, _BLOCK_SAMPLES // n), 0
    frames, neurons = np.empty(0, np.int64), np.empty(0, np.int64)

    def block(stop: int) -> Array:
        at = frames[:, None] - _BEFORE + np.arange(_LENGTH) - start
        spike, part = np.nonzero((at >= 0) & (at < stop - start))
        own = sparse.csr_array(
            (shapes[neurons[spike], part], (at[spike, part], neurons[spike])), (stop - start, len(shapes))
        )
        times_s = np.arange(start, stop)[:, None] / RATE_HZ
        voltages = NOISE_UV * rng.standard_normal((stop - start, n), np.float32) + (own @ heard).toarray()
        voltages += np.sin(2 * np.pi * 50 * times_s).astype(np.float32) * hum_uv
        voltages += FIELD_UV * np.sin(2 * np.pi * 3 * times_s).astype(np.float32)
        return np.rint(voltages).astype("<i2")

    until = 0
    for batch in cells.batches(duration_s):
        frames = np.r_[frames, ((batch.samples + phases[batch.channels]) * RATE_HZ / rate_hz).astype(np.int64)]
        neurons, until = np.r_[neurons, batch.channels], round(batch.until * RATE_HZ / rate_hz)
        while start + length + _BEFORE <= until:
            yield block(start + length)
            start += length
            sounding = frames + _LENGTH > start
            frames, neurons = frames[sounding], neurons[sounding]
    yield block(until)


def write_voltages(path: Path, culture: Culture, duration_s: float, seed: int) -> str:
    """Save flat binary, and the positions in a table beside it. Returns the flags with which `detect` reads them."""
    table, layout = path.with_name(f"{path.name}.csv"), _placed(culture.layout)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with written_whole(path) as scratch, scratch.open("wb") as file:
            file.writelines(block.data for block in render(culture, duration_s, seed))
        with written_whole(table) as scratch, scratch.open("w", newline="", encoding="utf-8") as text:
            rows = zip(layout.labels, layout.x_um.tolist(), layout.y_um.tolist(), strict=True)
            csv.writer(text).writerows([("channel", "x_um", "y_um"), *rows])
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}): check the folder and its free space") from None
    return f"--channels {layout.n_channels} --dtype int16 --sample-rate {RATE_HZ} --layout {shlex.quote(str(table))}"


def _shapes(rng: np.random.Generator, n: int) -> Array:
    """[neuron, frame]: a trough, and a lower and wider peak after it."""
    widths = (np.arange(_LENGTH) - _BEFORE) * 1000 / RATE_HZ / rng.uniform(*WIDTHS_MS, (n, 1))
    shapes = 0.3 * np.exp(-(((widths - 4) / 2.5) ** 2) / 2) - np.exp(-(widths**2) / 2)
    return (shapes / -shapes.min(axis=1, keepdims=True) * rng.uniform(*TROUGHS_UV, (n, 1))).astype(np.float32)


def _heard(neurons: Layout, electrodes: Layout) -> sparse.csr_array:
    """[neuron, electrode]: the share of a spike that arrives, beside what the nearest electrode gets."""
    cells, chip = (KDTree(np.c_[layout.x_um, layout.y_um]) for layout in map(_placed, (neurons, electrodes)))
    pairs = cells.sparse_distance_matrix(chip, HEARD_UM, output_type="ndarray")
    farther_um = pairs["v"] - chip.query(cells.data)[0][pairs["i"]]
    shares = np.exp(-farther_um / DECAY_UM).astype(np.float32)
    return sparse.csr_array((shares, (pairs["i"], pairs["j"])), (cells.n, chip.n))
