"""SpyCode and SpiCoDyn peak trains: a folder with a file of sample numbers for each electrode."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamconn.recordings._reading import Contents, Reading, natural_key
from streamconn.spikes import Layout
from streamconn.support import InputError, open_text, read_text

_FIRST_LINE = re.compile(r"\s*\d[\d.,e+]*(\s+0[0.,e+]*)?\s*", re.IGNORECASE)  # The length, and perhaps a 0.


def matches(folder: Path) -> bool:
    return any(map(_is_train, folder.iterdir()))


def read(folder: Path, reading: Reading) -> Contents:
    rate_hz = reading.rate_hz()
    trains: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        if not _is_train(path):
            if path.suffix.lower() in (".txt", ".mat") and not path.name.startswith("."):
                reading.notes.append(f"{path.name} is no peak train, and was left out.")
        elif (other := trains.setdefault(path.stem.rpartition("_")[2], path)) != path:
            raise InputError(f"{other} and {path.name} name the same electrode: keep one recording to a folder")
    labels, until = sorted(trains, key=natural_key), 0
    for channel, path in enumerate(map(trains.__getitem__, labels)):
        length, samples = _read_matlab(path) if path.suffix.lower() == ".mat" else _read_text(path, reading)
        reading.add(samples, channel)
        until = max(until, length)
    return Contents("peak-trains", rate_hz, Layout.of(len(labels), labels=labels), until=until)


def _is_train(path: Path) -> bool:
    if path.name.startswith(".") or not path.is_file():
        return False
    if path.suffix.lower() == ".mat":
        from scipy.io import whosmat

        return any(name == "peak_train" for name, _, _ in whosmat(path))
    if path.suffix.lower() != ".txt":
        return False
    with open_text(path) as file:
        return bool(_FIRST_LINE.fullmatch(file.read(200).lstrip().partition("\n")[0]))


def _read_matlab(path: Path) -> tuple[int, NDArray[np.float64]]:
    from scipy.io import loadmat

    train = loadmat(path)["peak_train"]
    return max(train.shape), np.sum(train.nonzero(), axis=0) + 1.0  # A row or a column, and MATLAB counts from 1.


def _read_text(path: Path, reading: Reading) -> tuple[int, NDArray[np.float64]]:
    text = read_text(path).strip().replace(",", ".")
    try:
        numbers = np.array(text.split(), float)
    except ValueError as error:
        raise InputError(f"{path} must hold only numbers ({error}): correct it") from None
    if len(text.partition("\n")[0].split()) == 2:
        reading.dropped["on a line cut short"] += numbers.size % 2
        samples = numbers[2:-1:2]
    elif (samples := numbers[2:]).size != numbers[1:2].sum():
        raise InputError(
            f"{path} should give its number of spikes on line 2, but has {numbers[1]:g} there and "
            f"{samples.size} spikes below: if it was cut short, copy it again"
        )
    if np.any(samples % 1 > 0):
        raise InputError(f"{path} must count whole samples: put times in a table with a column time_s")
    return int(numbers[0]), samples
