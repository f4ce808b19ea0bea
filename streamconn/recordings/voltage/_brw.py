"""3Brain's uncompressed BRW: version 3 from BrainWave 4, and version 4 from later ones."""

import json
import re
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from streamconn.recordings._reading import natural_key, pitch_note
from streamconn.recordings.formats import brainwave_layout
from streamconn.recordings.voltage._voltages import Stretch, Voltages
from streamconn.spikes import Layout
from streamconn.support import Array, InputError

_PITCH_UM = 42


def matches(file: h5py.File) -> bool:
    return "3BRecInfo" in file or any(name.startswith("Well_") for name in file)


def read(path: Path, file: h5py.File) -> Voltages:
    groups = [file[name] for name in sorted(file, key=natural_key) if name.startswith(("Well_", "3BData"))]
    if not groups or not all("Raw" in group for group in groups):
        raise InputError(
            f"{path} holds no uncompressed voltages: open a .bxr file with `streamconn analyze`, and for a "
            "compressed .brw file detect the spikes in BrainWave, which saves them as a .bxr file"
        )
    return (_version_3 if "3BRecInfo" in file else _version_4)(path, file, [group["Raw"] for group in groups])


def _version_3(path: Path, file: h5py.File, raws: list[h5py.Dataset]) -> Voltages:
    stated = {name: np.ravel(value)[0].item() for name, value in file["3BRecInfo/3BRecVars"].items()}
    cells = file["3BRecInfo/3BMeaStreams/Raw/Chs"][()].tolist()
    rows, columns = np.transpose(cells) - 1.0
    labels = [f"Ch{row:02}_{column:02}" for row, column in cells]
    layout = Layout.of(len(cells), labels=labels, x_um=columns * _PITCH_UM, y_um=rows * _PITCH_UM)
    step_uv = (stated.get("MaxVolt", 0) - stated.get("MinVolt", 0)) / 2 ** stated.get("BitDepth", 12)
    notes = [pitch_note(_PITCH_UM)]
    stretches = _stretches(raws, [len(cells)], np.array([[0, stated["NRecFrames"]]], np.int64), notes)
    return Voltages(path, layout, stated["SamplingRate"], stretches, step_uv * stated.get("SignalInversion", 1), notes)


def _version_4(path: Path, file: h5py.File, raws: list[h5py.Dataset]) -> Voltages:
    layout, rate_hz, notes = brainwave_layout(file)
    widths = [layout.wells.count(well) for well in layout.well_names]
    stretches = _stretches(raws, widths, file["TOC"][()].astype(np.int64), notes)
    return Voltages(path, layout, rate_hz or 0, stretches, _step_uv(file), notes)


def _step_uv(file: h5py.File) -> float | None:
    """Versions differ in where they keep the converter's ranges."""
    stated: dict[str, Any] = dict(file.attrs)
    for name in {"ExperimentSettings", "ExperimentInfo"} & set(file):
        json.loads(np.ravel(file[name][()])[0], object_hook=stated.update)
    stated = {re.sub("MicroVolt$", "", key): value for key, value in stated.items()}
    try:
        analog, digital = (stated[f"Max{kind}Value"] - stated[f"Min{kind}Value"] for kind in ("Analog", "Digital"))
        return float(stated.get("ScaleFactor", 1) * analog / digital)
    except (KeyError, TypeError, ZeroDivisionError):
        return None


def _stretches(raws: list[h5py.Dataset], widths: list[int], chunks: Array, notes: list[str]) -> list[Stretch]:
    """`chunks` has each chunk's first frame and end. They are stored end to end, also where time passed between."""
    n_stored = min(raw.size * raw.dtype.itemsize // (_size(raw) * n) for raw, n in zip(raws, widths, strict=True))
    if n_stored == np.diff(chunks).sum() + len(chunks):  # Then a chunk's end is its last frame.
        chunks[:, 1] += 1
    if n_stored != (n_listed := np.diff(chunks).sum()):
        notes.append(f"The file lists {n_listed:,} frames and holds {n_stored:,}, so it may have been cut short.")
    if np.any(np.diff(chunks.ravel()) < 0):
        raise ValueError("its chunks are out of order")
    pauses = np.flatnonzero(chunks[1:, 0] > chunks[:-1, 1])
    stretches, at = [], 0
    for start, stop in np.c_[chunks[np.r_[0, pauses + 1], 0], chunks[np.r_[pauses, -1], 1]].tolist():
        if (length := min(stop - start, n_stored - at)) > 0:
            stretches.append(Stretch(start, start + length, partial(_frames, raws, widths, at)))
            at += length
    return stretches


def _size(raw: h5py.Dataset) -> int:
    """Of a sample. Some files store each as two bytes."""
    return max(raw.dtype.itemsize, 2)


def _frames(raws: list[h5py.Dataset], widths: list[int], at: int, start: int, stop: int) -> Array:
    wells = []
    for raw, width in zip(raws, widths, strict=True):
        per_frame = 1 if raw.ndim == 2 else width * _size(raw) // raw.dtype.itemsize
        values = raw[(at + start) * per_frame : (at + stop) * per_frame]
        wells.append((values.view("<u2") if values.itemsize == 1 else values).reshape(stop - start, width))
    return wells[0] if len(wells) == 1 else np.hstack(wells)
