"""3Brain BXR from BrainWave 5 and 6: a group of frames and electrode indices for each well."""

import json
import math
import re
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from streamconn.recordings._reading import (
    DETECT,
    Channel,
    Contents,
    Reading,
    distinct,
    layout_of,
    natural_key,
    pitch_note,
    places_in,
)
from streamconn.recordings.formats._hdf5 import scalar
from streamconn.spikes import Layout

_PITCHES_UM = {"arena": 42, "prime": 42, "accura": 60, "stimulo": 81}
_SIDES = {1: 64, 6: 48, 24: 32}  # Electrodes along a well's side, by the number of wells.
_VOLTAGES = ("Raw", "WaveletBasedEncodedRaw", "EventsBasedSparseRaw")


def matches(file: h5py.File) -> bool:
    return any(name.startswith("Well_") for name in file)


def read(file: h5py.File, reading: Reading) -> Contents:
    wells = _wells(file)
    names = [name for well in wells.values() for name in well]
    if "SpikeTimes" not in names and any(name in _VOLTAGES for name in names):
        reading.refuse_voltages(f"{DETECT}, or open the .bxr file that BrainWave saves")
    if "SpikeTimes" not in names and any("Burst" in name for name in names):
        reading.refuse_bursts("it has no SpikeTimes")
    stored = {name: np.unique(indices) for name, indices in _stored(file).items()}
    n_before = 0
    for name, well in wells.items():
        for frames, ids in reading.in_step(well.get("SpikeTimes", ()), _indices(well)):
            reading.add(frames, places_in(stored[name], ids, first=n_before))
        n_before += stored[name].size
    layout, reading.assumed_pitch_um, notes = _layout(file, stored)
    reading.notes += [] if reading.options.layout else notes
    blocks = file["TOC"][()] if len(file.get("TOC", ())) else np.zeros((1, 2), int)
    between = np.column_stack([blocks[:-1, 1], blocks[1:, 0]])
    return Contents(
        "3brain-bxr6" if "ExperimentInfo" in file else "3brain-bxr3",
        reading.rate_hz(_rate_hz(file)),
        layout,
        start=int(blocks[0, 0]) if "TOC" in file else None,
        until=int(blocks[-1, 1]),
        invalid=between[between[:, 1] > between[:, 0] + 1],  # Pauses. A block's end may be its last frame.
    )


def brainwave_layout(file: h5py.File) -> tuple[Layout, float | None, list[str]]:
    """The electrodes in their stored order, the rate, and what was assumed."""
    layout, assumed_um, notes = _layout(file, _stored(file))
    return layout, _rate_hz(file), notes + ([pitch_note(assumed_um)] if assumed_um else [])


def _wells(file: h5py.File) -> dict[str, h5py.Group]:
    return {name[5:]: file[name] for name in sorted(file, key=natural_key) if name.startswith("Well_")}


def _indices(well: h5py.Group) -> Any:
    return well.get("SpikeChIdxs", well.get("SpikePlateElIdxs", ()))


def _stored(file: h5py.File) -> dict[str, NDArray[Any]]:
    wells = _wells(file)
    on_plate = _find(file, "StoredPlateElIdxs") if len(wells) == 1 else None
    stated = {name: well.get("StoredChIdxs", on_plate) for name, well in wells.items()}
    return {name: distinct(_indices(wells[name])) if own is None else np.ravel(own) for name, own in stated.items()}


def _rate_hz(file: h5py.File) -> Any:
    return scalar(file.attrs.get("SamplingRate")) or _find(file, "FrameRate(Hert?z)?")


def _layout(file: h5py.File, stored: dict[str, NDArray[Any]]) -> tuple[Layout, float | None, list[str]]:
    """With the pitch, if it is assumed, and notes. A model's name is like `CorePlate 6W 38/60`: wells, area, pitch."""
    model = str(_find(file, "Model")).lower()
    named, n_wells = re.search(r"\d/(\d\d)(?!\d)", model), re.search(r"(\d+)[- ]?w", model)
    family = next((pitch_um for name, pitch_um in _PITCHES_UM.items() if name in model), None)
    pitch_um = int(named[1]) if named else family or (60 if "ExperimentInfo" in file or "coreplate" in model else 42)
    side = _SIDES.get(int(n_wells[1]) if n_wells else 1 if family else 0)
    channels: list[Channel] = []
    notes = []
    for well, indices in stored.items():
        own = side or _evident_side(indices, len(stored))
        if own and not side:
            notes.append(f"The chip's model is not known, so its wells were taken as {own} x {own}; see --layout.")
        if own:
            cells = (divmod(index % own**2, own) for index in indices.tolist())
            channels += [(well, f"Ch{y + 1:02}_{x + 1:02}", x * pitch_um, y * pitch_um) for y, x in cells]
        else:
            notes.append("The grid of this plate's wells is not known: give positions with --layout.")
            channels += [(well, str(index), math.nan, math.nan) for index in indices.tolist()]
    layout = layout_of(channels)
    is_assumed = not (named or family) and not np.isnan(layout.x_um).all()
    return layout, pitch_um if is_assumed else None, [*dict.fromkeys(notes)]


def _evident_side(indices: NDArray[Any], n_wells: int) -> int | None:
    """A plate's grid is evident only from a whole well."""
    side = math.isqrt(indices.size)
    if side >= 32 and np.ptp(indices) + 1 == indices.size == side**2 and indices.min() % side**2 == 0:
        return side
    return 64 if n_wells == 1 and indices.max(initial=0) < 4096 else None


def _find(file: h5py.File, key: str) -> Any:
    """The first value under a key that matches, at any depth: versions differ in where they keep it."""
    found: list[Any] = []
    for document in (scalar(file[name]) for name in ("ExperimentInfo", "ExperimentSettings") if name in file):
        json.loads(document, object_hook=lambda part: found.extend(part[k] for k in part if re.fullmatch(key, k)))
    return found[0] if found else None
