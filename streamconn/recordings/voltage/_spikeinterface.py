"""Other rigs' formats, through SpikeInterface."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from streamconn.recordings.voltage._voltages import Stretch, Voltages
from streamconn.spikes import Layout
from streamconn.support import Array, InputError

_BY_SUFFIX = {r"\.rh[ds]": "intan", r"\.ns\d": "blackrock", r"\.plx": "plexon", r"\.nwb": "nwb_recording"}
_BY_CONTENT = {  # Of a folder.
    "saved": ("si_folder.json", "binary.json", ".zattrs"),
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
            if "Data/Recording_0/AnalogStream" in file:
                return "mcsh5"
            return "maxwell" if "sig" in file or "wells" in file else None
    with path.open("rb") as file:
        return "mcsraw" if file.read(11) == b"MC_DataTool" else None


def read(path: Path, name: str, signal: str | None) -> Voltages:
    try:
        import spikeinterface.extractors  # noqa: F401
    except ImportError:
        raise InputError(f'{path} is read through SpikeInterface: pip install "streamconn[formats]"') from None
    notes: list[str] = []
    recording = _choose(path, dict(_signals(path, name, signal)), notes)
    n, rate_hz = recording.get_num_channels(), float(recording.get_sampling_frequency())
    names = (recording.get_property(key) for key in ("electrode_labels", "electrode", "channel_name"))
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


def _signals(path: Path, name: str, wanted: str | None) -> Iterator[tuple[str, Any]]:
    """The file's sets of channels, such as a well, a probe or the auxiliary inputs, by name."""
    import spikeinterface
    from spikeinterface import extractors

    if name == "saved":
        yield "0", spikeinterface.load(path)
        return
    opener = getattr(extractors, f"read_{name}")
    if name == "maxwell":
        opener = partial(opener, install_maxwell_plugin=False)
    if name == "mcsh5":
        with h5py.File(path, "r", locking=False) as file:
            key, ids = "stream_id", [own.removeprefix("Stream_") for own in file["Data/Recording_0/AnalogStream"]]
    elif name == "nwb_recording":
        nwb = extractors.nwbextractors.NwbRecordingExtractor
        key, ids = "electrical_series_path", nwb.fetch_available_electrical_series_paths(path)
    else:
        kind = "openephysbinary" if name == "openephys" and any(path.glob("**/structure.oebin")) else name
        key, ids = "stream_id", extractors.get_neo_streams("openephyslegacy" if kind == "openephys" else kind, path)[1]
    if wanted is not None and wanted not in map(str, ids):
        raise InputError(f"{path} has no signal {wanted}: give --signal one of {', '.join(ids)}")
    errors = []
    for own in ids if wanted is None else [wanted]:
        try:
            yield str(own), opener(path, **{key: own})
        except Exception as error:  # Such as the digital inputs, which few of its readers open.
            errors.append(error)
    if errors and len(errors) == (len(ids) if wanted is None else 1):
        raise errors[0]


def _choose(path: Path, signals: dict[str, Any], notes: list[str]) -> Any:
    """The electrodes are the signal with the most samples a second."""
    if not signals:
        raise InputError(f"{path} holds no voltages: if it holds spikes, open it with `streamconn analyze`")
    name = max(signals, key=lambda own: signals[own].get_num_channels() * signals[own].get_sampling_frequency())
    if len(signals) > 1:
        notes.append(f"Of the signals {', '.join(signals)}, only {name} was read; see --signal.")
    return signals[name]


def _frames(recording: Any, segment: int, start: int, stop: int) -> Array:
    return recording.get_traces(segment_index=segment, start_frame=start, end_frame=stop)
