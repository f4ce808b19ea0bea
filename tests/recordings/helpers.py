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


def poisson(n, duration_s, rate_hz=5, seed=0):
    """Trains in seconds, on a grid of 0.1 ms that never repeats a time."""
    random = np.random.default_rng(seed)
    return [np.unique(random.integers(1, duration_s * 10_000, round(rate_hz * duration_s))) / 1e4 for _ in range(n)]


def trains_of(recording):
    """Each label's times in seconds, rounded as those of `poisson`."""
    samples, channels = recording.between(0, recording.until)
    labels = recording.layout.labels
    return {label: np.round(samples[channels == k] / recording.rate_hz, 4).tolist() for k, label in enumerate(labels)}


def by_label(labels, trains):
    return {str(label): np.round(train, 4).tolist() for label, train in zip(labels, trains, strict=True)}


def nwb(path, trains, where="units", **members):
    """Other members of the Units table by name, and of the file by a path with `__` for `/`."""
    own = {"id": range(len(trains)), "spike_times": np.concatenate(trains)}
    own["spike_times_index"] = np.cumsum([len(train) for train in trains])
    paths = {name.replace("__", "/") if "__" in name else f"{where}/{name}": v for name, v in (own | members).items()}
    return hdf5(path, {"@nwb_version": "2.7.0", **paths})


def written(path, rows, separator=","):
    path.parent.mkdir(exist_ok=True, parents=True)
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    return path


def noted(recording, words):
    return any(words in note for note in recording.notes)
