"""The compiled loops that `_stimulus.py` searches with. A crowd is a sudden rise in a well's firing."""

import numpy as np

from streamconn.support import Array, kernel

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


@kernel
def scan_crowds(
    samples: Array, channels: Array, start: int, stop: int, per_ms: float, state: Array, recent: Array
) -> tuple[Array, Array]:
    """Flashes as rows of (first spike, end, channels), and repeats as (sample, earlier sample, channels).

    Only moments in [start, stop) are judged. `state` holds the samples from which the next flash and the next crowd
    may begin, the number of crowds so far, and the samples of the latest MEMORY. `recent` has each channel's first
    tick in those, counted from 1.
    """
    flashes, repeats = [(0, 0, 0)], [(0, 0, 0)]  # These first entries only tell numba the types.
    length, back, ahead = CROWD_MS * per_ms, 0, 0
    for k in range(np.searchsorted(samples, start), np.searchsorted(samples, stop)):
        now = samples[k]
        if k and samples[k - 1] == now:
            continue
        while now - samples[back] > length:
            back += 1
        while ahead < samples.size and samples[ahead] - now < length:
            ahead += 1
        before = k - back
        soon = k + _FLASH_CHANNELS + before
        if soon <= samples.size and samples[soon - 1] - now < per_ms and now >= state[_NEXT_FLASH]:
            while soon < samples.size and samples[soon] - now < per_ms:
                soon += 1
            n_channels = np.unique(channels[k:soon]).size
            state[_NEXT_FLASH] = now + _TICK_MS * per_ms
            later = ahead - np.searchsorted(samples, now + length / 2)
            if n_channels >= _FLASH_CHANNELS + max(before, later):
                flashes.append((k, soon, n_channels))
        rise = ahead - k - before
        if rise >= max(FEWEST, 4 * np.sqrt(before)) and now >= state[_NEXT_CROWD]:
            first, end, rise = _steepest(samples, back, k, ahead, length)
            state[_NEXT_CROWD] = samples[first] + length
            earlier, n_agree = _repeated(samples[first:end], channels[first:end], rise, per_ms, state, recent)
            if n_agree:
                repeats.append((samples[first], earlier, n_agree))
    return np.array(flashes)[1:], np.array(repeats)[1:]


@kernel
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


@kernel
def _repeated(
    samples: Array, channels: Array, rise: int, per_ms: float, state: Array, recent: Array
) -> tuple[int, int]:
    """The sample of the latest crowd that this one repeats, and on how many channels, or 0. It joins `recent`."""
    own = np.zeros(recent.shape[1], np.int8)
    firing, n_firing = np.empty(samples.size, np.int64), 0
    for k in range(samples.size):
        if not own[channels[k]]:
            own[channels[k]] = 1 + int((samples[k] - samples[0]) / (per_ms * _TICK_MS))
            firing[n_firing] = channels[k]
            n_firing += 1
    if n_firing < FEWEST:
        return 0, 0
    # An artefact that rings makes each electrode fire several times, but its first spikes repeat all the more closely.
    loosely, closely = max(FEWEST, rise / 2), max(2 * FEWEST, 0.7 * n_firing)
    shifts, earlier, n_agree = np.empty(2 * _N_TICKS + _LOOSE_TICKS, np.int64), 0, 0
    for crowd in range(state[_N_CROWDS] - 1, max(state[_N_CROWDS] - MEMORY, 0) - 1, -1):
        shifts[:], other = 0, recent[crowd % MEMORY]
        for channel in firing[:n_firing]:
            if other[channel]:
                shifts[_N_TICKS + own[channel] - other[channel]] += 1
        n_loose = n_close = 0
        for k in range(shifts.size):
            n_loose += shifts[k] - (shifts[k - _LOOSE_TICKS] if k >= _LOOSE_TICKS else 0)
            n_close += shifts[k] - (shifts[k - _CLOSE_TICKS] if k >= _CLOSE_TICKS else 0)
            if n_loose >= loosely or n_close >= closely:
                earlier, n_agree = state[_TIMES + crowd % MEMORY], max(n_agree, n_loose)
        if n_agree:
            break
    recent[state[_N_CROWDS] % MEMORY], state[_TIMES + state[_N_CROWDS] % MEMORY] = own, samples[0]
    state[_N_CROWDS] += 1
    return earlier, n_agree


@kernel
def largest_family(first_ms: Array) -> tuple[Array, Array]:
    """Which of these crowds are most alike, and their first spikes on one clock. A row has NaN for a silent channel."""
    n = len(first_ms)
    family, shifts = np.zeros(n, np.bool_), np.zeros(n)
    for model in range(0, n, max(n // _MODELS, 1)):
        firing = np.flatnonzero(np.isfinite(first_ms[model]))
        firing = firing[:: firing.size // _COMPARED + 1]
        alike, offsets = np.zeros(n, np.bool_), np.zeros(n)
        for k in range(n):
            apart = first_ms[k][firing] - first_ms[model][firing]
            offsets[k] = np.nanmedian(apart)
            alike[k] = np.sum(np.abs(apart - offsets[k]) <= NEAR_MS) >= max(FEWEST - 2, firing.size / 3)
        alike[model] = True
        if alike.sum() > family.sum():
            family, shifts = alike, offsets
    return family, (first_ms - shifts.reshape(-1, 1))[family]


@kernel
def column_medians(values: Array) -> Array:
    """NaN is passed over, and with no warning where there is nothing else."""
    return np.array([np.nanmedian(values[:, k]) for k in range(values.shape[1])])
