"""The plain table: a row for each spike, with a time whose unit the header names, and a channel."""

import re
from operator import itemgetter

import numpy as np

from streamconn.recordings._reading import MICROSECONDS_HZ, Contents, Reading, natural_key, plate_wells
from streamconn.spikes import Layout
from streamconn.support import CHANNEL_COLUMNS, WELL_COLUMNS, InputError, Table

_TIME = r"(?:spike_?)?(?:time_?stamps?|times?|t)"
_UNITS = {"s|secs?|seconds?": 1e6, "ms|msecs?|milliseconds?": 1e3, "us|usecs?|microseconds?": 1.0}
_SAMPLES = rf"(?:{_TIME}_(?:in_)?|spike_)?(?:sample|frame)s?(?:_?(?:no|number|index))?"


def is_header(names: list[str]) -> bool:
    has_time = any(re.fullmatch(rf"{_TIME}(?:_.*)?|{_SAMPLES}|seconds", name) for name in names)
    return has_time and any(name in CHANNEL_COLUMNS for name in names)


def read(table: Table, reading: Reading) -> Contents:
    time, scale = _time_column(table)
    rate_hz = MICROSECONDS_HZ if scale else reading.rate_hz()
    channels = _Channels(table)
    if {"x", "y"} <= set(table.names) and "x_um" not in table.names:
        reading.notes.append("Columns x and y were not used: name them x_um and y_um if they are micrometres.")
    for rows in table.blocks():
        ids = channels.ids(rows)
        if ids.min() < 0:  # Rows without a channel: empty ones, and totals or remarks below the data.
            others = [row[time] for row, id_ in zip(rows, ids, strict=True) if id_ < 0]
            reading.dropped["without a channel"] += sum(bool(re.match(r"\s*-?\d", cell)) for cell in others)
            rows, ids = [row for row, id_ in zip(rows, ids, strict=True) if id_ >= 0], ids[ids >= 0]
        times = table.numbers(rows, time)
        if not scale and (broken := np.flatnonzero(np.nan_to_num(times) % 1)).size:
            row = rows[broken[0]]
            table.refuse(row, f"{row[time]!r} is no whole sample. Name the column time_s if it is in seconds")
        reading.add(times, ids, scale or 1)
    layout, ids = channels.layout()
    if layout.well_names == ("all",) and len(set(plate_wells(layout.labels) or ())) > 1:
        reading.notes.append("The labels seem to name wells, but were taken as one culture: add a column `well`.")
    return Contents("table", rate_hz, layout, ids)


def _time_column(table: Table) -> tuple[int, float | None]:
    """Its place, and the microseconds in its unit (None for samples)."""
    patterns = [(rf"{_TIME}_(?:in_)?(?:{unit})", scale) for unit, scale in _UNITS.items()]
    for pattern, scale in [*patterns, ("seconds", 1e6), (_SAMPLES, None)]:
        if (column := table.column(*(n for n in table.names if re.fullmatch(pattern, n)))) is not None:
            return column, scale
    raise InputError(f"{table.path} names no unit for its times: call that column time_s, time_ms, time_us or sample")


class _Channels:
    """Numbers the channels as they appear. The same label in two wells is two channels."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._label, self._well = table.column(*CHANNEL_COLUMNS) or 0, table.column(*WELL_COLUMNS)
        self._xy = [column for name in ("x_um", "y_um") if (column := table.column(name)) is not None]
        self._cells = itemgetter(self._label, *([] if self._well is None else [self._well]), *self._xy)
        self._id_of_cells: dict[object, int] = {}
        self._id_of_name: dict[tuple[str, str], int] = {}
        self._positions: dict[int, tuple[float, ...]] = {}

    def ids(self, rows: list[list[str]]) -> np.ndarray:
        """Each row's channel, or -1."""
        cells = list(map(self._cells, rows))
        if not self._id_of_cells.keys() >= set(cells):
            new = {key: row for key, row in zip(cells, rows, strict=True) if key not in self._id_of_cells}
            self._id_of_cells.update({key: self._id(row) for key, row in new.items()})
            self._place([row for key, row in new.items() if self._id_of_cells[key] >= 0])
        return np.fromiter(map(self._id_of_cells.__getitem__, cells), np.int64, len(cells))

    def layout(self) -> tuple[Layout, np.ndarray]:
        """The channels in natural order, so that the order of the rows does not matter, and their IDs."""
        names = sorted(self._id_of_name, key=lambda name: [*map(natural_key, name)])
        ids = np.array([self._id_of_name[name] for name in names], np.int64)
        x_um, y_um = np.reshape([self._positions.get(id_, (np.nan, np.nan)) for id_ in ids], (-1, 2)).T
        wells, labels = [well for well, _ in names], [label for _, label in names]
        return Layout.of(ids.size, labels=labels, wells=wells, x_um=x_um, y_um=y_um), ids

    def _id(self, row: list[str]) -> int:
        if not (label := self._table.text(row[self._label])):
            return -1
        if "\n" in label:
            self._table.refuse(row, "a label runs over the end of the line. Remove the stray quote")
        well = "" if self._well is None else self._table.text(row[self._well])
        return self._id_of_name.setdefault((well or "all", label), len(self._id_of_name))

    def _place(self, rows: list[list[str]]) -> None:
        if len(self._xy) < 2:
            return
        for row, *position in zip(rows, *(self._table.numbers(rows, c) for c in self._xy), strict=True):
            if np.isfinite(position).all():
                known = self._positions.setdefault(self._id_of_cells[self._cells(row)], tuple(position))
                if known != tuple(position):
                    self._table.refuse(
                        row,
                        f"channel {row[self._label]} has two positions. Give it the same one in every row",
                    )
