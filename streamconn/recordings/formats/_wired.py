"""Published simulations with their true wiring: ASDF in a MATLAB file, and spycon's NumPy archive."""

from pathlib import Path

import numpy as np

from streamconn.recordings._reading import MICROSECONDS_HZ, Contents, Reading, Wiring, places_in
from streamconn.spikes import Layout
from streamconn.support import InputError


def read_asdf(path: Path, reading: Reading) -> Contents:
    """A cell of bins for each neuron, then the bin's width in ms, then the neurons and bins in all."""
    from scipy.io import loadmat

    variables = loadmat(path, simplify_cells=True)
    data = next((v for v in (variables, *variables.values()) if isinstance(v, dict) and "asdf" in v), None)
    if data is None:
        raise InputError(f"{path} has no variable asdf. For SpyCode's peak trains, name their folder")
    *trains, bin_ms, (_, n_bins) = data["asdf"]
    for channel, train in enumerate(trains):
        reading.add(train, channel)
    wiring = None
    if "SWM" in data:
        source, target = np.nonzero(data["SWM"])
        wiring = Wiring(source, target, data["SWM"][source, target], np.full(source.size, np.nan))
    return Contents("asdf", 1000 / float(bin_ms), Layout.of(len(trains)), until=int(n_bins), wiring=wiring)


def read_spycon(path: Path, reading: Reading) -> Contents:
    with path.open("rb") as file, np.load(file) as data:
        nodes, edges = np.unique(data["nodes"]), data["marked_edges"]
        reading.add(data["times"], places_in(nodes, data["ids"]), MICROSECONDS_HZ)
    source, target, weight = edges[np.abs(edges[:, 2]) > 0].T
    wiring = Wiring(places_in(nodes, source), places_in(nodes, target), weight, np.full(weight.size, np.nan))
    return Contents("spycon", MICROSECONDS_HZ, Layout.of(nodes.size, labels=nodes), wiring=wiring)
