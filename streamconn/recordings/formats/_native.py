"""streamconn's own HDF5, as laid out in docs/files.md.

It is written with checksummed headers and strings of fixed length, because damage to the other kinds can crash
the HDF5 library.
"""

import json
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from streamconn.recordings._reading import Contents, Reading, Wiring
from streamconn.recordings.formats._hdf5 import scalar
from streamconn.spikes import Layout, SpikeBatch
from streamconn.support import InputError, written_whole

_VERSION = 1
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
    return Contents(
        "streamconn",
        reading.rate_hz(scalar(file.attrs["rate_hz"])),
        Layout.of(len(labels), labels=labels, wells=wells, x_um=x_um, y_um=y_um),
        until=int(scalar(file.attrs["until"])),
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
) -> None:
    """Write the file whole or not at all. `about` is any JSON; its `notes` are shown to whoever opens it."""
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with written_whole(Path(path)) as scratch, h5py.File(scratch, "w", libver=("v110", "v110")) as file:
            file.attrs.update(format=np.bytes_("streamconn"), version=_VERSION, rate_hz=float(rate_hz))
            file.attrs["about"] = np.bytes_(json.dumps(about or {}))
            for name in ("labels", "wells"):
                names = np.array([text.encode(errors="replace") for text in getattr(layout, name)], bytes)
                file[f"layout/{name}"] = names.astype(h5py.string_dtype(length=names.itemsize))
            file["layout/x_um"], file["layout/y_um"] = layout.x_um, layout.y_um
            for field in fields(Wiring) if wiring else ():
                file[f"wiring/{field.name}"] = getattr(wiring, field.name)
            file.attrs["until"] = _write_events(file, batches)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error}): check the folder and its free space") from None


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
