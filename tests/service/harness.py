"""A rig and a consumer written from docs/protocol.md alone, with none of streamconn's own wire code."""

import time

import msgpack
import numpy as np
import zmq

from tests.served import free_endpoint, served, wait_for  # noqa: F401

RATE_HZ = 10_000
N_CHANNELS = 8
PATIENCE_S = 120


def frames(topic, **fields):
    arrays = {"samples": "<i8", "channels": "<u4", "signs": "i1"}
    for name, dtype in arrays.items():
        if isinstance(fields.get(name), list | np.ndarray):
            fields[name] = np.asarray(fields[name], dtype).tobytes()
    return [topic.encode(), msgpack.packb({"v": 1, "stream": "rig", "run": "a"} | fields)]


def spikes(seq, until, samples=(), channels=None, **fields):
    """The fields of a `spikes` message."""
    channels = [0] * len(samples) if channels is None else channels
    usual = {"rate_hz": RATE_HZ, "n_channels": N_CHANNELS, "samples": np.asarray(samples), "channels": channels}
    return usual | {"seq": seq, "until": until} | fields


def culture(duration_s, seed=0, n_channels=N_CHANNELS):
    """A message for each second, unsorted. Channel 0 drives channel 1 after 5 ms."""
    random = np.random.default_rng(seed)
    messages = []
    for second in range(duration_s):
        samples = second * RATE_HZ + 3 * random.choice(RATE_HZ // 3 - 20, 20 * n_channels, replace=False)
        channels = random.integers(0, n_channels, samples.size)
        driven = samples[channels == 0] + 50
        samples, channels = np.r_[samples, driven], np.r_[channels, np.ones_like(driven)]
        messages.append(spikes(second, (second + 1) * RATE_HZ, samples, channels, n_channels=n_channels))
    return messages


class Rig:
    def __init__(self, endpoint=None):
        self._context = zmq.Context()
        self.socket = self._context.socket(zmq.XPUB)
        self.socket.sndhwm, self.socket.xpub_verbose = 0, True
        self.socket.bind(endpoint or "tcp://127.0.0.1:*")
        self.endpoint = self.socket.last_endpoint.decode()

    def await_service(self):
        while self.socket.recv() != b"\x01":
            pass

    def send(self, topic, **fields):
        self.socket.send_multipart(frames(topic, **fields))

    def play(self, messages, end=True, **names):
        for message in messages:
            self.send("spikes", **message | names)
        if end:
            self.send("end", **names)

    def close(self):
        self._context.destroy(linger=2000)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class Consumer:
    """Subscribed to everything by the time it is made. `heard` holds (topic, map) but for `status/`."""

    def __init__(self, endpoint):
        self.socket = zmq.Context.instance().socket(zmq.SUB)
        self.socket.linger, self.socket.rcvhwm = 0, 0
        self.socket.subscribe(b"")
        self.socket.connect(endpoint)
        self.heard = []
        self.until(lambda topic, fields: True)

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while True:
            assert self.socket.poll(PATIENCE_S * 1000) and time.monotonic() < deadline, "it never came"
            topic, payload = self.socket.recv_multipart()
            message = topic.decode("ascii"), msgpack.unpackb(payload)
            is_old = message[1].pop("repeat", False) and message in self.heard
            if not (is_old or topic.startswith((b"status/", b"latest/"))):
                self.heard.append(message)
            if condition(*message):
                return message[1]

    def final(self, stream="rig", kind="connectome", **fields):
        """Wait for a final result, and return it."""
        wanted = {"stream": stream, "final": True} | fields

        def is_it(topic, got):
            return topic.startswith(kind) and wanted.items() <= got.items()

        return next((got for topic, got in self.heard if is_it(topic, got)), None) or self.until(is_it)

    def of(self, kind, stream="rig"):
        return [got for topic, got in self.heard if topic.startswith(kind + "/") and got["stream"] == stream]


def batch_result(messages, kind="graph", end_s=None, window_s=20.0):
    """What a fresh Analyzer makes of these messages, all at once."""
    from streamconn import Analyzer

    analyzer = Analyzer(messages[0]["n_channels"], RATE_HZ, window_s=window_s)
    samples, channels = (np.concatenate([message[name] for message in messages]) for name in ("samples", "channels"))
    analyzer.push(samples, channels, messages[-1]["until"])
    return getattr(analyzer, kind)(end_s=end_s)


def assert_same(fields, result):
    """A published map holds this Result."""
    names = ("start_s", "end_s", "n_spikes", "n_active", "metrics")
    assert [fields[name] for name in names] == [getattr(result, name) for name in names]
    for name, dtype in (("source", "<u4"), ("target", "<u4"), ("weight", "<f4"), ("delay_ms", "<f4"), ("z", "<f4")):
        np.testing.assert_array_equal(np.frombuffer(fields[name], dtype), getattr(result, name))


def bad_messages(seq, until, **names):
    """(reason, frames) for each kind of bad message, in a run that has reached `seq` and `until`."""
    years = 5 * 365 * 86_400 * RATE_HZ

    def bad(**changes):
        return frames("spikes", **spikes(seq, until + 10, [until + 1], [2]) | names | changes)

    good = bad()
    return [
        ("frames", good[:1]),
        ("frames", [*good, b""]),
        ("topic", [b"spikes/", good[1]]),
        ("msgpack", [b"spikes", good[1][:-3]]),
        ("msgpack", [b"spikes", b"\xc1"]),
        ("msgpack", [b"spikes", b"\x82\xa1v\x01\xa1x" + b"\x91" * 100_000]),
        ("type", [b"spikes", msgpack.packb([1, 2])]),
        ("type", bad(samples="text")),
        ("type", bad(seq=-1)),
        ("type", bad(until=None)),
        ("type", bad(stream="s" * 257)),
        ("length", bad(channels=[1, 2])),
        ("length", bad(samples=b"1234567")),
        ("channel", bad(channels=[N_CHANNELS])),
        ("channel", bad(n_channels=N_CHANNELS + 1)),
        ("limit", bad(n_channels=2**31)),
        ("rate", bad(rate_hz=0)),
        ("rate", bad(rate_hz=float("nan"))),
        ("rate", bad(rate_hz=RATE_HZ + 0.5)),
        ("version", bad(v=2)),
        ("time", bad(samples=[years])),
        ("time", bad(until=years)),
        ("time", bad(until=years, samples=[years - 1])),
        ("time", bad(until=2**63 - 1)),
        ("time", bad(unobserved=[[until, years, None]])),
        ("type", bad(unobserved=[[-1, 5]])),
        ("length", frames("layout", labels=["a"] * N_CHANNELS, wells=["w"], **names)),
        ("channel", frames("layout", labels=["a"], **names)),
        ("channel", frames("psp", samples=[until], channels=[N_CHANNELS], signs=[1], **names)),
        ("type", frames("psp", samples=[until], channels=[0], signs=[5], **names)),
    ]
