"""Spikes in memory. Other libraries' objects are known by their classes' names, so none is imported."""

import io
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from streamconn.recordings._reading import MICROSECONDS_HZ, Contents, Reading
from streamconn.recordings.formats._neo import read_neo
from streamconn.recordings.formats._sorted import quality_of, segments_in_turn
from streamconn.recordings.formats._spikeinterface import read_sorting
from streamconn.recordings.formats._text import is_header, read_table
from streamconn.recordings.formats._trains import are_trains, channel_column
from streamconn.spikes import Layout
from streamconn.support import InputError, Table

_KINDS = (
    "give a path, a list or dict with each channel's spike times, a pandas table, neo SpikeTrains, "
    "a SpikeInterface Sorting or a pynapple TsGroup"
)


def read_object(source: Any, reading: Reading) -> Contents:
    reading.usual_unit = None if reading.options.sample_rate_hz else "s"
    if _is(source, "pandas", "DataFrame"):
        return _read_frame(source, reading)
    if _is(source, "spikeinterface", "BaseSorting", "SortingAnalyzer"):
        return read_sorting(source, reading)
    if _is(source, "pynapple", "TsGroup"):
        return _read_group(source, reading)
    if _is(source, "neo", "Block", "Segment", "SpikeTrain"):
        source = source.segments if _is(source, "neo", "Block") else [source]
    if isinstance(source, Mapping) or _is(source, "pandas", "Series"):
        labels, trains = [str(key) for key, _ in source.items()], [train for _, train in source.items()]
    elif isinstance(source, Iterable) and not isinstance(source, bytes):
        labels, trains = None, [*source]
    else:
        raise InputError(f"{reading.path} holds no spikes that streamconn knows: {_KINDS}")
    if trains and all(_is(segment, "neo", "Segment") for segment in trains):
        return read_neo([segment.spiketrains for segment in trains], reading)
    if trains and all(_is(train, "neo", "SpikeTrain") for train in trains):
        return read_neo([trains], reading, labels)
    return _read_trains(labels or [*map(str, range(len(trains)))], trains, reading)


def _is(value: Any, library: str, *names: str) -> bool:
    return any(kind.__module__.startswith(library) and kind.__name__ in names for kind in type(value).__mro__)


def _read_trains(labels: list[str], trains: list[Any], reading: Reading) -> Contents:
    seconds = [_seconds(train) for train in trains]
    if seconds and all(own is not None for own in seconds):
        trains, rate_hz, scale = seconds, MICROSECONDS_HZ, MICROSECONDS_HZ
    elif any(own is not None for own in seconds):
        raise InputError(f"{reading.path} mixes times that have a unit with bare numbers: give all in one way")
    else:
        rate_hz, scale = reading.unstated_unit()
    arrays: list[Any] = []
    for label, train in zip(labels, trains, strict=True):
        try:
            arrays.append(np.ma.filled(np.ma.asarray(train, float), np.nan))
        except (TypeError, ValueError):
            arrays.append(np.empty(()))
        if not arrays[-1].ndim or np.squeeze(arrays[-1]).ndim > 1:
            raise InputError(f"{reading.path} has no list of times for channel {label}: {_KINDS}")
    if max(map(len, arrays), default=0) > 2 and all(np.isin(times, (0, 1)).all() for times in arrays):
        raise InputError(f"{reading.path} holds only 0 and 1: give the times of the spikes")
    if _are_no_channels(arrays):
        raise InputError(
            f"{reading.path} seems to hold times and channels side by side, or a column for each channel: "
            "give a list with each channel's times, or a pandas table with the columns time_s and channel"
        )
    for channel, times in enumerate(arrays):
        reading.add_train(times, channel, scale)
    return Contents("trains", rate_hz, reading.named(labels))


def _are_no_channels(rows: list[Any]) -> bool:
    """Whether equally long rows make more sense as pairs, or read downwards."""
    if len({row.shape for row in rows}) != 1 or rows[0].ndim > 1 or max(len(rows), len(rows[0])) <= 20:
        return False
    matrix = np.array(rows)
    if 2 in matrix.shape:
        pairs = matrix if matrix.shape[1] == 2 else matrix.T
        if (column := channel_column(pairs)) is not None and np.unique(pairs[:, column]).size < len(pairs) / 2:
            return True
    return not are_trains(rows) and are_trains([*matrix.T])


def _seconds(train: Any) -> Any:
    """None for bare numbers."""
    if _is(train, "quantities", "Quantity"):
        return np.asarray(train.magnitude, float) * float(train.units.rescale("s").magnitude)
    if _is(train, "pynapple", "Ts", "Tsd"):
        return train.t
    is_duration = hasattr(train, "dtype") and train.dtype.kind == "m"
    return np.asarray(train) / np.timedelta64(1, "s") if is_duration else None


def _read_frame(frame: Any, reading: Reading) -> Contents:
    """A row for each spike, as in a file. Or else a row for each unit, as pynwb gives, or a column for each channel."""
    wide, frame = frame, frame.reset_index() if any(frame.index.names) else frame
    if "spike_times" in frame and len(frame) and np.ndim(frame["spike_times"].iloc[0]):
        return _read_units(frame, reading)
    durations = {name: frame[name].dt.total_seconds() for name in frame if frame[name].dtype.kind == "m"}
    frame = frame.drop(columns=[*durations]).assign(**{f"{name} (s)": times for name, times in durations.items()})
    table = Table(io.StringIO(frame.to_csv(sep="\t", index=False)), reading.path, is_header)
    if table.names:
        return read_table(table, reading)
    if not all(kind.kind in "iuf" for kind in wide.dtypes) or not are_trains(trains := [*wide.to_numpy(float).T]):
        raise InputError(
            f"{reading.path} has {', '.join(map(str, frame.columns[:8]))}: name two of its columns time_s and channel"
        )
    return _read_trains([*map(str, wide.columns)], trains, reading)


def _read_units(frame: Any, reading: Reading) -> Contents:
    name = next((name for name in ("unit_name", "unit", "channel", "id") if name in frame), None)
    contents = _read_trains([*map(str, frame[name] if name else frame.index)], [*frame["spike_times"]], reading)
    quality = quality_of({str(key): [*frame[key]] for key in frame if np.isscalar(frame[key].iloc[0])})
    observed = {}
    if "obs_intervals" in frame:
        rows = np.rint(np.vstack([*frame["obs_intervals"]]).clip(0) * reading.unstated_unit()[1])
        observed = dict.fromkeys(contents.layout.well_names, rows)
    return replace(contents, is_sorted=name != "channel", quality=quality, observed=observed)


def _read_group(group: Any, reading: Reading) -> Contents:
    spans = np.rint(np.reshape(group.time_support.values, (-1, 2)) * MICROSECONDS_HZ)
    shift = -min(spans.min(initial=0), 0)
    if shift:
        reading.notes.append(f"The times begin below 0, so {shift / MICROSECONDS_HZ:g} s was added to all.")
    _, time = segments_in_turn(spans + shift, MICROSECONDS_HZ, reading)
    for channel, key in enumerate(group.keys()):
        reading.add(group[key].t * MICROSECONDS_HZ + shift, channel)
    about = {name: [*group.get_info(name)] for name in group.metadata_columns}
    labels = next((about[name] for name in ("unit_name", "name") if name in about), [*group.keys()])
    x_um, y_um = about.get("x_um"), about.get("y_um")
    layout = Layout.of(len(labels), labels=labels, wells=about.get("well"), x_um=x_um, y_um=y_um)
    return Contents("pynapple", MICROSECONDS_HZ, layout, is_sorted=True, quality=quality_of(about), **time)
