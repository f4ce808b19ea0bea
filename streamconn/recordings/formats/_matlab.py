"""MATLAB files: ASDF, which says what it is, and any other variable of spikes."""

from pathlib import Path

from streamconn.recordings._reading import Contents, Reading
from streamconn.recordings.formats._matlab_files import load_variables
from streamconn.recordings.formats._variables import read_variables, wiring_in
from streamconn.spikes import Layout
from streamconn.support import InputError

_ASDF = ("asdf", "asdf_raw")


def matches(path: Path, start: bytes) -> bool:
    return start.startswith(b"MATLAB")


def read(path: Path, reading: Reading) -> Contents:
    variables = load_variables(path)
    if "peak_train" in variables:
        raise InputError(f"{path} is one electrode's peak train: name its folder")
    structs = {"": variables} | {f"{name}.": value for name, value in variables.items() if isinstance(value, dict)}
    found = {place + name: (data, data[name]) for place, data in structs.items() for name in data if name in _ASDF}
    if (name := reading.options.variable or next(iter(found), "")) not in found:
        return read_variables("matlab", variables, reading, first_label=1)
    reading.used.add("variable")
    # A cell of bins for each neuron, then the bin's width in ms, then the neurons and bins in all.
    data, (*trains, bin_ms, (_, n_bins)) = found[name]
    for channel, train in enumerate(trains):
        reading.add(train, channel)
    layout, wiring = Layout.of(len(trains)), wiring_in(data, len(trains))
    return Contents("asdf", 1000 / float(bin_ms), layout, start=0, until=int(n_bins), wiring=wiring)
