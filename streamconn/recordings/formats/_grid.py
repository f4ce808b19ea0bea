"""Text that is no plain table: a column or a line of times for each channel, or pairs without a header."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamconn.recordings._reading import Contents, Reading
from streamconn.recordings.formats._cells import number_in, rows_of, separator_of
from streamconn.recordings.formats._table import TOTALS, clock_for, is_time, unit_in
from streamconn.recordings.formats._table import read as read_table
from streamconn.recordings.formats._trains import are_trains, channel_column, is_whole
from streamconn.support import CHANNEL_COLUMNS, WELL_COLUMNS, Doubles, InputError, Table, column_name

_FIRST_CELLS = 20_000  # The layout is judged on so many, and at least 20 lines.
_WIDEST_TABLE = 8  # Full lines that are no longer are rather the rows of a table than channels.
_NO_CHANNELS = ("allfile", "index", "unnamed_0", *TOTALS)  # With NeuroExplorer's whole span, and pandas' row numbers.
_OTHER_KINDS = (*CHANNEL_COLUMNS, *WELL_COLUMNS, "x", "x_um", "recording", "group", "amplitude")
_UNIT = re.compile(r"\s*[(\[]\s*(\w+)\s*[)\]]$")
_TEXT = np.inf  # Stands for text among a row's values.


class _Row(NamedTuple):
    line: int
    values: Doubles
    texts: dict[int, str]  # By column.


class _Grid(NamedTuple):
    top: list[list[str]]  # Titles and headings.
    body: list[_Row]
    text_columns: tuple[int, ...]


class _Trains(NamedTuple):
    labels: list[str]
    times: list[Doubles]
    where: str


def reader_for(table: Table) -> Callable[[Table, Reading], Contents] | None:
    if (grid := _grid(table, _FIRST_CELLS)) is None:
        return None
    return _read_pairs if _channel_column(grid) is not None else _read_trains if _trains(grid) else None


def _read_pairs(table: Table, reading: Reading) -> Contents:
    grid = _grid(table, _FIRST_CELLS)
    assert grid
    names = ["time", "channel"] if _channel_column(grid) else ["channel", "time"]
    table.use_header(names, separator_of(table), grid.body[0].line - 1)
    reading.notes.append(f"The first column was taken as the {names[0]}, and the second as the {names[1]}.")
    return read_table(table, reading)


def _read_trains(table: Table, reading: Reading) -> Contents:
    grid = _grid(table, np.inf)
    assert grid
    for row in grid.body:
        if slips := [text for column, text in row.texts.items() if column not in grid.text_columns]:
            raise InputError(f"{table.path}, line {row.line}: {slips[0]!r} is not a plain number. Correct or remove it")
    if len(ways := _trains(grid)) != 1:
        problem = "rises along both its lines and its columns" if ways else "has times that do not rise"
        raise InputError(f"{table.path} {problem}: give each channel a name, followed by its times in rising order")
    (trains,) = ways
    units = {unit_in(column_name(found[1])) if (found := _UNIT.search(label)) else None for label in trains.labels}
    unit = units.pop() if len(units) == 1 else None
    rate_hz, scale = clock_for(unit, reading)
    reading.notes.append(f"Each {trains.where} was taken as a channel's times.")
    labels: list[str] = []
    for label, times in zip(trains.labels, trains.times, strict=True):
        if column_name(label) in _NO_CHANNELS:
            reading.notes.append(f"{label} is no channel, and was left out.")
        else:
            reading.add_train(times, len(labels), scale)
            labels.append(_UNIT.sub("", label) if unit else label)
    contents = Contents("trains", rate_hz, reading.named(labels))
    marks = dict(zip(trains.labels, trains.times, strict=True))
    if not {"Sweep_Start", "Sweep_Stop"} <= marks.keys():
        return contents
    reading.notes.append("Sweep_Start and Sweep_Stop are no electrodes: their marks give the start and the end.")
    start, stop = np.nanmin(marks["Sweep_Start"]), np.nanmax(marks["Sweep_Stop"])
    return replace(contents, start=round(start * scale), until=round(stop * scale))


def _grid(table: Table, most_cells: float) -> _Grid | None:
    """The body begins at the first row that has text only where most rows do, or that holds a fraction."""
    rows: list[_Row] = []
    top: list[list[str]] = []
    for line, cells in _unwrapped(rows_of(table)):
        numbers = [*map(number_in, cells)]
        texts = {k: table.text(cells[k]) for k, number in enumerate(numbers) if number is None}
        rows.append(_Row(line, np.array([_TEXT if number is None else number for number in numbers]), texts))
        top += [[*map(table.text, cells)]] if len(top) == len(rows) - 1 and texts and len(top) < 100 else []
        if (most_cells := most_cells - len(cells)) < 0 and len(rows) >= 20:
            break
    kinds = Counter(tuple(row.texts) for row in reversed(rows) if np.isfinite(row.values).any())
    if not kinds:
        return None
    text_columns = kinds.most_common(1)[0][0]
    first = next(
        k
        for k, row in enumerate(rows)
        if np.isfinite(row.values).any() and (tuple(row.texts) == text_columns or not is_whole(row.values))
    )
    return _Grid(top[:first], rows[first:], text_columns)


def _unwrapped(rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    """NeuroExplorer can write all names, and then all rows, on one line."""
    first, second = next(rows, None), next(rows, None)
    if first and not second:
        line, cells = first
        width = next((k for k, cell in enumerate(cells) if number_in(cell) is not None), 0)
        width = width if width > 1 else len(cells)
        yield from ((line, cells[k : k + width]) for k in range(0, len(cells), width))
    elif first and second:
        yield from (first, second)
        yield from rows


def _channel_column(grid: _Grid) -> int | None:
    """If each row holds a channel and a time. A header above names for channels is that of some other table."""
    pairs = [row.values for row in grid.body if row.values.size == 2]
    if len(pairs) < max(2, 0.9 * len(grid.body) - 2) or any(row.values.size > 2 and not row.texts for row in grid.body):
        return None
    has_header = bool(grid.top) and len(grid.top[-1]) == 2
    if grid.text_columns:
        return None if has_header else grid.text_columns[0]
    return None if has_header and are_trains([*np.transpose(pairs)]) else channel_column(np.array(pairs))


def _trains(grid: _Grid) -> list[_Trains]:
    """The channels, for each direction in which the numbers rise."""
    values = [np.where(row.values == _TEXT, np.nan, row.values) for row in grid.body]
    heading = _heading(grid.top, max(map(len, values)))
    kinds = [*map(column_name, heading)]
    if grid.text_columns == (0,) and all(re.search(r"\d$", name) for name in kinds[1:]):
        labels = [row.texts.get(0) or f"{row.values[0]:g}" for row in grid.body]
        ways = [_Trains(labels, [own[1:] for own in values], "line")]
    elif (grid.text_columns and (grid.text_columns[0] < 2 or not heading)) or _differ_in_kind(kinds):
        return []
    else:
        columns = np.full((max(*map(len, values), len(heading)), len(values)), np.nan)
        for own, row in zip(columns.T, values, strict=True):
            own[: row.size] = row
        # Not row numbers or remarks.
        named = [k for k, name in enumerate(heading) if name and k not in grid.text_columns]
        ways = [_Trains([heading[k] for k in named], [*columns[named]], "column")]
        if not heading:
            ways = [_labelled([*columns], "column")]
        if not heading and (len(columns) > _WIDEST_TABLE or np.isnan(columns[:, :-1]).any()):
            ways.append(_labelled(_with_silent_lines(grid.body, values), "line"))
    return [way for way in ways if are_trains(way.times)]


def _differ_in_kind(names: list[str]) -> bool:
    return len(names) > 1 and any(name in _OTHER_KINDS or is_time(name) for name in names)


def _heading(top: list[list[str]], width: int) -> list[str]:
    """The last line above the numbers, with any units below it, unless it is a mere title."""
    if len(top) > 1 and all(unit_in(column_name(cell)) for cell in top[-1]):
        top = [[f"{name} ({column_name(unit)})" for name, unit in zip(*top[-2:], strict=False)]]
    return top[-1] if top and len(top[-1]) >= width else []


def _with_silent_lines(rows: list[_Row], values: list[Doubles]) -> list[Doubles]:
    """An empty line is a silent channel, unless all lines are spaced so."""
    by_line = {row.line: own for row, own in zip(rows, values, strict=True)}
    if len(rows) > 2 and not np.ptp(np.diff([row.line for row in rows])):
        return values
    return [by_line.get(line, np.empty(0)) for line in range(rows[0].line, rows[-1].line + 1)]


def _labelled(trains: list[Doubles], where: str) -> _Trains:
    """Whole first numbers are labels if the rest are not whole, or do not follow on. Else channels count from 1."""
    if len(trains) > 1 and np.isnan(trains[0][0]) and np.all(np.diff(trains[0][1:]) == 1):  # pandas' row numbers.
        trains = trains[1:]
    filled = [train for train in trains if train.size]
    firsts, rest = np.array([train[0] for train in filled]), [train[1:] for train in filled]
    are_numbers = len(filled) > 1 and is_whole(firsts) and np.unique(firsts[firsts >= 0]).size == firsts.size
    steps_back = any(0 < train[1] < train[0] for train in filled if train.size > 1)
    if are_numbers and (steps_back or not all(map(is_whole, rest)) or np.all(np.diff(firsts) == 1)):
        return _Trains([f"{first:.0f}" for first in firsts], rest, where)
    return _Trains([str(k + 1) for k in range(len(trains))], trains, where)
