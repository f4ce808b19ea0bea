"""The text export of Multi Channel Systems' Spike Analyzer: a block of rows for each channel."""

import re

from streamconn.recordings._reading import Contents, Reading
from streamconn.recordings.formats._cells import number_in, rows_of
from streamconn.recordings.formats._table import clock_for, unit_in
from streamconn.support import InputError, Table, column_name

_SECTION = "instantaneous_parameters"


def matches(table: Table) -> bool:
    return bool(
        re.match(r'"?(Multi Channel .*ASCII Export|MC_DataTool ASCII|Instantaneous Parameters)', table.first_line)
    )


def read(table: Table, reading: Reading) -> Contents:
    if "burst" in table.first_line.lower():
        reading.refuse_bursts("from the Burst Analyzer")
    trains: dict[str, list[float]] = {}
    section, train, unit = "", None, None
    for line, row in rows_of(table):
        cells = [table.text(cell) for cell in row if cell.strip()]
        if len(cells) == 1 and cells[0].endswith(":"):
            section = column_name(cells[0])
        elif section != _SECTION or not row[0].strip():
            continue
        elif cells[0] == "t" and len(cells) > 1:
            train = trains.setdefault(cells[1], [])
        elif cells[0].startswith("["):
            unit = unit_in(column_name(cells[0]))
        elif (time := number_in(cells[0])) is not None and train is not None:
            train.append(time)
        else:
            raise InputError(
                f"{table.path}, line {line}: {cells[0]!r} is not a plain number. Correct it or remove the line"
            )
    if not trains:
        raise InputError(
            f"{table.path} has no spike times under 'Instantaneous Parameters': export those from the Spike Analyzer, "
            "or export HDF5 from Multi Channel DataManager"
        )
    rate_hz, scale = clock_for(unit, reading)
    for channel, times in enumerate(trains.values()):
        reading.add(times, channel, scale)
    return Contents("mcs-text", rate_hz, reading.named([*trains]))
