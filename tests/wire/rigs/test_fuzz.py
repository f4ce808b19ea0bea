"""Damaged input may only be rejected or counted: `Received` lets any other exception through."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamconn.wire.rigs._catalog import guess_protocol
from tests.wire.rigs.received import Received
from tests.wire.rigs.standins import RATE_HZ, RIGS, ZmqPlugin, culture, json_spike, json_ttl

SPIKES = [(100 + 3 * i, i % 4) for i in range(12)]
GOOD = {name: [m for m in kind.encode(SPIKES) if m[-1]] for name, kind in RIGS.items()}
edits = st.tuples(st.integers(0, 99), st.integers(0, 2), st.integers(0, 199), st.integers(0, 9), st.binary())
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=3,
)


@pytest.mark.parametrize("name", RIGS)
@given(st.lists(edits, max_size=6), st.lists(st.lists(st.binary(), max_size=4), max_size=3))
def test_damaged_bytes_never_stop_an_adapter(name, edits, noise):
    kind, messages = RIGS[name], [list(frames) for frames in GOOD[name]]
    for message, frame, at, n_cut, inserted in edits:
        frames = messages[message % len(messages)]
        data = frames[frame % len(frames)]
        at %= len(data) + 1
        frames[frame % len(frames)] = data[:at] + inserted + data[at + n_cut :]
    for frames in messages + noise:
        assert guess_protocol(frames) in {None, "native"} | {other.protocol for other in RIGS.values()}
    received = Received(kind.protocol, messages + noise)
    received.adapter.disconnected()
    later = [(100 * RATE_HZ + 3 * i, 1) for i in range(10)]
    received.feed(kind.encode(later))
    received.rest()
    assert {(sample, kind.label(1)) for sample, _ in later} <= {s for run in received.runs for s in run}


@pytest.mark.parametrize(
    ("protocol", "frames"),
    [
        ("open-ephys", json_spike(5, "E")),
        ("open-ephys", json_ttl(5, 1, True)),
        ("open-ephys-zmq", ZmqPlugin().spike(5, "E")),
        ("open-ephys-zmq", ZmqPlugin().data(5)),
    ],
)
@given(data=st.data())
def test_json_of_any_type_yields_one_spike_at_most(protocol, frames, data):
    header = json.loads(frames[1])
    part = data.draw(st.sampled_from([header, header.get("spike") or header.get("content") or header]))
    part[data.draw(st.sampled_from(sorted(part)))] = data.draw(values)
    received = Received(protocol, [[frames[0], json.dumps(header).encode(), *frames[2:]]])
    n_accounted = sum(map(len, received.runs)) + received.discarded.total() + received.rejected.total()
    assert n_accounted == 1 if b'"spike"' in frames[1] else n_accounted <= 1


@pytest.mark.parametrize("name", [name for name in RIGS if name != "intan"])
def test_rejected_messages_leave_the_good_ones_as_they_were(name):
    kind = RIGS[name]
    good = list(kind.encode(culture(1)))
    bad = [[], [b""], [good[0][0], b"{" * 9999], [good[0][0], b'{"a":' + b"[" * 9998], [b"x"] * 5]
    received = Received(kind.protocol, good[:100] + bad + good[100:])
    assert received.rejected.total() == len(bad)
    assert received.runs == Received(kind.protocol, good).runs
