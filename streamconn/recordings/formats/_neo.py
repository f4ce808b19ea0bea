"""neo's objects, and the files that neo reads for us: NeuroExplorer's, Plexon's and Blackrock's."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamconn.recordings._reading import MICROSECONDS_HZ, Contents, Reading
from streamconn.recordings.formats._sorted import extra, quality_of, segments_in_turn
from streamconn.support import InputError

_READERS = {
    b"NEX1": ("neuroexplorer", "NeuroExplorerRawIO"),
    b"PLEX": ("plexon", "PlexonRawIO"),
    b"NEURALEV": ("blackrock", "BlackrockRawIO"),
    b"BREVENTS": ("blackrock", "BlackrockRawIO"),
}
_UNREAD = {
    b"NEX5": "save it as .nex in NeuroExplorer",
    b"\xfe\0\0\0\0\0\0\0\0\0PLEXON": "convert it to .plx in PlexUtil",
}
_BLACKROCK_NOISE = "#255"


def matches(path: Path, start: bytes) -> bool:
    return start.startswith((*_READERS, *_UNREAD))


def read(path: Path, reading: Reading) -> Contents:
    with path.open("rb") as file:
        start = file.read(32)
    for mark, remedy in _UNREAD.items():
        if start.startswith(mark):
            raise InputError(f"{path} is in a version that cannot be read: {remedy}")
    format_, name = next(names for mark, names in _READERS.items() if start.startswith(mark))
    extras: dict[str, dict[str, Any]] = {"plexon": {"progress_bar": False}, "blackrock": {"nev_override": str(path)}}
    with warnings.catch_warnings(action="ignore"):
        reader = getattr(extra("neo.rawio", reading), name)(str(path), **extras.get(format_, {}))
        reader.parse_header()
    units, n_segments = reader.header["spike_channels"], reader.segment_count(0)
    spans_s = [(reader.segment_t_start(0, k), reader.segment_t_stop(0, k)) for k in range(n_segments)]
    shifts, observed = segments_in_turn(np.rint(np.multiply(spans_s, MICROSECONDS_HZ)), MICROSECONDS_HZ, reading)
    labels = [str(name).strip() for name in units["name"]]
    # NeuroExplorer keeps a neuron's times a second time with its waveforms.
    kept = [k for k, label in enumerate(labels) if not (label.endswith("_wf") and label[:-3] in labels)]
    if format_ == "plexon":  # Units share their electrode's name, and are told apart by an ID like `ch3#1`.
        labels = [f"{label} unit {str(id_).rpartition('#')[2]}" for label, id_ in zip(labels, units["id"], strict=True)]
    for channel, unit in enumerate(kept):
        for segment, shift in enumerate(shifts):
            times_s = reader.rescale_spike_timestamp(
                reader.get_spike_timestamps(0, segment, unit, None, None), "float64"
            )
            reading.add(times_s * MICROSECONDS_HZ + shift, channel)
    labels = [labels[unit] for unit in kept]
    quality = ["noise" * (format_ == "blackrock" and label.endswith(_BLACKROCK_NOISE)) for label in labels]
    return Contents(format_, MICROSECONDS_HZ, reading.named(labels), is_sorted=True, quality=quality, **observed)


def read_neo(segments: Sequence[Sequence[Any]], reading: Reading, labels: list[str] | None = None) -> Contents:
    """Each segment's SpikeTrains. A train is known again by its name, or else by its place in the segment."""
    segments = [trains for trains in segments if len(trains)]
    spans = [[(_microseconds(t.t_start), _microseconds(t.t_stop)) for t in trains] for trains in segments]
    bounds = [(np.min(own), np.max(own)) for own in spans]
    shifts, observed = segments_in_turn(np.rint(np.array(bounds, float)), MICROSECONDS_HZ, reading)
    if any(np.min(np.diff(own)) < 0.95 * (stop - start) for own, (start, stop) in zip(spans, bounds, strict=True)):
        reading.notes.append(
            "Some trains cover only part of the time, so their rates are too low. Choose a common time with start_s "
            "and stop_s."
        )
    channels: dict[tuple[str, int], int] = {}
    annotations: dict[int, dict[str, Any]] = {}
    for trains, shift in zip(segments, shifts, strict=True):
        names = labels or [
            str(t.name or t.annotations.get("unit_id", t.annotations.get("id", k))) for k, t in enumerate(trains)
        ]
        for k, train in enumerate(trains):
            channel = channels.setdefault((names[k], names[:k].count(names[k])), len(channels))
            annotations.setdefault(channel, train.annotations)
            reading.add(_microseconds(train.times) + shift, channel)
    keys = {key for own in annotations.values() for key in own}
    quality = quality_of({key: [own.get(key, "") for own in annotations.values()] for key in keys})
    return Contents(
        "neo",
        MICROSECONDS_HZ,
        reading.named([name for name, _ in channels]),
        is_sorted=True,
        quality=quality,
        **observed,
    )


def _microseconds(quantity: Any) -> Any:
    return np.asarray(quantity.magnitude, float) * float(quantity.units.rescale("us").magnitude)
