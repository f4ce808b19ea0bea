"""`streamconn detect`, from each kind of file to a recording."""

import json
import struct
import sys

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

from streamconn import InputError
from streamconn.cli._main import app
from streamconn.recordings import open_recording
from streamconn.recordings.voltage import Detection, open_voltages
from tests.detection.signals import RATE_HZ, assert_same, noise, plant, regular

PLANTED = regular(6)
COUNTS = (plant(noise(6), PLANTED) + 2048).astype("<u2")
FLAT = ("--channels", 6, "--dtype", "uint16", "--sample-rate", RATE_HZ)


def run(*arguments):
    return CliRunner().invoke(app, ["detect", *map(str, arguments)], catch_exceptions=False)


def spikes_of(batches):
    return [pair for batch in batches for pair in zip(batch.samples.tolist(), batch.channels.tolist(), strict=True)]


def detected(path, **options):
    with open_voltages(path, **options) as voltages:
        detection = Detection(voltages, None, None)
        return spikes_of(detection.batches()), detection


@pytest.fixture
def flat(tmp_path):
    COUNTS.tofile(path := tmp_path / "raw.bin")
    return path


def brw_3(path, raw, inversion=1):
    stated = dict(SamplingRate=RATE_HZ, NRecFrames=len(COUNTS), SignalInversion=inversion, MaxVolt=4125, MinVolt=-4125)
    with h5py.File(path, "w") as file:
        for name, value in (stated | {"BitDepth": np.uint8(12)}).items():
            file[f"3BRecInfo/3BRecVars/{name}"] = [value]
        file["3BRecInfo/3BMeaStreams/Raw/Chs"] = np.array(
            [(2, 1 + k) for k in range(6)], [("Row", "i2"), ("Col", "i2")]
        )
        file["3BData/Raw"] = raw
    return path


def brw_4(path, wells, chunks, name="Raw"):
    ranges = dict(MaxAnalogValue=4125, MinAnalogValue=-4125, MaxDigitalValue=4095, MinDigitalValue=0, ScaleFactor=1)
    settings = {"TimeConverter": {"FrameRate": RATE_HZ}, "ValueConverter": ranges, "MeaPlate": {"Model": "Accura"}}
    with h5py.File(path, "w") as file:
        file["TOC"], file["ExperimentSettings"] = chunks, [json.dumps(settings).encode()]
        for well, (indices, raw) in wells.items():
            file[f"Well_{well}/StoredChIdxs"], file[f"Well_{well}/{name}"] = indices, raw
    return path


def test_flat_binary_becomes_a_recording_and_a_picture(tmp_path):
    counts = COUNTS.copy()
    counts[:, 5] = 0
    (path := tmp_path / "a $1$.raw").write_bytes(b"header!" + counts.tobytes())
    done = run(path, *FLAT, "--header-bytes", 7, "--start", 0.1, "--stop", 0.9, "--out", out := tmp_path / "s.h5")
    recording = open_recording(out)
    assert_same(spikes_of(recording.batches()), [(t, c) for t, c in PLANTED if 2070 <= t < 17_930 and c != 5])
    assert recording.observed == {"all": ((0.1, 0.9),)}
    assert "channel 5" in recording.notes[0] and recording.notes[0] in done.output
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib_it_says_so_and_still_saves_the_spikes(flat, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match="pip install matplotlib"):
        run(flat, *FLAT, "--out", flat.with_suffix(".h5"), "--picture", flat.with_suffix(".png"))
    assert "pip install matplotlib" in run(flat, *FLAT, "--out", flat.with_suffix(".h5"), "--threads", 1).output
    assert_same(spikes_of(open_recording(flat.with_suffix(".h5")).batches()), PLANTED)


@pytest.mark.parametrize(("raw", "inversion"), [(COUNTS, 1), (4096 - COUNTS.ravel(), -1)])
def test_brw_3(tmp_path, raw, inversion):
    spikes, detection = detected(brw_3(tmp_path / "a.brw", raw, inversion))
    layout = detection.voltages.layout
    assert_same(spikes, PLANTED)
    assert (layout.labels[2], layout.x_um[2], layout.y_um[2]) == ("Ch02_03", 84, 42)
    assert detection.voltages.step_uv == pytest.approx(2.0142 * inversion, abs=1e-4)


@pytest.mark.parametrize("stored_as", ["<u2", "u1"])
def test_brw_4_with_two_wells_and_a_pause(tmp_path, stored_as):
    wells = {"A10": ([4096, 4097], COUNTS[:, 4:]), "A2": ([65, 0, 1, 2], COUNTS[:, :4])}
    wells = {well: (indices, raw.ravel().view(stored_as)) for well, (indices, raw) in wells.items()}
    path = brw_4(tmp_path / "a.brw", wells, [[0, 4000], [4000, 10_000], [30_000, 40_000]])
    run(path, "--out", out := tmp_path / "s.h5")
    recording = open_recording(out)
    assert_same(spikes_of(recording.batches()), [(t + 20_000 * (t > 10_000), c) for t, c in PLANTED if t != 10_000])
    np.testing.assert_allclose(recording.observed["A10"], [(0, 0.4965), (1.5035, 2)])
    assert (recording.layout.wells[0], recording.layout.labels[0], recording.layout.x_um[0]) == ("A2", "Ch02_02", 60)


def test_a_brw_that_was_cut_short_is_read_as_far_as_it_goes(tmp_path):
    spikes, detection = detected(brw_3(tmp_path / "a.brw", COUNTS.ravel()[:60_001]))
    assert_same(spikes, [spike for spike in PLANTED if spike[0] < 10_000])
    assert any("cut short" in note for note in detection.notes())


def test_a_compressed_brw_is_refused_with_the_way_out(tmp_path):
    path = brw_4(tmp_path / "a.brw", {"A1": ([0], [1, 2])}, [[0, 2]], "WaveletBasedEncodedRaw")
    with pytest.raises(InputError, match="BrainWave"):
        detected(path)


@pytest.mark.filterwarnings("ignore:The extractor is not serializable")
def test_other_formats_come_through_spikeinterface(tmp_path, monkeypatch):
    core = pytest.importorskip("spikeinterface.core")
    stored = core.NumpyRecording([COUNTS[:10_000], COUNTS[10_000:]], RATE_HZ, channel_ids=[*"abcdef"])
    stored.set_dummy_probe_from_locations(np.c_[np.arange(6) * 200, np.zeros(6)])
    stored.save(folder=tmp_path / "saved", progress_bar=False)
    spikes, detection = detected(tmp_path / "saved")
    assert_same(spikes, [(t + RATE_HZ * (t > 10_000), c) for t, c in PLANTED if t != 10_000])
    assert (detection.voltages.layout.labels[1], detection.voltages.layout.x_um[1]) == ("b", 200)
    stored.save(folder=tmp_path / "saved.zarr", format="zarr", progress_bar=False)
    assert_same(detected(tmp_path / "saved.zarr")[0], spikes, within=0)
    np.save(tmp_path / "saved/properties/note.npy", np.array([{}] * 6))
    with pytest.raises(InputError, match=r"note\.npy holds Python objects"):
        detected(tmp_path / "saved")

    header = "MC_DataTool binary conversion\r\nVersion 2.6.15\r\nMC_REC file = x\r\nSample rate = 20000\r\n"
    header += "ADC zero = 2048\r\nEl = 0.1µV/AD\r\nStreams = El_12;El_13;El_14;El_15;El_16;El_17\r\nEOH\r\n"
    (path := tmp_path / "mcs.raw").write_bytes(header.encode("cp1252") + COUNTS.tobytes())
    assert_same(detected(path)[0], PLANTED)
    monkeypatch.setitem(sys.modules, "spikeinterface.extractors", None)
    with pytest.raises(InputError, match=r"streamconn\[formats\]"):
        detected(path)


def test_intan_and_open_ephys(tmp_path):
    pytest.importorskip("spikeinterface")

    def text(words):
        return struct.pack("<I", 2 * len(words)) + words.encode("utf-16le")

    header = struct.pack("<Ihhfh6fh2f", 0xC6912702, 1, 3, RATE_HZ, 0, 1, 1, 7500, 1, 1, 7500, 0, 1000, 1000)
    header += text("note") * 3 + struct.pack("<3h", 0, 0, 1) + text("Port A") + text("A") + struct.pack("<3h", 1, 6, 6)
    header += b"".join(text(f"A-00{k}") * 2 + struct.pack("<5h18x", k, k, 0, 1, k) for k in range(6))
    blocks = (
        np.arange(at, at + 60, dtype="<i4").tobytes() + COUNTS[at : at + 60].T.tobytes() for at in range(0, 19_980, 60)
    )
    (tmp_path / "a.rhd").write_bytes(header + b"".join(blocks))

    (folder := tmp_path / "session/Record Node 101/experiment1/recording1/continuous/Rhythm-100.0").mkdir(parents=True)
    COUNTS.tofile(folder / "continuous.dat")
    np.save(folder / "sample_numbers.npy", np.arange(len(COUNTS)) + 500)
    channels = [{"channel_name": f"CH{k}", "bit_volts": 0.195, "units": "uV"} for k in range(6)]
    stream = {"folder_name": folder.name, "sample_rate": RATE_HZ, "num_channels": 6, "channels": channels}
    (folder.parents[1] / "structure.oebin").write_text(json.dumps({"continuous": [stream], "events": []}))
    for name, label in (("a.rhd", "A-001"), ("session", "CH1")):
        spikes, detection = detected(tmp_path / name)
        assert_same(spikes, PLANTED)
        assert (detection.voltages.layout.labels[1], detection.voltages.step_uv) == (label, pytest.approx(0.195))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((), "--channels N"),
        (("--channels", 6), "--sample-rate"),
        ((*FLAT, "--channels", 7), "whole number of frames"),
        ((*FLAT, "--dtype", "int"), "--dtype cannot be"),
        ((*FLAT, "--dtype", "nonsense"), "--dtype cannot be"),
        ((*FLAT, "--sample-rate", 20), "sample rate is 20 Hz"),
        ((*FLAT, "--start", 5), "from 0 to 1 s"),
        ((*FLAT, "--header-bytes", 10**6), "no samples"),
        ((*FLAT, "--picture", "x.doc"), "--picture in .png"),
        ((*FLAT, "--bind", "tcp://127.0.0.1:0"), "either --out"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(flat, flags, words):
    with pytest.raises(InputError, match=words):
        run(flat, "--out", flat.with_suffix(".h5"), *flags)
    assert [*flat.parent.iterdir()] == [flat]


def test_fewer_channels_than_the_layout_lists_get_a_note(flat):
    (table := flat.with_name("places.csv")).write_text(
        "channel,x_um,y_um\n" + "".join(f"{k},{200 * k},0\n" for k in range(6))
    )
    for n_channels, is_noted in ((3, True), (6, False)):
        with open_voltages(flat, n_channels=n_channels, sample_rate_hz=RATE_HZ, layout=str(table)) as voltages:
            assert any("lists 6 channels" in note for note in voltages.notes) == is_noted


def test_the_input_is_never_overwritten(flat):
    with pytest.raises(InputError, match="the input itself"):
        run(flat, *FLAT, "--out", flat, "--overwrite")


def test_a_real_maxwell_file_that_is_given_samples(sample_data, tmp_path):
    pytest.importorskip("spikeinterface")
    (path := tmp_path / "a.raw.h5").write_bytes((sample_data / "maxwell/testit_1.raw.h5").read_bytes())
    with h5py.File(path, "r+") as file:
        amplifier, electrode, x_um, _ = file["mapping"][5].tolist()
        del file["sig"]
        file["sig"] = (plant(noise(1028, 0.15), [(1500, amplifier)]) + 512).T.astype("<u2")
    [(sample, channel)], detection = detected(path)
    layout = detection.voltages.layout
    assert abs(sample - 1500) < 3 and (layout.labels[channel], layout.x_um[channel]) == (str(electrode), x_um)


def test_a_real_mcs_file_with_a_stream_that_starts_late(sample_data):
    path = sample_data / "mcs/2014-07-09T10-17-35W8 Standard all 500 Hz.h5"
    with open_voltages(path, signal="Recording_0/Stream_1") as voltages:
        first, block = next(voltages.blocks(0, voltages.n_frames))
        assert (voltages.rate_hz, voltages.n_frames, first, block.shape[1]) == (500, 9850, 50, 8)
        assert (voltages.layout.labels[1], voltages.step_uv) == ("E2", pytest.approx(381.47))
    with pytest.raises(InputError, match="sample rate is 500 Hz"):
        detected(path)


def test_each_spike_of_a_real_purkinje_cell_is_found_once(sample_data):
    from scipy.signal import find_peaks

    path = sample_data / "voltage/purkinje_cell_attached.raw"
    spikes, _ = detected(path, n_channels=1, dtype="float32", sample_rate_hz=15_000)
    troughs, _ = find_peaks(-np.fromfile(path, "<f4"), height=0.25, prominence=0.25)  # The raw trace is that clean.
    near = np.abs(np.array(spikes)[:, :1] - troughs) <= 8
    assert near.any(axis=0).mean() > 0.98 and near.any(axis=1).mean() > 0.99
