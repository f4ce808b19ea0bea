"""Real files, against the figures that come with them."""

import json
import re

import numpy as np
import pytest

from streamconn_replay import open_recording

# Channels, those with spikes, the spikes, and the last one in seconds.
FIGURES = {
    "3brain/sorted_spikes.bxr": (4096, 2106, 9_836, 12.095577),
    "eglen/Maccione2014_P9_7March11_control_SpkTs_bursts_filtered.h5": (1240, 1240, 448_089, 1799.99961),
    "eglen/Maccione2014_P6_25Sept12_spont2_SpkTs_bursts_filtered.h5": (997, 997, 354_968, 1615.304596),
    "eglen/Maccione2014_P8_24april13_spont1_Spikes_SpkTs_14_bursts_filtered.h5": (357, 357, 74_926, 1740.06736),
    "eglen/Hennig2011_spikes_P9_Bic_10uM_4_Mar_2010_control_day1.h5": (58, 58, 100_631, 6261.4615),
    "eglen/Wong1993_P0.h5": (39, 39, 13_336, 1055.6153),
    "eglen/C57_CTX_G2CEPHYS1_TC11_DIV21_B.h5": (59, 59, 218_507, 911.19796),
    "eglen/C57_TC191_G2CEPHYS3_DIV21_C.h5": (58, 58, 289_703, 910.76212),
    "eglen/CO_20140212_MW1007-51_DIV12_00_001.h5": (731, 731, 696_637, 1124.9932),
    "eglen/CO_20140212_MW1007-51_DIV02_00_001.h5": (13, 13, 18, 295.34392),
    "mcs/2014-07-09T10-17-35W8 Standard all 500 Hz.h5": (8, 8, 224, 17.7),
    "nwb/A8604-211122.nwb": (3, 3, 21_354, 1087.352833),
    "phy/template": (62, 62, 314, 11.93612),
    "axion/exampleRecording_1012016_plate1_DIV3_spike_list.csv.gz": (269, 269, 100_957, 57.67824),
    "peak_train_text/ptrain_29012024_05_01_nbasal": (60, 60, 24_272, 599.7293),
    "ground_truth/ren_simulation_1917_Cell1Block1_long_340_20_ei5_example.npz": (20, 20, 93_699, 3599.98345),
    "ground_truth/ExampleSpikeTrain.mat": (100, 100, 719_505, 3599.995),
    "formats/Data.spk": (768, 217, 36_792, 609.68304),
    "formats/CS056P07R-MEME1.nex": (71, 71, 63_393, 780.62252),
    "formats/TC89_DIV15_A.nexTimestamps": (61, 61, 208_279, 911.6),
    "formats/P9_CTRL_MY1_1A.txt": (26, 26, 26_911, 3573.7048),
    "formats/slice 1 5291.txt": (48, 22, 295, 900.2475),
    "formats/ExampleData.mat": (16, 16, 55_348, 297.55928),  # As many as its own spikeList; two are stored as integers.
    "formats/2018-09-14-W1-6sig.mat": (10, 10, 29_549, 600.4344),
    "formats/demas.times": (115, 115, 5308, 499.98635),
    "formats/brunel.gdf": (100, 100, 6422, 0.999),
    "formats/Spike_Timestamps.csv": (234, 234, 2352, 119.97175),
    "sorted/in_vivo": (41, 41, 661_593, 3599.9996),
    "sorted/C_t_spk_mat_sorted.mat": (131, 131, 31_756, 179.8797),
}
OPTIONS = {
    "phy/": {"sample_rate_hz": 25_000},
    "peak_train_text/": {"sample_rate_hz": 10_000},
    **{
        start: {"time_unit": "s"} for start in ("formats/TC89", "formats/P9", "formats/Ex", "formats/demas", "sorted/C")
    },
    **{start: {"time_unit": "ms"} for start in ("formats/brunel", "sorted/in_vivo", "wired/simulated")},
}
PLATE = "eglen/CO_20140212_MW1007-51_DIV{:02}_00_001.h5"
WITHOUT_SPIKES = ["3brain/truncated_bxr.bxr", "maxwell/testit_1.raw.h5"]


def opened(sample_data, name):
    options = next((own for start, own in OPTIONS.items() if name.startswith(start)), {})
    return open_recording(sample_data / name, **options)


@pytest.mark.parametrize("name", FIGURES)
def test_a_sample_gives_its_published_figures(sample_data, name):
    facts = opened(sample_data, name).facts()
    assert facts["dropped"] == ({"before time 0": 10} if name.endswith(".spk") else {})
    found = facts["n_channels"], facts["n_active"], facts["n_spikes"] + sum(facts["dropped"].values()), facts["last_s"]
    assert found == pytest.approx(FIGURES[name], abs=1e-6)


@pytest.mark.parametrize(("age", "n_firing"), [(12, 47), (2, 3)])
def test_a_plate_keeps_all_its_wells(sample_data, age, n_firing):
    recording = open_recording(sample_data / PLATE.format(age))
    layout = recording.layout
    assert (len(layout.well_names), len(recording.wells)) == (n_firing, 48)
    assert all(label.startswith(f"{well}_") for well, label in zip(layout.wells, layout.labels, strict=True))
    facts = {"age": age, "plate": "MW1007-51", "treatment": "control", "dose": 0, "dose_unit": "uM"}
    assert recording.well_facts["F8"] == facts


def test_one_file_with_another_length_does_not_lengthen_a_recording(sample_data):
    recording = open_recording(sample_data / "drug/ptrain_16122021_04_01_nbasal", sample_rate_hz=10_000)
    assert recording.observed_s("all") == pytest.approx(479.92, abs=0.1)


def test_dense_arrays_keep_their_positions(sample_data):
    retina = "eglen/Maccione2014_P9_7March11_control_SpkTs_bursts_filtered.h5"
    for name, order in ((retina, 1), ("3brain/sorted_spikes.bxr", -1)):
        layout = open_recording(sample_data / name).layout
        cells = np.array([re.findall(r"\d+", label)[::order] for label in layout.labels], int)
        np.testing.assert_array_equal(np.column_stack([layout.x_um, layout.y_um]), (cells - 1) * 42)
        assert not layout.sorted_units


@pytest.mark.parametrize(
    ("name", "signs"),
    [
        ("ground_truth/ExampleSpikeTrain.mat", (349, 84)),
        ("ground_truth/ren_simulation_1917_Cell1Block1_long_340_20_ei5_example.npz", (18, 0)),
        ("wired/simulated data_20 neurons.mat", (17, 21)),
        ("wired/new_sim7_100.mat", (168, 46)),
    ],
)
def test_simulations_bring_their_wiring(sample_data, name, signs):
    weight = opened(sample_data, name).wiring.weight
    assert (np.sum(weight > 0), np.sum(weight < 0)) == signs


@pytest.mark.parametrize("name", WITHOUT_SPIKES)
def test_a_file_without_spikes_says_just_that(cli, sample_data, tmp_path, name):
    facts = json.loads(cli("info", sample_data / name, "--json").stdout)
    assert (facts["n_spikes"], facts["first_s"], facts["notes"]) == (0, None, ["The recording holds no spikes."])
    assert "holds no spikes" in cli("convert", sample_data / name, tmp_path / "out.h5", code=2).stderr
