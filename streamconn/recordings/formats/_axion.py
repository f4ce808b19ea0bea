"""Axion's spike list: a table whose first two columns hold settings, beside the first spikes."""

import re

import numpy as np

from streamconn.recordings._reading import (
    MICROSECONDS_HZ,
    Channel,
    Contents,
    Reading,
    layout_of,
    natural_key,
)
from streamconn.support import Table

_ELECTRODE = re.compile(r"([A-Z]\d\d?)_(\d)(\d)")
_PITCH_UM = 200  # The finest of Axion's plates, so the distance filter never removes too much.


def is_header(names: list[str]) -> bool:
    is_plain = any(name in ("well", "x_um", "channel") for name in names)
    return names[2:5] == ["time_s", "electrode", "amplitude_mv"] and not is_plain


def read(table: Table, reading: Reading) -> Contents:
    ids: dict[str, int] = {}
    for rows in table.blocks(until="well information"):
        rows = [row for row in rows if row[2].strip() or row[3].strip()]
        found = [ids.setdefault(row[3].strip().upper(), len(ids)) for row in rows]
        reading.add(table.numbers(rows, 2), np.array(found, int), MICROSECONDS_HZ)
    names = [name for cell in sorted(ids, key=natural_key) if (name := _ELECTRODE.fullmatch(cell))]
    channels: list[Channel] = [
        (name[1], name[0], (int(name[2]) - 1) * _PITCH_UM, (int(name[3]) - 1) * _PITCH_UM) for name in names
    ]
    reading.assumed_pitch_um = _PITCH_UM
    return Contents("axion", MICROSECONDS_HZ, layout_of(channels), np.array([ids[n[0]] for n in names], int))
