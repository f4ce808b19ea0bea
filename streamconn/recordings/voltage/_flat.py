"""Flat binary: one frame after another, each with a sample for every channel."""

from pathlib import Path

import numpy as np

from streamconn.recordings.voltage._voltages import Stretch, Voltages
from streamconn.spikes import Layout
from streamconn.support import Array, InputError


def read(path: Path, n_channels: int, dtype_name: str | None, header_bytes: int, may_be_cut: bool) -> Voltages:
    try:
        dtype = np.dtype((dtype_name or "int16").strip())
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "iuf" or dtype_name in ("int", "uint", "float"):  # Languages differ on those three.
        raise InputError(f"--dtype cannot be {dtype_name}: give a type such as int16, uint16, int32 or float32")
    frame_bytes = n_channels * dtype.itemsize
    n_frames, n_over = divmod(max(path.stat().st_size - header_bytes, 0), frame_bytes)
    if n_over and not may_be_cut:
        raise InputError(
            f"{path} does not hold a whole number of frames of {n_channels} {dtype.name} samples: check --channels, "
            "--dtype and --header-bytes. If they are right and the file was cut short, add --stop inf"
        )

    def frames(start: int, stop: int) -> Array:
        offset = header_bytes + start * frame_bytes
        return np.fromfile(path, dtype, (stop - start) * n_channels, offset=offset).reshape(stop - start, n_channels)

    notes = [] if dtype_name else ["The samples were taken as int16; see --dtype."]
    return Voltages(path, Layout.of(n_channels), 0, [Stretch(0, n_frames, frames)], notes=notes)
