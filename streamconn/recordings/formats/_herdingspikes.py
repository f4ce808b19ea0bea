"""HerdingSpikes HDF5: frames, with a cluster for each spike or, before clustering, a channel."""

import h5py
import numpy as np

from streamconn.recordings._reading import Channel, Contents, Reading, distinct, layout_of, places_in
from streamconn.recordings.formats._hdf5 import scalar
from streamconn.support import InputError


def matches(file: h5py.File) -> bool:
    return "times" in file and any(name in file for name in ("cluster_id", "ch", "shapes"))


def read(file: h5py.File, reading: Reading) -> Contents:
    is_clustered = len(file.get("cluster_id", ())) > 0
    owners = file.get("cluster_id" if is_clustered else "ch", ())
    if len(file["times"]) and not len(owners):
        raise InputError(f"{reading.path} gives its spikes no channel or cluster: cluster it in HerdingSpikes")
    rate_hz = reading.rate_hz(scalar(file.get("Sampling")))
    known = distinct(owners)
    known = known[known >= 0]
    starts = np.unique([0, *np.ravel(file.get("exp_inds", ()))]).astype(np.int64)
    starts = starts[starts < max(len(owners), 1)]
    n_read = 0
    for frames, ids in reading.in_step(file["times"], owners):
        parts = np.searchsorted(starts, n_read + np.arange(ids.size), "right") - 1
        reading.add(frames, places_in(known, ids, first=parts * known.size))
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
    return Contents("herdingspikes", rate_hz, layout_of(channels))
