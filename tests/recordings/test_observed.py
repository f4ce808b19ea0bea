"""When each well was recorded."""

import json
import re

import numpy as np
import pytest

from streamconn import InputError, Layout
from streamconn.recordings import open_recording
from streamconn.wire import JOURNAL_MAGIC, JOURNAL_SUFFIX, Channels, Mark, Spikes, encode, journal_entry
from tests.recordings.helpers import by_label, hdf5, noted, nwb, poisson, table, trains_of, written


def eglen(path, trains, **members):
    return hdf5(path, {"spikes": np.concatenate(trains), "sCount": [len(train) for train in trains], **members})


def axion(path, trains, labels, section):
    spikes = sorted((time, label) for train, label in zip(trains, labels, strict=True) for time in train)
    rows = [["", "", *spike, 0.02] for spike in spikes]
    rows[3][:2] = "Actual File Section Run", section
    return written(path, [["Investigator", "", "Time (s)", "Electrode", "Amplitude(mV)"], *rows])


def test_the_stated_start_and_end_are_believed(tmp_path):
    trains = [20 + train for train in poisson(4, 100)]
    trains[0] = np.append(trains[0], 3000)
    path = eglen(tmp_path / "a.h5", trains, recordingtime=[5, 125])
    recording = open_recording(path)
    assert recording.observed == {"all": ((5, 125),)}
    assert recording.dropped == {"outside the time that the file says was recorded": 1}
    assert [*recording.batches()][-1].until == 125_000_000
    assert open_recording(path, stop_s=5000).last_s == 3000
    assert open_recording(path, start_s=0, stop_s=900).observed == {"all": ((5, 125),)}  # No silence is invented.


def test_an_end_that_most_spikes_pass_is_not_believed(tmp_path):
    recording = open_recording(eglen(tmp_path / "a.h5", poisson(3, 100), recordingtime=[0, 10]))
    assert not recording.dropped and noted(recording, "most spikes come later")


def test_flags_choose_the_time(tmp_path):
    trains = poisson(3, 100)
    recording = open_recording(trains, start_s=10, stop_s=150, skip_s=[(30, 40), (35, 50)])
    assert recording.observed == {"all": ((10, 30), (50, 150))}
    kept = [train[(train >= 10) & ((train < 30) | (train >= 50))] for train in trains]
    assert trains_of(recording) == by_label(range(3), kept)
    assert recording.dropped == {"outside the chosen time": sum(map(len, trains)) - sum(map(len, kept))}
    assert recording.analyzer().graph().rates_hz == pytest.approx([train.size / 120 for train in kept])


@pytest.mark.parametrize(
    "options",
    [{"start_s": -1}, {"start_s": 5, "stop_s": 5}, {"skip_s": [(9, 3)]}, {"skip_s": [1, 2]}, {"time_unit": "min"}],
)
def test_impossible_options_are_refused(options):
    with pytest.raises(InputError, match="give"):
        open_recording([[1.0]], **options)


def test_a_late_first_spike_is_the_start_unless_one_is_given():
    trains = [train + 200 for train in poisson(3, 50)]
    assert open_recording(trains).observed["all"][0][0] == 200 and noted(open_recording(trains), "--start")
    assert open_recording(trains, start_s=0).observed["all"][0][0] == 0


def test_a_pause_is_named_with_flags_that_remove_it(cli, tmp_path):
    trains = [train[(train < 100) | (train > 220)] for train in poisson(6, 300)]
    path = eglen(tmp_path / "a.h5", trains, recordingtime=[0, 500])
    (note,) = open_recording(path).notes
    flags = re.search(r"give (.*) \(", note)[1].split()
    assert flags == ["--skip", "100:220", "--stop", "300"]
    facts = json.loads(cli("info", path, "--json", *flags).stdout)
    assert (facts["observed"], facts["notes"]) == ({"all": [[0, 100], [220, 300]]}, [])


def test_the_long_gaps_between_bursts_are_no_pause():
    assert not open_recording([train[train % 40 < 1] for train in poisson(6, 900, 20)]).notes


def test_a_silenced_well_keeps_its_time_but_a_cut_list_does_not(tmp_path):
    trains = poisson(10, 100)
    silenced = open_recording(axion(tmp_path / "a.csv", trains[:2], ["A1_11", "A1_12"], "0s to 10m0s"))
    assert silenced.observed_s("A1") == 600 and noted(silenced, "--stop 100")
    path = axion(tmp_path / "b.csv", trains, [f"A{k + 1}_11" for k in range(10)], "0s to 10m0s")
    assert open_recording(path).observed_s("A1") == pytest.approx(100, abs=0.1)
    assert noted(open_recording(path), "--stop 600") and open_recording(path, stop_s=600).observed_s("A1") == 600
    for offset_s in (0, 3600):
        section = axion(tmp_path / "c.csv", [trains[0] + offset_s], ["A1_11"], "1h0m0s to 1h1m40s")
        assert open_recording(section).observed == {"A1": ((offset_s, offset_s + 100),)}


def test_nwb_is_observed_in_its_intervals_but_for_the_invalid_ones(tmp_path):
    seen = [[start, start + 2.0] for start in range(0, 100, 10)]
    path = nwb(
        tmp_path / "a.nwb",
        [train[train % 10 < 2] for train in poisson(2, 100)],
        obs_intervals=seen + seen[:5],
        obs_intervals_index=[10, 15],
        intervals__invalid_times__start_time=[11.0],
        intervals__invalid_times__stop_time=[25.0],
    )
    recording = open_recording(path)
    assert recording.observed["all"][:3] == ((0, 2), (10, 11), (30, 32)) and recording.observed_s("all") == 17
    assert noted(recording, "1 of the units (1) were observed for only part") and not noted(recording, "No channel")


@pytest.mark.parametrize("has_clock", [True, False])
def test_maxwell_wells_in_turn_each_have_their_own_time(tmp_path, has_clock):
    members = {"version": [b"20190530"]}
    for k, train in enumerate(poisson(3, 60)):
        part = f"wells/well00{k}/rec000{k}/"
        frames = [(round((time + 500 + 90 * k) * 1e4), 0) for time in train]
        members[part + "spikes"] = table(frames, frameno="i8", channel="i4")
        members[part + "settings/sampling"] = [1e4]
        members[part + "settings/mapping"] = table([(0, 7, 0, 0)], channel="i4", electrode="i4", x="f8", y="f8")
        if has_clock:
            members |= {part + "start_time": [90_000 * k], part + "stop_time": [90_000 * k + 60_000]}
    recording = open_recording(hdf5(tmp_path / "a.h5", members))
    analyzer = recording.analyzer()
    assert [analyzer.graph(well).rates_hz[0] for well in recording.wells] == pytest.approx([5] * 3, rel=0.02)
    assert not recording.notes


@pytest.mark.parametrize(("given_hz", "time_s"), [(None, 2), (5000, 4)])
def test_maxwell_wells_share_the_first_ones_clock_which_a_given_rate_overrules(tmp_path, given_hz, time_s):
    members = {"version": [b"20190530"]}
    for k, rate_hz in enumerate((10_000, 20_000)):
        part = f"wells/well00{k}/rec0000/"
        members[part + "spikes"] = table([(2 * rate_hz, 0)], frameno="i8", channel="i4")
        members[part + "settings/sampling"] = [rate_hz]
        members[part + "settings/mapping"] = table([(0, 7, 0, 0)], channel="i4", electrode="i4", x="f8", y="f8")
    recording = open_recording(hdf5(tmp_path / "a.h5", members), sample_rate_hz=given_hz)
    assert (recording.n_spikes, recording.first_s, recording.last_s) == (2, time_s, time_s)


def test_brainwave_is_not_observed_between_its_blocks(tmp_path):
    members = {"@SamplingRate": 10.0, "TOC": [[50, 99], [100, 200], [500, 600]]}
    members |= {"Well_A1/SpikeTimes": [60, 99, 550], "Well_A1/SpikeChIdxs": [0, 0, 0]}
    assert open_recording(hdf5(tmp_path / "a.bxr", members)).observed == {"A1": ((5, 20), (50, 60))}


def restarting(path, way, first, second):
    rows = [(time, k, n) for n, part in enumerate((first, second)) for k, own in enumerate(part) for time in own]
    if way == "nwb":
        return nwb(path, [*map(np.append, first, second)])
    if way == "column":
        return written(path, [("time_s", "unit", "segment_index"), *sorted(rows)])
    order = {"time": (2, 0), "channel": (1, 2, 0), "both": (2, 1, 0)}[way]
    return written(path, [("time_s", "unit"), *(row[:2] for row in sorted(rows, key=lambda r: [r[k] for k in order]))])


@pytest.mark.parametrize("way", ["nwb", "column", "time", "channel", "both"])
def test_segments_that_restart_are_laid_end_to_end(tmp_path, way):
    first, second = poisson(4, 50), poisson(4, 30, seed=1)
    if way in ("column", "time"):  # These can tell that a channel fired only in the second.
        first[0] = first[0][:0]
    recording = open_recording(restarting(tmp_path / "a", way, first, second))
    shift_s = max(map(max, first[1:] + first[:1] * bool(first[0].size))) + 1
    assert trains_of(recording) == by_label(
        range(4), [np.append(a, b + shift_s) for a, b in zip(first, second, strict=True)]
    )
    assert recording.observed_s("all") == pytest.approx(80, abs=0.3) and noted(recording, "restart")


@pytest.mark.parametrize("way", ["shuffled", "falling", "as text", "copied", "one merged unit", "trials on one clock"])
def test_times_that_are_only_out_of_order_stay(tmp_path, way):
    trains = poisson(4, 300)
    rows = [(time, k, time // 10) for k, own in enumerate(trains) for time in own]
    rows = {
        "shuffled": [rows[k] for k in np.random.default_rng(0).permutation(len(rows))],
        "falling": rows[::-1],
        "as text": sorted(rows, key=lambda row: str(row[0])),
        "copied": rows * 2,
        "one merged unit": rows[:1000:2] + rows[1:1000:2] + rows[1000:],
    }.get(way, rows)
    recording = open_recording(written(tmp_path / "a", [("time_s", "unit", "trial" * (way[0] == "t") or "x"), *rows]))
    assert trains_of(recording) == by_label(range(4), trains)


def test_stretches_that_overlap_in_part_stay_with_a_note():
    trains = [np.append(a, b + 80) for a, b in zip(poisson(3, 100), poisson(3, 100, seed=1), strict=True)]
    recording = open_recording(trains)
    assert recording.last_s == pytest.approx(180, abs=1) and noted(recording, "run backwards")


def test_doses_in_one_well_are_kept_apart(tmp_path):
    rows = [(time, 21, "A1", dose) for dose, n in ((0, 60), (500, 30)) for time in poisson(1, n)[0]]
    recording = open_recording(written(tmp_path / "a", [("time_s", "channel", "well", "Dose [nM]"), *rows]))
    assert recording.well_facts == {f"A1.{dose}": {"dose": dose, "dose_unit": "nM"} for dose in (0, 500)}
    assert [*map(recording.observed_s, recording.wells)] == pytest.approx([60, 30], abs=1)


@pytest.mark.parametrize(("scale", "remedy"), [(1000, {"time_unit": "ms"}), (30_000, {"sample_rate_hz": 30_000})])
def test_nwb_in_another_unit_gets_a_hint_that_works(tmp_path, scale, remedy):
    trains = poisson(3, 120)
    path = nwb(tmp_path / "a.nwb", [np.round(train * scale, 1) for train in trains])
    assert noted(open_recording(path), "check the unit")
    assert trains_of(open_recording(path, **remedy)) == by_label(range(3), trains)


def test_a_journal_keeps_its_gaps_and_marks(tmp_path):
    layout = Layout.of(2, wells=["A1", "A2"])
    spikes = Spikes("s", "r", 0, 1000.0, 2, np.array([500, 8000]), np.uint32([0, 1]), 9000, [(2000, 3000, "A2")])
    for series, messages in (("spikes", [Channels("s", "r", layout), spikes]), ("marks", [Mark("s", "r", "TTX", 4.0)])):
        (tmp_path / f"{series}-000001{JOURNAL_SUFFIX}").write_bytes(
            JOURNAL_MAGIC + b"".join(journal_entry(encode(m)) for m in messages)
        )
    recording = open_recording(tmp_path)
    assert recording.observed == {"A1": ((0, 9),), "A2": ((0, 2), (3, 9))}
    assert recording.marks == [(4, "TTX")]


def test_each_recording_of_an_mcs_file_has_its_own_length(tmp_path):
    members = {"@McsHdf5ProtocolType": "RawData"}
    for k, (began, length, times) in enumerate([(0, 4, [1, 2]), (10, 2, [1]), (20, 3, [21])]):
        part = f"Data/Recording_{k}"
        stream = f"{part}/TimeStampStream/Stream_0"
        members |= {f"{part}@TimeStamp": began * 10**6, f"{part}@Duration": length * 10**6}
        members |= {f"{stream}@DataSubType": "NeuralSpike", f"{stream}/TimeStampEntity_0": np.multiply(times, 10**6)}
        members[f"{stream}/InfoTimeStamp"] = table([(0,)], TimeStampEntityID="i4")
    observed = open_recording(hdf5(tmp_path / "a.h5", members)).observed
    assert [*observed.values()] == [((0, 4),), ((0, 2),), ((20, 23),)]
