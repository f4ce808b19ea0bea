"""The recordings in a folder."""

import pytest

from streamconn import InputError
from streamconn.recordings import find_recordings
from tests.recordings.helpers import written

SPIKES = [("time_s", "channel"), (0.5, 12)]


def test_every_entry_is_a_recording_or_is_named(tmp_path):
    files = {
        "day10.csv": SPIKES,
        "day2.csv": SPIKES,
        "empty.csv": [],
        "later/pairs.txt": [(3, 0.5), (3, 0.7), (4, 0.9)],
        "peaks/ptrain_12.txt": [(1000, 0), (15, 3.5)],
        "units/a.txt": [[0.5], [0.7]],
        "units/b.txt": [[0.6]],
    }
    others = {
        "README.md": [["Notes"]],
        "groups.csv": [("recording", "group"), ("day2", "wt")],
        "places.csv": [("channel", "x_um", "y_um"), (12, 0, 200)],
        "bursts.csv": [("channel", "burst_start", "burst_end"), (12, 1, 2)],
        "day2.brw": [["voltages"]],
        "out/day2/summary.json": [["{}"]],
    }
    for name, rows in (files | others).items():
        written(tmp_path / name, rows)
    (tmp_path / "cut.h5").write_bytes(b"\x89HDF\r\n")
    paths, notes = find_recordings(tmp_path)
    names = [path.relative_to(tmp_path).as_posix() for path in paths]
    assert names == ["cut.h5", "day2.csv", "day10.csv", "empty.csv", "later/pairs.txt", "peaks", "units"]
    assert all(name.partition("/")[0] in " ".join(notes) for name in others)
    for path in paths:
        assert find_recordings(path) == ([path], [])


def test_a_study_of_headerless_pairs_is_not_one_recording(tmp_path):
    for name in "abc":
        written(tmp_path / f"{name}.csv", [(12, 0), (40, 1), (77, 1), (90, 0)])
    assert len(find_recordings(tmp_path)[0]) == 3


def test_a_folder_without_recordings_says_what_it_holds(tmp_path):
    written(tmp_path / "groups.csv", [("recording", "group")])
    with pytest.raises(InputError, match=r"holds no recording.*groups\.csv"):
        find_recordings(tmp_path)
