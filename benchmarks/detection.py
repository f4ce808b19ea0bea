"""What spike detection costs: against SpikeInterface, on 4096 channels, and together with the service."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.measure import Row, ratio, timed
from benchmarks.voltages import RATE_HZ, filtered, generated, ours, peers
from streamconn.detection import SpikeDetector
from streamconn.spikes import SpikeBatch
from streamconn_replay.simulate import make, render, write_voltages
from tests.served import free_endpoint, served

PACKET = RATE_HZ // 50


def against_spikeinterface(side: int, duration_s: int) -> Iterator[Row]:
    """From samples in memory to spikes, on one core each. The peer is given its noise levels, and we learn ours."""
    recording, _ = generated(side, 42, duration_s, 10, seed=106)
    floats, points = recording.get_traces(), recording.get_channel_locations()
    for traces in (np.rint(floats).astype(np.int16), floats):
        prepared = filtered(traces, points, RATE_HZ)
        ours(traces[:RATE_HZ], points, RATE_HZ), peers(prepared[0].frame_slice(0, 2000), prepared[1])  # Both compile.
        ours_s, (samples, _) = timed(partial(ours, traces, points, RATE_HZ), 5)
        peer_s, peaks = timed(partial(peers, *prepared))
        assert abs(samples.size / peaks.size - 1) < 0.1
        yield ratio(f"{side**2} channels of {traces.dtype}, {duration_s} s, against SpikeInterface", ours_s, peer_s, 50)


def cost(culture, firing_hz: float, at_most: float) -> Row:
    """Half a second of voltages is pushed ten times, in a BioCAM's packets of 20 ms."""
    layout = culture.layout
    rng, n_spikes = np.random.default_rng(0), round(layout.n_channels * firing_hz / 2)
    samples, channels = (
        np.sort(rng.integers(RATE_HZ // 2, size=n_spikes)),
        rng.integers(layout.n_channels, size=n_spikes),
    )
    spikes = SpikeBatch(samples, channels, RATE_HZ // 2)
    voltages = np.concatenate([*render(replace(culture, rate_hz=RATE_HZ, run=lambda: [spikes]), 0.5)])
    packets, detector = voltages.reshape(-1, PACKET, layout.n_channels), SpikeDetector(layout, RATE_HZ)
    detector.push(voltages)
    start = time.process_time()
    n_found = sum(detector.push(packet).samples.size for _ in range(10) for packet in packets)
    cores, found = (time.process_time() - start) / 5, f"{n_found / 10 / n_spikes:.0%} as many spikes as were planted"
    return Row(f"{layout.n_channels} channels firing at {firing_hz} Hz", cores, "cores", None, at_most, found)


def _detect(*arguments: object) -> float:
    """Run the command, and return its greatest resident memory in MB."""
    command, peak = [sys.executable, "-m", "streamconn", "detect", *map(str, arguments)], 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
    assert process.returncode == 0
    return peak / 1e6


def from_a_file(culture, n_repeats: int) -> Iterator[Row]:
    """The file repeats four seconds of the culture, which hold a network burst. Time runs to the final graph."""
    with tempfile.TemporaryDirectory() as folder:
        raw, endpoint = Path(folder, "raw.bin"), free_endpoint()
        flags = write_voltages(raw, culture, 4, 0).split()
        yield Row(
            "`detect --out`, with its picture", _detect(raw, *flags, "--out", raw.with_suffix(".h5")), "MB", None, 300
        )
        once = raw.read_bytes()
        with raw.open("ab") as file:
            file.writelines([once] * (n_repeats - 1))
        with served("--connect", endpoint) as service, service.subscribe(kind="graph") as results:
            server = psutil.Process(service.process.pid)
            start, served_s, detected_s = time.perf_counter(), sum(server.cpu_times()[:2]), sum(os.times()[2:4])
            megabytes = _detect(raw, *flags, "--bind", endpoint)
            final = next(result for result in results if result.final)
            elapsed_s = time.perf_counter() - start
            served_s, detected_s = sum(server.cpu_times()[:2]) - served_s, sum(os.times()[2:4]) - detected_s
    assert final.end_s == 4 * n_repeats and not final.lost_messages
    yield Row("`detect --bind`", megabytes, "MB", None, 300)
    remark = f"{final.n_spikes:,} spikes in {final.end_s:g} s; CPU {detected_s:.1f} s and {served_s:.1f} s"
    yield Row("`detect --bind` and `serve` together", final.end_s / elapsed_s, "x real", 1, remark=remark)


def run(quick: bool) -> Iterator[Row]:
    yield from against_spikeinterface(*((8, 2) if quick else (32, 8)))
    culture = make("mea-4k", neurons=256 if quick else 4096)
    yield cost(culture, 5, 0.25)
    yield cost(culture, 100, 0.5)
    yield from from_a_file(culture, 2 if quick else 8)
