import json
import struct

import msgpack
import pytest

from streamconn.support._errors import InputError
from streamconn.wire._messages import Lost
from streamconn.wire.rigs import _stream
from streamconn.wire.rigs._catalog import guess_protocol, make_adapter
from tests.wire.rigs import standins as rig
from tests.wire.rigs.received import Received
from tests.wire.rigs.standins import RATE_HZ, RIGS, culture

each_rig = pytest.mark.parametrize("kind", RIGS.values(), ids=RIGS)


def labelled(kind, spikes):
    return sorted((sample, kind.label(channel)) for sample, channel in spikes)


@each_rig
def test_every_spike_arrives_across_a_restart(kind):
    first, second = culture(2, start=50 * RATE_HZ), culture(2, seed=1)
    rate_hz = None if kind.sends_rate else RATE_HZ
    received = Received(kind.protocol, [*kind.encode(first), *kind.encode(second)], sample_rate_hz=rate_hz)
    assert received.runs == [labelled(kind, first), labelled(kind, second)]
    assert {batch.rate_hz for batch in received.latest.values()} == {RATE_HZ}
    assert not (received.discarded or received.rejected or received.n_lost)


@each_rig
def test_a_protocol_is_recognised_and_the_others_reject_it(kind):
    frames = next(frames for frames in kind.encode(culture(1)) if frames[-1])
    assert guess_protocol(frames) == kind.protocol
    for protocol in {other.protocol for other in RIGS.values()} - {kind.protocol}:
        received = Received(protocol, [frames])
        assert (received.rejected.total(), received.runs) == (1, [])


def test_native_messages_are_recognised_and_others_are_not_guessed():
    assert guess_protocol([b"spikes", msgpack.packb({"v": 1})]) == "native"
    assert {guess_protocol(frames) for frames in ([], [b""], [b"hello", b"world"])} == {None}


def ttl_streams():
    plugin = rig.ZmqPlugin()
    yield "open-ephys", lambda sample: rig.json_spike(sample, "0"), rig.json_ttl
    yield "open-ephys", lambda sample: rig.binary_spike(sample, 0), rig.binary_ttl
    yield "open-ephys-zmq", lambda sample: plugin.spike(sample, "0"), plugin.ttl


@pytest.mark.parametrize(("protocol", "spike", "ttl"), list(ttl_streams()))
def test_rising_ttl_edges_are_marks_and_never_spikes(protocol, spike, ttl):
    pulses = [ttl(10_000, 2, True), ttl(10_020, 2, True), ttl(15_000, 2, False), ttl(20_000, 0, True)]
    received = Received(protocol, [spike(100), *pulses, spike(21_000)])
    assert received.runs == [[(100, "0"), (21_000, "0")]]
    assert received.marks == [("TTL 3", 0.5), ("TTL 1", 1.0)]


@pytest.mark.parametrize(
    ("protocol", "spike"),
    [
        ("open-ephys", lambda unit: rig.json_spike(unit, "7", unit=unit)),
        ("open-ephys", lambda unit: rig.binary_spike(unit, 7, unit=unit)),
        ("open-ephys-zmq", lambda unit: rig.ZmqPlugin().spike(unit, "7", unit=unit)),
    ],
)
def test_sorted_units_are_kept_apart_on_request(protocol, spike):
    messages = [spike(unit) for unit in (0, 1, 3)]
    assert Received(protocol, messages).runs == [[(0, "7"), (1, "7"), (3, "7")]]
    apart = Received(protocol, messages, split_units=True)
    assert apart.runs == [[(0, "7"), (1, "7 unit 1"), (3, "7 unit 3")]]


def test_intan_has_no_units_to_split_and_says_so(caplog):
    assert Received("intan", [[rig.intan_record(5, "A-007")]], split_units=True).runs == [[(5, "A-007")]]
    assert "--split-units has no effect" in caplog.text


def test_streams_and_sources_on_one_socket_stay_apart():
    sources = [{"stream": "a"}, {"stream": "b", "rate_hz": 30_000}, {"stream": "a", "node": 105}]
    messages = [rig.json_spike(n * 10**6 + i, "E", **s) for i in range(3) for n, s in enumerate(sources)]
    received = Received("open-ephys", messages, one_of_many=True)
    rates = {stream: batch.rate_hz for (stream, _), batch in received.latest.items()}
    assert rates == {"a@rig:1": 20_000, "b@rig:1": 30_000, "a-105@rig:1": 20_000}
    assert [len(run) for run in received.runs] == [3, 3, 3]


def test_channels_and_streams_are_bounded(monkeypatch):
    monkeypatch.setattr(_stream, "MAX_CHANNELS", 5)
    received = Received("open-ephys", [rig.json_spike(i, f"E{i}") for i in range(8)])
    assert (len(received.runs[0]), received.discarded) == (5, {"too_many_channels": 3})
    received = Received("open-ephys", [rig.json_spike(i, "E", stream=f"s{i}") for i in range(20)])
    assert (len(received.runs), received.rejected) == (16, {"too_many_streams": 4})


def test_a_missing_rate_is_never_guessed_silently(caplog):
    assert Received("open-ephys", [rig.binary_spike(1, 0)], sample_rate_hz=None).rejected == {"no_sample_rate": 1}
    plugin = rig.ZmqPlugin()
    received = Received("open-ephys-zmq", [plugin.spike(i * 5000, "E") for i in range(20)], sample_rate_hz=None)
    assert (received.rejected, received.discarded) == ({"no_sample_rate": 1}, {"no_sample_rate": 19})
    with pytest.raises(InputError, match="--sample-rate"):
        make_adapter("intan", "")
    make_adapter("maxwell", "")
    assert "20000 Hz" in caplog.text


@pytest.mark.parametrize("options", [{"sample_rate_hz": 0}, {"sample_rate_hz": float("nan")}, {"reorder_ms": -1}])
def test_impossible_options_are_refused(options):
    with pytest.raises(InputError, match=r"--sample-rate|--reorder-ms"):
        make_adapter("open-ephys", "", **options)


def test_the_zmq_interfaces_counter_shows_lost_messages():
    messages = list(RIGS["zmq-interface"].encode(culture(1)))
    del messages[200:203], messages[50]
    assert Received("open-ephys-zmq", messages).n_lost == 4


def test_version_0_2_of_the_zmq_interface_is_read():
    spike = {"timestamp": 900, "electrode_id": 3, "n_channels": 1, "n_samples": 40}
    content = {"n_channels": 1, "n_samples": 1024, "timestamp": 0, "sample_rate": 30_000}
    messages = [
        [b"EVENT\0", json.dumps({"message_no": 1, "type": "spike", "spike": spike}).encode(), bytes(40)],
        [b"DATA\0", json.dumps({"message_no": 2, "type": "data", "content": content}).encode(), bytes(4096)],
    ]
    assert Received("open-ephys-zmq", messages, sample_rate_hz=None).runs == [[(900, "3")]]


@pytest.mark.parametrize("record", [rig.maxwell_record, rig.old_maxwell_record])
@pytest.mark.parametrize("frame", [0, 3000, 2**40])
@pytest.mark.parametrize("n_spikes", [1, 2, 3, 6, 1024])
def test_maxwells_record_layouts_are_told_apart_when_both_fit(record, frame, n_spikes):
    records = b"".join(record(frame, channel) for channel in range(n_spikes))
    received = Received("maxwell", [rig.maxwell_frame(frame + 10, records)])
    assert received.runs == [sorted((frame, str(channel)) for channel in range(n_spikes))]


def test_maxwells_wells_and_unknown_channels():
    records = [rig.maxwell_record(5, *where) for where in [(9, 0), (9, 4), (1024, 0), (9, 200)]]
    received = Received("maxwell", [rig.maxwell_frame(6, b"".join(records))])
    [batch], [layout] = received.latest.values(), received.layouts.values()
    assert batch.channels.tolist() == [9, 1033]
    assert (layout.wells[9], layout.wells[1033]) == ("well000", "well004")
    assert received.discarded == {"channel_out_of_range": 2}


@pytest.mark.parametrize(
    ("numbers", "n_lost"),
    [
        ([5000, 5001, 5004, 5005], 2),
        ([5000, 5001, 9000, 9001], 3998),
        ([5000, 0, 5002, 2**47, 5004], 0),
        ([5000, 5000, 5001, 5001], 0),
        ([5000, 5001, 0, 1, 3], 1),
    ],
)
def test_maxwells_frame_numbers_show_lost_messages(numbers, n_lost):
    messages = [rig.maxwell_frame(4999, rig.maxwell_record(4000, 1)), *([struct.pack("<Q", n)] for n in numbers)]
    assert Received("maxwell", messages).n_lost == n_lost


def test_maxwells_gaps_are_counted_for_each_well():
    missing = {(5003, 2), (5004, 2), (5004, 5), (5040, 0)}
    messages = [rig.maxwell_filtered(4999, rig.maxwell_record(4000, 1))]
    for start in range(5000, 5100, 10):  # The wells take turns.
        sent = [(frame, well) for well in (0, 2, 5) for frame in range(start, start + 10)]
        messages += [rig.maxwell_filtered(frame, well=well) for frame, well in sent if (frame, well) not in missing]
    assert Received("maxwell", messages).n_lost == len(missing)


def test_an_early_loss_comes_before_the_spikes_that_follow_it():
    adapter, messages = make_adapter("open-ephys-zmq", ""), list(RIGS["zmq-interface"].encode(culture(7)))
    out = [message for frames in messages[:100] + messages[103:] for message in adapter.feed(frames)]
    out += adapter.flush(True)
    [at] = [k for k, message in enumerate(out) if isinstance(message, Lost)]
    assert out[at - 1].until < RATE_HZ


def test_maxwells_corrupted_frames_are_dropped_and_counted():
    messages = [rig.maxwell_filtered(f, rig.maxwell_record(f, 1), corrupted=f == 11) for f in (10, 11, 12)]
    received = Received("maxwell", messages)
    assert received.runs == [[(10, "1"), (12, "1")]]
    assert (received.rejected, received.n_lost) == ({"corrupted": 1}, 1)


@pytest.mark.parametrize("level_uv", [0.0, -3.5])
def test_maxwells_voltages_are_told_from_as_many_bytes_of_spikes(level_uv):
    spikes = b"".join(rig.maxwell_record(9, channel) for channel in range(256))
    voltages = struct.pack("<1024f", *(level_uv * k for k in range(1024)))
    received = Received("maxwell", [rig.maxwell_filtered(10, spikes), rig.maxwell_filtered(11, voltages)])
    assert received.runs == [sorted((9, str(channel)) for channel in range(256))]
    assert not received.discarded and not received.rejected


def test_maxwells_empty_frames_advance_the_clock():
    received = Received("maxwell")
    received.feed([rig.maxwell_frame(0, rig.maxwell_record(0, 1))])
    received.feed(map(rig.maxwell_frame, range(1, 3 * RATE_HZ)))
    [batch] = received.latest.values()
    assert 2.6 < batch.until / RATE_HZ < 2.7


@pytest.mark.parametrize("before_wrap", [500, 2 * RATE_HZ])
def test_intans_clock_wraps_within_one_run_and_may_restart_after(before_wrap):
    kind, wrapping = RIGS["intan"], culture(4, start=2**32 - before_wrap)
    later = culture(2, start=2**32 + 1000 * RATE_HZ)
    received = Received("intan", [*kind.encode(wrapping + later), *kind.encode(culture(2))])
    assert received.runs == [labelled(kind, wrapping + later), labelled(kind, culture(2))]


def test_an_intan_restart_late_in_the_period_is_no_wrap():
    kind, first = RIGS["intan"], culture(2, start=3 * 10**9)
    assert len(Received("intan", [*kind.encode(first), *kind.encode(culture(2))]).runs) == 2


@pytest.mark.parametrize("size", [1, 5, 14, 1000])
def test_intan_finds_its_records_again_after_junk(size):
    records = [rig.intan_record(1, "A-000"), b"junk" * 9, rig.intan_record(2, "A-001", 0x80)]
    data = b"".join([*records, rig.intan_record(3, "B-017")])
    received = Received("intan", [[data[at : at + size]] for at in range(0, len(data), size)])
    assert received.runs == [[(1, "A-000"), (3, "B-017")]]
    assert received.discarded == {"artifact": 1} and received.rejected["malformed"]


def test_intan_forgets_half_a_record_when_the_link_drops():
    received = Received("intan", [[rig.intan_record(1, "A-000")[:9]]])
    received.adapter.disconnected()
    received.feed([[rig.intan_record(2, "A-001")]])
    received.rest()
    assert received.runs == [[(2, "A-001")]]


@pytest.mark.parametrize(("resumed_s", "n_lost"), [(20, 1), (0, 0)])
def test_a_dropped_link_is_a_loss_only_if_the_run_goes_on(resumed_s, n_lost):
    received = Received("open-ephys", RIGS["json"].encode(culture(2, start=10 * RATE_HZ)))
    received.adapter.disconnected()
    received.feed(RIGS["json"].encode(culture(2, start=resumed_s * RATE_HZ)))
    assert received.n_lost == n_lost
