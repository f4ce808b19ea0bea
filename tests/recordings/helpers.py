import h5py
import numpy as np


def spikes_of(recording):
    """Every spike as (sample, label), or as (sample, well, label) on a plate, after checking the order."""
    layout, found, until = recording.layout, [], 0
    for batch in recording.batches():
        assert np.all(np.diff(batch.samples, prepend=until, append=batch.until - 1) >= 0)
        until = batch.until
        for sample, channel in zip(batch.samples.tolist(), batch.channels, strict=True):
            well = [layout.wells[channel]] if len(layout.well_names) > 1 else []
            found.append((sample, *well, layout.labels[channel]))
    return sorted(found)


def places_of(layout):
    return dict(zip(layout.labels, zip(layout.x_um.tolist(), layout.y_um.tolist(), strict=True), strict=True))


def hdf5(path, members):
    """Write datasets by path, and attributes as `group@name`."""
    with h5py.File(path, "w") as file:
        for name, value in members.items():
            owner, _, attribute = name.partition("@")
            if attribute:
                file.require_group(owner or "/").attrs[attribute] = value
            else:
                file[name] = value
    return path


def table(rows, **types):
    return np.array(rows, list(types.items()))
