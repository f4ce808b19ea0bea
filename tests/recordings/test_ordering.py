import tracemalloc
from pathlib import Path
from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamconn import Layout
from streamconn.recordings import ReadOptions, _ordering
from streamconn.recordings._reading import Contents, Reading
from streamconn_replay import Recording
from tests.recordings.helpers import spikes_of

spike = st.tuples(st.integers(-2, 40).map(float) | st.sampled_from([np.nan, np.inf, 1e300]), st.integers(-1, 4))


def recording_of(pieces, n_channels):
    reading = Reading(Path("made"), ReadOptions())
    for samples, channels in pieces:
        reading.add(samples, channels)
    return Recording("made", Contents("test", 1000.0, Layout.of(n_channels)), reading)


@given(st.lists(st.lists(spike, max_size=30), max_size=6), st.integers(1, 20), st.integers(1, 5))
def test_every_spike_comes_once_in_order_or_is_counted(pieces, run, page):
    with patch.multiple(_ordering, _RUN=run, _PAGE=page, _PAGES_AT_ONCE=2):
        recording = recording_of((np.reshape(piece, (-1, 2)).T for piece in pieces), 4)
        stored = [spike for piece in pieces for spike in piece]
        expected = sorted({(int(t), str(c)) for t, c in stored if 0 <= t <= 40 and 0 <= c < 4})
        assert spikes_of(recording) == expected == spikes_of(recording)
    assert recording.n_spikes == len(expected) == len(stored) - sum(recording.dropped.values())


def test_calendar_times_are_kept_and_strays_are_reported():
    now = 1_700_000_000_000_000
    recording = recording_of([([now + 5, 3, now, now + 10**8], [0, 0, 1, 1])], 2)
    assert spikes_of(recording) == [(now, "1"), (now + 5, "0"), (now + 10**8, "1")]
    assert recording.dropped == {"months away from the rest": 1}
    assert any("stray time" in note for note in recording.notes)


def test_memory_stays_far_below_the_recording():
    n_channels, n_each = 200, 20_000
    with patch.multiple(_ordering, _RUN=1 << 16, _PAGE=256, _PAGES_AT_ONCE=64):
        tracemalloc.start()
        recording = recording_of(((np.arange(n_each) * 7 + c, c) for c in range(n_channels)), n_channels)
        n_read = sum(batch.samples.size for batch in recording.batches())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert n_read == n_channels * n_each
    assert peak < 12 * n_read / 4
