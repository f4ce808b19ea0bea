"""streamconn's own HDF5, `convert` and `info`."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from streamconn import InputError, Layout
from streamconn.recordings.formats._native import write_recording
from streamconn.spikes import SpikeBatch
from streamconn_replay import open_recording
from tests.recordings.helpers import spikes_of

FIXTURE = Path(__file__).parents[1] / "fixtures" / "recording-v1.h5"


@pytest.mark.parametrize("converted", [False, True])
def test_version_1_still_opens(cli, tmp_path, converted):
    if converted:
        cli("convert", FIXTURE, tmp_path / "copy.h5")
    recording = open_recording(tmp_path / "copy.h5" if converted else FIXTURE)
    assert (recording.format, recording.rate_hz) == ("streamconn", 17855.5)
    assert recording.layout == Layout.of(
        3, labels=["a", "µ", "c"], wells=["A1", "A1", "B1"], x_um=[0, 42, None], y_um=[0, 0, None]
    )
    assert spikes_of(recording) == [(5, "A1", "a"), (9, "A1", "µ"), (120, "A1", "a")]
    (batch,) = recording.batches()
    assert batch.until == 200
    assert np.array([*vars(batch.psp).values()]).tolist() == [[7, 7, 130], [1, 1, 0], [1, 1, -1]]
    assert np.array([*vars(recording.wiring).values()]).tolist() == [[0], [1], [-0.5], [2.0]]


@pytest.mark.parametrize("converted", [False, True])
def test_version_2_keeps_observed_time_and_the_wells_facts(cli, tmp_path, converted):
    path = FIXTURE.with_name("recording-v2.h5")
    if converted:
        cli("convert", path, path := tmp_path / "copy.h5", "--skip", "8:9")
    recording = open_recording(path)
    assert recording.layout == Layout.of(2, labels=["a", "µ"], wells=["A1", "B1"], sorted_units=True)
    assert spikes_of(recording) == [(1500, "A1", "a"), (6000, "B1", "µ")]
    assert recording.observed == {"A1": ((1, 2), (3, 4)), "A2": (), "B1": ((5, 8 if converted else 9),)}
    assert recording.well_facts == {"A1": {"dose": 0.5, "dose_unit": "µM"}, "A2": {"age": 14}, "B1": {}}
    assert recording.marks == [(3.5, "drug")]


def test_a_later_version_asks_for_an_upgrade(tmp_path):
    path = shutil.copyfile(FIXTURE, tmp_path / "later.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 3
    with pytest.raises(InputError, match="upgrade streamconn"):
        open_recording(path)


def test_an_interrupted_write_leaves_nothing(tmp_path):
    def batches():
        yield SpikeBatch(np.array([1]), np.uint32([0]), 2)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_recording(tmp_path / "cut.h5", Layout.of(1), 1000, batches())
    assert not [*tmp_path.iterdir()]


def test_convert_keeps_the_figures_and_replaces_only_when_asked(cli, tmp_path):
    table, out = tmp_path / "spikes.csv", tmp_path / "spikes.h5"
    table.write_bytes(b"sample,channel\n30,12\n10,87\n10,87\n")
    options = ("--sample-rate", 100, "--layout", "MEA-60")
    assert "1 stored twice" in cli("convert", table, "--out", out, *options).stderr
    facts = json.loads(cli("info", out, "--json").stdout)
    expected = {"n_channels": 2, "n_active": 2, "n_placed": 2, "n_spikes": 2, "first_s": 0.1, "last_s": 0.3}
    assert facts.items() >= expected.items()
    assert facts["wells"] == ["all"]
    assert "--overwrite" in cli("convert", FIXTURE, out, code=2).stderr
    assert "input itself" in cli("convert", out, out, "--overwrite", code=2).stderr
    cli("convert", FIXTURE, out, "--overwrite")
    assert open_recording(out).n_spikes == 3


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    page = (FIXTURE.parents[2] / "docs" / "files.md").read_text(encoding="utf-8")
    shutil.copyfile(FIXTURE, tmp_path / "culture.bxr")
    monkeypatch.chdir(tmp_path)
    exec(page.split("```python")[1].split("```")[0], names := {})
    assert names["labels"] == ["a", "µ", "a"]


def test_info_does_not_wait_for_numba():
    command = [sys.executable, "-X", "importtime", "-m", "streamconn", "info", str(FIXTURE)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "3, from 0.000280 s to 0.006721 s" in done.stdout
    assert "numba" not in done.stderr
