"""Plexon's and Blackrock's files, built to the layouts that neo reads, and the message without neo."""

import struct
import sys

import numpy as np
import pytest

from streamconn import InputError
from streamconn.recordings import open_recording
from tests.recordings.helpers import trains_of

SPIKES = [(15_000, 1, 1), (30_000, 1, 2), (45_000, 2, 1), (60_000, 1, 1), (75_000, 2, 255)]  # Sample, channel, unit.


def plexon(path):
    from neo.rawio.plexonrawio import DataBlockHeader, DspChannelHeader, GlobalHeader

    header, channels = np.zeros(1, GlobalHeader), np.zeros(2, DspChannelHeader)
    stated = {"MagicNumber": 0x58454C50, "Version": 106, "ADFrequency": 30_000, "NumDSPChannels": 2}
    stated |= {"Year": 2020, "Month": 1, "Day": 1, "WaveformFreq": 30_000}
    for name, value in (stated | {"BitsPerSpikeSample": 12, "SpikePreAmpGain": 1000}).items():
        header[name] = value
    channels["Name"], channels["Channel"], channels["Gain"] = [b"sig1", b"sig2"], [1, 2], 1
    blocks = np.zeros(4, DataBlockHeader)
    blocks["Type"], blocks["TimeStamp"], blocks["Channel"], blocks["Unit"] = 1, *np.transpose(SPIKES[:4])
    path.write_bytes(header.tobytes() + channels.tobytes() + blocks.tobytes())
    return path


def blackrock(path):
    header = struct.pack(
        "<8s2BH4I8H32s256sI", b"NEURALEV", 2, 3, 1, 464, 104, 30_000, 30_000, 2020, 1, 0, 1, *[0] * 4, b"", b"", 4
    )
    for electrode in (1, 2):
        header += struct.pack("<8sH2B2H2h2BH8x", b"NEUEVWAV", electrode, 1, electrode, 250, 0, 0, 0, 2, 2, 48)
        header += struct.pack("<8sH16s6x", b"NEUEVLBL", electrode, b"e")
    path.write_bytes(header + b"".join(struct.pack("<IHB97x", *spike) for spike in SPIKES))
    return path


def test_plexon_keeps_its_units_apart(tmp_path):
    recording = open_recording(plexon(tmp_path / "a.plx"))
    assert trains_of(recording) == {"sig1 unit 1": [0.5, 2], "sig1 unit 2": [1], "sig2 unit 1": [1.5]}


def test_blackrock_loses_its_noise_unit(tmp_path):
    recording = open_recording(blackrock(tmp_path / "a.nev"))
    assert trains_of(recording) == {"ch1#1": [0.5, 2], "ch1#2": [1], "ch2#1": [1.5]}
    assert recording.dropped == {"in clusters marked as noise": 1}


def test_without_neo_the_message_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "neo.rawio", None)
    with pytest.raises(InputError, match="pip install neo"):
        open_recording(blackrock(tmp_path / "a.nev"))
