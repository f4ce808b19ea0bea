"""Sorted units: their names, their labels from curation, and their places."""

import json

import numpy as np
import pytest

from streamconn import InputError, Layout
from streamconn.recordings import apply_layout, open_recording
from tests.recordings.helpers import hdf5, noted, nwb, places_of, poisson, spikes_of, written

TRAINS = poisson(4, 10)
ELECTRODES = "general__extracellular_ephys__electrodes__"


def phy(folder, **arrays):
    for name, array in ({"spike_times": [10, 20, 30, 40], "spike_clusters": [0, 1, 4, 0]} | arrays).items():
        np.save(folder / name, array)
    (folder / "params.py").write_text("sample_rate = 1000.")
    return folder


@pytest.mark.parametrize(
    "tables",
    [
        {"cluster_group.tsv": "cluster_id\tgroup\n0\tgood\n\tgood\n4\tnoise\n77\tnoise\n"},
        {"cluster_groups.csv": "cluster_id\tgroup\n0\tgood\n4\tnoise\n"},
        {"cluster_info.tsv": "id\tAmplitude\tKSLabel\tgroup\n0\t5\tgood\t\n1\t5\tgood\tmua\n4\t3\tgood\tNoise\n"},
        {
            "cluster_KSLabel.tsv": "cluster_id\tKSLabel\n0\tgood\n4\tgood\n",
            "cluster_group.tsv": "cluster_id,group\n4,noise",
        },
        {
            "cluster_info.tsv": "cluster_id\tgroup\n0\tnoise\n",
            "cluster_group.tsv": "cluster_id\tgroup\n0\tgood\n4\tnoise",
        },
    ],
)
def test_phy_labels_are_found_wherever_they_are(tmp_path, tables):
    for name, text in tables.items():
        (phy(tmp_path) / name).write_text(text)
    assert open_recording(tmp_path).layout.labels == ("0", "1")
    good = open_recording(tmp_path, good_only=True)
    assert spikes_of(good) == [(10, "0"), (40, "0")]
    assert good.dropped == {"in clusters marked as noise": 1, "in units not marked as good": 1}


def test_kilosort_4_places_a_cluster_at_its_spikes(tmp_path):
    recording = open_recording(phy(tmp_path, spike_positions=[[0, 10], [5, 5], [7, 8], [20, 30]]), good_only=True)
    assert places_of(recording.layout) == {"0": (10, 20), "1": (5, 5), "4": (7, 8)}
    assert noted(recording, "--good-only was not used")


@pytest.mark.parametrize("column", ["quality", "KSLabel", "group", "label"])
def test_nwb_units_keep_their_names_and_lose_the_noise(tmp_path, column):
    labels = {column: [b"good", b"mua", b"noise", b"good"], "unit_name": [b"5", b"7", b"9", b"2"]}
    path = nwb(tmp_path / "a.nwb", TRAINS, "processing/ecephys/units", **labels)
    assert open_recording(path).layout == Layout.of(3, labels=[5, 7, 2], sorted_units=True)
    assert open_recording(path, good_only=True).layout.labels == ("5", "2")


def test_nwb_with_several_tables_asks_which(tmp_path):
    other = {"analysis__b__spike_times": [1.0], "analysis__b__spike_times_index": [1]}
    path = nwb(tmp_path / "a.nwb", TRAINS, "processing/a", **other)
    with pytest.raises(InputError, match="--variable analysis/b or --variable processing/a"):
        open_recording(path)
    assert open_recording(path, variable="analysis/b").n_spikes == 1
    assert noted(open_recording(nwb(path, TRAINS, **other)), "not analysis/b")


@pytest.mark.parametrize("is_placed", [True, False])
def test_probes_never_lie_on_top_of_each_other(tmp_path, is_placed):
    table = {"group_name": [b"A", b"A", b"B", b"B"], "rel_x": [0.0] * 4, "rel_y": [0.0, 20, 0, 20]}
    table |= {"x": [0.0, 0, 600, 600], "y": table["rel_y"]} if is_placed else {}
    members = {ELECTRODES + name: values for name, values in table.items()}
    recording = open_recording(nwb(tmp_path / "a.nwb", TRAINS, electrodes=range(4), **members))
    assert places_of(recording.layout)["3"] == (600 if is_placed else 1000, 20)
    assert noted(recording, "side by side") != is_placed


def test_a_tables_units_stay_apart_and_lie_on_their_electrode(tmp_path):
    rows = [(12, 1, 0.1, "good"), (12, 2, 0.2, "mua"), (13, 1, 0.3, "good"), (13, 2, 0.4, "noise")]
    path = written(tmp_path / "a.csv", [("channel", "unit", "time_s", "quality"), *rows])
    for layout in ("MEA-60", written(tmp_path / "b.csv", [("channel", "x_um", "y_um"), (12, 0, 200), (13, 0, 400)])):
        placed = open_recording(path, layout=layout).layout
        assert places_of(placed) == {"12 unit 1": (0, 200), "12 unit 2": (0, 200), "13 unit 1": (0, 400)}
        assert placed.sorted_units
    unsorted = open_recording(written(path, [("channel", "unit", "time_s"), (12, 0, 0.1), (13, 0, 0.2)])).layout
    assert unsorted == Layout.of(2, labels=[12, 13])


def test_herdingspikes_before_clustering_and_as_one_of_several(tmp_path):
    detected = hdf5(tmp_path / "a.h5", {"t": [5, 9], "ch": [21, 8]})
    assert spikes_of(open_recording(detected, sample_rate_hz=1e4)) == [(5, "21"), (9, "8")]
    members = {"times": [4, 6, 9, 12], "cluster_id": [0, 1, 0, 1], "exp_inds": [0, 2], "Sampling": 1e4}
    assert open_recording(hdf5(tmp_path / "b.h5", members)).wells == ("all",)


@pytest.mark.parametrize(
    ("model", "stored", "label", "place"),
    [
        ("CorePlate 6W 38/60", range(2304), "Ch02_01", (0, 60)),
        ("CorePlate 6W 38/60", [48, 50], "Ch02_01", (0, 60)),
        ("CorePlate 24W 16/50", range(1024), "Ch02_17", (800, 50)),
        ("CorePlate 1W 27/42L", range(2304), "Ch01_49", (2016, 0)),
        ("new", range(2304), "Ch02_01", (0, 42)),
    ],
)
def test_brainwave_chips_have_their_own_width_and_pitch(tmp_path, model, stored, label, place):
    members = {"@SamplingRate": 1e4, "ExperimentSettings": [json.dumps({"MeaPlate": {"Model": model}})]}
    members |= {"Well_A1/StoredChIdxs": stored, "Well_A1/SpikeTimes": [5], "Well_A1/SpikeChIdxs": [48]}
    recording = open_recording(hdf5(tmp_path / "a.bxr", members))
    assert (spikes_of(recording), places_of(recording.layout)[label]) == ([(5, label)], place)
    assert bool(recording.notes) == (model == "new")


@pytest.mark.parametrize(
    ("preset", "x_um", "is_said"), [("", 200, True), (":from0", 400, False), (":100:from1", 100, False)]
)
def test_numbering_that_could_start_at_0_or_1_is_said(preset, x_um, is_said):
    layout = apply_layout(Layout.of(59, labels=range(1, 60)), f"MEA-60{preset}", notes := [])
    assert (layout.x_um[0], bool(notes)) == (x_um, is_said)
