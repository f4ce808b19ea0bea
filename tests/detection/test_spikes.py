"""Each planted spike is found once, at its own time and place."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from streamconn import InputError, Layout
from streamconn.detection import SpikeDetector
from tests.detection.signals import RATE_HZ, assert_same, detect, grid, noise, plant, regular


@pytest.mark.parametrize("n_channels", [1, 4, 16, 60])
@pytest.mark.parametrize("rate_hz", [7022, 18557.72, 50_000])
def test_planted_spikes_are_found_under_hum_and_slow_waves(n_channels, rate_hz):
    planted = regular(n_channels, rate_hz=rate_hz)
    voltages = plant(noise(n_channels, rate_hz=rate_hz), planted, rate_hz=rate_hz)
    t, gains = np.arange(len(voltages))[:, None] / rate_hz, np.linspace(1, -0.5, n_channels)
    voltages += gains * (1000 * np.sin(2 * np.pi * 60 * t) + 3000 * np.sin(2 * np.pi * 4 * t) + 5000 * t)
    found, gaps, detector = detect(voltages, n_channels, rate_hz, threshold=6)
    assert_same(found, planted, within=0.0002 * rate_hz)
    assert not gaps and not detector.notes


@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [
        ("<i2", 1, 0),
        (">u2", 5, 32768),
        ("u1", 0.4, 128),
        ("i4", 1, 2e9),
        ("f2", 1, 0),
        ("f4", 1e-6, 0),
        ("f8", 1, 1e12),
    ],
)
def test_type_unit_and_offset_do_not_matter(dtype, scale, offset):
    voltages = plant(noise(4), planted := regular(4)) * scale + offset
    assert_same(detect(np.asfortranarray(voltages.astype(dtype)), 4)[0], planted)


@pytest.mark.parametrize("width_ms", [0.06, 0.13, 0.25, 0.5])
@pytest.mark.parametrize("depth", [200, 3000, -1000])
@pytest.mark.parametrize("rebound", [0, 0.4])
def test_a_spike_on_a_dense_chip_leaves_no_echo_and_no_copy(width_ms, depth, rebound):
    layout, planted = grid(8, 42), regular(64)
    points = np.c_[layout.x_um, layout.y_um]
    gains = np.exp(-cdist(points, points) / 30)
    voltages = plant(noise(64), planted, depth=depth, width_ms=width_ms, rebound=rebound, gains=gains)
    found, gaps, _ = detect(voltages, layout, threshold=5.5)
    assert_same(found, planted, within=6 if depth > 0 else 100 * width_ms)  # Upside down, the rebound may win.
    assert not gaps


def test_upward_is_the_mirror_image():
    voltages = plant(noise(4), regular(4), depth=50)
    assert detect(-voltages, 4, upward=True)[0] == detect(voltages, 4)[0] != []


def test_a_follower_at_a_synaptic_delay_is_kept_on_the_same_electrode_and_the_next():
    leaders = [(1000 * k, 0) for k in range(1, 9)]
    followers = [(frame + 20 * (k + 2), k % 2) for k, (frame, _) in enumerate(leaders)]
    voltages = plant(plant(noise(4), leaders, depth=300), followers, depth=150)
    assert_same(detect(voltages, grid(2, 42))[0], sorted(leaders + followers))


def test_spikes_at_one_instant_stay_apart_on_a_sparse_array_and_across_wells():
    planted = [(5000, 0), (5000, 1), (5000, 2)]
    voltages = plant(noise(4), planted)
    twins = Layout.of(4, wells="abca", x_um=[0, 0, 0, 40], y_um=[0] * 4)
    for layout, n_spikes in ((grid(2, 200), 3), (Layout.of(4), 3), (twins, 3), (grid(2, 42), 1)):
        assert len(detect(voltages, layout)[0]) == n_spikes


def test_two_neurons_across_a_diagonal_are_told_apart_by_the_quiet_electrodes_between():
    layout, planted = grid(2, 42), [(5000, 0), (5006, 3)]
    points = np.c_[layout.x_um, layout.y_um]
    for decay_um, n_spikes in ((20, 2), (60, 1)):
        voltages = plant(noise(4), planted, depth=300, gains=np.exp(-cdist(points, points) / decay_um))
        assert len(detect(voltages, layout)[0]) == n_spikes


def test_each_well_has_its_own_reference_and_a_large_spike_stays_out_of_it():
    wells = np.arange(48) % 3
    voltages = plant(noise(48) + 5 * noise(3, seed=1)[:, wells], planted := regular(48), depth=2000)
    found, gaps, detector = detect(voltages, Layout.of(48, wells=wells), threshold=5.5)
    assert_same(found, planted)
    assert not gaps and detector.noise.max() < 6


def test_a_fast_burst_keeps_its_spikes():
    planted = sorted((8000 + 80 * k + 9 * c, c) for k in range(75) for c in range(8))
    found = detect(plant(noise(16), planted), 16)[0]
    assert_same(found, planted)


def test_the_filter_and_the_noise_agree_with_plain_convolution():
    voltages, detector = noise(1, 3), SpikeDetector(1, 25_000)
    detector.watch([0])
    detector.push(voltages)
    detector.finish()
    short, middle, long = (np.convolve(voltages[:, 0], np.ones(n) / n, "same") for n in (5, 73, 145))
    expected = (short - (4 * middle - long) / 3)[200:-200]
    assert np.corrcoef(detector.traces[: len(voltages), 0][200:-200], expected)[0, 1] > 0.995
    assert detector.noise[0] == pytest.approx(expected.std(), rel=0.03)


def test_the_size_of_the_blocks_leaves_no_trace():
    voltages = plant(noise(16, 0.4), regular(16, 0.4), depth=45).astype("f4")
    voltages[3000:3010] += np.linspace(1000, 3000, 16)
    voltages[5000:5100, 3] = np.nan

    def run(size):
        before, after = (
            [part[at : at + size] for at in range(0, len(part), size)] for part in np.split(voltages, [900])
        )
        spikes, _, detector = detect([*before, 77, voltages[:0], *after], grid(4, 81), threshold=3.5)
        return spikes, detector.noise.tolist(), detector.notes

    whole = run(len(voltages))
    assert len(whole[0]) > 30 and len(whole[2]) == 4
    assert all(run(size) == whole for size in (1, 7, 200, 1999))


@pytest.mark.parametrize("n_frames", [0, 1, 1000])
def test_a_recording_shorter_than_the_warm_up_is_read_to_its_end(n_frames):
    voltages = plant(noise(2), [(500, 1)])[:n_frames]
    assert_same(detect(voltages, 2)[0], [(500, 1)][: n_frames // 1000])


def test_spikes_come_within_30_ms():
    detector = SpikeDetector(1, RATE_HZ)
    lags = [20 * (k + 1) - detector.push(block).until for k, block in enumerate(noise(1).reshape(-1, 20))]
    assert max(lags[150:]) <= 0.03 * RATE_HZ


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: SpikeDetector(4, RATE_HZ).push(np.zeros((4, 100))), "frame, channel"),
        (lambda: SpikeDetector(1, RATE_HZ).push([["a"]]), "must hold numbers"),
        (lambda: SpikeDetector(4, 20), "sample rate"),
        (lambda: SpikeDetector(0, RATE_HZ), "no channels"),
        (lambda: SpikeDetector(4, RATE_HZ, threshold=-5), "threshold"),
        (lambda: SpikeDetector(4, RATE_HZ).skip(-1), "whole number"),
        (lambda: detect([], 1)[2].push([0]), "finished"),
    ],
)
def test_mistakes_are_named(mistake, words):
    with pytest.raises(InputError, match=words):
        mistake()
