"""Multi Channel Systems CMOS-MEA results (.cmtr): microseconds, by sensor or by sorted unit."""

from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from streamconn.recordings._reading import MICROSECONDS_HZ, Contents, Reading, slices
from streamconn.recordings.formats._hdf5 import scalar
from streamconn.spikes import Layout

_SIDE = 65
_PITCH_UM = 16


def matches(file: h5py.File) -> bool:
    return "Spike Explorer" in file or "Spike Sorter" in file


def read(file: h5py.File, reading: Reading) -> Contents:
    members = file.get("Spike Sorter", {}).values()
    units = [unit for unit in members if isinstance(unit, h5py.Group) and "Peaks" in unit]
    if units:
        if "Spike Explorer" in file:
            reading.notes.append("The Spike Sorter's units were read, and not the Spike Explorer's detections.")
        labels, sensors = _read_units(units, reading)
    else:
        labels = sensors = np.arange(_SIDE**2) + 1
        for table in file.get("Spike Explorer", {}).values():
            if {"sensorid", "timestamp"} <= (fields := _fields(table)).keys():
                for some in slices(len(table)):
                    rows = table.fields([fields["sensorid"], fields["timestamp"]])[some]
                    reading.add(rows[fields["timestamp"]], rows[fields["sensorid"]].astype(np.int64) - 1)
    reading.assumed_pitch_um = _PITCH_UM
    columns, rows = np.divmod(sensors - 1, _SIDE)
    layout = Layout.of(len(labels), labels=labels, x_um=columns * _PITCH_UM, y_um=rows * _PITCH_UM)
    return Contents("mcs-cmos", MICROSECONDS_HZ, layout, is_sorted=bool(units))


def _read_units(units: list[h5py.Group], reading: Reading) -> NDArray[Any]:
    """Return the units' IDs and their sensors."""
    units.sort(key=lambda unit: scalar(unit.attrs["UnitID"]))
    for channel, unit in enumerate(units):
        fields = _fields(unit["Peaks"])
        peaks = unit["Peaks"].fields([fields["timestamp"], fields["includepeak"]])[()]
        included = peaks[fields["includepeak"]] == 1
        reading.dropped["rejected by the sorter"] += int(np.count_nonzero(~included))
        reading.add(peaks[fields["timestamp"]][included], channel)
    return np.array([[int(scalar(unit.attrs[name])) for unit in units] for name in ("UnitID", "SensorID")])


def _fields(member: Any) -> dict[str, str]:
    """A table's field names under their lower case, which differs between tables."""
    names = member.dtype.names if isinstance(member, h5py.Dataset) else None
    return {name.lower(): name for name in names or ()}
