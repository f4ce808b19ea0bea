"""MaxWell MaxOne and MaxTwo, legacy and current: frames and amplifier channels, mapped to electrodes."""

import re
from datetime import datetime

import h5py
import numpy as np

from streamconn.recordings._reading import DETECT, Channel, Contents, Reading, layout_of, places_in, usual_start
from streamconn.recordings.formats._hdf5 import scalar

_USUAL_HZ = 20_000


def matches(file: h5py.File) -> bool:
    return "version" in file and ("mapping" in file or "wells" in file)


def read(file: h5py.File, reading: Reading) -> Contents:
    is_legacy = "wells" not in file
    parts = {"all": file} if is_legacy else _recordings(file["wells"], reading)
    spikes = [part.get("proc0/spikeTimes" if is_legacy else "spikes", ()) for part in parts.values()]
    voltages = [part.get("sig" if is_legacy else "groups/routed/raw") for part in parts.values()]
    if not any(map(len, spikes)) and any(raw is not None and raw.size for raw in voltages):
        reading.refuse_voltages(f"{DETECT}, or record with spikes saved too")
    rates_hz = [scalar(part.get("settings/sampling")) for part in parts.values()]
    stored_hz = next(iter(rates_hz), None)  # All wells are put on the first one's clock.
    rate_hz = reading.rate_hz(stored_hz, usual=_USUAL_HZ if is_legacy else None)

    channels: list[Channel] = []
    extents = {}
    for (well, part), table, own_hz in zip(parts.items(), spikes, rates_hz, strict=True):
        mapping = part["mapping" if is_legacy else "settings/mapping"][()]
        mapping = mapping[(mapping["channel"] >= 0) & (mapping["electrode"] >= 0)]
        amplifiers, first_rows = np.unique(mapping["channel"], return_index=True)
        for (rows,) in reading.in_step(table):
            ids = places_in(amplifiers, rows["channel"], first=len(channels))
            reading.add(rows["frameno"], ids, (stored_hz or rate_hz) / own_hz if own_hz else 1)
        channels += [(well, str(row["electrode"]), row["x"], row["y"]) for row in mapping[first_rows]]
        extents[well] = reading.extent()
    observed = _observed(parts, extents, rate_hz)
    format_ = "maxwell-legacy" if is_legacy else "maxwell"
    if len({*observed.values()}) == 1:  # All wells at once, which --start and --stop can overrule.
        start, stop = next(iter(observed.values()))
        return Contents(format_, rate_hz, layout_of(channels), start=start, until=stop)
    return Contents(format_, rate_hz, layout_of(channels), observed={well: [span] for well, span in observed.items()})


def _observed(
    parts: dict[str, h5py.Group], extents: dict[str, tuple[int, int] | None], rate_hz: float
) -> dict[str, tuple[int, int]]:
    """Wells are recorded in rounds. The wall clock gives a round's length, and its first spike places it."""
    rounds: dict[object, list[str]] = {}
    for well, part in parts.items():
        rounds.setdefault((part.name.rpartition("/")[2], _wall_clock_s(part)), []).append(well)
    observed: dict[str, tuple[int, int]] = {}
    for wells in rounds.values():
        frames = [frame for well in wells for frame in extents[well] or ()]
        began_s, ended_s = _wall_clock_s(parts[wells[0]])
        if ended_s > began_s:
            start = min(frames or [frame for extent in extents.values() for frame in extent or ()], default=0)
            stop = max(start + round((ended_s - began_s) * rate_hz), max(frames, default=0) + 1)
            observed |= dict.fromkeys(wells, (start, stop))
        elif len(rounds) > 1:
            span = (usual_start(min(frames), rate_hz), max(frames) + 1) if frames else (0, 0)
            observed |= dict.fromkeys(wells, span)
    return observed


def _wall_clock_s(part: h5py.Group) -> tuple[float, float]:
    if "start_time" in part and "stop_time" in part:
        return scalar(part["start_time"]) / 1000, scalar(part["stop_time"]) / 1000
    times = re.findall(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", str(scalar(part.get("time"))))
    return (
        (0, (datetime.fromisoformat(times[1]) - datetime.fromisoformat(times[0])).total_seconds())
        if times[1:]
        else (0, 0)
    )


def _recordings(wells: h5py.Group, reading: Reading) -> dict[str, h5py.Group]:
    """A well's several recordings may differ in electrodes and clock, so each is a well of its own."""
    if any(len(well) > 1 for well in wells.values()):
        reading.note_parts()
    return {
        name if len(well) == 1 else f"{name}.{part}": recording
        for name, well in wells.items()
        for part, recording in well.items()
    }
