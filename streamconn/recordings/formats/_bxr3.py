"""3Brain BXR from BrainWave 5 and 6: a group of frames and electrode indices for each well."""

import json
import math
import re
from typing import Any

import h5py
import numpy as np

from streamconn.recordings._reading import (
    Channel,
    Contents,
    Reading,
    distinct,
    layout_of,
    natural_key,
    places_in,
)
from streamconn.recordings.formats._hdf5 import scalar

_PITCHES_UM = {"arena": 42, "prime": 42, "accura": 60, "coreplate": 60, "stimulo": 81}
_VOLTAGES = ("Raw", "WaveletBasedEncodedRaw", "EventsBasedSparseRaw")


def matches(file: h5py.File) -> bool:
    return any(name.startswith("Well_") for name in file)


def read(file: h5py.File, reading: Reading) -> Contents:
    wells = {name[5:]: file[name] for name in sorted(file, key=natural_key) if name.startswith("Well_")}
    if not any("SpikeTimes" in well for well in wells.values()) and any(
        name in well for well in wells.values() for name in _VOLTAGES
    ):
        reading.refuse_voltages("detect spikes in BrainWave, and open the .bxr file that it saves")
    settings = [scalar(file[name]) for name in ("ExperimentInfo", "ExperimentSettings") if name in file]
    model = re.search("|".join(_PITCHES_UM), str(_find(settings, "Model")).lower())
    pitch_um = _PITCHES_UM[model[0]] if model else 60 if "ExperimentInfo" in file else 42
    reading.assumed_pitch_um = None if model else pitch_um
    on_plate = _find(settings, "StoredPlateElIdxs") if len(wells) == 1 else None

    channels: list[Channel] = []
    for name, well in wells.items():
        indices = well.get("SpikeChIdxs", well.get("SpikePlateElIdxs", ()))
        stored = well.get("StoredChIdxs", on_plate)
        stored = distinct(indices) if stored is None else np.unique(stored)
        for frames, ids in reading.in_step(well.get("SpikeTimes", ()), indices):
            reading.add(frames, places_in(stored, ids, first=len(channels)))
        channels += [(name, *place) for place in _places(stored.tolist(), len(wells), pitch_um)]
    if any(math.isnan(x_um) for _, _, x_um, _ in channels):
        reading.assumed_pitch_um = None
        reading.notes.append("The grid of this plate's wells is not known: give positions with --layout.")
    rate_hz = scalar(file.attrs.get("SamplingRate")) or _find(settings, "FrameRate(Hert?z)?")
    return Contents(
        "3brain-bxr6" if "ExperimentInfo" in file else "3brain-bxr3",
        reading.rate_hz(rate_hz),
        layout_of(channels),
        until=int(file["TOC"][-1, 1]) if len(file.get("TOC", ())) else 0,
    )


def _places(stored: list[int], n_wells: int, pitch_um: float) -> list[tuple[str, float, float]]:
    """Each electrode's label and position. A plate's grid is evident only from a whole well."""
    side = math.isqrt(len(stored))
    if n_wells == 1 and max(stored, default=0) < 4096:
        first, side = 0, 64
    elif side >= 32 and stored[-1] - stored[0] + 1 == len(stored) == side**2:
        first = stored[0]
    else:
        return [(str(index), math.nan, math.nan) for index in stored]
    cells = (divmod(index - first, side) for index in stored)
    return [(f"Ch{row + 1:02}_{column + 1:02}", column * pitch_um, row * pitch_um) for row, column in cells]


def _find(documents: list[str], key: str) -> Any:
    """The first value under a key that matches, at any depth: versions differ in where they keep it."""
    found: list[Any] = []
    for document in documents:
        json.loads(document, object_hook=lambda part: found.extend(part[k] for k in part if re.fullmatch(key, k)))
    return found[0] if found else None
