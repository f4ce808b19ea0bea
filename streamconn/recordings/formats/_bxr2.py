"""3Brain BXR 2, from BrainWave 4: frames in time order, on one chip."""

import h5py
import numpy as np

from streamconn.recordings._ordering import N_IDS
from streamconn.recordings._reading import Contents, Reading
from streamconn.recordings.formats._hdf5 import scalar, texts
from streamconn.spikes import Layout

_PITCH_UM = 42


def matches(file: h5py.File) -> bool:
    return "3BResults" in file


def read(file: h5py.File, reading: Reading) -> Contents:
    n_rows, n_columns = (scalar(file["3BRecInfo/3BMeaChip"][name]) for name in ("NRows", "NCols"))
    if n_rows * n_columns > N_IDS:
        raise ValueError(f"no chip has {n_rows} x {n_columns} electrodes")
    ids = np.arange(n_rows * n_columns)
    rows, columns = np.divmod(ids, n_columns)
    if (table := file.get("3BResults/3BInfo/MeaChs2ChIDsVector")) is not None:
        table = np.sort(table[()], order="ID")
        table = table[table["ID"] >= 0]
        ids, rows, columns = table["ID"], table["Row"] - 1.0, table["Col"] - 1.0
    labels = [f"Ch{row + 1:02.0f}_{column + 1:02.0f}" for row, column in zip(rows, columns, strict=True)]
    if (names := file.get("3BResults/3BInfo/ChIDs2Labels")) is not None and len(names) == len(labels):
        labels = texts(names)
    events = file["3BResults"].get("3BChEvents", {})
    if "SpikeTimes" in events:
        for frames, channels in reading.in_step(events["SpikeTimes"], events["SpikeChIDs"]):
            reading.add(frames, channels)
    elif any(isinstance(member, h5py.Group) and "SpikeTimes" in member for member in events.values()):
        raise ValueError("its spikes are grouped by channel, which is not supported")
    elif any("Burst" in name for name in events):
        reading.refuse_bursts("it has no SpikeTimes")
    reading.assumed_pitch_um = _PITCH_UM
    return Contents(
        "3brain-bxr2",
        reading.rate_hz(scalar(file.get("3BRecInfo/3BRecVars/SamplingRate"))),
        Layout.of(len(labels), labels=labels, x_um=columns * _PITCH_UM, y_um=rows * _PITCH_UM),
        ids=ids,
        start=0,
        until=int(scalar(file.get("3BRecInfo/3BRecVars/NRecFrames", 0))),
    )
