"""Small files built from each format's description."""

import json
import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from streamconn import InputError
from streamconn_replay import open_recording
from tests.recordings.helpers import hdf5, noted, places_of, spikes_of, table, trains_of, written

UNMAPPED = "on no known channel"


def mapping(*rows):
    return table(list(rows), channel="i4", electrode="i4", x="f8", y="f8")


def maxwell_spikes(*rows):
    return table([(*row, -1.0) for row in rows], frameno="i8", channel="i4", amplitude="f4")


def mcs_stream(number, kind="TimeStampStream"):
    return f"Data/Recording_0/{kind}/Stream_{number}"


FILES = {
    "3brain-bxr2": {
        "@Version": 999,
        "3BRecInfo/3BMeaChip/NRows": [64],
        "3BRecInfo/3BMeaChip/NCols": [64],
        "3BRecInfo/3BRecVars/SamplingRate": [17855.5],
        "3BResults/3BChEvents/SpikeTimes": [5, 9, 9, 11],
        "3BResults/3BChEvents/SpikeChIDs": np.uint16([1, 66, 5000]),
    },
    "3brain-bxr3": {
        "@SamplingRate": 19753.7,
        "ExperimentSettings": [json.dumps({"MeaPlate": {"Model": "Accura"}})],
        "TOC": [[0, 100], [100, 200]],
        "Well_A1/StoredChIdxs": [1, 66, 70],
        "Well_A1/SpikeTimes": [9, 5, 150, 151],
        "Well_A1/SpikeChIdxs": [66, 1, 1, 2],
        "Well_A1/SpikeTOC": [0, 2],
        "Well_A1/FpTimes": [7],
    },
    "3brain-bxr6": {
        "ExperimentInfo": [
            json.dumps(
                {
                    "SignalConverter": {"SampleToTimeConverter": {"FrameRateHerz": 20000.5}},
                    "CorePlateData": {"StoredPlateElIdxs": [0, 1, 66]},
                }
            )
        ],
        "Well_A1/SpikeTimes": [5, 9],
        "Well_A1/SpikePlateElIdxs": [1, 66],
    },
    "maxwell-legacy": {
        "version": [b"20160704"],
        "mapping": mapping((7, 221, 17.5, 17.5), (2, 3, 52.5, 0), (-1, 9, 0, 0), (7, 221, 17.5, 17.5)),
        "proc0/spikeTimes": maxwell_spikes((40_000_009, 7), (40_000_000, 2), (40_000_001, 0)),
    },
    "maxwell": {
        "version": [b"20990101"],
        "wells/well000/rec0000/settings/sampling": [10_000.0],
        "wells/well000/rec0000/settings/mapping": mapping((4, 10, 175, 0)),
        "wells/well000/rec0000/spikes": maxwell_spikes((50, 4)),
        "wells/well001/rec0003/settings/sampling": [10_000.0],
        "wells/well001/rec0003/settings/mapping": mapping((4, 11, 192.5, 0)),
        "wells/well001/rec0003/spikes": maxwell_spikes((20, 4)),
        "data_store/data0000/spikes": maxwell_spikes((50, 4)),
    },
    "mcs": {
        "@McsHdf5ProtocolType": "RawData",
        "@McsHdf5ProtocolVersion": 9,
        mcs_stream(0) + "@DataSubType": "NeuralSpike",
        mcs_stream(0) + "/InfoTimeStamp": table(
            [(1, b"47 \r\n"), (0, b"12")], TimeStampEntityID="i4", SourceChannelLabels="S9"
        ),
        mcs_stream(0) + "/TimeStampEntity_1": [[40, 80]],
        mcs_stream(0, "SegmentStream") + "@DataSubType": "Spike",
        mcs_stream(0, "SegmentStream") + "/InfoSegment": table(
            [(0, b"5"), (1, b"6")], SegmentID="i4", SourceChannelIDs="S2"
        ),
        mcs_stream(0, "SegmentStream") + "/SourceInfoChannel": table(
            [(6, b"33"), (5, b"47")], ChannelID="i4", Label="S2"
        ),
        mcs_stream(0, "SegmentStream") + "/SegmentData_ts_0": [[40, 80]],
        mcs_stream(0, "SegmentStream") + "/SegmentData_ts_1": [60],
        mcs_stream(0, "EventStream") + "@DataSubType": "DigitalPort",
        mcs_stream(1, "EventStream") + "@DataSubType": "SpikeTimeStamp",
        mcs_stream(1, "EventStream") + "/InfoEvent": table([(0, b"21")], EventID="i4", Label="S2"),
        mcs_stream(1, "EventStream") + "/EventEntity_0": [[70], [999]],
    },
    "mcs-cmos": {"Spike Explorer/Spikes": table([(4225, 30), (2, 10), (0, 5)], SensorID="i4", TimeStamp="i8")},
    "mcs-cmos sorted": {
        "Spike Sorter/Unit 3@UnitID": 3,
        "Spike Sorter/Unit 3@SensorID": 67,
        "Spike Sorter/Unit 3/Peaks": table([(10, 1), (20, 0)], Timestamp="i8", IncludePeak="i4"),
    },
    "nwb": {
        "@nwb_version": "2.99.0",
        "units/id": [6, 191, 7],
        "units/spike_times": [0.2, np.nan, 0.1, -1, 0.3],
        "units/spike_times_index": np.uint8([4, 4, 5]),
        "units/electrodes": [0, 1, 1, 0],
        "units/electrodes_index": [2, 3, 4],
        "general/extracellular_ephys/electrodes/x": [0.0, 20.0],
        "general/extracellular_ephys/electrodes/y": [5.0, 5.0],
    },
    "eglen": {
        "spikes": [2000.5, 2000.5, 2000.25],
        "sCount": [2, 0, 2],
        "names": [b"a", b"b", b"a"],
        "epos": [[0, 1, 2], [3, 4, 5]],
    },
    "herdingspikes": {
        "times": [9, 4, 6],
        "ch": [100, 101, 102],
        "cluster_id": [0, 2, 1],
        "centres": [[1, 2], [3, 4], [5, 6]],
        "Sampling": 7022.0,
    },
    "herdingspikes unclustered": {
        "times": [9, 4, 6],
        "ch": [100, 101, 100],
        "cluster_id": np.empty(0),
        "exp_inds": [0, 2],
        "Sampling": 7022.0,
    },
}
# The rate, the number of channels, the spikes, what is dropped, and some positions.
EXPECTED = {
    "3brain-bxr2": (
        17855.5, 4096, [(5, "Ch01_02"), (9, "Ch02_03")], {UNMAPPED: 1, "missing from the file": 1},
        {"Ch02_03": (84, 42)},
    ),
    "3brain-bxr3": (
        19753.7, 3, [(5, "Ch01_02"), (9, "Ch02_03"), (150, "Ch01_02")], {UNMAPPED: 1}, {"Ch02_03": (120, 60)},
    ),
    "3brain-bxr6": (20000.5, 3, [(5, "Ch01_02"), (9, "Ch02_03")], {}, {"Ch01_02": (60, 0)}),
    "maxwell-legacy": (20_000, 2, [(40_000_000, "3"), (40_000_009, "221")], {UNMAPPED: 1}, {"3": (52.5, 0)}),
    "maxwell": (10_000, 2, [(20, "well001", "11"), (50, "well000", "10")], {}, {"11": (192.5, 0)}),
    "mcs": (1e6, 4, [(40, "47"), (60, "33"), (70, "21"), (80, "47")], {}, {}),
    "mcs-cmos": (1e6, 4225, [(10, "2"), (30, "4225")], {UNMAPPED: 1}, {"2": (0, 16), "4225": (1024, 1024)}),
    "mcs-cmos sorted": (1e6, 1, [(10, "3")], {"rejected by the sorter": 1}, {"3": (16, 16)}),
    "nwb": (
        1e6, 3, [(100_000, "6"), (200_000, "6"), (300_000, "7")],
        {"without a valid time": 1, "before time 0": 1}, {"6": (10, 5), "191": (20, 5)},
    ),
    "eglen": (
        1e6, 3, [(2_000_250_000, "a#2"), (2_000_500_000, "a")],
        {"stored twice": 1, "missing from the file": 1}, {"b": (1, 4)},
    ),
    "herdingspikes": (7022, 3, [(4, "2"), (6, "1"), (9, "0")], {}, {"1": (3, 4)}),
    "herdingspikes unclustered": (
        7022, 4, [(4, "part1", "101"), (6, "part2", "100"), (9, "part1", "100")], {}, {},
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", FILES)
def test_hdf5_formats_are_known_by_content(tmp_path, name):
    recording = open_recording(hdf5(tmp_path / "recording.txt", FILES[name]))
    *expected, places = EXPECTED[name]
    assert recording.format == name.split()[0]
    assert [recording.rate_hz, recording.layout.n_channels, spikes_of(recording), recording.dropped] == expected
    assert places.items() <= places_of(recording.layout).items()
    assert any("dropped" in note for note in recording.notes) == bool(recording.dropped)


@pytest.mark.parametrize("name", FILES)
def test_damage_gives_a_message_or_ordered_spikes(tmp_path, name):
    path = hdf5(tmp_path / "recording.h5", FILES[name])
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="cut short"):
        open_recording(path)
    for member in FILES[name]:
        for value in (None, "text", [-3.5], np.empty((0, 2))):
            members = {key: v for key, v in (FILES[name] | {member: value}).items() if v is not None}
            try:
                recording = open_recording(hdf5(path, members))
            except InputError as error:
                assert str(path) in str(error)
            else:
                assert len(spikes_of(recording)) == recording.n_spikes


def test_a_plate_from_brainwave_keeps_wells_apart(tmp_path):
    members = {"@SamplingRate": 1e4}
    for first, well in ((0, "Well_A1"), (1024, "Well_A2")):
        members |= {f"{well}/StoredChIdxs": first + np.arange(1024), f"{well}/SpikeChIdxs": [first + 33]}
        members[f"{well}/SpikeTimes"] = [7]
    recording = open_recording(hdf5(tmp_path / "plate.bxr", members))
    assert spikes_of(recording) == [(7, "A1", "Ch02_02"), (7, "A2", "Ch02_02")]


@pytest.mark.parametrize(
    "members",
    [
        {"3BData/Raw": [1], "3BRecInfo/x": 1},
        {"Well_A1/Raw": [1]},
        {"version": [b"20160704"], "mapping": mapping((0, 0, 0, 0)), "sig": np.ones((4, 4))},
        {"version": [b"20190530"], "wells/well000/rec0000/groups/routed/raw": np.ones((4, 4))},
        {"@McsHdf5ProtocolType": "RawData", "Data/Recording_0/AnalogStream/Stream_0/ChannelData": [1]},
        {"@McsHdf5ProtocolType": "CMOS_MEA", "Acquisition/Sensor Data/x": [1]},
        {"@nwb_version": "2.6.0", "acquisition/raw@neurodata_type": "ElectricalSeries"},
    ],
)
def test_raw_voltages_are_told_apart(tmp_path, members):
    with pytest.raises(InputError, match=r"raw voltages, and streamconn needs detected spikes: \w+"):
        open_recording(hdf5(tmp_path / "raw.h5", members))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"AxionBio\0\0", "spike list"),
        (b"\x02\x27\x91\xc6\x03\0", "raw voltages"),
        (bytes(range(1, 256)) * 9, "no known format"),
        (b"Notes on the time at which each channel was tested\n", "no header"),
    ],
)
def test_other_files_are_named_for_what_they_are(tmp_path, content, words):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=words):
        open_recording(tmp_path / "file")


def test_a_phy_folder_is_read_without_running_params(tmp_path):
    templates = np.zeros((2, 5, 3))
    templates[0, 2, 1] = templates[1, 2, 2] = -1
    arrays = {
        "spike_times": np.array([[30], [-2], [10], [20], [40], [50]]),
        "spike_clusters": np.int32([7, 7, 2, 5, 7, 7]),
        "spike_templates": np.uint32([1, 1, 0, 0, 0, 1]),
        "templates": templates,
        "channel_positions": np.array([[0, 0], [10, 20], [30, 40]]),
    }
    for name, array in arrays.items():
        np.save(tmp_path / name, array)
    (tmp_path / "cluster_group.tsv").write_bytes(b"cluster_id\tgroup\n5\tnoise\n2\tmua\n")
    with pytest.raises(InputError, match="--sample-rate"):
        open_recording(tmp_path)
    (tmp_path / "params.py").write_bytes(b"raise SystemExit\nsample_rate = 25000.  # Hz\r\n")
    recording = open_recording(tmp_path)
    assert (recording.rate_hz, spikes_of(recording)) == (25_000, [(10, "2"), (30, "7"), (40, "7"), (50, "7")])
    assert recording.dropped == {"in clusters marked as noise": 1, "before time 0": 1}
    assert places_of(recording.layout) == {"2": (10, 20), "7": (30, 40)}
    overruled = open_recording(tmp_path, sample_rate_hz=20_000)
    assert overruled.last_s == 50 / 20_000
    assert "--sample-rate 20000 overrules the file's own rate of 25000 Hz." in overruled.notes


def test_peak_trains_in_all_three_layouts(tmp_path):
    (tmp_path / "ptrain_12.txt").write_bytes(b"   1.0000000e+03   0.0000000e+00\n   1.5000000e+01   3.1e+01\n 2")
    (tmp_path / "ptrain_13.txt").write_bytes(b"1000\r\n2\r\n7\r\n900\r\n")
    (tmp_path / "ptrain_14.txt").write_bytes(b"1000 0\n")
    (tmp_path / "notes.txt").write_bytes(b"Fed on Monday\n")
    train = scipy.sparse.csc_array(([30.0], ([41], [0])), shape=(1000, 1))
    scipy.io.savemat(tmp_path / "ptrain_21.mat", {"peak_train": train, "artifact": []})
    with pytest.raises(InputError, match="--sample-rate"):
        open_recording(tmp_path)
    recording = open_recording(tmp_path, sample_rate_hz=10_000)
    assert recording.layout.labels == ("12", "13", "14", "21")
    assert spikes_of(recording) == [(7, "13"), (15, "12"), (42, "21"), (900, "13")]
    assert (recording.dropped, [*recording.batches()][-1].until) == ({"on a line cut short": 1}, 1000)
    (tmp_path / "ptrain_13.txt").write_bytes(b"1000\n3\n7\n9")
    with pytest.raises(InputError, match=r"ptrain_13\.txt .* cut short"):
        open_recording(tmp_path, sample_rate_hz=10_000)


def test_an_axion_list_keeps_the_spikes_beside_its_settings(tmp_path):
    (tmp_path / "list.csv").write_bytes(
        b"Investigator,Ann,Time (s),Electrode,Amplitude (mV)\r\n"
        b"   Sampling Frequency,12500 Hz,0.5,D3_31,0.1\r\n"
        b'Description,"a, b",0.75,A10_12,0.1\r\n'
        b"   Threshold,7,,,\r\n\r\n"
        b"Well Information,,,,\r\nWell,A1,A2,A3,A4,A5,A6\r\nDose,1,2,3,4,5,6\r\n"
    )
    recording = open_recording(tmp_path / "list.csv")
    assert (recording.format, recording.dropped) == ("axion", {})
    assert spikes_of(recording) == [(500_000, "D3", "D3_31"), (750_000, "A10", "A10_12")]
    assert places_of(recording.layout)["D3_31"] == (400, 0)


AXION_ROWS = [
    ["Investigator", "", "Time (s)", "Electrode", "Amplitude (mV)"],
    ["   Plate Type", "CytoView MEA 48", "00000.500000", "A2_31", 0.1],
    ["   Plate Serial Number", "70-1234", "00000.750000", "B1_12", 0.1],
    ["", "", "00001.250000", "A2_31", 0.1],
    [],
    ["Well Information", "", "", "", ""],
    ["Well", "A1", "A2", "A3", "B1", "B2", "B3"],
    ["Active", "True", "True", "False", "True", "True", "True"],
    ["Control", "True", "False", "False", "False", "False", "False"],
    ["Treatment", "", "CNQX", "", "", "", ""],
    ["Concentration", "", "2.5 µM", "5", "7", "", ""],
]


@pytest.mark.parametrize("kept", [range(7), range(1, 7), range(2, 7), [3, 2], [0, 1, 4, 3, 2, 5, 6]])
def test_an_axion_list_survives_editing(tmp_path, kept):
    recording = open_recording(written(tmp_path / "a.csv", [[r[k] for k in kept if k < len(r)] for r in AXION_ROWS]))
    assert spikes_of(recording) == [(500_000, "A2", "A2_31"), (750_000, "B1", "B1_12"), (1_250_000, "A2", "A2_31")]
    assert (recording.format, recording.dropped) == ("axion", {})
    assert places_of(recording.layout)["A2_31"] == (700 if 0 in kept else 400, 0)


def test_an_axion_list_brings_its_plate_map(tmp_path):
    recording = open_recording(written(tmp_path / "a.csv", AXION_ROWS))
    assert recording.wells == ("A1", "A2", "B1", "B2", "B3")
    assert recording.well_facts["A1"] == {"plate": "70-1234", "treatment": "control"}
    assert recording.well_facts["A2"] == {"plate": "70-1234", "treatment": "CNQX", "dose": 2.5, "dose_unit": "µM"}


def axion_spk(path, spikes, n_cut=0):
    """Well B3, treated, with two electrodes, in a file whose list of entries runs on into a second one."""

    def text(words):
        return struct.pack("<I", len(words)) + words

    channels = struct.pack("<II", 0, 2) + bytes([3, 2, 1, 1, 4, 7, 0, 0, 3, 2, 2, 1, 5, 7, 0, 0])
    records = b"".join(struct.pack("<qBBi16x4x", *spike) for spike in spikes)
    tag = struct.pack("<H34x", 1) + bytes([3, 2, 0, 0, 1, 0, 0, 0]) + text(b"TTX") + text(b"")
    tag += struct.pack("<db", 3e-7, 9) + text(b"M")
    header = struct.pack("<4H2d5I56xd", 1, 1, 1, 0, 12_500, 1, 1, 1, 2, 0, 30, 20.0) + text(b"") + text(b"")
    header += struct.pack("<qq", 2048 + len(channels) + len(tag) + len(header) + 16, len(records))
    first = [2 << 56 | len(channels), 6 << 56 | len(tag), *[255 << 56] * 121]
    second = [7 << 56 | len(header), 4 << 56 | len(records), *[0] * 124]
    whole = struct.pack("<8s3HQIq123Q6x", b"AxionBio", 1, 1, 3, 1024, 600, 1024, *first) + channels + tag
    whole += struct.pack("<8s126Q8x", b"AxionBio", *second) + header + records
    path.write_bytes(whole[: len(whole) - n_cut])
    return path


def test_axions_own_file(tmp_path):
    spikes = [(100, 7, 4, 11), (250, 7, 5, 10), (300, 9, 9, 0), (400, 7, 4, 11)]
    recording = open_recording(axion_spk(tmp_path / "a.spk", spikes, n_cut=5))
    assert spikes_of(recording) == [(111, "B3_11"), (260, "B3_21")]
    assert recording.dropped == {"missing from the file": 1, UNMAPPED: 1}
    assert recording.observed == {"B3": ((0, 20),)}
    assert recording.well_facts == {"B3": {"treatment": "TTX", "dose": 300, "dose_unit": "nM"}}


@pytest.mark.parametrize(
    "header",
    [
        "Investigator,,Time (s),Electrode,Size (spikes),Duration (s)",
        "Investigator,,Time (s),Well,Size (spikes),Duration (s),Number of Electrodes",
        "Channel Label,Well Label,Start timestamp [µs],Duration [µs],Spike Count",
        "channel,burst_start,burst_end",
        "channel,beg,end,IBI,len,durn",
        "electrode,time_s,burst_duration_ms,n_spikes",
        "electrode,start_s,stop_s",
        "channel,time_start,time_end",
        "Time (s),Electrode,Duration (s)",
        "channel,time_ms,burst_duration_ms",
    ],
)
def test_a_list_of_bursts_is_refused_as_one(tmp_path, header):
    rows = [[10 * k + n for n in range(header.count(",") + 1)] for k in range(1, 5)]
    with pytest.raises(InputError, match=r"list of bursts .* export the spike list"):
        open_recording(written(tmp_path / "a.csv", [[header], *rows]), time_unit="s")


@pytest.mark.parametrize("more", ["duration_ms", "burst_id", "burst_start", "n_spikes"])
def test_a_spike_may_tell_of_its_width_or_its_burst(tmp_path, more):
    assert (
        open_recording(
            written(tmp_path / "a.csv", [["start", 0, "end", 9], ["time_s", "channel", more], [1, 2, 3]])
        ).n_spikes
        == 1
    )


def test_the_text_export_of_mcs_is_read_from_its_times_alone(tmp_path):
    text = (
        "Multi Channel Experimenter Spike Analyzer ASCII Export\n\nInstantaneous Parameters:\n\n"
        "t\t12\t12\t\n\tIsi\tFrequency\t\n[s]\t[ms]\t[Hz]\t\n0.50\tNaN\tNaN\t\n0.75\t250.0\t4.0\t\n\n"
        "t\t13\t13\t\n\tIsi\tFrequency\t\n[s]\t[ms]\t[Hz]\t\n\nBinned Parameters:\n\nt\t12\n[s]\t[Hz]\n1.0\t2\n"
    )
    for saved in (text, text.replace(".", ","), text.replace("\t", ",")):
        recording = open_recording(written(tmp_path / "a.txt", [[saved]]))
        assert trains_of(recording) == {"12": [0.5, 0.75], "13": []}


@pytest.mark.parametrize(
    "text",
    [
        "1000,0\n15,33.25\n700,63\n",
        "sep=,\nSample,Amplitude\n1E+03,0E+00\n1.5E+01,33\n7E+02,63\n",
        "1000;0\n15;33,25\n700;63\n",
        "1,0e+03 0,0e+00\n1,5e+01 3,3e+01\n7,0e+02 6,3e+01\n",
        '"1000","0"\n"15","33.25"\n\n"700","63"\n,\n',
    ],
)
def test_peak_trains_with_any_separator_take_the_length_that_most_state(tmp_path, text):
    for label, own in (("12", text), ("13", text), ("14", "9000,0\n5,1\n")):
        (tmp_path / f"ptrain_{label}.txt").write_text(own)
    recording = open_recording(tmp_path, sample_rate_hz=100)
    assert trains_of(recording) == {"12": [0.15, 7], "13": [0.15, 7], "14": [0.05]}
    assert recording.observed == {"all": ((0, 10),)} and noted(recording, "those of 14 differ")


@pytest.mark.parametrize(
    "text",
    [
        "11,999,000\t0\n557\t133.1\n145,557\t33.142\n",
        '"11,999,000",0\n557,133.1\n"145,557",33.142\n',
        '"11,999,000",0\n557,133\n"145,557",331\n',
        '"11,999,000.00",0.00\n557,133.00\n"145,557.00",33.14\n',
        "11\u202f999\u202f000,0\n557,133\n145\u202f557,33.142\n",
        "11.999.000,0\n557,133\n145.557,33\n",
        "11,999,000.00\t0.00\r\n557.00\t133.10\r\n145,557.00\t33.14\r\n",
        "Sample;Amplitude\n11.999.000;0\n557;133,1\n145.557;33,142\n",
        "11\u202f999\u202f000;0\n557;133,1\n145\u202f557;33,142\n",
        "11'999'000\n2\n557\n145'557",
        "11999000.000\t0.000\n557.000\t133.100\n145557.000\t33.142\n",
    ],
)
def test_peak_trains_with_separators_of_thousands(tmp_path, text):
    (tmp_path / "ptrain_12.txt").write_text(text, encoding="utf-8", newline="")
    recording = open_recording(tmp_path, sample_rate_hz=10_000)
    assert spikes_of(recording) == [(557, "12"), (145_557, "12")] and recording.observed == {"all": ((0, 1199.9),)}


@pytest.mark.parametrize("text", ["600,000,0\n557,133\n145,557,0\n", "600 000\n2\n12 345\n145 557\n"])
def test_peak_trains_whose_thousands_look_like_columns_are_refused(tmp_path, text):
    (tmp_path / "ptrain_12.txt").write_text(text)
    with pytest.raises(InputError, match="is a folder, but not"):
        open_recording(tmp_path, sample_rate_hz=10_000)
