"""A file for each format. Each has `read`, and says by `matches` or its header what it can read."""

from streamconn.recordings.formats import (
    _axion_spk,
    _bxr2,
    _bxr3,
    _channel_files,
    _cmos,
    _eglen,
    _herdingspikes,
    _journal,
    _matlab,
    _maxwell,
    _mcs,
    _native,
    _neo,
    _numpy,
    _nwb,
    _peak_trains,
    _phy,
    _spikeinterface,
)
from streamconn.recordings.formats._bxr3 import brainwave_layout
from streamconn.recordings.formats._native import write_recording
from streamconn.recordings.formats._objects import read_object
from streamconn.recordings.formats._text import text_reader

__all__ = [
    "FILE_FORMATS",
    "FOLDER_FORMATS",
    "HDF5_FORMATS",
    "brainwave_layout",
    "read_object",
    "text_reader",
    "write_recording",
]

FILE_FORMATS = (_journal, _axion_spk, _matlab, _neo, _spikeinterface, _numpy)
HDF5_FORMATS = (_native, _bxr2, _bxr3, _maxwell, _cmos, _mcs, _nwb, _eglen, _herdingspikes)
FOLDER_FORMATS = (_journal, _phy, _spikeinterface, _peak_trains, _channel_files)
