"""Finding the spikes among the variables of a MATLAB or NumPy file, which no standard names."""

import re
import shlex
from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from streamconn.recordings._presets import with_places
from streamconn.recordings._reading import Contents, Reading, Wiring, natural_key
from streamconn.recordings.formats._table import clock_for, unit_in
from streamconn.recordings.formats._trains import are_trains, channel_column, is_whole
from streamconn.support import CHANNEL_COLUMNS, Doubles, InputError, column_name

_RATE = r"fs|sr|sf|rate|srate|sara|samp(le|ling)?_?(rate|freq|frequency)"
_PLACES = r"xy(_\w+)?|(\w+_)?(pos|positions?|coords?|coordinates|locations?)(_um)?"
_NAMES = r"(channel_?|electrode_?|unit_?|cluster_?|ch_?)?(name|label|id)s?|(channel|electrode|unit|cluster)s?"
_OWNERS = (*CHANNEL_COLUMNS, "id", "ids", "spike_clusters", "spike_ids", "spike_channels", "spike_units", "clu")
_ALL = "all"  # As the name of the variables together, where each is a channel.


class _Spikes(NamedTuple):
    """One way to read a variable. `beside` is the struct that holds it."""

    trains: list[Doubles]
    labels: list[str] | None
    beside: dict[str, Any]
    n_samples: int = 0  # For a matrix with a place for every sample.
    places: Any = None
    is_evident: bool = True  # Else it is taken only by name.

    def n_spikes(self) -> int:
        return sum(int(np.count_nonzero(train > 0)) for train in self.trains)


def read_variables(format_: str, variables: dict[str, Any], reading: Reading, *, first_label: int) -> Contents:
    name, spikes = _chosen(dict(_in_struct(_ALL, variables, {})), variables, reading)
    beside, n = {column_name(k): v for k, v in (variables | spikes.beside).items()}, len(spikes.trains)
    if spikes.n_samples:
        stored = [v for k, v in beside.items() if re.fullmatch(rf"({_RATE})(_?hz)?", k) and np.ndim(v) == 0]
        by_unit = {"s": 1, "ms": 1e3, "us": 1e6}.get(reading.options.time_unit or "")
        reading.used.update(["time_unit"] * (not stored))
        rate_hz, scale = reading.rate_hz(float(stored[0]) if stored else by_unit), 1.0
    else:
        rate_hz, scale = clock_for(unit_in(column_name(name)) if "_" in name else None, reading)
    for channel, train in enumerate(spikes.trains):
        (reading.add if spikes.n_samples else reading.add_train)(train, channel, scale)
    names = (_labels(v, n) for k, v in beside.items() if re.fullmatch(_NAMES, k))
    labels = spikes.labels or next(filter(None, names), None) or [str(first_label + k) for k in range(n)]
    layout = reading.named(labels)
    named_places = {"its positions": spikes.places} | {k: v for k, v in beside.items() if re.fullmatch(_PLACES, k)}
    for key, places in named_places.items():
        if _is_numbers(places) and np.shape(places) in ((n, 2), (2, n)) and np.nanmax(np.abs(places)) >= 100:
            x_um, y_um = places.T if places.shape == (n, 2) else places
            layout, reading.assumed_pitch_um = with_places(layout, x_um, y_um), None
            reading.notes.append(f"The places in {key} were taken as micrometres; see --layout.")
            break
    is_sorted = bool(re.search("(?<!un)sort|unit|cluster|neuron", f"{reading.path.name} {name}".lower()))
    start, wiring = 0 if spikes.n_samples else None, wiring_in(spikes.beside, n)
    return Contents(format_, rate_hz, layout, start=start, is_sorted=is_sorted, until=spikes.n_samples, wiring=wiring)


def wiring_in(struct: dict[str, Any], n: int) -> Wiring | None:
    """The weights [source, target] of a simulation, under the names that De Blasi and Ren published them with."""
    weights = struct["syn"].get("w_syn") if isinstance(struct.get("syn"), dict) else struct.get("SWM")
    if weights is None or np.shape(weights) != (n, n):
        return None
    source, target = np.nonzero(weights)
    return Wiring(source, target, weights[source, target], np.full(source.size, np.nan))


def _chosen(found: dict[str, _Spikes], variables: dict[str, Any], reading: Reading) -> tuple[str, _Spikes]:
    """The one that is named, or the only one. Times and a matrix of the same spikes count as one."""
    reading.used.add("variable")
    given = reading.options.variable
    names = [
        name for name in found if given in (None, name) or name.startswith(f"{given}.") or name.endswith(f".{given}")
    ]
    named = [
        name for name in names if given or re.search("(spikes?|spk|times?|trains?|stamps)(_[mu]?s)?$", name.lower())
    ]
    names = [name for name in names if found[name].is_evident] or named
    names = sorted([given] if given in found else names, key=lambda name: bool(found[name].n_samples))
    if names and all(found[name].n_samples and _are_same(found[name], found[names[0]]) for name in names[1:]):
        if not given:
            reading.notes.append(f"The spikes were read with --variable {names[0]}.")
        return str(names[0]), found[str(names[0])]
    if not found:
        raise InputError(
            f"{reading.path} has no rising spike times for each channel in {', '.join([*variables][:8]) or 'it'}: "
            "save a cell array with a vector of times for each channel, or a table with the columns time_s and channel"
        )
    problem = f"has no spikes in {given}" if given and not names else "does not show which variable holds the spikes"
    raise InputError(
        f"{reading.path} {problem}: give --variable {' or --variable '.join(map(shlex.quote, names or found))}"
    )


def _are_same(one: _Spikes, other: _Spikes) -> bool:
    return len(one.trains) == len(other.trains) and abs(one.n_spikes() - other.n_spikes()) <= other.n_spikes() / 50


def _in_value(name: str, value: Any, beside: dict[str, Any]) -> Iterator[tuple[str, _Spikes]]:
    if isinstance(value, dict):
        yield from _in_struct(name, value, beside)
    elif hasattr(value, "tocsc") or (_is_numbers(value) and np.ndim(value) == 2):
        if spikes := _in_matrix(value, beside):
            yield name, spikes
    elif isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1:
        if any(isinstance(cell, dict) for cell in value):
            yield from _in_structs(name, [cell if isinstance(cell, dict) else {} for cell in value], beside)
        elif value.size and all(map(_is_vector, value)):
            vectors = [np.ravel(cell).astype(float) for cell in value]
            yield name, _Spikes(vectors, None, beside, is_evident=_vectors(value) is not None)
    elif isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 2:
        for cells in (value.T, value):  # A label, and then the times, in each column or in each row.
            if all(isinstance(label, str) for label in cells[:, 0]) and all(map(_is_vector, cells[:, 1:].flat)):
                trains = _vectors([np.concatenate([np.ravel(cell) for cell in own[1:]]) for own in cells])
                if trains:
                    yield name, _Spikes(trains, [label.strip() for label in cells[:, 0]], beside)


def _in_struct(name: str, struct: dict[str, Any], beside: dict[str, Any]) -> Iterator[tuple[str, _Spikes]]:
    """A field for each channel, or a vector of times beside one of channels, or any of the others in a field."""
    prefix = "" if name == _ALL else f"{name}."
    numbered = sorted(
        (key for key, value in struct.items() if _is_vector(value) and re.search(r"\d", key)), key=natural_key
    )
    keys = numbered if len(numbered) > len(struct) / 2 else [*struct]
    if not any("burst" in key.lower() for key in keys) and (trains := _vectors([struct[key] for key in keys])):
        yield name, _Spikes(trains, keys, beside)
    owners = [value for key, value in struct.items() if column_name(key) in _OWNERS and _is_vector(value)]
    for key, value in struct.items():
        if re.search("time|^t$|^ts$|^st$", key.lower()) and _is_vector(value) and np.size(value) > 1:
            for ids in [ids for ids in owners if np.size(ids) == value.size > np.unique(ids).size][:1]:
                yield prefix + key, _by_channel(value, ids, struct)
        elif "burst" not in key.lower() or isinstance(value, dict):
            yield from _in_value(prefix + key, value, struct)


def _in_structs(name: str, structs: list[dict[str, Any]], beside: dict[str, Any]) -> Iterator[tuple[str, _Spikes]]:
    """A struct for each channel."""
    keys = dict.fromkeys(key for struct in structs for key in struct)
    fields = {key: [struct.get(key, np.empty(0)) for struct in structs] for key in keys}
    names = (_labels(cells, len(structs)) for key, cells in fields.items() if re.fullmatch(_NAMES, column_name(key)))
    labels = next(filter(None, names), None)
    pairs = [cells for key, cells in fields.items() if re.fullmatch(_PLACES, column_name(key))]
    pairs += [[*zip(fields["x"], fields["y"], strict=True)]] if {"x", "y"} <= keys.keys() else []
    places = next((np.array(own) for own in pairs if all(np.shape(pair) == (2,) for pair in own)), None)
    for key, cells in fields.items():
        if "burst" not in key.lower() and not re.fullmatch(_PLACES, column_name(key)) and (trains := _vectors(cells)):
            yield f"{name}.{key}", _Spikes(trains, labels, beside, places=places)


def _in_matrix(matrix: Any, beside: dict[str, Any]) -> _Spikes | None:
    """Marks at the samples of spikes, pairs of a channel and a time, or times that are padded to one length."""
    tall = matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T
    n_samples, n_channels = tall.shape
    if hasattr(tall, "tocsc") or (
        n_samples >= 100 and tall.size and tall.min() == 0 and tall.max() == 1 and is_whole(tall[:10_000])
    ):
        if n_samples == n_channels:
            return None
        samples, channels = tall.nonzero()
        order = np.argsort(channels, kind="stable")
        trains = np.split(samples[order] + 1.0, np.cumsum(np.bincount(channels, minlength=n_channels))[:-1])
        return _Spikes(trains, None, beside, n_samples)
    if n_channels == 2 and n_samples > 20 and (column := channel_column(tall.astype(float))) is not None:
        ids = tall[:, column]
        return (
            _by_channel(tall[:, 1 - column], ids, beside)
            if np.unique(ids).size < ids.size / 4 < np.unique(tall[:, 1 - column]).size
            else None
        )
    ways = [[*own.astype(float)] for own in (tall.T, tall)[: 1 + (n_samples < 5000)] if own.shape[1] > 4]
    return next((_Spikes(trains, None, beside) for trains in ways if are_trains(trains)), None)


def _by_channel(times: Any, ids: Any, beside: dict[str, Any]) -> _Spikes:
    known, numbers, counts = np.unique(ids, return_inverse=True, return_counts=True)
    trains = np.split(times[np.argsort(numbers, kind="stable")].astype(float), np.cumsum(counts)[:-1])
    return _Spikes(trains, _labels(known, known.size), beside)


def _vectors(cells: Any) -> list[Doubles] | None:
    if len(cells) < 2 or not all(map(_is_vector, cells)):
        return None
    trains = [np.ravel(cell).astype(float) for cell in cells]
    return trains if are_trains(trains) else None


def _labels(values: Any, n: int) -> list[str] | None:
    """None unless they are `n` different names or numbers."""
    if not isinstance(values, list | np.ndarray):
        return None
    cells = np.ravel(np.array(values, object))
    if not all(isinstance(cell, str | Real) for cell in cells):
        return None
    labels = [cell.strip() if isinstance(cell, str) else f"{cell:.10g}" for cell in cells]
    return labels if len(labels) == len({*labels}) == n else None


def _is_numbers(value: Any) -> bool:
    return isinstance(value, Real) or (isinstance(value, np.ndarray) and value.dtype.kind in "biuf")


def _is_vector(value: Any) -> bool:
    return _is_numbers(value) and (np.ndim(value) < 2 or not np.size(value))
