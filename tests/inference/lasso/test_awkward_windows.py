from dataclasses import replace

import numpy as np
import pytest

from streamconn import Settings
from streamconn.inference.lasso._fit import fit_lasso
from streamconn.support._parallel import _cores
from tests.inference.lasso.trains import analyzed, connectome, excite, pairs, poisson

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("trains", "duration_s"),
    [
        ([[], []], 10),
        ([[1, 2, 3], []], 10),
        ([[1], [5]], 10),
        ([[0.0], [0.0]], 0.001),
        ([[0.1, 0.2], [0.103, 0.203], [0.3]], 0.5),
        ([np.random.default_rng(0).uniform(0, 60, 500)] * 12, 60),
    ],
)
@pytest.mark.parametrize("min_rate_hz", [0, 0.1])
def test_windows_that_show_nothing_have_no_edges(trains, duration_s, min_rate_hz):
    assert not pairs(connectome(trains, duration_s, min_rate_hz=min_rate_hz))


def test_a_screaming_channel_changes_nothing():
    random = np.random.default_rng(0)
    trains = poisson(random, 15, duration_s=300) + poisson(random, 1, 3000, 300)
    excite(random, trains, 0, 1, 0.1, 4)
    assert pairs(connectome(trains, 300)) == {(0, 1)}


def test_no_room_for_a_delay_is_said():
    found = connectome(poisson(np.random.default_rng(0), 3, duration_s=10), 10, min_delay_ms=30)
    assert any("--min-delay-ms" in note for note in found.notes)


@pytest.mark.parametrize(("duration_s", "unseen"), [(30, 2), (150, 1), (300, 0)])
def test_notes_say_what_the_window_is_too_short_for(duration_s, unseen):
    notes = connectome(poisson(np.random.default_rng(0), 10, 10, duration_s), duration_s).notes
    short = [note for note in notes if "too short to see" in note]
    assert [note.count("tion") for note in short] == [unseen] * bool(unseen)  # Excitation and inhibition.
    assert all("inhibition" in note and "about 4 min" in note for note in short)


def test_the_fit_depends_on_neither_threads_nor_the_width_of_the_counts(monkeypatch):
    random = np.random.default_rng(0)
    trains = poisson(random, 130, duration_s=120)
    for target in range(1, 130):
        excite(random, trains, target // 2, target, 0.1, 2 + target % 9)
    window, fits = analyzed(trains, 120).window(frozen=True), []
    for threads, kind in [(1, np.uint16), (4, np.uint32), (2, np.uint64)]:
        monkeypatch.setattr(_cores, "limit", threads)
        fits.append(vars(fit_lasso(replace(window, counts=window.counts.astype(kind)), Settings()).edges))
    assert fits[0]["source"].size > 120
    np.testing.assert_equal(fits[1:], fits[:2])
