"""Multi Channel Systems HDF5. SpikeInterface's reader refuses a stream that starts late, and knows no wells."""

from functools import partial
from pathlib import Path

import h5py
import numpy as np

from streamconn.recordings.voltage._voltages import Stretch, Voltages, choose_signal
from streamconn.spikes import Layout
from streamconn.support import Array, legible


def matches(file: h5py.File) -> bool:
    return "McsHdf5ProtocolType" in file.attrs and "Data" in file


def read(path: Path, file: h5py.File, signal: str | None) -> Voltages:
    streams = {
        f"{part}/{name}": stream
        for part, group in file["Data"].items()
        for name, stream in group.get("AnalogStream", {}).items()
        if "Electrode" in str(stream.attrs.get("DataSubType", "Electrode"))
    }
    notes: list[str] = []
    sizes = {name: stream["ChannelData"].size for name, stream in streams.items()}
    stream = streams[choose_signal(path, sizes, signal, notes)]
    info, samples = stream["InfoChannel"][()], stream["ChannelData"]
    info = info[np.argsort(info["RowIndex"])]
    labels, tick_us = [legible(label.decode(errors="surrogateescape")) for label in info["Label"]], int(info["Tick"][0])
    wells = [f"group{group}" for group in info["GroupID"]] if len(set(labels)) < len(labels) else None
    stretches = [
        Stretch(time_us // tick_us, time_us // tick_us + last + 1 - first, partial(_frames, samples, first))
        for time_us, first, last in stream["ChannelDataTimeStamps"][()].tolist()
    ]
    step_uv = float(info["ConversionFactor"][0] * 10.0 ** (info["Exponent"][0] + 6))
    return Voltages(path, Layout.of(len(labels), labels=labels, wells=wells), 1e6 / tick_us, stretches, step_uv, notes)


def _frames(samples: h5py.Dataset, at: int, start: int, stop: int) -> Array:
    return samples[:, at + start : at + stop].T
