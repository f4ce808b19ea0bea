"""The Units table of NWB 2: seconds, unit after unit."""

import re
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from streamconn.correlograms import union
from streamconn.recordings._presets import some_labels
from streamconn.recordings._reading import DETECT, Contents, Facts, Reading, stated_facts
from streamconn.recordings.formats._hdf5 import scalar, texts
from streamconn.recordings.formats._sorted import probes_apart, quality_of
from streamconn.spikes import Layout
from streamconn.support import InputError, Ints

_NAMES = ("unit_name", "unit_id", "cluster_id", "original_cluster_id", "id")
_ELECTRODES = "general/extracellular_ephys/electrodes"


def matches(file: h5py.File) -> bool:
    return "nwb_version" in file.attrs


def read(file: h5py.File, reading: Reading) -> Contents:
    units = _units(file, reading)
    if units is None:
        if any(
            scalar(s.attrs.get("neurodata_type")) == "ElectricalSeries" for s in file.get("acquisition", {}).values()
        ):
            reading.refuse_voltages(f"{DETECT}, or sort it and add the Units table")
        return Contents("nwb", 1e6, Layout.of(0))
    rate_hz, scale = _clock(units["spike_times"][:1000], reading)
    reading.add_trains(units["spike_times"], units["spike_times_index"], scale)
    n_units = len(units["spike_times_index"])
    columns = {
        name: column
        for name, column in units.items()
        if getattr(column, "shape", None) == (n_units,) and f"{name}_index" not in units
    }
    names = (texts(columns[name]) for name in _NAMES if name in columns)
    labels = next((own for own in names if len({*own} - {""}) == n_units), None)
    wells = next((texts(columns[name]) for name in ("well", "well_id", "well_name") if name in columns), None)
    x_um, y_um = _positions(file, units, n_units, reading)
    layout = Layout.of(n_units, labels=labels, wells=wells, x_um=x_um, y_um=y_um)
    invalid = file.get("intervals/invalid_times", {})
    return Contents(
        "nwb",
        rate_hz,
        layout,
        observed=_observed(units, layout, scale, reading),
        invalid=_samples(np.transpose([invalid.get("start_time", ()), invalid.get("stop_time", ())]), scale),
        is_sorted=True,
        quality=quality_of({name: texts(column) for name, column in columns.items()}),
        facts=_facts(file),
    )


def _units(file: h5py.File, reading: Reading) -> h5py.Group | None:
    """The file's own table, or else the one elsewhere in it."""
    found: list[str] = []
    file.visit(lambda name: found.append(name.rpartition("/")[0]) if name.endswith("/spike_times_index") else None)
    found = [name for name in found if "spike_times" in file[name]]
    if not found:
        return None
    reading.used.add("variable")
    given = reading.options.variable
    name = given.strip("/") if given else "units" if "units" in found else found[0] if len(found) == 1 else None
    if name not in found:
        problem = f"has no Units table {given}" if given else "has several Units tables"
        raise InputError(f"{reading.path} {problem}: give --variable {' or --variable '.join(found)}")
    if len(found) > 1 and not given:
        others = ", ".join(other for other in found if other != name)
        reading.notes.append(f"The table `units` was read, and not {others}; --variable chooses.")
    return file[name]


def _clock(times: NDArray[Any], reading: Reading) -> tuple[float, float]:
    """NWB prescribes seconds, but published files also hold milliseconds and samples."""
    unit, is_whole = reading.options.time_unit, times.size > 20 and np.all(times == np.rint(times))
    if is_whole and not unit and reading.options.sample_rate_hz:
        reading.notes.append("The times are whole numbers, and were read as samples at --sample-rate.")
        return reading.unstated_unit()
    if is_whole and not unit:
        reading.notes.append(
            "Times were read as seconds, as NWB says, but are whole: are they samples? Then give --sample-rate."
        )
    elif unit not in (None, "s"):
        reading.notes.append(f"--time-unit {unit} overrules the seconds that NWB prescribes.")
    reading.usual_unit = "s"
    return reading.unstated_unit()


def _samples(intervals: Any, scale: float) -> Ints:
    rows = np.reshape(intervals, (-1, 2)).astype(float)
    return np.rint(np.clip(rows[~np.isnan(rows).any(axis=1)] * scale, 0, 2**52)).astype(np.int64)


def _observed(units: h5py.Group, layout: Layout, scale: float, reading: Reading) -> dict[str, Ints]:
    """A well was observed whenever any of its units was."""
    if "obs_intervals" not in units:
        return {}
    ends = np.asarray(units.get("obs_intervals_index", range(1, layout.n_channels + 1)), np.int64)
    own = [union(_samples(rows, scale)) for rows in np.split(units["obs_intervals"][()], ends[:-1])]
    observed, partial = {}, []
    for well in layout.well_names:
        members = [k for k, rows in enumerate(own) if layout.wells[k] == well and rows.size]
        if members:
            observed[well] = union(*(own[k] for k in members))
            partial += [
                layout.labels[k] for k in members if np.diff(own[k]).sum() < 0.95 * np.diff(observed[well]).sum()
            ]
    if partial:
        reading.notes.append(
            f"{len(partial)} of the units ({some_labels(partial)}) were observed for only part of the time, so their "
            "rates are too low. Choose a common time with --start, --stop and --skip, or --exclude them."
        )
    return observed


def _positions(file: h5py.File, units: h5py.Group, n_units: int, reading: Reading) -> NDArray[np.float64]:
    """The mean place of each unit's electrodes, unless the table puts all electrodes in one place."""
    positions = np.full((2, n_units), np.nan)
    table = file.get(_ELECTRODES, {})
    pairs = {
        x: np.array([table[x], table[y]], float) for x, y in (("rel_x", "rel_y"), "xy") if x in table and y in table
    }
    pairs = {x: places for x, places in pairs.items() if np.ptp(np.nan_to_num(places), axis=1).any()}
    if not pairs or "electrodes" not in units:
        return positions
    probes = texts(table["group_name"]) if "group_name" in table else []
    places = next(iter(pairs.values()))
    if len({*probes}) > 1:  # Then rel_x and rel_y may count from each probe's own corner.
        complete = [places for places in reversed(pairs.values()) if np.isfinite(places).all()]
        places = max(complete or [places], key=lambda places: np.unique(places, axis=1).shape[1])
        places = probes_apart(places, probes, reading)
    ends = np.asarray(units.get("electrodes_index", range(1, n_units + 1)), np.int64)
    for unit, rows in enumerate(np.split(units["electrodes"][()], ends)[:n_units]):
        if rows.size:
            positions[:, unit] = places[:, rows].mean(axis=1)
    return positions


def _facts(file: h5py.File) -> Facts:
    subject = {name: scalar(file.get(f"general/subject/{name}")) for name in ("age", "genotype", "species")}
    days = re.fullmatch(r"P(\d+)D", str(subject.pop("age")))
    return stated_facts(**subject, age=days and days[1], treatment=scalar(file.get("general/pharmacology")))
