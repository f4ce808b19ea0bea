"""Recognise a recording by its content, and read it."""

import errno
import math
from pathlib import Path
from tempfile import gettempdir
from zipfile import ZipFile

import h5py
import numpy as np

from streamconn.recordings._layouts import apply_layout
from streamconn.recordings._reading import Contents, Reading
from streamconn.recordings._recording import Recording
from streamconn.recordings.formats import FOLDER_FORMATS, HDF5_FORMATS, axion, journal, table, wired
from streamconn.support import InputError, Table, open_text

_EXPORT = "save the spikes as a table with the columns time_s and channel"
_DETECT = "detect spikes first, in the rig's software or with SpikeInterface, and open the result"
_VOLTAGE_MARKS = (b"\x02\x27\x91\xc6", b"\xac\x27\x91\xd6", b"header.f")  # Intan's two, and Open Ephys.
_OTHER_MARKS = {
    b"AxionBio": "Axion's own file of raw voltages or spikes: export a spike list (CSV) from AxIS",
    b"MCSSTRM": "MC_Rack's own file of raw voltages or spikes: export HDF5 from Multi Channel DataManager",
    b"PK\x03\x04": "a workbook or a zip archive: save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a workbook: save the sheet as CSV",
    b"\x93NUMPY": "a single NumPy array: for Kilosort's output, name its folder",
}


def open_recording(
    path: str | Path, *, sample_rate_hz: float | None = None, layout: str | Path | None = None
) -> Recording:
    """Read a file or folder of spikes in any known format, or raise `InputError` with the reason.

    `sample_rate_hz` serves inputs that count samples and store no rate. `layout` is a table of positions, or
    the preset `MEA-60` or `MEA-4k`.

    >>> recording = open_recording("culture.bxr")  # doctest: +SKIP
    >>> sum(batch.samples.size for batch in recording.batches()) == recording.n_spikes  # doctest: +SKIP
    True
    """
    path = Path(path)
    if sample_rate_hz is not None and not 0 < sample_rate_hz < math.inf:
        raise InputError(f"--sample-rate cannot be {sample_rate_hz:g}: give the samples per second, above 0")
    if not path.exists():
        raise InputError(f"{path} does not exist: check the path")
    reading = Reading(path, sample_rate_hz)
    try:
        recording = Recording(recording_name(path), _read(path, reading), reading)
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check its permissions") from None
    except Exception as error:  # Readers and their libraries trust a format's layout, and fail in many ways.
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise InputError(
                f"cannot sort {path} in {gettempdir()}: free 8 bytes a spike there, or set TMPDIR elsewhere"
            ) from None
        if isinstance(error, InputError) and str(path) in str(error):
            raise
        raise InputError(
            f"{path} is cut short, damaged or laid out in an unknown way ({error}): copy or export it again"
        ) from error
    if not (recording.n_spikes or recording.dropped):  # Then its units and positions are beside the point.
        recording.notes = ["The recording holds no spikes."]
        reading.assumed_pitch_um = None
    elif sample_rate_hz not in (None, recording.rate_hz):
        recording.notes.append("--sample-rate was not used, because the file has its own unit of time.")
    if layout is not None:
        recording.layout = apply_layout(recording.layout, str(layout))
        if n_unplaced := np.count_nonzero(np.isnan(recording.layout.x_um)):
            recording.notes.append(f"The layout gives no position for {n_unplaced} of the channels.")
    elif reading.assumed_pitch_um:
        recording.notes.append(
            f"The file stores no electrode pitch, so {reading.assumed_pitch_um:g} um was taken; see --layout."
        )
    return recording


def recording_name(path: Path) -> str:
    """A folder's name, or a file's without its extensions."""
    if path.is_dir():
        return path.resolve().name
    return Path(path.name.removesuffix(".gz")).stem.removesuffix(".raw") or path.name


def _read(path: Path, reading: Reading) -> Contents:
    if journal.matches(path):
        return journal.read(path, reading)
    if path.is_dir():
        return _read_folder(path, reading)
    with path.open("rb") as file:
        start = file.read(8)
    if h5py.is_hdf5(path) or start.startswith(b"\x89HDF"):
        return _read_hdf5(path, reading)
    if start.startswith(b"MATLAB"):
        return wired.read_asdf(path, reading)
    if start.startswith(b"PK\x03\x04"):
        with ZipFile(path) as archive:
            if "marked_edges.npy" in archive.namelist():
                return wired.read_spycon(path, reading)
    if start.startswith(_VOLTAGE_MARKS):
        reading.refuse_voltages(_DETECT)
    for mark, remedy in _OTHER_MARKS.items():
        if start.startswith(mark):
            raise InputError(f"{path} is {remedy}")
    return _read_text(path, reading)


def _read_folder(path: Path, reading: Reading) -> Contents:
    for reader in FOLDER_FORMATS:
        if reader.matches(path):
            return reader.read(path, reading)
    if any(path.glob("*.oebin")) or any(path.glob("*.continuous")):
        reading.refuse_voltages(_DETECT)
    raise InputError(f"{path} is a folder without Kilosort's files, peak trains or a journal: name the files inside it")


def _read_hdf5(path: Path, reading: Reading) -> Contents:
    with h5py.File(path, "r", locking=False) as file:
        for reader in HDF5_FORMATS:
            if reader.matches(file):
                return reader.read(file, reading)
        if "3BData" in file:
            reading.refuse_voltages("detect spikes in BrainWave, and open the .bxr file that it saves")
        if "Acquisition" in file:
            reading.refuse_voltages("detect spikes in CMOS-MEA-Tools, and open the .cmtr file that it saves")
        raise InputError(f"{path} is HDF5 of an unknown kind, with {', '.join([*file][:5])}: {_EXPORT}")


def _read_text(path: Path, reading: Reading) -> Contents:
    with open_text(path) as file:
        rows = Table(file, path, table.is_header)
        if rows.names:
            contents = (axion if axion.is_header(rows.names) else table).read(rows, reading)
            reading.notes += rows.notes
            return contents
    if not rows.first_line:
        raise InputError(f"{path} is empty: copy or export it again")
    if not rows.first_line.replace("\t", "").isprintable():
        raise InputError(f"{path} is in no known format. If it holds raw voltages, {_DETECT}")
    raise InputError(
        f"{path} has no header that names a time and a channel, and starts with {rows.first_line[:80]!r}: {_EXPORT}"
    )
