"""Eglen/CARMEN HDF5: seconds, channel after channel."""

import re

import h5py
import numpy as np

from streamconn.recordings._reading import MICROSECONDS_HZ, Contents, Facts, Reading, stated_facts
from streamconn.recordings.formats._hdf5 import scalar, texts
from streamconn.spikes import Layout

_META = {"age": "age", "region": "region", "genotype": "genotype", "species": "species", "treatment": "cond"}
_OF_WELLS = {"treatment": "treatment", "dose": "dose", "dose_unit": "units"}


def matches(file: h5py.File) -> bool:
    return "spikes" in file and "sCount" in file


def read(file: h5py.File, reading: Reading) -> Contents:
    counts = np.ravel(file["sCount"]).astype(np.int64)
    reading.add_trains(file["spikes"], np.cumsum(counts), MICROSECONDS_HZ)
    labels = texts(file["names"]) if "names" in file else [*map(str, range(counts.size))]
    named = reading.named(labels)
    wells = [label.partition("_")[0] for label in labels] if "well" in file and "names" in file else named.wells
    x_um, y_um = named.x_um, named.y_um
    if "epos" in file:
        positions, reading.assumed_pitch_um = file["epos"][()], None
        x_um, y_um = positions if positions.shape == (2, counts.size) else positions.T
    times = np.rint(np.nan_to_num(np.ravel(file.get("recordingtime", 0))) * MICROSECONDS_HZ)
    return Contents(
        "eglen",
        MICROSECONDS_HZ,
        Layout.of(counts.size, labels=labels, wells=wells, x_um=x_um, y_um=y_um),
        start=int(times[0]) if times.size > 1 else None,
        until=int(times[-1]),
        is_sorted=len({*zip(wells, x_um.tolist(), y_um.tolist(), strict=True)}) < counts.size,  # Units share places.
        facts=_facts(file),
        well_facts=_well_facts(file),
    )


def _facts(file: h5py.File) -> Facts:
    """A plate's files have no `meta`, but keep their first name, such as `CO_20140212_MW1007-51_DIV02_00_001`."""
    facts = {name: scalar(file.get(f"meta/{key}")) for name, key in _META.items()}
    if "summary.table" in file and (name := re.search(r"_([^_]+)_DIV(\d+)", str(file["summary.table"][()]))):
        facts |= {"plate": name[1], "age": name[2]}
    return stated_facts(**facts)


def _well_facts(file: h5py.File) -> dict[str, Facts]:
    wells = texts(file["well"]) if "well" in file else []
    columns = {name: texts(file[key]) for name, key in _OF_WELLS.items() if len(file.get(key, ())) == len(wells) > 0}
    return {well: stated_facts(**{name: cells[k] for name, cells in columns.items()}) for k, well in enumerate(wells)}
