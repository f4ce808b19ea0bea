"""The loops that `_stimulus.py` searches with. A crowd is a sudden rise in a well's firing."""

import numpy as np

from streamconn.support import Array, bare_kernel, first_from, subkernel

CROWD_MS = 12.0  # A stimulus reaches its electrodes within this.
NEAR_MS = 1.0  # A spike this close to an electrode's latency answers the stimulus.
FEWEST = 6  # Fewer electrodes repeat a pattern by chance.
MEMORY = 64  # Earlier crowds that a new one is compared with.
_TICK_MS = 0.25  # Crowds are remembered to this precision,
_LOOSE_TICKS, _CLOSE_TICKS = 6, 3  # and repeat each other within this many ticks.
_N_TICKS = int(CROWD_MS / _TICK_MS)
_FLASH_CHANNELS = 12  # Fewer can coincide in an ordinary burst.
_MODELS, _COMPARED = 8, 128  # The crowds that are tried as a family's model, and their channels. More only cost time.
_NEXT_FLASH, _NEXT_CROWD, _N_CROWDS, _TIMES = range(4)
STATE_SIZE = _TIMES + MEMORY
Room = tuple[Array, Array, Array]


def room_for(n_channels: int) -> Room:
    """For one crowd: each channel's first tick, the channels that fired, and their shifts against another crowd."""
    return np.empty(n_channels, np.int8), np.empty(n_channels, int), np.empty(2 * _N_TICKS + _LOOSE_TICKS, int)


@bare_kernel
def scan_crowds(
    samples: Array, channels: Array, start: int, stop: int, per_ms: float, state: Array, recent: Array,
    flashes: Array, repeats: Array, room: Room,
) -> tuple[int, int]:  # fmt: skip
    """Fill in, and count, `flashes` as (first spike, end, channels) and `repeats` as (sample, earlier, channels).

    Only spikes `start` up to `stop` are judged. `state` holds the samples from which the next flash and the next crowd
    may begin, the number of crowds so far, and the samples of the latest MEMORY. `recent` has each channel's first
    tick in those, counted from 1. `room` comes from `room_for`.
    """
    n_flashes = n_repeats = 0
    length, back, ahead = CROWD_MS * per_ms, 0, 0
    behind, beyond = int(length), int(length) + (int(length) < length)
    for k in range(start, stop):
        now = samples[np.uint64(k)]
        back, ahead = first_from(samples, back, now - behind), first_from(samples, ahead, now + beyond)
        before, is_first = k - back, (k == 0) | (samples[k - 1] != now)
        soon = k + _FLASH_CHANNELS + before
        if soon <= samples.size and samples[soon - 1] - now < per_ms and is_first and now >= state[_NEXT_FLASH]:
            while soon < samples.size and samples[soon] - now < per_ms:
                soon += 1
            state[_NEXT_FLASH] = now + _TICK_MS * per_ms
            later, n_channels = 0, _first_ticks(samples, channels, k, soon, per_ms, room)
            for j in range(k, ahead):
                later += samples[j] >= now + length / 2
            if n_channels >= _FLASH_CHANNELS + max(before, later):
                flashes[n_flashes, 0], flashes[n_flashes, 1], flashes[n_flashes, 2] = k, soon, n_channels
                n_flashes += 1
        rise = ahead - k - before
        if max(rise, 0) * rise >= max(FEWEST * FEWEST, 16 * before) and is_first and now >= state[_NEXT_CROWD]:
            first, end, rise = _steepest(samples, back, k, ahead, length)
            state[_NEXT_CROWD] = samples[first] + length
            n_firing = _first_ticks(samples, channels, first, end, per_ms, room)
            earlier, n_agree = _repeated(samples[first], n_firing, rise, state, recent, room)
            if n_agree:
                repeats[n_repeats, 0], repeats[n_repeats, 1], repeats[n_repeats, 2] = samples[first], earlier, n_agree
                n_repeats += 1
    return n_flashes, n_repeats


@subkernel
def _steepest(samples: Array, back: int, start: int, ahead: int, length: float) -> tuple[int, int, int]:
    """The first spike, end and rise of the crowd that rises most, among those that begin within `length`."""
    first, end, most = start, ahead, 0
    for k in range(start, ahead):
        while samples[k] - samples[back] > length:
            back += 1
        while ahead < samples.size and samples[ahead] - samples[k] < length:
            ahead += 1
        rise = (ahead - k) - (k - back)
        if rise > most:
            first, end, most = k, ahead, rise
    return first, end, most


@subkernel
def _first_ticks(samples: Array, channels: Array, first: int, end: int, per_ms: float, room: Room) -> int:
    """Note in `room` each channel's first tick among these spikes and the channels that have one, and count those."""
    (own, firing, _), n_firing = room, 0
    for channel in range(own.size):
        own[channel] = 0
    for k in range(first, end):
        if not own[channels[k]]:
            own[channels[k]] = 1 + int((samples[k] - samples[first]) / (per_ms * _TICK_MS))
            firing[n_firing] = channels[k]
            n_firing += 1
    return n_firing


@subkernel
def _repeated(sample: int, n_firing: int, rise: int, state: Array, recent: Array, room: Room) -> tuple[int, int]:
    """The sample of the latest crowd that the one in `room` repeats, and on how many channels, or 0.

    It then joins `recent`.
    """
    own, firing, shifts = room
    if n_firing < FEWEST:
        return 0, 0
    # An artefact that rings makes each electrode fire several times, but its first spikes repeat all the more closely.
    loosely, closely = max(FEWEST, rise / 2), max(2 * FEWEST, 0.7 * n_firing)
    earlier = n_agree = 0
    for crowd in range(state[_N_CROWDS] - 1, max(state[_N_CROWDS] - MEMORY, 0) - 1, -1):
        others, n_shared = recent[crowd % MEMORY], 0
        for k in range(n_firing):
            n_shared += others[firing[k]] != 0
        if n_shared < min(loosely, closely):
            continue
        for k in range(shifts.size):
            shifts[k] = 0
        for k in range(n_firing):
            other = others[firing[k]]
            shifts[_N_TICKS + own[firing[k]] - other] += other != 0
        n_loose = n_close = 0
        for k in range(shifts.size):
            n_loose += shifts[k] - (shifts[k - _LOOSE_TICKS] if k >= _LOOSE_TICKS else 0)
            n_close += shifts[k] - (shifts[k - _CLOSE_TICKS] if k >= _CLOSE_TICKS else 0)
            if n_loose >= loosely or n_close >= closely:
                earlier, n_agree = state[_TIMES + crowd % MEMORY], max(n_agree, n_loose)
        if n_agree:
            break
    for channel in range(own.size):
        recent[state[_N_CROWDS] % MEMORY, channel] = own[channel]
    state[_TIMES + state[_N_CROWDS] % MEMORY] = sample
    state[_N_CROWDS] += 1
    return earlier, n_agree


@bare_kernel
def note_first_spikes(samples: Array, channels: Array, since: int, per_ms: float, first_ms: Array) -> None:
    for k in range(samples.size - 1, -1, -1):
        first_ms[np.uint32(channels[k])] = (samples[k] - since) / per_ms


def largest_family(first_ms: Array) -> tuple[Array, Array]:
    """Which of these crowds are most alike, and their first spikes on one clock. A row has NaN for a silent channel."""
    n = len(first_ms)
    family, shifts = np.zeros(n, bool), np.zeros(n)
    for model in range(0, n, max(n // _MODELS, 1)):
        firing = np.flatnonzero(np.isfinite(first_ms[model]))
        firing = firing[:: firing.size // _COMPARED + 1]
        apart = first_ms[:, firing] - first_ms[model, firing]
        offsets = column_medians(apart.T)
        alike = np.sum(np.abs(apart - offsets[:, None]) <= NEAR_MS, axis=1) >= max(FEWEST - 2, firing.size / 3)
        alike[model] = True
        if alike.sum() > family.sum():
            family, shifts = alike, offsets
    return family, first_ms[family] - shifts[family, None]


def column_medians(values: Array) -> Array:
    """NaN is passed over, and with no warning where there is nothing else."""
    ordered = np.sort(np.vstack([values, np.full(values.shape[1], np.nan)]), axis=0)
    n, columns = np.isfinite(values).sum(axis=0), np.arange(values.shape[1])
    return (ordered[(n - 1) // 2, columns] + ordered[n // 2, columns]) / 2
