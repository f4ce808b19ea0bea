"""Multi Channel Systems HDF5: microseconds for each channel, in any of three kinds of stream."""

import math
from collections.abc import Iterator
from typing import Any

import h5py

from streamconn.recordings._reading import (
    DETECT,
    MICROSECONDS_HZ,
    Channel,
    Contents,
    Reading,
    layout_of,
    natural_key,
    slices,
)
from streamconn.recordings.formats._hdf5 import scalar, text

# Best first: the stream's group, its subtype, its table, the table's ID field and the datasets' prefix.
_KINDS = (
    ("TimeStampStream", "NeuralSpike", "InfoTimeStamp", "TimeStampEntityID", "TimeStampEntity_"),
    ("SegmentStream", "Spike", "InfoSegment", "SegmentID", "SegmentData_ts_"),
    ("EventStream", "SpikeTimeStamp", "InfoEvent", "EventID", "EventEntity_"),
)
_Train = tuple[int, str, h5py.Dataset | None, float]  # Group, label, times, and microseconds in their unit.


def matches(file: h5py.File) -> bool:
    return "McsHdf5ProtocolType" in file.attrs and "Data" in file


def read(file: h5py.File, reading: Reading) -> Contents:
    parts = {name: file["Data"][name] for name in sorted(file["Data"], key=natural_key)}
    channels: list[Channel] = []
    observed: dict[str, list[tuple[int, int]]] = {}
    start = stop = 0
    for name, part in parts.items():
        trains, n_before = _trains(part, reading), len(channels)
        grouped = len({train[:2] for train in trains}) > len({train[1] for train in trains})
        for group, label, times, scale in trains:
            well = ".".join([name] * (len(parts) > 1) + [f"group{group}"] * grouped) or "all"
            if times is not None and times.size:
                for some in slices(times.shape[-1]):
                    reading.add(times[0, some] if times.ndim == 2 else times[some], len(channels), scale)
            channels.append((well, label, math.nan, math.nan))
        first, last = reading.extent() or (0, 0)
        start, duration = (int(scalar(part.attrs.get(name, 0))) for name in ("TimeStamp", "Duration"))
        start *= first >= start  # Times count from the start of the session, or of this recording.
        stop = start + duration if duration > 0 else 0
        if len(parts) > 1:
            observed |= {channel[0]: [(start, stop or last + 1)] for channel in channels[n_before:]}
    if not channels and any("AnalogStream" in part or "FrameStream" in part for part in parts.values()):
        reading.refuse_voltages(f"{DETECT}, or export the time stamps of Multi Channel Analyzer's Spike Detector")
    if len(parts) > 1:
        reading.note_parts()
    return Contents("mcs", MICROSECONDS_HZ, layout_of(channels), start=start, until=stop, observed=observed)


def _trains(part: h5py.Group, reading: Reading) -> list[_Train]:
    """Each channel from the best stream that has it: a file can hold the same spikes in several."""
    trains: list[_Train] = []
    for kind, subtype, *names in _KINDS:
        for stream in part.get(kind, {}).values():
            if scalar(stream.attrs.get("DataSubType")) == subtype:
                known, found = {train[:2] for train in trains}, list(_stream_trains(stream, *names))
                trains += [train for train in found if train[:2] not in known]
                if any(train[:2] in known for train in found):
                    reading.notes.append(f"{stream.name} repeats channels of another stream; they were read once.")
    return trains


def _stream_trains(stream: h5py.Group, table: str, id_field: str, prefix: str) -> Iterator[_Train]:
    sources = stream.get("SourceInfoChannel", stream.get("SourceChannelInfo"))
    labels = {str(row["ChannelID"]): text(row["Label"]) for row in _rows(sources)}
    for row in sorted(_rows(stream[table]), key=lambda row: row[id_field]):
        label = (
            text(row.get("SourceChannelLabels", ""))
            or labels.get(text(row.get("SourceChannelIDs", "")))
            or text(row.get("Label", ""))
            or str(row[id_field])
        )
        scale = 10.0 ** (int(row.get("Exponent", -6)) + 6)
        yield row.get("GroupID", 0), label, stream.get(f"{prefix}{row[id_field]}"), scale


def _rows(table: h5py.Dataset | None) -> list[dict[str, Any]]:
    return [] if table is None else [dict(zip(table.dtype.names, row, strict=True)) for row in table[()]]
