"""Spikes with no table's header: a column, a line or a file for each channel, pairs, and named variables."""

from itertools import zip_longest

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

from streamconn import InputError
from streamconn.recordings import open_recording
from tests.recordings.helpers import by_label, noted, poisson, trains_of, written

TRAINS = [train[: 30 + 9 * k] for k, train in enumerate(poisson(3, 20))]
NAMES, NUMBERS, COUNTED = ["ch_12a", "ch_13a", "ch_21b"], [12, 13, 21], [1, 2, 3]
PAIRS = sorted((time, label) for train, label in zip(TRAINS, NUMBERS, strict=True) for time in train)


def columns(fill):
    return [*zip_longest(*TRAINS, fillvalue=fill)]


def lines(labels):
    return [[label, *train] for label, train in zip(labels, TRAINS, strict=True)]


LAYOUTS = {
    "named columns": (NAMES, [NAMES, *columns("")]),
    "titled columns": (NAMES, [["Culture 4"], [], NAMES, *columns("NaN")]),
    "columns with remarks": (NAMES, [[*NAMES, "Remarks"], *([*row, "checked"] for row in columns("NaN"))]),
    "columns below prose": (NAMES, [["Spike times by channel"], NAMES, *columns("")]),
    "numbered columns": (NUMBERS, [NUMBERS, *columns("")]),
    "bare columns": (COUNTED, columns("NaN")),
    "columns padded with 0": (COUNTED, columns(0)),
    "pandas' columns": (NAMES, [["", *NAMES], *([k, *row] for k, row in enumerate(columns("")))]),
    "columns on one line": (NAMES, [[*NAMES, *np.ravel(columns(" "))]]),
    "named lines": (NAMES, lines(NAMES)),
    "numbered lines": (NUMBERS, lines(NUMBERS)),
    "bare lines": (COUNTED, TRAINS),
    "time, channel": (NUMBERS, PAIRS),
    "channel, time": (NUMBERS, [["# from a simulation"], *((f"{k:.6e}", time, "") for time, k in PAIRS)]),
    "name, time": (NAMES, [(NAMES[NUMBERS.index(k)], time) for time, k in PAIRS]),
    "NEST 3": (NUMBERS, [["# NEST version: 3.4"], ["sender", "time"], *(pair[::-1] for pair in PAIRS)]),
}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([*row])
    book.save(path)
    return path


@pytest.mark.parametrize("way", [",", "\t", ";", "decimal commas", "xlsx"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_text_without_a_tables_header(tmp_path, layout, way):
    labels, rows = LAYOUTS[layout]
    if way == "xlsx":
        path = workbook(tmp_path / "a.xlsx", spikes=rows)
    else:
        path = written(tmp_path / "a.txt", rows, way if len(way) == 1 else ";")
        if way == "decimal commas":
            path.write_text(path.read_text().replace(".", ","))
    assert trains_of(open_recording(path, time_unit="s")) == by_label(labels, TRAINS)
    with pytest.raises(InputError, match="--time-unit"):
        open_recording(path)


@pytest.mark.parametrize("layout", ["bare columns", "titled columns", "named lines", "bare lines", "channel, time"])
def test_spaces_may_part_the_cells(tmp_path, layout):
    labels, rows = LAYOUTS[layout]
    assert trains_of(open_recording(written(tmp_path / "a", rows, "  "), time_unit="s")) == by_label(labels, TRAINS)


def test_units_come_from_the_names_or_from_a_flag_that_fits(tmp_path):
    path = written(tmp_path / "a", [["a (ms)", "b (ms)"], [5, 7], [9, 12], [20, ""]])
    assert trains_of(open_recording(path, time_unit="s")) == {"a": [0.005, 0.009, 0.02], "b": [0.007, 0.012]}
    path = written(tmp_path / "a", [(round(time * 1e4), k) for time, k in PAIRS])
    assert trains_of(open_recording(path, sample_rate_hz=1e4)) == by_label(NUMBERS, TRAINS)
    with pytest.raises(InputError, match="no whole samples: give --time-unit"):
        open_recording(written(path, PAIRS), sample_rate_hz=1e4)


def test_a_silent_channel_keeps_its_line(tmp_path):
    path = written(tmp_path / "a", [TRAINS[0], [], TRAINS[1]])
    assert trains_of(open_recording(path, time_unit="s")) == by_label(COUNTED, [TRAINS[0], [], TRAINS[1]])


NOISE = np.random.default_rng(0).normal(size=(200, 3))
NO_SPIKES = {
    "voltages": [["t", "a1", "a2"], *([k / 1e4, *row[1:]] for k, row in enumerate(NOISE))],
    "one voltage": [[k / 1e4, round(row[0] * 9) + 50] for k, row in enumerate(NOISE)],
    "counts": [["Interval", "A1", "A2"], *([k, *np.abs(row[1:] * 3).astype(int)] for k, row in enumerate(NOISE))],
    "groups": [["recording", "group", "age"], *([f"r{k}", "wt", 7 * k] for k in range(9))],
    "ages": [["recording", "age"], *([f"r{k}", 7 * k] for k in range(9))],
    "positions": [["channel", "x", "y"], *([k, 100 * k, 100 * k + 50] for k in range(9))],
    "prose": [["Recorded on 12 May"], ["60 electrodes, 10 kHz"]],
}


@pytest.mark.parametrize("kind", NO_SPIKES)
def test_other_numbers_are_not_taken_for_spikes(tmp_path, kind):
    with pytest.raises(InputError, match="no header that names"):
        open_recording(written(tmp_path / "a.csv", NO_SPIKES[kind]), time_unit="s")


@pytest.mark.parametrize("slip", ["1.2.3", "#REF!", "inf"])
def test_a_slip_among_the_times_names_its_line(tmp_path, slip):
    rows = [NAMES, *map(list, columns(""))]
    rows[7][0] = slip
    with pytest.raises(InputError, match=f"line 8: '{slip}'"):
        open_recording(written(tmp_path / "a", rows), time_unit="s")


def test_a_workbook_names_the_sheets_that_it_leaves(tmp_path):
    first, second = ([["time_s", "channel"], [time, 12]] for time in (0.5, 0.7))
    path = workbook(tmp_path / "a.xlsx", about=[["Fed on Monday"]], before=first, after=second)
    assert open_recording(path).first_s == 0.5 and noted(open_recording(path), "not about, after. --sheet")
    assert open_recording(path, variable="After").first_s == 0.7
    with pytest.raises(InputError, match="choose from Sheet, about, before, after"):
        open_recording(path, variable="later")


@pytest.mark.parametrize(
    ("heading", "row", "unit"),
    [
        ([], lambda time: [time * 1000], "ms"),
        ([], lambda time: [f"{time:.6f}".replace(".", ",")], "s"),
        ([["Time (s)", "Amplitude"]], lambda time: [time, -31.5], None),
    ],
)
def test_a_file_for_each_channel(tmp_path, heading, row, unit):
    trains = [*TRAINS, [], [3.25]]
    labels = [f"cell{k}" for k in (0, 1, 2, 9, 10)]
    for label, train in zip(labels, trains, strict=True):
        written(tmp_path / f"{label}.txt", [*heading, *map(row, train)])
    written(tmp_path / "README.txt", [["Sorted by day"], ["and by night"]])
    recording = open_recording(tmp_path, time_unit=unit)
    assert trains_of(recording) == by_label(labels, trains) and noted(recording, "README.txt")


def cell(values):
    cells = np.empty(len(values), object)
    cells[:] = [*values]
    return cells


def marks():
    samples = np.rint(np.concatenate(TRAINS) * 1e4).astype(int) - 1
    channels = np.repeat(range(3), [*map(len, TRAINS)])
    return scipy.sparse.csc_array((np.ones(samples.size), (samples, channels)), shape=(200_000, 3))


VARIABLES = {
    "cells": (COUNTED, {"spikes": cell(TRAINS), "amplitudes": cell([-np.cos(train * 99) for train in TRAINS])}),
    "named cells": (NAMES, {"data": {"spk": cell(TRAINS), "labels": cell(NAMES), "age": 14}}),
    "unsorted cells": (COUNTED, {"spikes": cell([t[::-1] for t in TRAINS]), "heights": cell([-t for t in TRAINS])}),
    "cells in ms": (COUNTED, {"times_ms": cell([train * 1000 for train in TRAINS])}),
    "a table of cells": (NAMES, {"d": np.array([NAMES, *columns(np.empty(0))], object)}),
    "a field each": (NAMES, {"spikes": dict(zip(NAMES, TRAINS, strict=True))}),
    "a variable each": (NAMES, dict(zip(NAMES, TRAINS, strict=True)) | {"fs": 1e4}),
    "a struct each": (NAMES, {"units": cell([{"name": n, "ts": t} for n, t in zip(NAMES, TRAINS, strict=True)])}),
    "sparse": (COUNTED, {"raster": marks(), "fs": 1e4}),
    "sparse, lying": (COUNTED, {"raster": marks().T.tocsc(), "samplingRate": 1e4}),
    "padded": (COUNTED, {"ts": np.array(columns(np.nan))}),
    "pairs": (NUMBERS, {"firings": np.array(PAIRS)}),
    "two vectors": (NUMBERS, {"spike_times": np.array(PAIRS)[:, 0], "cluster_id": np.array(PAIRS)[:, 1]}),
}


def save_7_3(path, variables):
    """As MATLAB does: arrays transposed, text as 16-bit codes, and a cell as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            member, kind = group.create_group(name), "struct"
            for key, own in value.items():
                put(member, key, own)
        elif scipy.sparse.issparse(value):
            member, kind = group.create_group(name), "double"
            member.update(data=value.data, ir=np.uint64(value.indices), jc=np.uint64(value.indptr))
            member.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        elif isinstance(value, str):
            member, kind = group.create_dataset(name, data=np.uint16([[ord(c)] for c in value])), "char"
        elif not np.size(value):
            member, kind = group.create_dataset(name, data=np.uint64([0, 0])), "double"
            member.attrs["MATLAB_empty"] = np.uint8(1)
        elif np.asarray(value).dtype == object:
            cells = np.atleast_2d(value).T
            references = [put(kept, str(len(kept)), own).ref for own in cells.flat]
            member, kind = (
                group.create_dataset(name, data=np.reshape(references, cells.shape), dtype=h5py.ref_dtype),
                "cell",
            )
        else:
            member, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        member.attrs["MATLAB_class"] = np.bytes_(kind)
        return member

    with h5py.File(path, "w", userblock_size=512) as file:
        kept = file.create_group("#refs#")
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_7_3])
@pytest.mark.parametrize("kind", VARIABLES)
def test_matlab_variables_of_either_version(tmp_path, kind, save):
    labels, variables = VARIABLES[kind]
    save(tmp_path / "a.mat", variables)
    is_stated = kind.startswith("sparse") or kind.endswith("ms")
    recording = open_recording(tmp_path / "a.mat", time_unit=None if is_stated else "s")
    assert trains_of(recording) == by_label(labels, TRAINS) and noted(recording, "--variable")


def test_matlab_files_ask_for_what_they_do_not_state(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"before": cell(TRAINS), "after": cell(TRAINS[:2]), "raster": marks()})
    for options, words in [
        ({}, "--variable before or --variable after or --variable raster"),
        ({"variable": "later"}, "no spikes in later"),
        ({"variable": "after"}, "--time-unit"),
        ({"variable": "raster"}, "--sample-rate"),
    ]:
        with pytest.raises(InputError, match=words):
            open_recording(path, **options)
    assert trains_of(open_recording(path, variable="after", time_unit="s")) == by_label([1, 2], TRAINS[:2])
    assert open_recording(path, variable="raster", sample_rate_hz=1e4).observed == {"all": ((0, 20),)}
    scipy.io.savemat(path, {"voltage": NOISE})
    with pytest.raises(InputError, match="no rising spike times for each channel in voltage"):
        open_recording(path)


def test_numpy_archives_are_read_but_never_unpickled(tmp_path):
    np.savez(tmp_path / "a", times_s=np.array(PAIRS)[:, 0], ids=np.array(PAIRS, int)[:, 1])
    assert trains_of(open_recording(tmp_path / "a.npz")) == by_label(NUMBERS, TRAINS)
    np.save(tmp_path / "b", cell(TRAINS))
    with pytest.raises(InputError, match="Python objects"):
        open_recording(tmp_path / "b.npy")
