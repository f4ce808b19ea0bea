"""A file for each format. Each has `read(path, reading)`, and says by `matches` or its header what it can read."""

from streamconn.recordings.formats import _axion as axion
from streamconn.recordings.formats import (
    _bxr2,
    _bxr3,
    _cmos,
    _eglen,
    _herdingspikes,
    _maxwell,
    _mcs,
    _native,
    _nwb,
    _peak_trains,
    _phy,
)
from streamconn.recordings.formats import _journal as journal
from streamconn.recordings.formats import _table as table
from streamconn.recordings.formats import _wired as wired
from streamconn.recordings.formats._native import write_recording

__all__ = ["FOLDER_FORMATS", "HDF5_FORMATS", "axion", "journal", "table", "wired", "write_recording"]

HDF5_FORMATS = (_native, _bxr2, _bxr3, _maxwell, _cmos, _mcs, _nwb, _eglen, _herdingspikes)
FOLDER_FORMATS = (_phy, _peak_trains)
