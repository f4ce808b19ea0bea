"""Text that is no plain table: a column or a line of times for each channel, or pairs without a header."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamconn.recordings._reading import Contents, Reading
from streamconn.recordings.formats._table import clock_for, unit_in, whole_label
from streamconn.recordings.formats._table import read as read_table
from streamconn.recordings.formats._trains import are_trains, channel_column, is_whole
from streamconn.support import MISSING, Doubles, InputError, Table, column_name, split_lines

_FIRST_CHARACTERS = 1 << 19  # The layout is judged on so many.
_NO_CHANNELS = ("allfile", "startstop", "index", "unnamed_0")  # NeuroExplorer's intervals, and pandas' row numbers.
_UNIT = re.compile(r"\s*[(\[]\s*(\w+)\s*[)\]]$")

Row = tuple[int, list[str]]  # With its line's number.


class _Trains(NamedTuple):
    labels: list[str]
    times: list[Doubles]
    where: str


def number_in(cell: str) -> float | None:
    """NaN for an empty cell, and None for text."""
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return math.nan if cell.strip().lower() in MISSING else None


def rows_of(table: Table, most_characters: float = math.inf) -> Iterator[Row]:
    """The rows that are neither empty nor comments."""
    n_read, separator = 0, _separator(table)
    for number, row in enumerate(split_lines(table.lines(), separator), 1):
        if (text := "".join(row)).strip(" \x1a") and not text.startswith(("#", "%", "sep=")):
            yield number, row
        if (n_read := n_read + len(text)) > most_characters and number > 20:
            return


def reader_for(table: Table) -> Callable[[Table, Reading], Contents] | None:
    rows = [*rows_of(table, _FIRST_CHARACTERS)]
    if _pairs(rows):
        return _read_pairs
    try:
        return _read_trains if _trains(rows, table) else None
    except InputError:  # A slip in a cell, which reading will name.
        return _read_trains


def _separator(table: Table) -> str:
    lines = [line.strip("\n ") for line in islice(table.lines(), 200) if re.search(r"\d", line) and line[0] not in "#%"]
    lines = [line[:1000] for line in lines[len(lines) // 2 :]] + [line[:1000] for line in lines[:1]] * (len(lines) < 3)
    text = "\n".join(lines)
    if table.sheet or (found := next((mark for mark in "\t;|" if mark in text), None)):
        return "\t" if table.sheet else str(found)
    is_one_column = re.fullmatch(r"(\d+(,\d+)?\n?)*", text) and re.search(r"(?m),0\d|^\d+$", text)  # Decimal commas.
    return " " if is_one_column or "," not in text or re.search(r"(?m)^[\d,e+-]*\d +\d[\d, e+-]*$", text) else ","


def _pairs(rows: list[Row]) -> tuple[int, int] | None:
    """The first line and the channels' column, if each row holds a channel and a time."""
    cells = [(line, _filled(row)) for line, row in rows]
    body = [(line, row) for line, row in cells if any(number_in(cell) is not None for cell in row)]
    if len(body) < 2 or any(len(row) != 2 for _, row in body[:-1]) or len(body[-1][1]) > 2:
        return None
    values = [[number_in(cell) for cell in row] for _, row in body if len(row) == 2]
    is_text = [all(value is None for value in column) for column in zip(*values, strict=True)]
    if not any(is_text):
        channel = channel_column(np.array(values, float))
    elif any(len(row) == 2 for line, row in cells if line < body[0][0]):
        return None  # Its header names something else, as in a table of groups.
    else:
        channel = is_text.index(True)
    return None if channel is None else (body[0][0], channel)


def _filled(row: list[str]) -> list[str]:
    end = len(row)
    while end and not row[end - 1].strip():
        end -= 1
    return row[:end]


def _read_pairs(table: Table, reading: Reading) -> Contents:
    line, channel = _pairs([*rows_of(table, _FIRST_CHARACTERS)]) or (1, 0)
    table.use_header(["time", "channel"] if channel else ["channel", "time"], _separator(table), line - 1)
    reading.notes.append(f"Column {channel + 1} was taken as the channel, and column {2 - channel} as the time.")
    return read_table(table, reading)


def _read_trains(table: Table, reading: Reading) -> Contents:
    if (trains := _trains([*rows_of(table)], table)) is None:
        raise InputError(f"{table.path} has times that do not rise: sort each channel's times")
    units = {unit_in(column_name(found[1])) if (found := _UNIT.search(label)) else None for label in trains.labels}
    unit = units.pop() if len(units) == 1 else None
    rate_hz, scale = clock_for(unit, reading)
    labels: list[str] = []
    for label, times in zip(trains.labels, trains.times, strict=True):
        if column_name(label) in _NO_CHANNELS:
            reading.notes.append(f"{label} is no channel, and was left out.")
        else:
            reading.add_train(times, len(labels), scale)
            labels.append(_UNIT.sub("", label) if unit else label)
    reading.notes.append(f"Each {trains.where} was taken as a channel's times.")
    contents = Contents("trains", rate_hz, reading.named(labels))
    marks = dict(zip(trains.labels, trains.times, strict=True))
    if {"Sweep_Start", "Sweep_Stop"} <= marks.keys():
        reading.notes.append("Sweep_Start and Sweep_Stop are no electrodes: their marks give the recording's start and end.")
        start, stop = np.nanmin(marks["Sweep_Start"]), np.nanmax(marks["Sweep_Stop"])
        return replace(contents, start=round(start * scale), until=round(stop * scale))
    return contents


def _trains(rows: list[Row], table: Table) -> _Trains | None:
    """The channels, along whichever direction the numbers rise in."""
    rows = _unwrapped(rows)
    has_number = [any(not math.isnan(v) for c in row[:50] if (v := number_in(c)) is not None) for _, row in rows[:101]]
    if True not in has_number:
        return None
    top, body = rows[: has_number.index(True)], rows[has_number.index(True) :]
    values = [np.array([*map(number_in, row)], float) for _, row in body]  # Text becomes NaN.
    heading = _heading([[*map(table.text, row)] for _, row in top], max(len(_filled(row)) for _, row in body))
    names = [table.text(row[0]) for _, row in body]
    if sum(number_in(name) is None for name in names) > len(names) / 2:
        found = _Trains(names, [row[1:] for row in values], "line")
        cells = [(line, row[1:]) for line, row in body]
        is_table = heading and not all(re.search(r"\d$", name) for name in heading[1:])  # Its columns differ in kind.
        return _checked(found, cells, table) if are_trains(found.times) and not is_table else None
    ways = [_labelled(values, "line")] if not heading else []
    if len(values) > 1 or heading:
        grid = np.full((len(values), max(max(map(len, values)), len(heading))), np.nan)
        for row, own in zip(grid, values, strict=True):
            row[: own.size] = own
        ways.insert(0, _headed(heading, [*grid.T]) if heading else _labelled([*grid.T], "column"))
    ways = [way for way in ways if are_trains(way.times)]
    if len(ways) > 1:
        raise InputError(f"{table.path} rises along both its lines and its columns: add a name for each channel")
    return _checked(ways[0], body, table) if ways else None


def _unwrapped(rows: list[Row]) -> list[Row]:
    """NeuroExplorer can write all names, and then all rows, on one line."""
    if len(rows) != 1:
        return rows
    line, cells = rows[0]
    width = next((k for k, cell in enumerate(cells) if number_in(cell) is not None), 0)
    return [(line, cells[k : k + width]) for k in range(0, len(cells), width)] if width > 1 else rows


def _heading(top: list[list[str]], width: int) -> list[str]:
    """The last line above the numbers, with the units below it, unless it is a mere title."""
    if len(top) > 1 and all(unit_in(column_name(cell)) for cell in _filled(top[-1])):
        top = [
            *top[:-2],
            [f"{name} ({column_name(unit)})" for name, unit in zip(*map(_filled, top[-2:]), strict=False)],
        ]
    return _filled(top[-1]) if top and len(_filled(top[-1])) >= width else []


def _headed(heading: list[str], columns: list[Doubles]) -> _Trains:
    """A column without a name holds row numbers."""
    named = [(name, column) for name, column in zip(heading, columns, strict=False) if name]
    return _Trains([name for name, _ in named], [column for _, column in named], "column")


def _labelled(trains: list[Doubles], where: str) -> _Trains:
    """Whole first numbers are labels if the rest are not whole, or do not follow on. Else channels count from 1."""
    while trains and np.isnan(trains[-1]).all():
        trains = trains[:-1]
    if len(trains) > 1 and np.isnan(trains[0][0]) and np.all(np.diff(trains[0][1:]) == 1):  # pandas' row numbers.
        trains = trains[1:]
    firsts, rest = np.array([train[0] for train in trains]), [train[1:] for train in trains]
    are_numbers = len(trains) > 1 and is_whole(firsts) and np.unique(firsts[firsts >= 0]).size == firsts.size
    if are_numbers and (not all(map(is_whole, rest)) or np.all(np.diff(firsts) == 1) or _step_back(trains)):
        return _Trains([whole_label(str(first)) for first in firsts], rest, where)
    return _Trains([str(k + 1) for k in range(len(trains))], trains, where)


def _step_back(trains: list[Doubles]) -> bool:
    return any(0 < train[1] < train[0] for train in trains if train.size > 1)


def _checked(trains: _Trains, rows: list[Row], table: Table) -> _Trains | None:
    """Text among the times is a slip, unless it is most of a column, which then holds no times."""
    slips = [(line, cell) for line, row in rows for cell in row if number_in(cell) is None]
    if len(slips) > max(len(rows) / 2, 1):
        return None
    if slips:
        line, cell = slips[0]
        raise InputError(f"{table.path}, line {line}: {table.text(cell)!r} is not a plain number. Correct or remove it")
    return trains
