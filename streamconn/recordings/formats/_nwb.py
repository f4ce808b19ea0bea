"""The Units table of NWB 2: seconds, unit after unit."""

import h5py
import numpy as np
from numpy.typing import NDArray

from streamconn.recordings._reading import MICROSECONDS_HZ, Contents, Reading
from streamconn.recordings.formats._hdf5 import scalar, texts
from streamconn.spikes import Layout


def matches(file: h5py.File) -> bool:
    return "nwb_version" in file.attrs


def read(file: h5py.File, reading: Reading) -> Contents:
    units = file.get("units", {})
    if "spike_times" in units:
        reading.add_trains(units["spike_times"], units["spike_times_index"], MICROSECONDS_HZ)
        times = units["spike_times"][:1000]
        if times.size > 20 and np.all(times == np.rint(times)):
            reading.notes.append("Times were read as seconds, as NWB says, but are whole: are they samples?")
    elif any(
        scalar(series.attrs.get("neurodata_type")) == "ElectricalSeries"
        for series in file.get("acquisition", {}).values()
    ):
        reading.refuse_voltages("sort it, for example with SpikeInterface, and add the Units table")
    labels = texts(units["id"]) if "id" in units else []
    x_um, y_um = _positions(file, len(labels))
    return Contents("nwb", MICROSECONDS_HZ, Layout.of(len(labels), labels=labels, x_um=x_um, y_um=y_um))


def _positions(file: h5py.File, n_units: int) -> NDArray[np.float64]:
    """The mean place of each unit's electrodes, unless the table puts all electrodes in one place."""
    positions = np.full((2, n_units), np.nan)
    table = file.get("general/extracellular_ephys/electrodes", {})
    pairs = [np.array([table[x], table[y]]) for x, y in (("rel_x", "rel_y"), "xy") if x in table and y in table]
    places = next((p for p in pairs if np.ptp(np.nan_to_num(p), axis=1).any()), None)
    if places is not None and "units/electrodes" in file:
        ends = np.asarray(file.get("units/electrodes_index", range(1, n_units + 1)), np.int64)
        for unit, rows in enumerate(np.split(file["units/electrodes"][()], ends)[:n_units]):
            if rows.size:
                positions[:, unit] = places[:, rows].mean(axis=1)
    return positions
