"""Real files, against the figures that come with them."""

import json
import re

import numpy as np
import pytest

from streamconn_replay import open_recording

RATES_HZ = {"phy": 25_000, "peak_train_text": 10_000}
WITHOUT_SPIKES = ["3brain/truncated_bxr.bxr", "maxwell/testit_1.raw.h5"]


def test_every_sample_gives_its_published_figures(sample_data):
    lines = (sample_data / "README.md").read_text(encoding="utf-8").splitlines()
    rows = [[cell.strip(" `") for cell in line.split("|")[1:9]] for line in lines if line.startswith("| `")]
    assert len(rows) >= 19
    for name, _, *figures, first, last, peak in rows:
        recording = open_recording(sample_data / name, sample_rate_hz=RATES_HZ.get(name.split("/")[0]))
        facts = recording.facts()
        assert [facts["n_channels"], facts["n_active"], facts["n_spikes"]] == [*map(int, figures)], name
        assert not recording.dropped
        if facts["n_spikes"]:
            assert [facts["first_s"], facts["last_s"]] == pytest.approx([float(first), float(last)], abs=1e-6)
            samples = np.concatenate([batch.samples for batch in recording.batches()])
            assert np.bincount((samples * 10 / recording.rate_hz).astype(int)).max() * 10 == int(peak), name


@pytest.mark.parametrize(("pattern", "n_wells"), [("axion/*", 20), ("eglen/*DIV12*", 47), ("eglen/*DIV02*", 3)])
def test_plates_keep_their_wells(sample_data, pattern, n_wells):
    layout = open_recording(next(sample_data.glob(pattern))).layout
    assert len(layout.well_names) == n_wells
    assert all(label.startswith(f"{well}_") for well, label in zip(layout.wells, layout.labels, strict=True))


def test_dense_arrays_keep_their_positions(sample_data):
    for pattern, order in (("eglen/*P9_7March*", 1), ("3brain/sorted*", -1)):
        layout = open_recording(next(sample_data.glob(pattern))).layout
        cells = np.array([re.findall(r"\d+", label)[::order] for label in layout.labels], int)
        np.testing.assert_array_equal(np.column_stack([layout.x_um, layout.y_um]), (cells - 1) * 42)


def test_simulations_bring_their_wiring(sample_data):
    for pattern, signs in (("*.mat", (349, 84)), ("*.npz", (18, 0))):
        weight = open_recording(next(sample_data.glob(f"ground_truth/{pattern}"))).wiring.weight
        assert (np.sum(weight > 0), np.sum(weight < 0)) == signs


@pytest.mark.parametrize("name", WITHOUT_SPIKES)
def test_a_file_without_spikes_says_just_that(cli, sample_data, tmp_path, name):
    facts = json.loads(cli("info", sample_data / name, "--json").stdout)
    assert (facts["n_spikes"], facts["first_s"], facts["notes"]) == (0, None, ["The recording holds no spikes."])
    assert "holds no spikes" in cli("convert", sample_data / name, tmp_path / "out.h5", code=2).stderr
