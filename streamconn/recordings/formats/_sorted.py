"""What the outputs of spike sorters share: labels from curation, several probes, and segments."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamconn.recordings._reading import QUALITIES, Reading
from streamconn.recordings._segments import GAP_S, end_to_end, overlap
from streamconn.support import InputError, Ints, column_name

# Labels given in curation come before the sorter's own.
QUALITY_COLUMNS = (
    *("quality", "unit_quality", "cluster_quality", "group", "cluster_group", "label", "curation", "unit_type"),
    *("decoder_label", "bc_unittype", "kslabel", "ks_label", "ks2_label"),
)
_FLAGS = {"is_noise": ("noise", ""), "noise": ("noise", ""), "is_good": ("good", "mua"), "good": ("good", "mua")}
_PROBE_GAP_UM = 1000


def quality_of(columns: Mapping[str, Sequence[Any]]) -> list[str]:
    """Each unit's label, from the first column that gives it a known one."""
    named = {column_name(name): [str(cell).strip().lower() for cell in cells] for name, cells in columns.items()}
    flags = [
        [_FLAGS[name][cell not in ("true", "1", "1.0")] for cell in named[name]] for name in _FLAGS if name in named
    ]
    found = [*flags, *(named[name] for name in QUALITY_COLUMNS if name in named)]
    return [next((label for label in labels if label in QUALITIES), "") for labels in zip(*found, strict=True)]


def probes_apart(places: NDArray[np.float64], probes: Sequence[str], reading: Reading) -> NDArray[np.float64]:
    """Rows of x and y. Probes that share a place count from their own corners, and are then drawn side by side."""
    _, numbers = np.unique(probes, return_inverse=True)
    if np.unique(places, axis=1).shape[1] == np.unique([*places, numbers], axis=1).shape[1]:
        return places
    reading.notes.append(
        f"The file does not say where its {numbers.max() + 1} probes lie, so they were put side by side, "
        f"{_PROBE_GAP_UM} um apart. Distances between probes are not real; see --layout."
    )
    width = np.nanmax(places[0]) - np.nanmin(places[0]) + _PROBE_GAP_UM
    return np.array([places[0] + numbers * width, places[1]])


def segments_in_turn(stated: ArrayLike, rate_hz: float, reading: Reading) -> tuple[Ints, dict[str, Any]]:
    """From each segment's start and end in samples: the shift for its spikes, and the time for `Contents`."""
    spans = np.asarray(stated, np.int64).reshape(-1, 2)
    shifts = np.zeros(len(spans), np.int64)
    if not spans.size:
        return shifts, {}
    if overlap(spans) or spans.min() < 0:
        shifts = end_to_end(spans, rate_hz)
        reading.notes.append(
            f"The {len(spans)} segments were laid end to end, {GAP_S:g} s apart, and all times count on that clock."
            if len(spans) > 1
            else f"The times begin below 0, so {shifts[0] / rate_hz:g} s was added to all."
        )
    spans = np.sort(spans + shifts[:, None], axis=0)
    between = np.column_stack([spans[:-1, 1] + 1, spans[1:, 0]])  # A spike may lie on a segment's very end.
    return shifts, {"start": int(spans[0, 0]), "until": int(spans[-1, 1]), "invalid": between}


def extra(module: str, reading: Reading) -> Any:
    try:
        return import_module(module)
    except ImportError:
        library = module.partition(".")[0]
        raise InputError(
            f"{reading.path} is read through {library}, which is optional: pip install {library}"
        ) from None
