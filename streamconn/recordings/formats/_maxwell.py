"""MaxWell MaxOne and MaxTwo, legacy and current: frames and amplifier channels, mapped to electrodes."""

import h5py
import numpy as np

from streamconn.recordings._reading import Channel, Contents, Reading, layout_of, places_in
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
        reading.refuse_voltages("record with spikes saved too, or sort it and open the sorter's output")
    rates_hz = [scalar(part.get("settings/sampling")) for part in parts.values()]
    rate_hz = reading.rate_hz(next(iter(rates_hz), None), usual=_USUAL_HZ if is_legacy else None)

    channels: list[Channel] = []
    for (well, part), table, own_hz in zip(parts.items(), spikes, rates_hz, strict=True):
        mapping = part["mapping" if is_legacy else "settings/mapping"][()]
        mapping = mapping[(mapping["channel"] >= 0) & (mapping["electrode"] >= 0)]
        amplifiers, first_rows = np.unique(mapping["channel"], return_index=True)
        for (rows,) in reading.in_step(table):
            ids = places_in(amplifiers, rows["channel"], first=len(channels))
            reading.add(rows["frameno"], ids, rate_hz / (own_hz or rate_hz))
        channels += [(well, str(row["electrode"]), row["x"], row["y"]) for row in mapping[first_rows]]
    return Contents("maxwell-legacy" if is_legacy else "maxwell", rate_hz, layout_of(channels))


def _recordings(wells: h5py.Group, reading: Reading) -> dict[str, h5py.Group]:
    """A well's several recordings may differ in electrodes and clock, so each is a well of its own."""
    if len({part for well in wells.values() for part in well}) > 1:
        reading.note_parts()
    return {
        name if len(well) == 1 else f"{name}.{part}": recording
        for name, well in wells.items()
        for part, recording in well.items()
    }
