"""SpyCode and SpiCoDyn peak trains: a folder with a file of sample numbers for each electrode.

A file begins with the recording's length. In two columns, a 0 stands beside it and an amplitude beside each sample.
In one column, the number of spikes follows it.
"""

import re
from pathlib import Path
from statistics import median_high

import numpy as np

from streamconn.recordings._presets import some_labels
from streamconn.recordings._reading import Contents, Reading, natural_key
from streamconn.recordings.formats._matlab_files import load_variables, variable_names
from streamconn.support import Doubles, InputError, open_text, read_text

_NUMBER = r"\d[\d.]*(?:[eE][-+]?\d+)?"
_TEXTS = (".txt", ".csv", ".tsv", ".dat")


def matches(folder: Path) -> bool:
    kinds = [_is_train(path) for path in _files(folder)]
    return kinds.count(True) > kinds.count(False) / 4


def read(folder: Path, reading: Reading) -> Contents:
    rate_hz = reading.rate_hz()
    trains: dict[str, Path] = {}
    for path in _files(folder):
        if _is_train(path) is False:
            reading.notes.append(f"{path.name} is no peak train, and was left out.")
        elif (other := trains.setdefault(path.stem.rpartition("_")[2], path)) != path:
            raise InputError(f"{other} and {path.name} name the same electrode: keep one recording to a folder")
    labels, lengths = sorted(trains, key=natural_key), []
    for channel, path in enumerate(map(trains.__getitem__, labels)):
        length, samples = _read_matlab(path) if path.suffix.lower() == ".mat" else _read_text(path, reading)
        reading.add(samples, channel)
        lengths.append(length)
    until = median_high(lengths)
    if odd := [label for label, length in zip(labels, lengths, strict=True) if abs(length - until) > rate_hz]:
        reading.notes.append(
            f"The length was taken as {until / rate_hz:g} s, as most files state; those of {some_labels(odd)} differ."
        )
    return Contents("peak-trains", rate_hz, reading.named(labels), start=0, until=until)


def _files(folder: Path) -> list[Path]:
    paths = (path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    return sorted(path for path in paths if path.suffix.lower() in (*_TEXTS, ".mat"))


def _is_train(path: Path) -> bool | None:
    """None for a file with the length alone, which could as well be one spike."""
    if path.suffix.lower() == ".mat":
        return "peak_train" in variable_names(path)
    with open_text(path) as file:
        rows = _rows("".join(file.readline(200) for _ in range(12)))
    if not rows or not all(re.fullmatch(_NUMBER, row[0]) and row[0].count(".") < 2 for row in rows[:3]):
        return False
    length, *rest = (float(row[0]) for row in rows[:3] if len(row) >= len(rows[0]))
    if len(rows[0]) == 1:
        return None if not rest else length > rest[0] and not (length % 1 or rest[0] % 1)
    # `600 000` is one number with a space between its thousands, and no length beside a 0.
    is_length = len(rows[0]) == 2 and re.fullmatch(r"(?!000$)0[0.eE+]*", rows[0][1]) and not length % 1
    return bool(is_length) and length >= max(rest, default=1) and rest == sorted(map(round, rest))


def _rows(text: str) -> list[list[str]]:
    """A comma is a decimal mark unless it parts the first line's length from its 0."""
    lines = [line for raw in _without_thousands(text).replace('"', "").splitlines() if (line := raw.strip(" \t,;\x1a"))]
    n_titles = next((k for k, line in enumerate(lines) if line[0].isdigit()), 0)
    lines = lines[n_titles:] if len(lines) > n_titles + 2 else lines
    if lines and re.fullmatch(rf"{_NUMBER} *, *0([.eE][0eE+]*)?", lines[0]):
        return [line.replace(",", " ").split() for line in lines]
    return [line.replace(",", ".").replace(";", " ").split() for line in lines]


def _without_thousands(text: str) -> str:
    """Samples are whole numbers, so a mark that parts the length's digits in threes is no decimal mark in them."""
    if not (first := re.search(r'^[ "]*\d.*', text, re.MULTILINE)):
        return text
    for mark in ",.'\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}":
        # Where commas part the columns too, only quotes tell "950,135" from a sample and its amplitude.
        before = ' *" *' if mark == "," and re.search('" *,', first[0]) else '[ "]*'
        after = r'(\.00?)?([\t\r\n ;"]|$)' + "|," * (mark != ",")
        grouped = re.compile(rf"^{before}[1-9]\d?\d?(\{mark}\d{{3}})+(?={after})", re.MULTILINE)
        if grouped.match(first[0]):
            return grouped.sub(lambda number: "".join(re.findall(r"\d", number[0])), text)
    return text


def _read_matlab(path: Path) -> tuple[int, Doubles]:
    train = load_variables(path)["peak_train"]
    return max(train.shape), np.sum(train.nonzero(), axis=0) + 1.0  # A row or a column, and MATLAB counts from 1.


def _read_text(path: Path, reading: Reading) -> tuple[int, Doubles]:
    rows = _rows(read_text(path))
    has_amplitudes = len(rows[0]) == 2
    if has_amplitudes and len(rows[-1]) == 1:
        reading.dropped["on a line cut short"] += 1
        rows.pop()
    try:
        numbers = np.array([row[0] for row in rows], float)
    except ValueError as error:
        raise InputError(f"{path} must hold only numbers ({error}): correct it") from None
    samples = numbers[1 if has_amplitudes else 2 :]
    if not has_amplitudes and samples.size != numbers[1:2].sum():
        raise InputError(
            f"{path} should give its number of spikes on line 2, but has {numbers[1]:g} there and "
            f"{samples.size} spikes below: if it was cut short, copy it again"
        )
    if np.any(samples % 1 > 0):
        raise InputError(f"{path} must count whole samples: put times in a table with a column time_s")
    return int(numbers[0]), samples
