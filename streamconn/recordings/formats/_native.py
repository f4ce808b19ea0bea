"""streamconn's own HDF5, as laid out in docs/files.md.

It is written with checksummed headers and strings of fixed length, because damage to the other kinds can crash
the HDF5 library.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from streamconn.recordings._reading import MICROSECONDS_HZ, Contents, Facts, Reading, Wiring
from streamconn.recordings.formats._hdf5 import scalar
from streamconn.spikes import Layout, SpikeBatch
from streamconn.support import InputError, written_whole

_VERSION = 2
_COLUMNS = {"samples": "<i8", "channels": "<u4", "signs": "i1"}
_STORAGE = {"chunks": (1 << 15,), "shuffle": True, "compression": 1, "fletcher32": True}


def matches(file: h5py.File) -> bool:
    return scalar(file.attrs.get("format")) == "streamconn"


def read(file: h5py.File, reading: Reading) -> Contents:
    if (version := scalar(file.attrs["version"])) > _VERSION:
        raise InputError(
            f"{reading.path} has version {version} of streamconn's format, and this release reads up to "
            f"{_VERSION}: upgrade streamconn"
        )
    labels, wells = (file["layout"][name].asstr()[()] for name in ("labels", "wells"))
    x_um, y_um = file["layout/x_um"][()], file["layout/y_um"][()]
    for samples, channels in reading.in_step(file["spikes/samples"], file["spikes/channels"]):
        reading.add(samples, channels)
    if "psp" in file:
        for columns in reading.in_step(*(file["psp"][name] for name in _COLUMNS)):
            reading.add_psp(*columns)
    wiring = Wiring(*(file["wiring"][f.name][()] for f in fields(Wiring))) if "wiring" in file else None
    about = json.loads(scalar(file.attrs["about"]))
    reading.notes += about.get("notes", [])
    stored_hz = scalar(file.attrs["rate_hz"])
    rate_hz = reading.rate_hz(stored_hz) if stored_hz != MICROSECONDS_HZ else stored_hz  # The latter is no rig's rate.
    observed, well_facts = {}, {}
    if version > 1:
        well_facts = json.loads(file["wells/facts"][()].tobytes())
        rows = np.split(file["wells/observed"][()], file["wells/observed_index"][:-1])
        observed = dict(zip(well_facts, rows, strict=True))
    return Contents(
        "streamconn",
        rate_hz,
        Layout.of(len(labels), labels=labels, wells=wells, x_um=x_um, y_um=y_um),
        until=int(scalar(file.attrs["until"])),
        observed=observed,
        is_sorted=bool(file["layout"].attrs.get("sorted_units")),
        well_facts=well_facts,
        wiring=wiring,
        about=about,
    )


def write_recording(
    path: str | Path,
    layout: Layout,
    rate_hz: float,
    batches: Iterable[SpikeBatch],
    *,
    wiring: Wiring | None = None,
    about: dict[str, Any] | None = None,
    observed: Mapping[str, Sequence[tuple[float, float]]] | None = None,
    well_facts: Mapping[str, Facts] | None = None,
) -> None:
    """Write the file whole or not at all. `about` is any JSON; its `notes` are shown to whoever opens it.

    `observed` and `well_facts` are as in a `Recording`. They and `about` are read after the last batch.
    """
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with written_whole(Path(path)) as scratch, h5py.File(scratch, "w", libver=("v110", "v110")) as file:
            file.attrs.update(format=np.bytes_("streamconn"), rate_hz=float(rate_hz))
            for name in ("labels", "wells"):
                names = np.array([text.encode(errors="replace") for text in getattr(layout, name)], bytes)
                file[f"layout/{name}"] = names.astype(h5py.string_dtype(length=names.itemsize))
            file["layout/x_um"], file["layout/y_um"] = layout.x_um, layout.y_um
            file["layout"].attrs["sorted_units"] = int(layout.sorted_units)
            for field in fields(Wiring) if wiring else ():
                file[f"wiring/{field.name}"] = getattr(wiring, field.name)
            file.attrs["until"] = _write_events(file, batches)
            file.attrs["about"] = np.bytes_(json.dumps(about or {}))
            file.attrs["version"] = _VERSION if observed else 1  # The oldest that can hold it.
            if observed:
                _write_wells(file, rate_hz, observed, well_facts or {})
    except OSError as error:
        raise InputError(f"cannot write {path} ({error}): check the folder and its free space") from None


def _write_wells(
    file: h5py.File,
    rate_hz: float,
    observed: Mapping[str, Sequence[tuple[float, float]]],
    well_facts: Mapping[str, Facts],
) -> None:
    rows = [np.rint(np.reshape(pairs, (-1, 2)) * rate_hz).astype(np.int64) for pairs in observed.values()]
    file["wells/facts"] = np.frombuffer(json.dumps({w: well_facts.get(w, {}) for w in observed}).encode(), np.uint8)
    file["wells/observed"] = np.concatenate(rows)
    file["wells/observed_index"] = np.cumsum([len(own) for own in rows])


def _write_events(file: h5py.File, batches: Iterable[SpikeBatch]) -> int:
    datasets: dict[str, h5py.Dataset] = {}  # Held open, so that a part-filled chunk stays in the cache.

    def append(group: str, name: str, values: Any) -> None:
        if (key := f"{group}/{name}") not in datasets:
            datasets[key] = file.create_dataset(key, (0,), _COLUMNS[name], maxshape=(None,), **_STORAGE)
        if len(values):
            datasets[key].resize((len(datasets[key]) + len(values),))
            datasets[key][-len(values) :] = values

    until = 0
    for name in ("samples", "channels"):
        append("spikes", name, ())
    for batch in batches:
        until = batch.until
        for name in ("samples", "channels"):
            append("spikes", name, getattr(batch, name))
        for name in _COLUMNS if batch.psp else ():
            append("psp", name, getattr(batch.psp, name))
    return until
