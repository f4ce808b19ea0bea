"""A folder with a text file of spike times for each channel, which is named by its file."""

import re
from itertools import islice
from pathlib import Path

import numpy as np

from streamconn.recordings._reading import Contents, Reading, natural_key
from streamconn.recordings.formats._cells import is_comment, number_in
from streamconn.recordings.formats._table import clock_for, is_time, unit_in
from streamconn.support import CHANNEL_COLUMNS, Doubles, InputError, column_name, open_text, read_text

_SUFFIXES = ("", ".txt", ".csv", ".tsv", ".dat", ".asc", ".spk", ".times", ".gz")
_CELL = r"-?\d+(?:(?:,\d{3})+\.\d+|[.,]\d*)?(?:[eE][-+]?\d+)?"
_MAYBE_PAIR = re.compile(r"[\d.]+,[1-9][\d.]*|\d+,0")  # A time and a channel, or one time with a decimal comma.


def matches(folder: Path) -> bool:
    """Most of its entries hold one column of numbers."""
    kinds = [_holds_times(path) for path in _files(folder)]
    return kinds.count(True) > max(kinds.count(False) - 1, 0) and len(kinds) - kinds.count(False) > 1


def read(folder: Path, reading: Reading) -> Contents:
    paths = []
    for path in _files(folder):
        if _holds_times(path) is False:
            reading.notes.append(f"{path.name} holds no column of times, and was left out.")
        else:
            paths.append(path)
    units = {unit_in(name) for path in paths if (name := _heading(_first_lines(path))[0])}
    rate_hz, scale = clock_for(units.pop() if len(units) == 1 else None, reading)
    for channel, path in enumerate(paths):
        reading.add_train(_times(path), channel, scale)
    labels = [Path(path.name.removesuffix(".gz")).stem for path in paths]
    return Contents("channel-files", rate_hz, reading.named(labels))


def _files(folder: Path) -> list[Path]:
    paths = (path for path in folder.iterdir() if not path.name.startswith("."))
    ignored = (".md", ".pdf", ".png", ".jpg", ".py", ".m", ".json")
    return sorted((p for p in paths if p.suffix.lower() not in ignored), key=lambda path: natural_key(path.name))


def _data(lines: list[str]) -> list[str]:
    return [text for line in lines if (text := line.replace('"', "").strip(" \t\n,;\x1a")) and not is_comment(text)]


def _first_lines(path: Path) -> list[str]:
    with open_text(path) as file:
        return _data([*islice(iter(lambda: file.readline(200), ""), 50)])


def _heading(lines: list[str]) -> tuple[str, str]:
    """The first column's name, if there is one, and the mark before further columns, such as of amplitudes."""
    if not lines or re.match(_CELL, lines[0]):
        return "", ""
    mark = next((mark for mark in "\t;," if mark in lines[0]), "")
    names = [column_name(cell) for cell in (lines[0].split(mark) if mark else lines[:1])]
    is_own = is_time(names[0]) and not {*names} & {*CHANNEL_COLUMNS}
    return names[0] or "time", mark * is_own


def _holds_times(path: Path) -> bool | None:
    """None where the file cannot tell, being empty or like pairs of whole numbers."""
    if not path.is_file() or path.suffix.lower() not in _SUFFIXES:
        return False
    lines = _first_lines(path)
    name, mark = _heading(lines)
    if name and len(lines) == 1:
        return None if is_time(name) else False
    cells = [line.partition(mark)[0] if mark else line for line in lines[bool(name) :]]
    if not all(re.fullmatch(_CELL, cell.strip()) for cell in cells[:10]):
        return False
    return None if all(map(_MAYBE_PAIR.fullmatch, cells)) else True


def _times(path: Path) -> Doubles:
    lines = _data(read_text(path).splitlines())
    name, mark = _heading(lines)
    cells = [line.partition(mark)[0] if mark else line for line in lines[bool(name) :]]
    times = [*map(number_in, cells)]
    if None in times:
        raise InputError(f"{path} has {cells[times.index(None)]!r} among its times: correct or remove that line")
    return np.array(times, float)
