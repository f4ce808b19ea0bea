"""A run of the detector over a file."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from streamconn.correlograms import complement, union
from streamconn.detection import Gap, SpikeDetector
from streamconn.recordings.voltage._voltages import Voltages
from streamconn.spikes import SpikeBatch
from streamconn.support import Array, Doubles, InputError

MOMENT_S = 0.5
_BATCH_S = 0.05  # A large chip's blocks are far shorter, and each batch costs a message or a write.


class Detection:
    """Samples are the file's own frames. The results are whole once `batches` has been read to its end.

    `options` are those of `SpikeDetector`.
    """

    def __init__(self, voltages: Voltages, start_s: float | None, stop_s: float | None, **options: Any) -> None:
        self.voltages, self.options = voltages, options
        is_inverted = (voltages.step_uv or 0) < 0
        upward = options.get("upward", False) != is_inverted
        self.detector = SpikeDetector(voltages.layout, voltages.rate_hz, **options | {"upward": upward})
        start, stop = (start_s or 0) * voltages.rate_hz, (math.inf if stop_s is None else stop_s) * voltages.rate_hz
        if not (0 <= start <= stop - 1 and start <= voltages.n_frames - 1 and stop >= voltages.stretches[0].start + 1):
            span = f"{voltages.stretches[0].start / voltages.rate_hz:g} to {voltages.n_frames / voltages.rate_hz:g} s"
            raise InputError(f"--start and --stop leave nothing of {voltages.path}: choose times from {span}")
        self.start, self.stop = round(max(start, voltages.stretches[0].start)), round(min(stop, voltages.n_frames))
        self.gaps: list[Gap] = []
        self.n_spikes = np.zeros(voltages.layout.n_channels, np.int64)
        self.busiest = self.start, self.n_spikes.copy()  # That moment's start, and its spikes on each channel.

    def batches(self, *, read_ahead: bool = False) -> Iterator[SpikeBatch]:
        """Each gap is in `gaps` before the batch that reaches it."""
        since, counted = self.start, self.n_spikes.copy()
        for batch in _gathered(self._detected(read_ahead), _BATCH_S * self.voltages.rate_hz, self.stop - self.start):
            for gap in self.detector.take_gaps():
                self.gaps.append(gap._replace(start=gap.start + self.start, stop=gap.stop + self.start))
            until = batch.until + self.start
            np.add.at(self.n_spikes, batch.channels, 1)
            if until - since >= MOMENT_S * self.voltages.rate_hz:
                if self.n_spikes.sum() - counted.sum() > self.busiest[1].sum():
                    self.busiest = since, self.n_spikes - counted
                since, counted = until, self.n_spikes.copy()
            yield SpikeBatch(batch.samples + self.start, batch.channels, until)

    def _detected(self, read_ahead: bool) -> Iterator[SpikeBatch]:
        yield self.detector.push(np.empty((0, self.n_spikes.size)))  # It tells a subscriber when the run begins.
        blocks, expected = self.voltages.blocks(self.start, self.stop), self.start
        for first, block in _ahead(blocks) if read_ahead else blocks:
            self.detector.skip(first - expected)
            expected = first + len(block)
            yield self.detector.push(block)
        self.detector.skip(self.stop - expected)
        yield self.detector.finish()

    def observed_s(self) -> dict[str, list[tuple[float, float]]]:
        """For each well."""
        observed = {}
        for well in self.voltages.layout.well_names:
            gaps = union([(gap.start, gap.stop) for gap in self.gaps if gap.well in (None, well)])
            observed[well] = (complement(gaps, self.start, self.stop) / self.voltages.rate_hz).tolist()
        return observed

    def rates_hz(self) -> Doubles:
        seconds = {well: np.diff(spans).sum() for well, spans in self.observed_s().items()}
        return self.n_spikes / np.array([seconds[well] or np.nan for well in self.voltages.layout.wells])

    def notes(self) -> list[str]:
        layout, notes = self.voltages.layout, self.voltages.notes + self.detector.notes
        if layout.n_channels > 1 and (n_unplaced := np.count_nonzero(np.isnan(layout.x_um))):
            notes.append(
                f"{n_unplaced:,} channels had no position, so a spike that several of them heard counts on each. "
                "If electrodes are under 100 um apart, detect again with --layout."
            )
        if not self.n_spikes.any():
            notes.append("No spikes were found. If some were expected, check --channels, --dtype and --threshold.")
        return notes


def _gathered(batches: Iterator[SpikeBatch], n_samples: float, end: int) -> Iterator[SpikeBatch]:
    """Join batches until they span so many samples, or reach the end. The first passes alone."""
    group, due = [], 0.0
    for batch in batches:
        group.append(batch)
        if batch.until >= due or batch.until == end:
            samples, channels = zip(*((part.samples, part.channels) for part in group), strict=True)
            yield SpikeBatch(np.concatenate(samples), np.concatenate(channels), batch.until)
            group, due = [], batch.until + n_samples


def _ahead(blocks: Iterator[tuple[int, Array]]) -> Iterator[tuple[int, Array]]:
    """Read the next block in another thread while this one is used."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, blocks, None)
        while block := coming.result():
            coming = reader.submit(next, blocks, None)
            yield block
