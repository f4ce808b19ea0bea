"""SpikeInterface's Sorting and SortingAnalyzer, in memory or as it saves them."""

import warnings
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from streamconn.recordings._reading import Contents, Reading, slices
from streamconn.recordings.formats._sorted import extra, quality_of, segments_in_turn
from streamconn.spikes import Layout

# Each kind is opened by its own class, because SpikeInterface's `load` would run code that a folder names.
_KINDS = {
    "numpysorting_info.json": "NumpyFolderSorting",
    "npz.json": "NpzFolderSorting",
    "spikes/sample_index": "ZarrSortingExtractor",
}


def matches(path: Path, start: bytes = b"") -> bool:
    if start.startswith(b"PK\x03\x04"):
        with ZipFile(path) as archive:
            return {"unit_ids.npy", "num_segment.npy"} <= {*archive.namelist()}
    return path.is_dir() and _saved(path) is not None


def read(path: Path, reading: Reading) -> Contents:
    folder, kind = _saved(path) or (path, "NpzSortingExtractor")
    with warnings.catch_warnings(action="ignore"):
        sorting = getattr(extra("spikeinterface.core", reading), kind)(folder)
    stored = path / "extensions/unit_locations/unit_locations.npy"
    return _read(sorting, np.load(stored) if stored.is_file() else None, None, reading)


def read_sorting(source: Any, reading: Reading) -> Contents:
    if not hasattr(source, "sorting"):
        return _read(source, None, source if source.has_recording() else None, reading)
    places = source.get_extension("unit_locations").get_data() if source.has_extension("unit_locations") else None
    return _read(source.sorting, places, source, reading)


def _saved(path: Path) -> tuple[Path, str] | None:
    """An analyzer keeps its sorting in a folder of that name."""
    folders = (
        [path / "sorting"] if any((path / name).exists() for name in ("spikeinterface_info.json", ".zgroup")) else []
    )
    return next(((f, kind) for f in (path, *folders) for name, kind in _KINDS.items() if (f / name).exists()), None)


def _read(sorting: Any, places: Any, timed: Any, reading: Reading) -> Contents:
    """`timed` knows the number of samples in each segment. Without it, a segment ends with its last spike."""
    rate_hz, spikes = reading.rate_hz(sorting.get_sampling_frequency()), sorting.to_spike_vector()
    n_segments, time = sorting.get_num_segments(), {}
    shifts = np.zeros(n_segments, np.int64)
    if timed is not None or n_segments > 1:
        spans = np.zeros((n_segments, 2), np.int64)
        np.maximum.at(spans[:, 1], spikes["segment_index"], spikes["sample_index"] + 1)
        if timed is not None:
            spans[:, 1] = np.maximum(spans[:, 1], [timed.get_num_samples(k) for k in range(n_segments)])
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
