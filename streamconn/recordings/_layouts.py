"""`--layout`: positions for channels, from a table or a preset."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamconn.recordings._presets import PRESETS, apply_preset, electrode_of, some_labels, with_places
from streamconn.spikes import Layout
from streamconn.support import CHANNEL_COLUMNS, WELL_COLUMNS, InputError, Table, open_table, plain_name

_SCALES = {"_um": 1, "_mm": 1000, "": 1}
_SMALLEST_CHIP_UM = 100  # Positions of no stated unit that span less are rather millimetres, or rows and columns.

_Place = tuple[str, str, float, float]  # Label, well, x and y.


def apply_layout(
    layout: Layout, table_or_preset: str, notes: list[str] | None = None, *, counted_by_user: bool = False
) -> Layout:
    """`layout` with the positions and wells that are given for its labels. What is assumed goes to `notes`."""
    notes = [] if notes is None else notes
    if (placed := apply_preset(layout, table_or_preset, notes)) is not None:
        return placed
    if not (path := Path(table_or_preset)).is_file():
        raise InputError(f"--layout {path} is no file: give a table of positions, or one of {PRESETS}")
    with open_table(path, lambda names: _unit(names) is not None) as table:
        places = _read_places(table, notes)
        notes += table.notes
    wells, x_um, y_um = list(layout.wells), layout.x_um.copy(), layout.y_um.copy()
    one_well, n_found = len(layout.well_names) == 1, 0
    for channel, label in enumerate(layout.labels):
        rows = places.get(_loose(label)) or places.get(_loose(electrode_of(label)), [])
        rows = [row for row in rows if row[0] == label] or rows
        in_well = [row for row in rows if row[1].casefold() in ("", wells[channel].casefold())]
        found = {row[1:] for row in in_well or (rows if one_well else [])}
        if len(found) > 1:
            raise InputError(f"{path} gives channel {label} more than one place: keep one row for it")
        for well, x_um[channel], y_um[channel] in found:
            wells[channel] = wells[channel] if in_well else well
            n_found += 1
    if layout.n_channels and not n_found:
        raise InputError(
            f"{path} names none of the channels, which are {some_labels(layout.labels)}: use these labels in it"
        )
    if counted_by_user and len(places) > layout.n_channels:
        notes.append(f"{path.name} lists {len(places)} channels. If the file has as many, --channels is wrong.")
    return with_places(replace(layout, wells=tuple(wells)), x_um, y_um)


def _unit(names: list[str]) -> str | None:
    return next((unit for unit in _SCALES if f"x{unit}" in names and f"y{unit}" in names), None)


def _read_places(table: Table, notes: list[str]) -> dict[str, list[_Place]]:
    """The rows under each label's loose spelling."""
    label, well, unit = table.column(*CHANNEL_COLUMNS), table.column(*WELL_COLUMNS), _unit(table.names) or ""
    x, y = table.column(f"x{unit}"), table.column(f"y{unit}")
    if label is None or x is None or y is None:
        raise InputError(
            f"{table.path} needs the columns channel, x_um and y_um (micrometres), and starts with "
            f"{table.first_line[:80]!r}: name them so"
        )
    places: dict[str, list[_Place]] = {}
    for rows in table.blocks():
        for row, *position in zip(rows, *(table.numbers(rows, c) * _SCALES[unit] for c in (x, y)), strict=True):
            name = table.text(row[label])
            place = (name, "" if well is None else table.text(row[well]), position[0], position[1])
            places.setdefault(_loose(name), []).append(place)
    if not unit:
        if not any(np.abs(place[2:]).max() >= _SMALLEST_CHIP_UM for rows in places.values() for place in rows):
            raise InputError(
                f"{table.path} names no unit for x and y: give micrometres, in columns named x_um and y_um"
            )
        notes.append(f"Columns x and y of {table.path.name} were taken as micrometres.")
    return places


def _loose(label: str) -> str:
    """Spreadsheets change letter case, drop leading zeros and add decimals."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", plain_name(label).casefold()).lstrip("0")
