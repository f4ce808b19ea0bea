from collections import Counter

from streamconn.wire._messages import Channels, Discarded, End, Lost, Mark, Rejected, Spikes
from streamconn.wire.rigs._catalog import make_adapter
from tests.wire.rigs.standins import RATE_HZ


class Received:
    """Runs messages through an adapter, and holds what comes out to the native protocol's promises."""

    def __init__(self, protocol, messages=(), *, flush_every=7, sample_rate_hz=RATE_HZ, **options):
        self.adapter = make_adapter(protocol, "tcp://rig:1", sample_rate_hz=sample_rate_hz, **options)
        self.spikes = {}  # By (stream, run): a list of (sample, label).
        self.latest, self.layouts, self.ended = {}, {}, set()
        self.discarded, self.rejected, self.marks, self.n_lost = Counter(), Counter(), [], 0
        self.feed(messages, flush_every)
        self.rest()

    @property
    def runs(self):
        return [sorted(spikes) for spikes in self.spikes.values()]

    def feed(self, messages, flush_every=7):
        for count, frames in enumerate(messages, 1):
            try:
                self._take(self.adapter.feed(frames))
            except Rejected as error:
                self.rejected[error.reason] += 1
            if count % flush_every == 0:
                self._take(self.adapter.flush(False))

    def rest(self):
        self._take(self.adapter.flush(True))

    def _take(self, messages):
        for message in messages:
            key = message.stream, message.run
            assert key not in self.ended
            match message:
                case Spikes():
                    self._take_batch(key, message)
                case Channels(layout=layout):
                    before = self.layouts.get(key, layout).labels
                    assert layout.labels[: len(before)] == before
                    self.layouts[key] = layout
                case Discarded():
                    self.discarded[message.reason] += message.n_spikes
                case Lost():
                    self.n_lost += message.n_messages
                case Mark():
                    self.marks.append((message.label, message.time_s))
                case End():
                    assert all(sample < self.latest[key].until for sample, _ in self.spikes[key])
                    self.ended.add(key)

    def _take_batch(self, key, batch):
        before, labels = self.latest.get(key), self.layouts[key].labels
        assert batch.seq == (before.seq + 1 if before else 0)
        assert min([batch.until, *batch.samples]) >= (before.until if before else 0)
        assert batch.rate_hz == (before or batch).rate_hz > 0
        assert batch.n_channels == len(labels)
        self.latest[key] = batch
        pairs = zip(batch.samples.tolist(), batch.channels, strict=True)
        self.spikes.setdefault(key, []).extend((sample, labels[channel]) for sample, channel in pairs)
