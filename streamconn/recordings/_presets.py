"""The grids of common chips and plates, and the ways in which their electrodes are labelled."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamconn.spikes import Layout
from streamconn.support import Doubles, InputError

Cell = tuple[float, float]  # Column and row, from 0.
AXION_LABEL = re.compile(r"([A-Z]\d\d?)_([1-8])([1-8])")  # Well, column and row.
AXION_FINEST_UM = 200  # Taken for an unknown plate, so that the distance filter never removes too much.


class _Grid(NamedTuple):
    cells: list[Cell]  # Row by row.
    pitch_um: float
    cell_of: Callable[[str], Cell | None]  # From a label that names a column and a row.
    example: str
    other_pitch_um: float | None = None  # With which it is sold as often.


def _column_row(label: str) -> Cell | None:
    found = re.findall(r"(?<!\d)\d\d(?!\d)|ref", re.sub(r"(?<!\d)0(?=\d\d(?!\d))", "", label))
    if not found:
        return None
    return (math.nan, math.nan) if found[-1] == "ref" else (int(found[-1][0]) - 1, int(found[-1][1]) - 1)


def _row_column(label: str) -> Cell | None:
    numbers = re.findall(r"\d+", label)
    return (int(numbers[1]) - 1, int(numbers[0]) - 1) if len(numbers) == 2 else None


def _letter_row(label: str) -> Cell | None:
    found = re.findall(r"(?<![a-z])([a-hj-m])(\d\d?)(?!\d)", label)
    return ("abcdefghjklm".index(found[-1][0]), int(found[-1][1]) - 1) if found else None


def _square(side: int, corner: int = 0) -> list[Cell]:
    """Without the triangles at its corners that are `corner` electrodes wide."""
    return [(x, y) for y in range(side) for x in range(side) if min(x, side - 1 - x) + min(y, side - 1 - y) >= corner]


_GRIDS = {
    "MEA-60": _Grid(_square(8, 1), 200, _column_row, "12 ... 87 (column, row)"),
    "MEA-120": _Grid(_square(12, 3), 200, _letter_row, "A4 ... M9 (column, row)", 100),
    "MEA-4k": _Grid(_square(64), 42, _row_column, "Ch01_02 (row, column)"),
    "MCS-24": _Grid(_square(4, 1), 300, _column_row, "12 ... 43 (column, row)", 700),
    "Axion-6": _Grid(_square(8), 300, _column_row, "A1_11 ... A1_88"),
    "Axion-12": _Grid(_square(8), 200, _column_row, "A1_11 ... A1_88", 300),
    "Axion-24": _Grid(_square(4), 350, _column_row, "A1_11 ... A1_44"),
    "Axion-48": _Grid(_square(4), 350, _column_row, "A1_11 ... A1_44"),
    "Axion-96": _Grid(_square(3), 350, _column_row, "A1_11 ... A1_33"),
}
PRESETS = ", ".join(_GRIDS) + ", or COLUMNSxROWS:PITCH"
_SPELLINGS = {name.lower().replace("-", ""): name for name in _GRIDS} | {"mcs60": "MEA-60", "mcs120": "MEA-120"}
_PRESET = re.compile(r"(?:([a-z]+\d+k?)|([1-9]\d{0,2})x([1-9]\d{0,2}))(?::(\d+\.?\d*))?(?::from([01]))?")


def apply_preset(layout: Layout, preset: str, notes: list[str]) -> Layout | None:
    """None if `preset` is none."""
    parts = _PRESET.fullmatch(re.sub("[-_ ]", "", preset.lower()))
    if parts is None or (parts[1] and parts[1] not in _SPELLINGS):
        return None
    name, n_columns, n_rows, pitch, first = parts.groups()
    if name:
        grid = _GRIDS[_SPELLINGS[name]]
    else:
        cells: list[Cell] = [(x, y) for y in range(int(n_rows)) for x in range(int(n_columns))]
        grid = _Grid(cells, 0, _row_column, "Ch01_02 (row, column)")
    if not (pitch_um := float(pitch or grid.pitch_um)):
        raise InputError(f"--layout {preset} needs the electrodes' distance in um: give it like 48x48:60")
    if grid.other_pitch_um and not pitch:
        notes.append(
            f"A pitch of {pitch_um:g} um was taken. For another, give --layout {preset}:{grid.other_pitch_um:g}."
        )
    labels = [electrode_of(label).lower() for label in layout.labels]
    known, named = set(grid.cells), [*map(grid.cell_of, labels)]
    if first is None and all(cell and (cell in known or math.isnan(cell[0])) for cell in named):
        places = named
    elif (numbers := _numbers(labels, len(grid.cells), first, preset, notes)) is not None:
        places = [grid.cells[number] for number in numbers]
    else:
        raise InputError(
            f"--layout {preset} needs labels like {grid.example} or {len(grid.cells)} numbers from {first or '0 or 1'},"
            f" and these are {some_labels(layout.labels)}: give a table with the columns channel, x_um and y_um instead"
        )
    x_um, y_um = np.array(places, float).reshape(-1, 2).T * pitch_um
    return with_places(layout, x_um, y_um)


def with_places(layout: Layout, x_um: Doubles, y_um: Doubles) -> Layout:
    placed = Layout.of(layout.n_channels, x_um=x_um, y_um=y_um)
    return replace(layout, x_um=placed.x_um, y_um=placed.y_um)


def _numbers(labels: list[str], n: int, given_first: str | None, preset: str, notes: list[str]) -> list[int] | None:
    """Labels that number `n` electrodes row by row, as numbers from 0."""
    found = [re.fullmatch(r"(?:ch|chan|channel|e|el|electrode)?[_ ]?(\d+)", label) for label in labels]
    numbers = [int(match[1]) if match else -1 for match in found]
    first = int(given_first or n in numbers or min(numbers, default=0) == 1)
    if not all(0 <= number - first < n for number in numbers):
        return None
    if given_first is None and not {0, n} & {*numbers}:
        notes.append(
            f"The electrodes were assumed to be numbered from {first}, row by row. "
            f"If they count from {1 - first}, give --layout {preset}:from{1 - first}."
        )
    return [number - first for number in numbers]


def electrode_of(label: str) -> str:
    """The electrode that a sorted unit such as `21 unit 2` lies on."""
    return label.partition(" unit ")[0]


def axion_layout(labels: Sequence[str], plate_type: str = "") -> tuple[Layout, float] | None:
    """Wells and positions, with the pitch taken, if all labels are like Axion's `D3_31`."""
    names = [name for label in labels if (name := AXION_LABEL.fullmatch(electrode_of(label).upper()))]
    if not names or len(names) < len(labels):
        return None
    size = re.search(r"(?<!\d)(6|24|48|96)(?!\d)", plate_type)
    pitch_um = _GRIDS[f"Axion-{size[1]}"].pitch_um if size else AXION_FINEST_UM
    x_um, y_um = (np.array([name.group(2, 3) for name in names], int).T - 1) * pitch_um
    return Layout.of(len(names), labels=labels, wells=[name[1] for name in names], x_um=x_um, y_um=y_um), pitch_um


def some_labels(labels: Sequence[str]) -> str:
    return ", ".join(labels[:3]) + (f" ... {labels[-1]}" if len(labels) > 3 else "")
