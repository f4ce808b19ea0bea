"""SpikeInterface's Sorting and SortingAnalyzer, in memory or as it saves them."""

import json
import warnings
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from streamconn.recordings._reading import Contents, Reading, slices
from streamconn.recordings.formats._sorted import extra, quality_of, segments_in_turn
from streamconn.spikes import Layout
from streamconn.support import InputError, read_text, zarr_holds_pickles

_NUMPY, _NPZ, _ZARR = "numpysorting_info.json", "npz.json", "spikes/sample_index"  # What marks each kind of folder.


def matches(path: Path, start: bytes = b"") -> bool:
    if start.startswith(b"PK\x03\x04"):
        with ZipFile(path) as archive:
            return {"unit_ids.npy", "num_segment.npy"} <= {*archive.namelist()}
    return path.is_dir() and _saved(path) is not None


def read(path: Path, reading: Reading) -> Contents:
    """SpikeInterface's own `load` is avoided, because it runs any code that a folder holds as a pickle."""
    core = extra("spikeinterface.core", reading)
    folder, kind = _saved(path) or (path, "")
    if kind == _NUMPY:
        about, spikes = json.loads(read_text(folder / _NUMPY)), np.load(folder / "spikes.npy")
        sorting = core.NumpySorting(spikes, about["sampling_frequency"], np.array(about["unit_ids"]))
    elif kind == _ZARR:
        if zarr_holds_pickles(folder):
            raise InputError(f"{path} holds Python objects, which could run any code: load it for streamconn.analyze")
        with warnings.catch_warnings(action="ignore"):
            sorting = extra("spikeinterface.core.zarrextractors", reading).ZarrSortingExtractor(folder)
    else:
        sorting = core.NpzSortingExtractor(next(folder.glob("*.npz")) if kind else path)
    for stored in sorted(folder.glob("properties/*.npy")):
        try:
            sorting.set_property(stored.stem, np.load(stored))
        except ValueError:
            reading.notes.append(f"The units' property {stored.stem} is a Python pickle, and was not read.")
    stored = path / "extensions/unit_locations/unit_locations.npy"
    recorded = path / "recording_info/recording_attributes.json"
    lengths = json.loads(read_text(recorded)).get("num_samples") if recorded.is_file() else None
    return _read(sorting, np.load(stored) if stored.is_file() else None, lengths, reading)


def read_sorting(source: Any, reading: Reading) -> Contents:
    is_analyzer = hasattr(source, "sorting")
    is_timed = is_analyzer or source.has_recording()
    lengths = [source.get_num_samples(k) for k in range(source.get_num_segments())] if is_timed else None
    if not is_analyzer:
        return _read(source, None, lengths, reading)
    places = source.get_extension("unit_locations").get_data() if source.has_extension("unit_locations") else None
    return _read(source.sorting, places, lengths, reading)


def _saved(path: Path) -> tuple[Path, str] | None:
    """An analyzer keeps its sorting in a folder of that name."""
    folders = (
        [path / "sorting"] if any((path / name).exists() for name in ("spikeinterface_info.json", ".zgroup")) else []
    )
    return next(((f, kind) for f in (path, *folders) for kind in (_NUMPY, _NPZ, _ZARR) if (f / kind).exists()), None)


def _read(sorting: Any, places: Any, lengths: list[int] | None, reading: Reading) -> Contents:
    """Without the `lengths` of its segments in samples, a segment ends with its last spike."""
    rate_hz, spikes = reading.rate_hz(sorting.get_sampling_frequency()), sorting.to_spike_vector()
    n_segments = sorting.get_num_segments()
    time: dict[str, Any] = {}
    shifts = np.zeros(n_segments, np.int64)
    if lengths or n_segments > 1:
        spans = np.zeros((n_segments, 2), np.int64)
        np.maximum.at(spans[:, 1], spikes["segment_index"], spikes["sample_index"] + 1)
        if lengths:
            spans[:, 1] = np.maximum(spans[:, 1], lengths)
        shifts, time = segments_in_turn(spans, rate_hz, reading)
    for some in slices(spikes.size):
        own = spikes[some]
        reading.add(own["sample_index"] + shifts[own["segment_index"]], own["unit_index"])
    properties = {name: np.asarray(sorting.get_property(name)) for name in sorting.get_property_keys()}
    if places is None:
        places = next((properties[name] for name in ("location", "unit_locations") if name in properties), None)
    x_um, y_um = (None, None) if places is None else places.T[:2]
    labels = sorting.get_unit_ids()
    layout = Layout.of(len(labels), labels=labels, wells=properties.get("well"), x_um=x_um, y_um=y_um)
    quality = quality_of({name: values.tolist() for name, values in properties.items()})
    return Contents("spikeinterface", rate_hz, layout, is_sorted=True, quality=quality, **time)
