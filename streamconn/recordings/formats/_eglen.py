"""Eglen/CARMEN HDF5: seconds, channel after channel."""

import h5py
import numpy as np

from streamconn.recordings._reading import MICROSECONDS_HZ, Contents, Reading, plate_wells
from streamconn.recordings.formats._hdf5 import texts
from streamconn.spikes import Layout


def matches(file: h5py.File) -> bool:
    return "spikes" in file and "sCount" in file


def read(file: h5py.File, reading: Reading) -> Contents:
    counts = np.ravel(file["sCount"]).astype(np.int64)
    reading.add_trains(file["spikes"], np.cumsum(counts), MICROSECONDS_HZ)
    labels = texts(file["names"]) if "names" in file else None
    wells = None
    if labels:
        wells = [label.partition("_")[0] for label in labels] if "well" in file else plate_wells(labels)
    x_um = y_um = None
    if "epos" in file:
        positions = file["epos"][()]
        x_um, y_um = positions if positions.shape == (2, counts.size) else positions.T
    end_s = np.ravel(file["recordingtime"])[-1] if "recordingtime" in file else 0
    layout = Layout.of(counts.size, labels=labels, wells=wells, x_um=x_um, y_um=y_um)
    return Contents("eglen", MICROSECONDS_HZ, layout, until=round(np.nan_to_num(end_s) * MICROSECONDS_HZ))
