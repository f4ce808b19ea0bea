"""Other rigs' formats, through SpikeInterface."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from streamconn.recordings.voltage._voltages import Stretch, Voltages, choose_signal
from streamconn.spikes import Layout
from streamconn.support import Array, InputError, zarr_holds_pickles

_BY_SUFFIX = {r"\.rh[ds]": "intan", r"\.ns\d": "blackrock", r"\.plx": "plexon", r"\.nwb": "nwb_recording"}
_BY_CONTENT = {  # Of a folder.
    "saved": ("binary.json", "traces_seg0"),
    "openephys": ("**/structure.oebin", "**/*.continuous"),
    "spikeglx": ("**/*.ap.meta",),
    "neuralynx": ("*.ncs",),
}


def format_of(path: Path) -> str | None:
    """By SpikeInterface's name."""
    if path.is_dir():
        return next((name for name, marks in _BY_CONTENT.items() if any(any(path.glob(m)) for m in marks)), None)
    for suffix, name in _BY_SUFFIX.items():
        if re.fullmatch(suffix, path.suffix.lower()):
            return name
    if h5py.is_hdf5(path):
        with h5py.File(path, "r", locking=False) as file:
            return "maxwell" if "version" in file and ("sig" in file or "wells" in file) else None
    with path.open("rb") as file:
        return "mcsraw" if file.read(11) == b"MC_DataTool" else None


def read(path: Path, name: str, signal: str | None) -> Voltages:
    try:
        import spikeinterface.extractors  # noqa: F401
    except ImportError:
        raise InputError(f'{path} is read through SpikeInterface: pip install "streamconn[formats]"') from None
    notes: list[str] = []
    signals = _signals(path, name)
    sizes = {own: one.get_num_channels() * one.get_total_samples() for own, one in signals.items()}
    recording = signals[choose_signal(path, sizes, signal, notes)]
    n, rate_hz = recording.get_num_channels(), float(recording.get_sampling_frequency())
    names = (recording.get_property(key) for key in ("electrode", "channel_name"))
    labels = next((own for own in names if own is not None and len(set(own)) == n), recording.channel_ids)
    has_places = recording.has_probe() or recording.get_property("location") is not None
    x_um, y_um = recording.get_channel_locations().T if has_places else (None, None)
    stretches: list[Stretch] = []
    for segment in range(recording.get_num_segments()):
        # Time counts from the first sample. A segment whose clock restarts follows a second after the last.
        start = round((recording.get_start_time(segment) - recording.get_start_time(0)) * rate_hz)
        if stretches and start < stretches[-1].stop:
            start = stretches[-1].stop + round(rate_hz)
        frames = partial(_frames, recording, segment)
        stretches.append(Stretch(start, start + recording.get_num_samples(segment), frames))
    gains = recording.get_channel_gains()
    step_uv = float(gains[0]) if gains is not None and np.allclose(gains, gains[0], atol=0) else None
    return Voltages(path, Layout.of(n, labels=labels, x_um=x_um, y_um=y_um), rate_hz, stretches, step_uv, notes)


def _signals(path: Path, name: str) -> dict[str, Any]:
    from spikeinterface import extractors

    if name == "saved":
        return {"0": _saved(path)}
    opener = getattr(extractors, f"read_{name}")
    if name == "nwb_recording":
        places = extractors.nwbextractors.NwbRecordingExtractor.fetch_available_electrical_series_paths(path)
        return {place: opener(path, electrical_series_path=place) for place in places}
    if name == "maxwell":
        opener = partial(opener, install_maxwell_plugin=False)
    if name == "openephys":
        name += "binary" if any(path.glob("**/structure.oebin")) else "legacy"
    return {str(own): opener(path, stream_id=own) for own in extractors.get_neo_streams(name, path)[1]}


def _saved(folder: Path) -> Any:
    """SpikeInterface's own `load` is avoided, because it runs any code that a folder names or holds as a pickle."""
    from spikeinterface.core.binaryfolder import BinaryFolderRecording
    from spikeinterface.core.zarrextractors import ZarrRecordingExtractor

    for stored in folder.glob("properties/*.npy"):
        try:
            np.load(stored)
        except ValueError:
            raise InputError(f"{stored} holds Python objects, which could run any code: move it away") from None
    if zarr_holds_pickles(folder):
        raise InputError(f"{folder} holds Python objects, which could run any code: save it in the binary format")
    return (BinaryFolderRecording if (folder / "binary.json").exists() else ZarrRecordingExtractor)(folder)


def _frames(recording: Any, segment: int, start: int, stop: int) -> Array:
    block = recording.get_traces(segment_index=segment, start_frame=start, end_frame=stop)
    # Of an old MaxWell file neo returns every amplifier, mapped or not. A channel's id is its amplifier's number.
    return block if block.shape[1] == recording.get_num_channels() else block[:, recording.channel_ids.astype(int)]
