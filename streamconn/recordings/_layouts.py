"""`--layout`: positions for channels, from a table or a preset."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamconn.spikes import Layout
from streamconn.support import CHANNEL_COLUMNS, WELL_COLUMNS, InputError, Table, open_text

_PRESET = re.compile(r"mea[-_ ]?(60|4k)(?::(\d+\.?\d*))?", re.IGNORECASE)
_MEA_60 = [(x, y) for y in range(8) for x in range(8) if x % 7 or y % 7]  # An 8 x 8 grid without corners.


def apply_layout(layout: Layout, table_or_preset: str) -> Layout:
    """`layout` with the positions and wells that are given for its labels. Other channels keep theirs."""
    preset = _PRESET.fullmatch(table_or_preset.strip())
    if preset is None:
        return _from_table(layout, Path(table_or_preset))
    cells, pitch_um = (_mea_60(layout.labels), 200) if preset[1] == "60" else (_mea_4k(layout.labels), 42)
    if cells is None:
        example = "12 ... 87 (column, row) or 0 ... 59" if preset[1] == "60" else "Ch01_01 or 0 ... 4095"
        raise InputError(
            f"--layout {table_or_preset} needs labels like {example}, and these are {_some(layout.labels)}: "
            "give a table with the columns channel, x_um and y_um instead"
        )
    x_um, y_um = np.reshape(cells, (-1, 2)).T * float(preset[2] or pitch_um)
    return Layout.of(layout.n_channels, labels=layout.labels, wells=layout.wells, x_um=x_um, y_um=y_um)


def _mea_60(labels: Sequence[str]) -> list[tuple[float, float]] | None:
    named: dict[str, tuple[float, float]] = {f"{x + 1}{y + 1}": (x, y) for x, y in _MEA_60}
    named["ref"] = (math.nan, math.nan)
    found = [re.findall(r"(?<!\d)\d\d(?!\d)|ref", label.lower()) for label in labels]
    if all(names and names[-1] in named for names in found):
        return [named[names[-1]] for names in found]
    numbers = _numbers(labels, 60)
    return None if numbers is None else [_MEA_60[number] for number in numbers]


def _mea_4k(labels: Sequence[str]) -> list[tuple[float, float]] | None:
    pairs = [[int(part) - 1 for part in re.findall(r"\d+", label)] for label in labels]
    if all(len(pair) == 2 and 0 <= min(pair) <= max(pair) < 64 for pair in pairs):
        return [(column, row) for row, column in pairs]
    numbers = _numbers(labels, 4096)
    return None if numbers is None else [(number % 64, number // 64) for number in numbers]


def _numbers(labels: Sequence[str], n: int) -> list[int] | None:
    """Labels that number `n` electrodes row by row: from 0, or from 1 if they reach `n`."""
    found = [re.fullmatch(r"(?:ch|channel|e)?[_ ]?(\d+)", label.lower()) for label in labels]
    numbers = [int(match[1]) if match else -1 for match in found]
    first = int(n in numbers)
    return [k - first for k in numbers] if all(0 <= k - first < n for k in numbers) else None


def _from_table(layout: Layout, path: Path) -> Layout:
    if not path.is_file():
        raise InputError(f"--layout {path} is no file: give a table of positions, or MEA-60 or MEA-4k")
    places = _read_places(path)
    wells, x_um, y_um = list(layout.wells), layout.x_um.copy(), layout.y_um.copy()
    one_well, n_found = len(layout.well_names) == 1, 0
    for channel, label in enumerate(layout.labels):
        rows = places.get(_loose(label), [])
        rows = [row for row in rows if row[0] == label] or rows
        in_well = [row for row in rows if row[1].casefold() in ("", wells[channel].casefold())]
        found = {row[1:] for row in in_well or (rows if one_well else [])}
        if len(found) > 1:
            raise InputError(f"{path} gives channel {label} more than one place: keep one row for it")
        for well, x_um[channel], y_um[channel] in found:
            wells[channel] = wells[channel] if in_well else well
            n_found += 1
    if layout.n_channels and not n_found:
        raise InputError(f"{path} names none of the channels, which are {_some(layout.labels)}: use these labels in it")
    return Layout.of(layout.n_channels, labels=layout.labels, wells=wells, x_um=x_um, y_um=y_um)


def _read_places(path: Path) -> dict[str, list[tuple[str, str, float, float]]]:
    """The rows (label, well, x, y) under each label's loose spelling."""
    places: dict[str, list[tuple[str, str, float, float]]] = {}
    with open_text(path) as file:
        table = Table(file, path, lambda names: "x_um" in names and "y_um" in names)
        label, well = table.column(*CHANNEL_COLUMNS), table.column(*WELL_COLUMNS)
        x, y = table.column("x_um"), table.column("y_um")
        if label is None or x is None or y is None:
            raise InputError(
                f"{path} needs the columns channel, x_um and y_um (micrometres), and starts with "
                f"{table.first_line[:80]!r}: name them so"
            )
        for rows in table.blocks():
            for row, x_um, y_um in zip(rows, table.numbers(rows, x), table.numbers(rows, y), strict=True):
                name = table.text(row[label])
                place = (name, "" if well is None else table.text(row[well]), x_um, y_um)
                places.setdefault(_loose(name), []).append(place)
    return places


def _loose(label: str) -> str:
    """Spreadsheets change letter case and drop leading zeros."""
    return label.casefold().lstrip("0")


def _some(labels: Sequence[str]) -> str:
    return ", ".join(labels[:3]) + (f" ... {labels[-1]}" if len(labels) > 3 else "")
