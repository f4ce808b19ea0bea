"""Moments at which something other than the culture made many electrodes fire.

Real bursts can be as brief and as crowded as the answer to a stimulus, so neither size nor brevity tells them apart.
Two things do. In a *flash* the electrodes fire within a millisecond, with quiet before and after. A *pulse* repeats:
each electrode fires at a latency of its own, with no build-up. Crowds of spikes that repeat an earlier crowd give
those latencies, with which every pulse is then found, also inside a burst.
"""

import math

import numpy as np

from streamconn.correlograms._crowds import (
    CROWD_MS,
    FEWEST,
    MEMORY,
    NEAR_MS,
    STATE_SIZE,
    column_medians,
    largest_family,
    note_first_spikes,
    room_for,
    scan_crowds,
)
from streamconn.correlograms._groups import NEURON_REACH_UM
from streamconn.correlograms._intervals import NEVER, union, within
from streamconn.correlograms._ring import Ring
from streamconn.support import Array, Doubles, Ints

_MANY = 64  # This many electrodes are enough on an array of any size.
_FLASH_SHARE = 0.5  # Of the electrodes that fire.
_PULSE_SHARE = 0.1
_FLASH_MS = (-2, 5)  # What is left out around a flash, after which amplifiers ring.
_FEWEST_REPEATS = 5
_BUILD_UP_MS = 4.0
_TOLERANCE = 2.5  # Times the jitter: spikes this close to their latency belong to a pulse.
_MOST_BLUR_MS = 0.05  # The sharpest real bursts that were tried give 0.09 ms, and a stimulus with 1 ms of jitter 0.03.
_EXAMPLES = 48  # Crowds from which latencies are learned.
_MOST_TRIES = 8  # Each site of stimulation has its own latencies.


class Stimuli:
    """Searches one well's spikes, each of them once. What it finds does not depend on how they arrived."""

    def __init__(self, rate_hz: float, positions_um: Doubles) -> None:
        self._per_ms, self._positions_um = rate_hz / 1000, positions_um
        self._reach = math.ceil(2 * CROWD_MS * self._per_ms) + 1  # How far from a moment its verdict looks.
        self._scanned = 0
        self._state = np.zeros(STATE_SIZE, np.int64)
        self._recent = np.zeros((MEMORY, len(positions_um)), np.int8)
        self._flashes = NEVER  # Rows of (sample, channels).
        self._repeats = np.empty((0, 3), np.int64)  # Rows of (sample, that of the earlier crowd, channels that agree).

    def find(self, ring: Ring, start: int, stop: int, n_firing: int) -> Ints:
        """The ranges of samples to leave out of [start, stop). Neither end may move back."""
        self._scan(ring, start, stop)
        flashes = self._flashes[self._flashes[:, 1] >= min(_FLASH_SHARE * n_firing, _MANY), 0]
        found = [self._around(flashes / self._per_ms, *_FLASH_MS)]
        fewest = max(FEWEST, min(_PULSE_SHARE * n_firing, _MANY))
        repeats = self._repeats[self._repeats[:, 2] >= fewest / 2, 0]
        for _ in range(_MOST_TRIES):
            if repeats.size < _FEWEST_REPEATS:
                break
            examples = repeats[np.unique(np.linspace(0, repeats.size - 1, _EXAMPLES).astype(int))]
            tried, pulses = self._pulses_like(examples, ring, start, stop, fewest)
            found.append(pulses)
            explained = within(union(pulses - [self._reach // 2, 0]), repeats)
            repeats = repeats[~explained & ~np.isin(repeats, tried)]
        return union(*found)

    def _scan(self, ring: Ring, start: int, stop: int) -> None:
        self._scanned = max(self._scanned, start + self._reach // 2)
        for cut in ring.steps(self._scanned, stop - self._reach):
            samples, channels = ring.between(self._scanned - self._reach, cut + self._reach)
            first, end = np.searchsorted(samples, [self._scanned, cut])
            flashes, repeats = np.empty((2, samples.size, 3), np.int64)
            room = room_for(len(self._positions_um))
            n_flashes, n_repeats = scan_crowds(
                samples, channels, first, end, self._per_ms, self._state, self._recent, flashes, repeats, room
            )
            flashes, repeats = flashes[:n_flashes], repeats[:n_repeats]
            wide = [(samples[a], n) for a, b, n in flashes.tolist() if self._is_wide(channels[a:b])]
            self._flashes = np.concatenate([self._flashes, np.array(wide, np.int64).reshape(-1, 2)])
            self._repeats, self._scanned = np.concatenate([self._repeats, repeats]), cut
        self._flashes = self._flashes[self._flashes[:, 0] >= start]
        self._repeats = self._repeats[self._repeats[:, 1] >= start + self._reach]

    def _pulses_like(self, examples: Ints, ring: Ring, start: int, stop: int, fewest: float) -> tuple[Ints, Ints]:
        """The examples that resemble the largest family among them, and its pulses, if it is a stimulus."""
        first_ms = np.full((examples.size, len(self._positions_um)), np.nan)
        for row, at in zip(first_ms, examples.tolist(), strict=True):
            note_first_spikes(*ring.between(at - self._reach // 6, at + self._reach * 2 // 3), at, self._per_ms, row)
        family, first_ms = largest_family(first_ms)
        if len(first_ms) < _FEWEST_REPEATS:
            return examples[family], NEVER
        channels = np.flatnonzero(np.isfinite(first_ms).any(axis=0))
        latency_ms = column_medians(first_ms[:, channels])
        misses_ms = np.abs(first_ms[:, channels] - latency_ms)
        reliability = (misses_ms <= NEAR_MS).mean(axis=0)
        members = np.flatnonzero(reliability >= max(0.25, 3 / len(first_ms)))
        if members.size < fewest or not self._is_wide(channels[members]):
            return examples[family], NEVER
        jitter_ms = max(1.5 * float(np.nanmedian(misses_ms[:, members])), 0.5 / self._per_ms, 0.1)
        voters = members[np.argsort(-reliability[members], kind="stable")[:_MANY]]
        votes_ms = self._votes(ring, start, stop, channels[voters], latency_ms[voters])
        pulses_ms = _peaks(votes_ms, _TOLERANCE * jitter_ms, reliability[voters].sum() / 2)
        if pulses_ms.size < _FEWEST_REPEATS or _blur_ms(votes_ms, pulses_ms, jitter_ms) > _MOST_BLUR_MS:
            return examples[family], NEVER
        margin_ms, latency_ms = 1 + 4 * jitter_ms, latency_ms[members]
        return examples[family], self._around(pulses_ms, latency_ms.min() - margin_ms, latency_ms.max() + margin_ms)

    def _votes(self, ring: Ring, start: int, stop: int, voters: Ints, latency_ms: Doubles) -> Doubles:
        """For each spike of these channels, the time in ms of the pulse that would have caused it, in order."""
        is_voter, latency_of = np.zeros(len(self._positions_um), bool), np.zeros(len(self._positions_um))
        is_voter[voters], latency_of[voters] = True, latency_ms
        votes = [np.empty(0)]
        for samples, channels in ring.chunks(start, stop):
            voting = np.flatnonzero(is_voter.take(channels))
            votes.append(samples[voting] / self._per_ms - latency_of[channels[voting]])
        return np.sort(np.concatenate(votes))

    def _is_wide(self, channels: Array) -> bool:
        """Whether these electrodes lie too far apart to hear one neuron, or their places are unknown."""
        offsets = self._positions_um[channels] - np.median(self._positions_um[channels], axis=0)
        return not np.median(np.hypot(*offsets.T)) < NEURON_REACH_UM

    def _around(self, ms: Doubles, before_ms: float, after_ms: float) -> Ints:
        """In whole milliseconds, so that the ranges seldom change as the window moves on."""
        edges_ms = np.column_stack([np.floor(ms + before_ms), np.ceil(ms + after_ms)])
        return union(np.ceil(edges_ms * self._per_ms))


def _peaks(votes: Doubles, tolerance: float, fewest: float) -> Doubles:
    """The moments that have `fewest` more votes within `tolerance` than the moments beside them have."""
    fewest = max(fewest, FEWEST - 2)
    n = math.ceil(fewest) - 1
    moments = votes[n // 2 + np.flatnonzero(votes[n:] - votes[:-n] <= 2 * tolerance)]
    edges = moments + tolerance * np.array([[-7], [-1], [1], [7]])
    before, near, after = np.diff(np.searchsorted(votes, edges), axis=0)
    by_chance = (before + after) / 6
    moments = moments[near - by_chance >= np.maximum(fewest, 4 * np.sqrt(by_chance))]
    firsts = np.flatnonzero(np.diff(moments, prepend=-np.inf) > tolerance)
    return np.add.reduceat(moments, firsts) / np.diff(firsts, append=moments.size)


def _blur_ms(votes_ms: Doubles, pulses_ms: Doubles, jitter_ms: float) -> float:
    """The jitter, times the firing just before the pulses as a share of that in them. A burst builds up."""
    tolerance_ms = _TOLERANCE * jitter_ms
    # An artefact that rings gives several pulses in a row.
    firsts_ms = pulses_ms[np.diff(pulses_ms, prepend=-np.inf) > _BUILD_UP_MS + 2 * tolerance_ms]
    edges_ms = firsts_ms + np.array([[-tolerance_ms - _BUILD_UP_MS], [-tolerance_ms], [tolerance_ms]])
    before, at = np.diff(np.searchsorted(votes_ms, edges_ms), axis=0).sum(axis=1)
    # Few electrodes, or few bursts, may show no build-up by chance.
    return float(jitter_ms * (before + firsts_ms.size / 2 + 10) / max(at, 1))
