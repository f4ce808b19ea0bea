"""Recognise a file or folder by its content. What holds no spikes is refused with a way to get them."""

from collections.abc import Callable
from pathlib import Path
from zipfile import ZipFile

import h5py

from streamconn.recordings._reading import DETECT, Contents, NotSpikesError, Reading
from streamconn.recordings.formats import FILE_FORMATS, FOLDER_FORMATS, HDF5_FORMATS, text_reader
from streamconn.support import InputError

Reader = Callable[[Path, Reading], Contents]

_VOLTAGE_MARKS = (  # Intan's two, Open Ephys, Blackrock's three, and MC_DataTool.
    *(b"\x02\x27\x91\xc6", b"\xac\x27\x91\xd6", b"header.f"),
    *(b"NEURALSG", b"NEURALCD", b"BRSMPGRP", b"MC_DataTool binary"),
)
_OTHER_MARKS = {
    b"MCSSTRM": "MC_Rack's own file of raw voltages or spikes: export HDF5 from Multi Channel DataManager",
    b"\xd0\xcf\x11\xe0": "a workbook of the old kind, or one with a password: save it as plain .xlsx or CSV",
    b"\x80\x04\x95": "a Python pickle, which could run any code: load it yourself for streamconn.analyze",
}


def read_path(path: Path, reading: Reading) -> Contents:
    return reader_for(path, reading)(path, reading)


def reader_for(path: Path, reading: Reading) -> Reader:
    """It looks only at the start of a file."""
    if not path.exists():
        raise InputError(f"{path} does not exist: check the path")
    return _folder_reader(path, reading) if path.is_dir() else _file_reader(path, reading)


def _folder_reader(path: Path, reading: Reading) -> Reader:
    for module in FOLDER_FORMATS:
        if module.matches(path):
            return module.read
    if any(path.glob("*.oebin")) or any(path.glob("*.continuous")):
        reading.refuse_voltages(DETECT)
    raise NotSpikesError(
        f"{path} is a folder, but not one of a sorter, a journal, or a file of plain numbers for each channel: "
        "name one recording inside it. Only `streamconn analyze` takes them all"
    )


def _file_reader(path: Path, reading: Reading) -> Reader:
    with path.open("rb") as file:
        start = file.read(32)
    for module in FILE_FORMATS:
        if module.matches(path, start):
            return module.read
    if h5py.is_hdf5(path) or start.startswith(b"\x89HDF"):
        return _hdf5_reader(path, reading)
    if start.startswith(_VOLTAGE_MARKS):
        reading.refuse_voltages(DETECT)
    for mark, remedy in _OTHER_MARKS.items():
        if start.startswith(mark):
            raise InputError(f"{path} is {remedy}")
    if start.startswith(b"PK\x03\x04"):
        with ZipFile(path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise NotSpikesError(f"{path} is a zip archive or a document: unpack it, or save the spikes as CSV")
    return text_reader(path, reading)


def _hdf5_reader(path: Path, reading: Reading) -> Reader:
    with h5py.File(path, "r", locking=False) as file:
        module = next((module for module in HDF5_FORMATS if module.matches(file)), None)
        if module is None and "3BData" in file:
            reading.refuse_voltages(f"{DETECT}, or open the .bxr file that BrainWave saves")
        if module is None and "Acquisition" in file:
            reading.refuse_voltages("detect spikes in CMOS-MEA-Tools, and open the .cmtr file that it saves")
        if module is None:
            raise InputError(
                f"{path} is HDF5 of an unknown kind, with {', '.join([*file][:5])}: "
                "save the spikes as a table with the columns time_s and channel"
            )

    def read(path: Path, reading: Reading) -> Contents:
        with h5py.File(path, "r", locking=False) as file:
            return module.read(file, reading)

    return read
