"""Text files and workbooks: which of their layouts a file has."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import streamconn.recordings.formats._axion as _axion
import streamconn.recordings.formats._grid as _grid
import streamconn.recordings.formats._mcs_text as _mcs_text
import streamconn.recordings.formats._table as _table
from streamconn.recordings._layouts import apply_layout
from streamconn.recordings._reading import DETECT, Contents, NotSpikesError, Reading
from streamconn.support import InputError, Table, open_table

_COUNT = r"size_spikes|spikes_in_burst|(n|num|no|number)_?(of_)?spikes|spikes?_?count|len"
_DURATION = r"dur(n|ation)?(_(s|ms|us|sec))?"
_START = r"(t_?|time_)?(start|beg|begin|onset)(_?time(stamp)?)?(_(s|ms|us|sec))?"
_END = r"(t_?|time_)?(end|stop)(_?time(stamp)?)?(_(s|ms|us|sec))?"
_BURST = r"(network_|net_?)?bursts?_?(start|onset|begin|end|time|dur|length|size)\w*"


def text_reader(path: Path, reading: Reading) -> Callable[[Path, Reading], Contents]:
    """The reader, once the start of the file shows that it has a known layout."""
    with open_table(path, is_header, reading.options.variable) as table:
        _layout_reader(table, reading)
    return _read


def read_table(table: Table, reading: Reading) -> Contents:
    contents = _layout_reader(table, reading)(table, reading)
    reading.notes += table.notes
    return contents


def _read(path: Path, reading: Reading) -> Contents:
    with open_table(path, is_header, reading.options.variable) as table:
        if table.sheet:
            reading.used.add("variable")
            table.notes[:] = [f"{note} --sheet chooses." for note in table.notes]
        contents = read_table(table, reading)
    if path.suffix == ".times" and (places := path.with_suffix(".pos")).is_file() and not reading.options.layout:
        reading.notes.append(f"The positions are those of {places.name}.")  # As sjemea and meaRtools pair them.
        return replace(contents, layout=apply_layout(contents.layout, str(places), reading.notes), well_facts={})
    return contents


def _layout_reader(table: Table, reading: Reading) -> Callable[[Table, Reading], Contents]:
    path = table.path
    if _mcs_text.matches(table):
        return _mcs_text.read
    is_called_bursts = "burst" in (name := path.name.lower()) and "spike" not in name and _named(_DURATION, table.names)
    if signs := _burst_signs(table.names) or is_called_bursts:
        reading.refuse_bursts(
            f"with the columns {' and '.join(table.header[table.names.index(n)].strip() for n in signs)}"
        )
    if table.names:
        return _axion.read if _axion.matches(table) else _table.read
    if not table.first_line:
        raise InputError(f"{path} is empty: copy or export it again")
    if not "".join(table.first_line.split()).strip("\ufeff").isprintable():
        raise InputError(
            f"{path} is in no known format. If it holds raw voltages, {DETECT}, "
            "giving --channels, --dtype and --sample-rate"
        )
    if reader := _grid.reader_for(table):
        return reader
    raise NotSpikesError(
        f"{path} has no header that names a time and a channel, nor a rising column or line of times for each channel. "
        f"It starts with {table.first_line[:80]!r}: save the spikes as a table with the columns time_s and channel"
    )


def is_header(names: list[str]) -> bool:
    return _table.is_header(names) or bool(_burst_signs(names))


def _burst_signs(names: list[str]) -> list[str]:
    """The columns which show that a row is a burst. A spike's row may tell of its own width, or of its burst."""
    count, duration, start, end, burst = (_named(p, names) for p in (_COUNT, _DURATION, _START, _END, _BURST))
    if any(name.startswith("spike") and _table.is_time(name) for name in names) or len(names) < 2:
        return []
    if count and (duration or end or burst):
        return count + (duration or end or burst)
    if start and (end or duration) and not any(name[:1].isdigit() for name in names):  # Or it is a title with settings.
        return start + (end or duration)
    if not _table.is_header(names):
        return burst
    return [] if _named("in_burst|burst_(id|index|number)", names) else _named(r"duration_s|burst_(dur|end)\w*", names)


def _named(pattern: str, names: list[str]) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, name)][:1]
