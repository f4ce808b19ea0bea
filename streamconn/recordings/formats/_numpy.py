"""NumPy's files: spycon's simulations with their true wiring, and plain arrays of spikes."""

from pathlib import Path
from zipfile import ZipFile

import numpy as np

from streamconn.recordings._reading import MICROSECONDS_HZ, Contents, Reading, Wiring, places_in
from streamconn.recordings.formats._phy import matches as is_phy
from streamconn.recordings.formats._variables import read_variables
from streamconn.spikes import Layout
from streamconn.support import InputError


def matches(path: Path, start: bytes) -> bool:
    if start.startswith(b"PK\x03\x04"):
        with ZipFile(path) as archive:
            return all(name.endswith(".npy") for name in archive.namelist())
    return start.startswith(b"\x93NUMPY")


def read(path: Path, reading: Reading) -> Contents:
    if path.suffix == ".npy" and is_phy(path.parent):
        raise InputError(f"{path} is a single array of Kilosort's output: name its folder")
    try:
        with path.open("rb") as file:
            stored = np.load(file)
            data = {path.stem: stored} if isinstance(stored, np.ndarray) else dict(stored)
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise InputError(
            f"{path} holds Python objects, which could run any code: load it yourself for streamconn.analyze"
        ) from None
    if "marked_edges" not in data:
        return read_variables("numpy", data, reading, first_label=0)
    nodes, edges = np.unique(data["nodes"]), data["marked_edges"]
    reading.add(data["times"], places_in(nodes, data["ids"]), MICROSECONDS_HZ)
    source, target, weight = edges[np.abs(edges[:, 2]) > 0].T
    wiring = Wiring(places_in(nodes, source), places_in(nodes, target), weight, np.full(weight.size, np.nan))
    return Contents("spycon", MICROSECONDS_HZ, Layout.of(nodes.size, labels=nodes), wiring=wiring)
