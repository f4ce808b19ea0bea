"""The plain table: a row for each spike, with a time and a channel."""

import re
from collections import defaultdict
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from streamconn.recordings._options import MICROSECONDS
from streamconn.recordings._reading import MICROSECONDS_HZ, Contents, Reading, natural_key, stated_facts, usual_start
from streamconn.recordings._segments import Spans
from streamconn.recordings.formats._sorted import QUALITY_COLUMNS, quality_of
from streamconn.spikes import Layout
from streamconn.support import (
    CHANNEL_COLUMNS,
    ELECTRODE_COLUMNS,
    MISSING,
    UNIT_COLUMNS,
    WELL_COLUMNS,
    InputError,
    Ints,
    Table,
)

_TIME = r"(?:spike_?|spk_?)?(?:time_?stamps?|times?|ts?)"
_UNITS = {"s|secs?|seconds?": "s", "ms|msecs?|milliseconds?": "ms", "us|usecs?|microseconds?": "us"}
_SAMPLES = rf"(?:{_TIME}_(?:in_)?|spike_)?(?:sample|frame)s?(?:_?(?:no|number|index|idx))?"
SEGMENT_COLUMNS = [
    name + end for name in ("segment", "sweep", "trial", "epoch") for end in ("", "_index", "_id", "_number")
]
TOTALS = ("total", "sum", "mean", "average")  # Rows that people add in a spreadsheet.
_DOSES = {f"dose_{unit.lower()}": unit for unit in ("pM", "nM", "uM", "mM")}
# A well whose rows differ in one of these holds several recordings.
_FACTS = {
    "treatment": ("treatment", "compound_name", "compound", "drug"),
    "dose": ("dose", *_DOSES),
    "age": ("age", "div"),
    "plate": ("plate", "plate_id"),
    "culture": ("culture", "culture_id"),
    "source": ("recording", "recording_id", "file", "filename", "session", "session_id", "experiment"),
}
FACT_COLUMNS = [name for names in _FACTS.values() for name in names]


def is_time(name: str) -> bool:
    return bool(re.fullmatch(rf"{_TIME}(?:_.*)?|{_SAMPLES}|seconds", name))


def is_header(names: list[str]) -> bool:
    return any(map(is_time, names)) and any(name in CHANNEL_COLUMNS for name in names)


def unit_in(name: str) -> str | None:
    """The unit of time with which a column's or variable's name ends."""
    return next((unit for words, unit in _UNITS.items() if re.search(rf"(?:^|_)(?:{words})$", name)), None)


def clock_for(unit: str | None, reading: Reading) -> tuple[float, float]:
    """The rate of the clock, and the scale that `add` needs."""
    return (MICROSECONDS_HZ, MICROSECONDS[unit]) if unit else reading.unstated_unit()


def read(table: Table, reading: Reading) -> Contents:
    time, rate_hz, scale = time_column(table, reading)
    channels, segment = _Channels(table), table.column(*SEGMENT_COLUMNS)
    segments: dict[str, int] = {}
    spans = Spans()
    if {"x", "y"} <= set(table.names) and "x_um" not in table.names:
        reading.notes.append("Columns x and y were not used: name them x_um and y_um if they are micrometres.")
    for rows in table.blocks():
        ids = channels.ids(rows)
        if ids.min() < 0:  # Rows without a channel: empty ones, and totals or remarks below the data.
            others = [row[time] for row, id_ in zip(rows, ids, strict=True) if id_ < 0]
            reading.dropped["without a channel"] += sum(bool(re.match(r"\s*-?\d", cell)) for cell in others)
            rows, ids = [row for row, id_ in zip(rows, ids, strict=True) if id_ >= 0], ids[ids >= 0]
        times = table.numbers(rows, time)
        if re.fullmatch(_SAMPLES, table.names[time]) and (broken := np.flatnonzero(np.nan_to_num(times) % 1)).size:
            row = rows[broken[0]]
            table.refuse(row, f"{row[time]!r} is no whole sample. Name the column time_s if it is in seconds")
        numbers = None
        if segment is not None:
            numbers = np.array([segments.setdefault(row[segment].strip(), len(segments)) for row in rows], np.int64)
        reading.add(times, ids, scale, numbers)
        if channels.has_facts:
            valid = np.abs(times) < 2**52 / scale
            spans.add(ids[valid], np.rint(times[valid] * scale).astype(np.int64))
    return channels.contents(rate_hz, spans.rows(), reading)


def time_column(table: Table, reading: Reading) -> tuple[int, float, float]:
    """Its place, the rate of its clock, and the scale that `add` needs."""
    patterns = [*(rf"{_TIME}_(?:in_)?(?:{words})" for words in _UNITS), "seconds", _SAMPLES, _TIME]
    for pattern in patterns:
        if (column := table.column(*(name for name in table.names if re.fullmatch(pattern, name)))) is not None:
            clock = (reading.rate_hz(), 1) if pattern == _SAMPLES else clock_for(unit_in(table.names[column]), reading)
            return column, clock[0], clock[1]
    raise InputError(
        f"{table.path} names no unit for its times that is known: call that column time_s, time_ms, time_us or sample"
    )


class _Name(NamedTuple):
    well: str
    facts: tuple[str, ...]
    electrode: str
    unit: str
    quality: str


class _Channels:
    """Numbers the channels as they appear. The same label in two wells is two channels."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._label, self._well = table.column(*CHANNEL_COLUMNS) or 0, table.column(*WELL_COLUMNS)
        self._unit = table.column(*UNIT_COLUMNS) if table.names[self._label] in ELECTRODE_COLUMNS else None
        self._facts = {fact: column for fact, names in _FACTS.items() if (column := table.column(*names)) is not None}
        self._quality = [k for k, name in enumerate(table.names) if name in QUALITY_COLUMNS and k != self._label]
        self._xy = [column for name in ("x_um", "y_um") if (column := table.column(name)) is not None]
        columns = (self._label, self._well, self._unit, *self._facts.values(), *self._quality, *self._xy)
        self._cells = itemgetter(*(column for column in columns if column is not None))
        self.has_facts = bool(self._facts)
        self._id_of_cells: dict[object, int] = {}
        self._id_of_name: dict[_Name, int] = {}
        self._positions: dict[int, tuple[float, ...]] = {}

    def ids(self, rows: list[list[str]]) -> Ints:
        """Each row's channel, or -1."""
        cells = list(map(self._cells, rows))
        if not self._id_of_cells.keys() >= set(cells):
            new = {key: row for key, row in zip(cells, rows, strict=True) if key not in self._id_of_cells}
            self._id_of_cells.update({key: self._id(row) for key, row in new.items()})
            self._place([row for key, row in new.items() if self._id_of_cells[key] >= 0])
        return np.fromiter(map(self._id_of_cells.__getitem__, cells), np.int64, len(cells))

    def contents(self, rate_hz: float, spans: Ints, reading: Reading) -> Contents:
        """The channels are in natural order, so that the order of the rows does not matter."""
        names = sorted(self._id_of_name, key=lambda n: [*map(natural_key, (n.well, *n.facts, n.electrode, n.unit))])
        ids = np.array([self._id_of_name[name] for name in names], np.int64)
        has_units = len({name[:3] for name in names}) < len({name[:4] for name in names})
        labels = [f"{name.electrode} unit {name.unit}" if has_units and name.unit else name.electrode for name in names]
        named = reading.named(labels) if self._well is None else Layout.of(len(labels), labels=labels)
        x_um, y_um = named.x_um, named.y_um
        if self._positions:
            x_um, y_um = np.reshape([self._positions.get(id_, (np.nan, np.nan)) for id_ in ids], (-1, 2)).T
            reading.assumed_pitch_um = None
        parts = [(name.well or well, name.facts) for name, well in zip(names, named.wells, strict=True)]
        well_of = _well_names(parts)
        observed = {}
        if divided := [part for part, well in well_of.items() if well != part[0]]:
            reading.note_parts()
            # Wells with the same facts were recorded together.
            times: dict[tuple[str, ...], list[list[int]]] = defaultdict(list)
            for (_, facts), id_ in zip(parts, ids.tolist(), strict=True):
                times[facts] += [span for span in spans[id_ : id_ + 1].tolist() if span[1]]
            for part in divided:
                own = times[part[1]] or [[0, 0]]
                observed[well_of[part]] = [(usual_start(np.min(own), rate_hz), np.max(own))]
        unit = next((_DOSES[name] for name in self._table.names if name in _DOSES), "")
        well_facts = {
            well: stated_facts(**dict(zip(self._facts, values, strict=True)) | {"source": "", "dose_unit": unit})
            for (_, values), well in well_of.items()
        }
        layout = Layout.of(ids.size, labels=labels, wells=[well_of[part] for part in parts], x_um=x_um, y_um=y_um)
        quality = [name.quality for name in names]
        is_sorted = has_units or self._table.names[self._label] in UNIT_COLUMNS
        return Contents(
            "table",
            rate_hz,
            layout,
            ids,
            observed=observed,
            is_sorted=is_sorted,
            quality=quality,
            well_facts=well_facts,
        )

    def _id(self, row: list[str]) -> int:
        if (label := self._text(row, self._label)).lower() in MISSING or row[0].strip(" :").lower() in TOTALS:
            return -1
        if "\n" in label:
            self._table.refuse(row, "a label runs over the end of the line. Remove the stray quote")
        facts = tuple(self._text(row, column) for column in self._facts.values())
        quality = "".join(quality_of({self._table.names[column]: [row[column]] for column in self._quality}))
        name = _Name(self._text(row, self._well), facts, label, self._text(row, self._unit), quality)
        return self._id_of_name.setdefault(name, len(self._id_of_name))

    def _text(self, row: list[str], column: int | None) -> str:
        return "" if column is None else _whole_label(self._table.text(row[column]))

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


def _whole_label(label: str) -> str:
    """`12` for the `12.0` or `1.2000e+01` of a program that knows only floats."""
    if (
        re.fullmatch(r"\d{1,9}[.,]0+|\d([.,]\d+)?[eE]\+0+\d", label)
        and (number := float(label.replace(",", "."))).is_integer()
    ):
        return str(int(number))
    return label


def _well_names(parts: list[tuple[str, tuple[str, ...]]]) -> dict[tuple[str, tuple[str, ...]], str]:
    """A well's several recordings are named by the facts in which they differ."""
    facts_of = defaultdict(list)
    for well, facts in dict.fromkeys(parts):
        facts_of[well].append(facts)
    names = {}
    for well, several in facts_of.items():
        differs = [len({*values}) > 1 for values in zip(*several, strict=True)]
        for facts in several:
            words = [value or "none" for value, is_told in zip(facts, differs, strict=True) if is_told]
            names[well, facts] = ".".join([well] * (well != "all" or not words) + words)
    return names
