"""Spikes in memory, and SpikeInterface's folders, made by the real libraries."""

import subprocess
import sys

import numpy as np
import pytest

from streamconn import InputError
from streamconn.recordings import find_recordings, open_recording
from tests.recordings.helpers import by_label, noted, poisson, trains_of

FIRST, SECOND = poisson(3, 20), poisson(3, 10, seed=1)
NAMES = ["a7", "b2", "c9"]
QUALITY = ["good", "noise", "mua"]


def joined(shift_s):
    return [np.append(first, second + shift_s) for first, second in zip(FIRST, SECOND, strict=True)]


def test_lists_and_dicts_are_seconds_unless_told():
    assert trains_of(open_recording(FIRST)) == by_label(range(3), FIRST)
    named = {name: (train * 1000).tolist() for name, train in zip(NAMES, FIRST, strict=True)}
    assert trains_of(open_recording(named, time_unit="ms")) == by_label(NAMES, FIRST)
    assert noted(open_recording(named), "check the unit")
    samples = [np.rint(train * 1e4).astype(int) for train in FIRST]
    assert trains_of(open_recording(samples, sample_rate_hz=1e4)) == by_label(range(3), FIRST)
    padded = np.array([np.pad(train[: 50 + k], (0, 10 - k)) for k, train in enumerate(FIRST)])
    assert open_recording(padded).spikes_per_channel.tolist() == [50, 51, 52]


PAIRS = np.column_stack([FIRST[0], np.arange(FIRST[0].size) % 3])
COLUMNS = np.column_stack([train[:50] for train in FIRST])


@pytest.mark.parametrize(
    "source", [3, [0.1, 0.2], {"a": "soon"}, [[[1, 2], [3, 4]]], np.eye(5), [["a"]], PAIRS, tuple(PAIRS.T), COLUMNS]
)
def test_other_objects_are_refused_with_what_is_taken(source):
    with pytest.raises(InputError, match="give") as caught:
        open_recording(source)
    assert caught.value.__cause__ is None


def test_no_optional_library_is_loaded_for_plain_times():
    script = "import sys, streamconn.recordings as r; r.open_recording([[1.0]]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "streamconn.recordings" in loaded
    assert not {"pandas", "neo", "spikeinterface", "pynapple", "openpyxl", "numba"} & {*loaded}


def test_pandas_tables_in_their_usual_shapes():
    import pandas as pd

    wide = pd.DataFrame({name: pd.Series(train) for name, train in zip(NAMES, FIRST, strict=True)})
    long = wide.melt(var_name="unit", value_name="time").dropna()
    for frame in (
        wide,
        long,
        long.set_index("time"),
        long.assign(time=long.time * 1000).rename(columns={"time": "Time (ms)"}),
        long.assign(time=pd.to_timedelta(long.time, "s")),
        long.groupby("unit").time.apply(np.array),
        pd.DataFrame({"spike_times": FIRST}, index=pd.Index(NAMES, name="id")),
    ):
        assert trains_of(open_recording(frame)) == by_label(NAMES, FIRST)
    units = pd.DataFrame({"spike_times": FIRST, "quality": QUALITY, "obs_intervals": [np.array([[2.0, 9.0]])] * 3})
    assert (open_recording(units).layout.labels, open_recording(units).observed) == (("0", "2"), {"all": ((2, 9),)})
    assert open_recording(long.assign(well=long.unit.str[0])).wells == ("a", "b", "c")
    with pytest.raises(InputError, match="time_s and channel"):
        open_recording(long.rename(columns={"time": "when"}))


def test_neo_keeps_units_names_and_segments():
    import neo

    block = neo.Block()
    for trains, stop_s in ((FIRST, 25), (SECOND, 10)):
        block.segments.append(segment := neo.Segment())
        for name, train in zip(NAMES, trains, strict=True):
            segment.spiketrains.append(neo.SpikeTrain(train * 1000, stop_s * 1000, units="ms", name=name))
    first = block.segments[0]
    for source in (first, first.spiketrains, [*first.spiketrains], dict(zip(NAMES, first.spiketrains, strict=True))):
        recording = open_recording(source)
        assert (trains_of(recording), recording.observed) == (by_label(NAMES, FIRST), {"all": ((0, 25),)})
    recording = open_recording(block)
    assert trains_of(recording) == by_label(NAMES, joined(26)) and recording.layout.sorted_units
    assert recording.observed_s("all") == pytest.approx(35)
    assert trains_of(open_recording([train.times for train in first.spiketrains])) == by_label(range(3), FIRST)
    around = open_recording([neo.SpikeTrain([-1.5, 2], t_start=-2, t_stop=3, units="s")])
    assert (trains_of(around), around.observed) == ({"0": [0.5, 4]}, {"all": ((0, 5),)})


def test_pynapple_keeps_its_time_support():
    import pynapple as nap

    support = nap.IntervalSet([0, 12], [8, 30])
    units = {key: nap.Ts(train) for key, train in zip((4, 7, 11), FIRST, strict=True)}
    recording = open_recording(nap.TsGroup(units, time_support=support, metadata={"quality": QUALITY}))
    assert trains_of(recording) == by_label([4, 11], [train[(train <= 8) | (train >= 12)] for train in FIRST[::2]])
    assert np.ravel(recording.observed["all"]) == pytest.approx([0, 8, 12, 30], abs=1e-5)


@pytest.mark.filterwarnings("ignore")
def test_spikeinterface_in_memory_and_as_it_saves(tmp_path):
    import spikeinterface.core as si

    segments = [{n: np.rint(t * 1e4).astype(int) for n, t in zip(NAMES, own, strict=True)} for own in (FIRST, SECOND)]
    sorting = si.NumpySorting.from_unit_dict(segments, 1e4)
    expected = by_label(NAMES, joined(max(map(max, FIRST)) + 1.0001))
    si.NpzSortingExtractor.write_sorting(sorting, tmp_path / "a.npz")
    assert trains_of(open_recording(sorting)) == trains_of(open_recording(tmp_path / "a.npz")) == expected
    sorting.set_property("quality", QUALITY)
    for kind in ("numpy_folder", "npz_folder", "zarr"):
        sorting.save(folder=tmp_path / kind, format=kind)
    voltages = si.generate_recording(4, 1e4, [25.0, 10.0])
    analyzer = si.create_sorting_analyzer(sorting, voltages, "binary_folder", tmp_path / "analyzer", sparse=False)
    paths, notes = find_recordings(tmp_path)
    assert len(paths) == 5 and not notes
    for path in paths[2:]:
        assert trains_of(open_recording(path)) == {name: expected[name] for name in ("a7", "c9")}
    sorting.register_recording(voltages)
    for source in (sorting, analyzer, paths[1]):
        recording = open_recording(source, good_only=True)
        assert trains_of(recording) == by_label(["a7"], joined(26)[:1])
        assert recording.observed_s("all") == pytest.approx(35, abs=1e-3)
