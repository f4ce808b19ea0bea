"""Faults yield no spikes, cost few true ones, and are reported."""

import numpy as np
import pytest

from streamconn import Layout
from tests.detection.signals import RATE_HZ, assert_same, detect, grid, noise, plant, regular


def outside(spikes, gaps):
    return [spike for spike in spikes if not any(gap.start <= spike[0] < gap.stop for gap in gaps)]


def test_dead_railing_and_missing_channels_are_masked_and_spoil_no_other():
    voltages = plant(noise(32) + 3 * noise(1, seed=1), planted := regular(32))
    voltages[:, 0], voltages[:, 1], voltages[:, 2] = 7, np.nan, np.inf
    voltages[:, 3] = np.repeat(np.random.default_rng(0).choice([-4000, 4000], 200), 100)
    voltages[9000:9100, 4] = 4000
    voltages[:, 5] *= 50
    voltages[::997, 6] = np.nan
    found, gaps, detector = detect(voltages, 32, threshold=5.5)
    assert_same(
        [spike for spike in found if spike[1] != 5], [spike for spike in planted if spike[1] not in (0, 1, 2, 3, 5)]
    )
    assert not gaps and np.flatnonzero(detector.masked).tolist() == [0, 1, 2, 3, 4]
    for note, words in zip(detector.notes, ["channels 0, 1, 2, 3.", "channel 4.", "channel 5.", "40,021"], strict=True):
        assert words in note


@pytest.mark.parametrize("gains", [np.linspace(0.9, 1.1, 64), np.linspace(-1, 1, 64)], ids=["uneven", "bipolar"])
@pytest.mark.parametrize("layout", [grid(8, 42), grid(8, 200), Layout.of(64)], ids=["dense", "sparse", "unplaced"])
def test_stimuli_become_short_gaps(gains, layout):
    voltages, moments = plant(noise(64), planted := regular(64)), [1000, 7059, 13_333]
    pulse = 3000 * np.r_[np.ones(4), -np.ones(4), 0.3 * np.exp(-np.arange(400) / 40)]
    for at in moments:
        voltages[at : at + pulse.size] += pulse[:, None] * gains
    found, gaps, detector = detect(voltages, layout, threshold=5.5)
    assert all(gap.start < at < gap.stop < gap.start + 0.02 * RATE_HZ for at, gap in zip(moments, gaps, strict=True))
    assert_same(found, outside(planted, gaps))
    assert "stimuli" in detector.notes[0]


def test_a_stimulus_in_one_well_leaves_the_other_alone():
    voltages = plant(noise(32), [(5010, 3), (5010, 20)])
    voltages[5000:5006, 16:] -= np.linspace(1000, 3000, 16)
    found, gaps, _ = detect(voltages, Layout.of(32, wells="a" * 16 + "b" * 16))
    assert_same(found, [(5010, 3)])
    assert [(gap.well, gap.reason) for gap in gaps] == [("b", "stimulus")]


@pytest.mark.parametrize(("at", "n_lost"), [(0, 500), (700, 1), (9000, 4000), (9000, 10**11), (20_000, 50)])
def test_lost_frames_keep_later_times_true_and_their_edges_are_no_spikes(at, n_lost):
    voltages = plant(noise(64), planted := regular(64))
    voltages[at:] += np.linspace(-2000, 2000, 64)
    found, [gap], _ = detect([voltages[:at], n_lost, voltages[at:]], grid(8, 42), threshold=5.5)
    assert (gap.start, gap.stop, gap.reason) == (max(at - 70, 0), at + n_lost + 70, "lost")
    assert_same(found, outside([(frame + n_lost * (frame >= at), channel) for frame, channel in planted], [gap]))


@pytest.mark.parametrize("filling", [0, np.nan])
@pytest.mark.parametrize("n_channels", [1, 64])
@pytest.mark.parametrize("start", [0, 8000])
def test_a_stretch_filled_in_by_the_rig_is_a_gap(filling, n_channels, start):
    voltages = plant(noise(n_channels), planted := regular(n_channels)) + 2048
    voltages[start : start + 3000] = filling
    found, gaps, _ = detect(voltages, n_channels, threshold=5.5)
    assert start - 600 <= gaps[0].start <= start and 3000 < gaps[-1].stop - start < 5500
    assert_same(found, outside(planted, gaps))


def test_a_spell_of_oscillation_is_no_burst():
    voltages = noise(4, 2)
    voltages[10_000:20_000, 2] += 200 * np.sin(np.arange(10_000) * 2 * np.pi * 700 / RATE_HZ)
    assert len(detect(voltages, 4)[0]) < 20  # Of 350 troughs, those at its two ends.


@pytest.mark.parametrize("factor", [0.05, 20])
def test_the_threshold_follows_a_change_of_gain(factor):
    voltages = plant(noise(1, 5), planted := regular(1, 5))
    voltages[RATE_HZ:] *= factor
    found = detect(voltages, 1)[0]
    assert_same(*([spike for spike in spikes if spike[0] > 2.4 * RATE_HZ] for spikes in (found, planted)))
