"""Read a recording with the user's options, and say what was assumed."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import gettempdir
from typing import Any

import numpy as np

from streamconn.recordings._layouts import apply_layout
from streamconn.recordings._options import ReadOptions
from streamconn.recordings._reading import Contents, Reading, pitch_note
from streamconn.recordings._recognising import read_path
from streamconn.recordings._recording import Recording
from streamconn.recordings.formats import read_object
from streamconn.support import InputError

_UNUSED = {
    "sample_rate_hz": "--sample-rate was not used, because the file has its own unit of time.",
    "time_unit": "--time-unit was not used, because the file has its own unit of time.",
    "variable": "--variable was not used, because this format has no variables or sheets.",
    "good_only": "--good-only was not used, because the file does not say which units are good.",
}


def open_recording(
    path: Any,
    *,
    sample_rate_hz: float | None = None,
    layout: str | Path | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    skip_s: Sequence[tuple[float, float]] = (),
    time_unit: str | None = None,
    variable: str | None = None,
    good_only: bool = False,
    name: str | None = None,
) -> Recording:
    """Read a file or folder of spikes in any known format, or raise `InputError` with the reason.

    In place of a path it takes spikes in memory: a list or dict of times in seconds, a pandas table, neo's
    SpikeTrains, Segment or Block, a SpikeInterface Sorting, or a pynapple TsGroup. The keywords are the flags
    of docs/files.md, and `name` replaces the recording's own.

    >>> recording = open_recording({"a": [0.5, 1.5, 9.0], "b": [2.0]}, stop_s=5)
    >>> recording.n_spikes, recording.observed
    (3, {'all': ((0.0, 5.0),)})
    """
    places: Any = layout  # ReadOptions checks it, and makes it text.
    options = ReadOptions(sample_rate_hz, places, start_s, stop_s, skip_s, time_unit, variable, good_only)
    source: Any = Path(path) if isinstance(path, str | os.PathLike) else path
    source = [*source] if isinstance(source, Iterator) else source  # It may be read twice.
    is_path = isinstance(source, Path)
    reading = Reading(source if is_path else Path(f"the {type(source).__name__}"), options)
    contents = _read(source, reading)
    if restarts := reading.clock.restarts(contents.rate_hz, reading.notes):
        reading = Reading(reading.path, options, restarts)
        contents = _read(source, reading)
        observed = dict.fromkeys(contents.layout.well_names, restarts.observed)
        contents = replace(contents, observed=observed, invalid=())
        reading.notes.append(restarts.note())
    if options.layout is not None:
        contents = _placed(contents, options.layout, reading.notes)
    elif pitch_um := reading.assumed_pitch_um:
        reading.notes.append(pitch_note(pitch_um))
    with _explained(reading.path):
        own_name = recording_name(source) if is_path else "recording"
        recording = Recording(own_name if name in (None, "") else str(name), contents, reading)
    unused = [note for option, note in _UNUSED.items() if option in options.keywords().keys() - reading.used]
    recording.notes = [*dict.fromkeys(recording.notes + unused)]
    if not (recording.n_spikes or recording.dropped):  # Then its units and positions are beside the point.
        recording.notes = ["The recording holds no spikes."]
    return recording


def recording_name(path: Path) -> str:
    """A folder's name, or a file's without its extensions."""
    if path.is_dir():
        return path.resolve().name
    return Path(path.name.removesuffix(".gz")).stem.removesuffix(".raw") or path.name


def _read(source: Any, reading: Reading) -> Contents:
    with _explained(reading.path):
        return read_path(source, reading) if isinstance(source, Path) else read_object(source, reading)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check its permissions") from None
    except Exception as error:  # Readers and their libraries trust a format's layout, and fail in many ways.
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise InputError(
                f"cannot sort {path} in {gettempdir()}: free 8 bytes a spike there, or set TMPDIR elsewhere"
            ) from None
        if isinstance(error, InputError) and str(path) in str(error):
            raise
        raise InputError(
            f"{path} is cut short, damaged or laid out in an unknown way ({error}): copy or export it again"
        ) from error


def _placed(contents: Contents, table_or_preset: str, notes: list[str]) -> Contents:
    """A table may move channels into wells, which then have the time and the facts of the well that they left."""
    layout = apply_layout(contents.layout, table_or_preset, notes)
    if n_unplaced := np.count_nonzero(np.isnan(layout.x_um)):
        notes.append(f"The layout gives no position for {n_unplaced} of the channels.")
    moves = dict(zip(layout.wells, contents.layout.wells, strict=True))

    def moved(by_well: Any) -> Any:
        stayed = {well: value for well, value in by_well.items() if well not in contents.layout.well_names}
        return stayed | {new: by_well[old] for new, old in moves.items() if old in by_well}

    return replace(contents, layout=layout, observed=moved(contents.observed), well_facts=moved(contents.well_facts))
