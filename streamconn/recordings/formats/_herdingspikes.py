"""HerdingSpikes HDF5: frames, with a cluster for each spike or, before clustering, a channel."""

from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from streamconn.recordings._reading import Channel, Contents, Reading, distinct, layout_of, places_in, usual_start
from streamconn.recordings._segments import Spans
from streamconn.recordings.formats._hdf5 import scalar
from streamconn.support import InputError, Ints


def matches(file: h5py.File) -> bool:
    return ("times" in file or "t" in file) and any(name in file for name in ("cluster_id", "ch", "shapes"))


def read(file: h5py.File, reading: Reading) -> Contents:
    is_clustered = len(file.get("cluster_id", ())) > 0
    owners = file.get("cluster_id" if is_clustered else "ch", ())
    times = file["times" if "times" in file else "t"]  # The latter straight after detection.
    if len(times) and not len(owners):
        raise InputError(f"{reading.path} gives its spikes no channel or cluster: cluster it in HerdingSpikes")
    rate_hz = reading.rate_hz(scalar(file.get("Sampling")))
    known = distinct(owners)
    known = known[known >= 0]
    starts, spans, n_read = _starts(times, np.ravel(file.get("exp_inds", ()))), Spans(), 0
    for frames, ids in reading.in_step(times, owners):
        parts = np.searchsorted(starts, n_read + np.arange(ids.size), "right") - 1
        reading.add(frames, places_in(known, ids, first=parts * known.size))
        spans.add(parts, np.nan_to_num(frames).astype(np.int64))
        n_read += ids.size

    places = np.full((known.size, 2), np.nan)
    if is_clustered and known.size:
        reading.notes.append(f"Cluster {known[-1]} holds the unclustered spikes, if any: see --exclude.")
        if (centres := np.array(file.get("centres", ()))).size:
            places = (centres if centres.shape[1] == 2 else centres.T)[known]
            reading.notes.append("The clusters' centres were taken as micrometres; see --layout.")
    if starts.size > 1:
        reading.note_parts()
    wells = [f"part{k + 1}" for k in range(starts.size)] if starts.size > 1 else ["all"]
    channels: list[Channel] = [
        (well, str(label), x, y) for well in wells for label, (x, y) in zip(known, places, strict=True)
    ]
    own = [[(usual_start(first, rate_hz), stop)] for first, stop in spans.rows().tolist()]
    observed = dict(zip(wells, own, strict=False)) if starts.size > 1 else {}
    return Contents("herdingspikes", rate_hz, layout_of(channels), observed=observed, is_sorted=is_clustered)


def _starts(times: h5py.Dataset, stated: NDArray[Any]) -> Ints:
    """Where each recording starts. A file with one of several lists them all, but its times do not restart there."""
    starts = [0]
    for start in np.unique(stated).astype(np.int64).tolist():
        if 0 < start < len(times) and times[start] < times[starts[-1]] / 2 + times[start - 1] / 2:
            starts.append(start)
    return np.array(starts)
