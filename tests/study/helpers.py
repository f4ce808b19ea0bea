import csv
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from streamconn import InputError
from streamconn.cli._main import app

LABELS = ["=1+2", 'a<b&"c"', "-7", "Ch µ,1", "@x", "e6", "e7", "e8"]


def write_culture(path, *, seed=0, wells=("A1", "B1"), start_s=0, duration_s=100):
    """A table in which each well's first channel drives its second after 5 ms. Returns its spikes."""
    random, spikes = np.random.default_rng(seed), []
    for well in wells:
        trains = [random.uniform(start_s, start_s + duration_s - 1, 8 * duration_s) for _ in LABELS]
        trains[1] = np.append(trains[1], trains[0][::2] + 0.005)
        for k, (label, train) in enumerate(zip(LABELS, trains, strict=True)):
            spikes += [(time_s, label, well, 10 * k, 0) for time_s in np.unique(train.round(4)).tolist()]
    path.parent.mkdir(exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("time_s", "channel", "well", "x_um", "y_um"), *spikes])
    return spikes


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def contents_of(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def run(*arguments, code=0):
    """Run a command in this process, which loads the kernels only once. Returns what it said."""
    handler = signal.getsignal(signal.SIGTERM)
    done = CliRunner().invoke(app, [*map(str, arguments)])
    signal.signal(signal.SIGTERM, handler)
    if isinstance(done.exception, InputError):
        assert code == 2, done.exception
        return str(done.exception)
    if not isinstance(done.exception, SystemExit | None):
        raise done.exception
    assert done.exit_code == code, done.output
    return done.output


def analyze(*arguments, code=0):
    return run("analyze", *arguments, code=code)


@contextmanager
def held_open(path):
    """As on Windows, where an open file can be neither moved, replaced nor removed."""

    def guarded(function):
        def call(*paths, **options):
            if path in map(Path, paths):
                raise PermissionError(13, "The process cannot access the file", str(path))
            return function(*paths, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("rename", "replace", "unlink"):
            patch.setattr(os, name, guarded(getattr(os, name)))
        yield


def start(module, *arguments):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def wait_for(find, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found
