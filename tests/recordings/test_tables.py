"""Tables and layouts as people save them."""

import gzip

import numpy as np
import pytest

from streamconn import InputError, Layout
from streamconn.recordings._layouts import apply_layout
from streamconn.support._text import read_text
from streamconn_replay import open_recording
from tests.recordings.helpers import places_of, spikes_of

CLEAN = "time_s,channel,x_um,y_um\n0.5,é2,1.5,2\n1.25,é10,3,4\n2,é2,1.5,2\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "windows": CLEAN.replace("\n", "\r\n").encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "semicolons": f"sep=;\n{SEMICOLONS}".encode(),
    "tabs": SEMICOLONS.replace(";", "\t").encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "padded": CLEAN.replace(",", " , ").encode(),
    "titled": f"Time and channel of each spike,,,\n\n{CLEAN},,,\n\n# end\nExported on Monday\n".encode(),
    "twice": (CLEAN + CLEAN).encode(),
    "renamed": "Y (µm),X [µm], Electrode ,TIME (ms)\n4,3,é10,1250\n2,1.5,é2,2e3\n,,é2,500".encode("cp1252"),
    "quoted": '"time_s","channel","x_um","y_um"\n"0,5",é2,"1,5",2\n"1,25",é10,3,4,\n2,é2\n'.encode(),
    "samples": "sample,channel,x_um,y_um\n500000,é2,1.5,2\n1250000,é10,3,4\n2000000,é2,1.5,2\n".encode(),
}


def saved(folder, content):
    path = folder / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("way", SAVED)
def test_a_saved_table_reads_like_the_clean_one(tmp_path, way):
    recording = open_recording(saved(tmp_path, SAVED[way]), sample_rate_hz=1e6)
    assert spikes_of(recording) == [(500_000, "é2"), (1_250_000, "é10"), (2_000_000, "é2")]
    assert recording.layout == Layout.of(2, labels=["é2", "é10"], x_um=[1.5, 3], y_um=[2, 4])
    assert any("Windows-1252" in note for note in recording.notes) == (way in ("cp1252", "renamed"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time,channel\n1,a\n", "names no unit"),
        ("time_min,channel\n1,a\n", "names no unit"),
        ("sample,channel\n1,a\n", "--sample-rate"),
        ("0.5,a\n0.7,b\n", "give --time-unit"),
        ("time_s,channel,time_s\n1,a,2\n", "two columns"),
        ('time_ms,channel\n5,a\n"1,234",a\n', "line 3: '1,234' may have a separator of thousands"),
        ("time_ms;channel\n5,5;a\n1.234,5;a\n", "line 3: '1.234,5'"),
        ("time_s,channel\n0,5,a\n", "line 2: there are 3 cells"),
        ("Title\n\ntime_s,channel\n" + "1,a\n" * 5000 + "\nsoon,a\n", "line 5005: 'soon' is not a plain number"),
        ('time_s,channel\n1,"a\n2,b\n3,c\n', "stray quote"),
        ("time_s,channel,x_um,y_um\n1,a,0,0\n2,a,0,5\n", "line 3: channel a has two positions"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_ambiguous_is_refused_with_its_cause(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        open_recording(saved(tmp_path, content))


def test_unusable_rows_are_counted_and_wells_kept_apart(tmp_path):
    text = "well,channel,time_s\nB1,1,0.2\nA1,1,0.2\nA1,1,0.2\nA1,2,NA\nA1,1,-1\nA1,,3\nA1,1"
    recording = open_recording(saved(tmp_path, text))
    assert spikes_of(recording) == [(200_000, "A1", "1"), (200_000, "B1", "1")]
    assert recording.layout.labels == ("1", "2", "1")
    reasons = {"stored twice": 1, "without a valid time": 2, "before time 0": 1, "without a channel": 1}
    assert recording.dropped == reasons


def test_labels_that_look_the_same_are_one_channel(tmp_path):
    text = "time_s,channel\n1,E 1\n2,E\u00a01\n3,\u200bE  1\n4,12\n5,12.0\n"
    assert open_recording(saved(tmp_path, text)).spikes_per_channel.tolist() == [2, 3]


def test_wells_are_never_merged_silently(tmp_path):
    named = "Channel Label,Well Label,Timestamp [µs]\n21,A1,5\n21,A2,7\n"
    assert spikes_of(open_recording(saved(tmp_path, named))) == [(5, "A1", "21"), (7, "A2", "21")]
    for header in ("time_s,electrode", "time_s,channel"):
        assert open_recording(saved(tmp_path, f"{header}\n1,A1_11\n2,B1_11\n")).wells == ("A1", "B1")


def test_a_mangled_table_gives_a_message_or_ordered_spikes(tmp_path):
    random = np.random.default_rng(0)
    for content in [*SAVED.values()] * 10:
        mangled = bytearray(content)
        for place in random.integers(len(content), size=2):
            mangled[place] = random.choice([*b'",;\n\0-.e9 \xff'])
        try:
            recording = open_recording(saved(tmp_path, bytes(mangled)), sample_rate_hz=1e4)
        except InputError as error:
            assert error.__cause__ is None  # One of our own diagnoses.
        else:
            assert len(spikes_of(recording)) == recording.n_spikes


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_file_reads_in_any_encoding(tmp_path, encoding):
    assert read_text(saved(tmp_path, "# 5 µm\r\nmin_z = 3\r\n".encode(encoding))) == "# 5 µm\nmin_z = 3\n"


def test_a_layout_table_places_channels_by_label(tmp_path):
    path = saved(tmp_path, "Chip 4\nWell;Channel;X (µm);Y (µm)\nB2;a1;0,5;1\nB3;7;2;3\nB3;9;0;0\n".encode("utf-16"))
    layout = apply_layout(Layout.of(3, labels=["07", "A1", "other"]), str(path))
    expected = {"wells": ["B3", "B2", "all"], "x_um": [2, 0.5, None], "y_um": [3, 1, None]}
    assert layout == Layout.of(3, labels=["07", "A1", "other"], **expected)


def test_one_wells_layout_serves_a_whole_plate(tmp_path):
    plate = Layout.of(2, labels=["e", "e"], wells=["A1", "A2"])
    layout = apply_layout(plate, str(saved(tmp_path, "channel,x_um,y_um\ne,1,2\n")))
    assert (layout.wells, layout.x_um.tolist()) == (("A1", "A2"), [1, 1])


@pytest.mark.parametrize(
    ("preset", "places"),
    [
        ("MEA-60", {"12": (0, 200), "ch_87A_unit_0": (1400, 1200)}),
        ("mea60:100", {"0": (100, 0), "6": (0, 100), "59": (600, 700)}),
        ("MEA-4k", {"Ch01_02": (42, 0), "Ch64_01": (0, 2646)}),
        ("MEA-4k:60", {"65": (60, 60), "0": (0, 0)}),
        ("MEA-4k", {"1": (0, 0), "4096": (2646, 2646)}),
        ("MEA-60", {"012": (0, 200), "087": (1400, 1200)}),
        ("MEA-120:100", {"A4": (0, 300), "J12": (800, 1100), "m09": (1100, 800)}),
        ("MCS-24", {"21": (300, 0), "43": (900, 600)}),
        ("Axion-48", {"B10_14": (0, 1050)}),
        ("48x32:60", {"0": (0, 0), "49": (60, 60)}),
    ],
)
def test_presets_place_the_usual_labels(preset, places):
    assert places_of(apply_layout(Layout.of(len(places), labels=[*places]), preset)) == places


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("MEA-60", "needs labels like"),
        ("MEA-61", "is no file"),
        ("48x48", "like 48x48:60"),
        ("channel,x,y\nfirst,1,2\n", "x_um and y_um"),
        ("channel,x_um,y_um\nsecond,1,2\n", "names none of the channels"),
        ("channel,x_um,y_um\nfirst,1,2\nfirst,1,3\n", "more than one place"),
    ],
)
def test_a_layout_that_does_not_fit_is_refused(tmp_path, given, words):
    with pytest.raises(InputError, match=words):
        apply_layout(Layout.of(1, labels=["first"]), str(saved(tmp_path, given)) if "," in given else given)
