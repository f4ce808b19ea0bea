"""From raw samples to each channel's noise, and its extreme value in every slot of half a millisecond.

The band-pass is a short moving average less a baseline about the same centre. The baseline is a blend of two long
averages that follows slow waves and hum up to their third derivative. Unlike a recursive filter this cannot ring,
shifts no peak, and soon forgets a fault. It sees only samples that have arrived, so its output is 3 ms late.

All work is done in steps of fixed length, so the way the input was cut into blocks leaves no trace.
"""

from typing import NamedTuple

import numpy as np

from streamconn.detection._geometry import Geometry
from streamconn.support import Array, Ints, Singles, fast_kernel, kernel

SLOT_MS = 0.5
SLOTS = 20  # In a step.
KEPT = 3 * SLOTS  # A step is judged between the one before and the one after.
SHORT_MS = 0.2
DELAY = 6  # Slots. The baseline's averages are once and twice as long.
FLAT_MS, FLAT_FRAMES = 1.0, 16  # An input that holds one value for the longer of these is dead, or at a rail.
PEAK_WEIGHT = 2 / 3  # What a peak counts for beside a trough, so that a spike with both is timed by its trough.
WARM_STEPS = 10  # Of signal, before the noise is known.
NOISE_STEPS = 200  # The noise's time constant.
LOUD_STEPS = 100  # No burst stays loud for so long without a pause: the noise has risen, and is learnt afresh.
NOISE_EVERY = 3  # Frames. Those in between say little that is new.
CLIP, CLIPPED_MEAN = 1.5, 0.7393  # The mean of min(|y|, 1.5) for noise of deviation 1. Spikes hardly move it.
MIN_COUNTS = 0.3  # Whole numbers resolve no less noise than this.
HUGE = 1e18  # Beyond any sample, in any unit. It is the noise until that is known.
MIN_LIVE = 8  # A well goes without its reference while faults leave it fewer channels.
OUTLIER = 2.5  # Deviations beyond which a channel counts ever less in the reference.
SETTLED = 0.2  # The share of that by which the reference may still move when its search ends.

# An extreme is kept as the bits of its weighted size, the lowest of which give way to its frame in the slot and its
# sign. One integer maximum then finds all three, across channels at once.
IS_PEAK, FRAME_BITS, SIZE_BITS = 1, 0xFE, -0x100


class Signal(NamedTuple):
    """The state of all columns. `extremes` and `common` are rings of KEPT slots."""

    raw: Singles  # A ring of frames, less each column's first sample.
    sums: Singles  # A ring of its sums over slots.
    slope: Singles  # The baseline's rise in a frame. Within a slot it is a straight line.
    flat: Array  # Bit k says that the input was flat k steps ago.
    weight: Singles  # In the reference: 1, or 0 if flat.
    filtered: Singles  # The latest frame, before the reference.
    total: Singles  # Of clipped sizes in this step.
    noise: Singles  # A deviation. The columns are followed by each well's reference.
    age: Array  # Steps from which the noise was learnt.
    loud: Array  # The latest steps in a row that were far above it.
    typical: Singles  # The noise in each well.
    extremes: Array
    common: Singles  # The size of each well's reference.


class Filter:
    """Give it frames with `load` until there is no `room`, and then call `advance`."""

    def __init__(self, geometry: Geometry, rate_hz: float, upward: bool) -> None:
        self.slot = max(1, round(SLOT_MS * rate_hz / 1000))
        self.step = SLOTS * self.slot
        self.delay = DELAY * self.slot
        self._short, self._sign = max(1, round(SHORT_MS * rate_hz / 1000)), -1 if upward else 1
        self.n_frames = self.n_steps = self.n_missing = 0
        self._geometry = geometry
        self._flat_frames = max(FLAT_FRAMES, round(FLAT_MS * rate_hz / 1000))
        self._offsets: Array | None = None
        self._floor = 0.0
        self.watch(np.empty(0, np.int64))
        n, n_wells = geometry.channels.size, geometry.crowd.size
        self.signal = Signal(
            raw=_rows(self.step + self.delay + self._flat_frames, n, np.float32),
            sums=_rows(SLOTS + 2 * DELAY, n, np.float32),
            slope=_rows(1, n, np.float32)[0],
            flat=np.zeros(n, np.uint8),
            weight=_rows(1, n, np.float32)[0, :n],
            filtered=_rows(1, n, np.float32)[0, :n],
            total=_rows(1, n + n_wells, np.float32)[0],
            noise=_rows(1, n + n_wells, np.float32)[0],
            age=np.zeros(n + n_wells, np.int64),
            loud=np.zeros(n + n_wells, np.int64),
            typical=np.full(n_wells, HUGE, np.float32),
            extremes=_rows(KEPT, n, np.int32),
            common=np.zeros((KEPT, n_wells), np.float32),
        )
        self.signal.noise[:] = HUGE

    def watch(self, columns: Ints) -> None:
        """After each step, `traces` holds these columns' filtered and referenced frames."""
        self._watched, self.traces = columns, np.zeros((self.step, columns.size), np.float32)

    @property
    def room(self) -> int:
        return (self.n_steps + 1) * self.step - self.n_frames

    def load(self, block: Array) -> None:
        """Take at most `room` frames."""
        if self._offsets is None:  # Taken off in the input's own precision, which float32 may lack.
            self._offsets = np.nan_to_num(block[0].astype(np.result_type(block, np.float32)), posinf=0, neginf=0)
            self._dtype, self._floor = block.dtype, MIN_COUNTS if block.dtype.kind in "iu" else 0.0
        block = block.view()
        block.flags.writeable = False  # Or numba would compile for both kinds.
        raw, sums = self.signal.raw, self.signal.sums
        self.n_missing += _load(block, self._offsets, self._sign, raw, sums, self.n_frames, self.slot)
        self.n_frames += len(block)

    def pad(self) -> None:
        """Fill the room with the frames of a step earlier. Constant padding would pass for a dead input."""
        assert self._offsets is not None
        rows = np.arange(self.n_frames, self.n_frames + self.room) - self.step
        earlier = self.signal.raw.take(rows, axis=0, mode="wrap")[:, : self._offsets.size]
        self.load((self._sign * earlier + self._offsets).astype(self._dtype))

    def advance(self) -> None:
        """Filter the step that has been loaded."""
        _find_flat(self.signal.raw, self.n_frames, self.step, self._flat_frames, self.signal.flat, self.signal.weight)
        _advance(
            self.signal, self._geometry, self.n_steps, self.slot, self._short, self._floor, self._watched, self.traces
        )
        self.n_steps += 1


def _rows(n_rows: int, n_columns: int, dtype: type) -> Array:
    """Zeros whose rows start on cache lines, an odd number apart so that they do not evict each other."""
    width = 16 * (-(-n_columns // 16) | 1)
    memory: Array = np.zeros(n_rows * width + 16, dtype)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + n_rows * width].reshape(n_rows, width)


@kernel
def _load(block: Array, offsets: Array, sign: int, raw: Singles, sums: Singles, frame: int, slot: int) -> int:
    """A sample that is no number repeats the one before, so a long stretch of them is flat. Returns their count."""
    n_missing, n = 0, block.shape[1]
    for t in range(len(block)):
        row, is_sound = (frame + t) % len(raw), True
        for c in range(n):
            value = np.float32(sign) * np.float32(block[t, c] - offsets[c])
            raw[np.uint64(row), c] = value
            is_sound &= bool(abs(value) < np.float32(HUGE))
        for c in range(0 if is_sound else n):
            if not abs(raw[row, c]) < np.float32(HUGE):
                raw[row, c] = raw[row - 1, c]
                n_missing += 1
        into, kept = np.uint64((frame + t) // slot % len(sums)), np.float32((frame + t) % slot > 0)
        for c in range(n):
            sums[into, c] = kept * sums[into, c] + raw[np.uint64(row), c]
    return n_missing


@kernel
def _find_flat(raw: Singles, stop: int, step: int, n_frames: int, flat: Array, weight: Singles) -> None:
    """Look at stretches of `n_frames`, end to end. Nearly always three of their frames settle it."""
    n = len(raw)
    for c in range(flat.size):
        flat[c] <<= 1
    for last in range(stop - 1, stop - 1 - step, -n_frames):
        end, middle, start = (
            np.uint64(last % n),
            np.uint64((last - n_frames // 2) % n),
            np.uint64((last - n_frames) % n),
        )
        n_alike = np.int32(0)
        for c in range(flat.size):
            n_alike = np.int32(n_alike + ((raw[end, c] == raw[start, c]) & (raw[end, c] == raw[middle, c])))
        for c in range(flat.size if n_alike else 0):
            if (raw[end, c] == raw[start, c]) & (raw[end, c] == raw[middle, c]) & (flat[c] & 1 == 0):
                back = 1
                while back < n_frames and raw[(last - back) % n, c] == raw[end, c]:
                    back += 1
                flat[c] |= back == n_frames
    for c in range(flat.size):
        weight[c] = flat[c] & 0b11 == 0


@fast_kernel
def _advance(
    signal: Signal, geometry: Geometry, step: int, slot: int, short: int, floor: float, watched: Ints, traces: Singles
) -> None:
    """A frame's work is written out here, because a call would cost as much as a hundred channels."""
    raw, y, slope, weight, noise = signal.raw, signal.filtered, signal.slope, signal.weight, signal.noise
    extremes, common, total, bounds = signal.extremes, signal.common, signal.total, geometry.bounds
    n, n_wells, gain = weight.size, bounds.size - 1, np.float32(1 / short)
    references, counts = np.zeros(n_wells, np.float32), np.zeros(n_wells, np.float32)
    outliers = np.zeros(n_wells, np.float32)  # 0 leaves a well without a reference.
    for well in range(n_wells):
        counts[well] = weight[bounds[well] : bounds[well + 1]].sum()
        if geometry.referenced[well] and counts[well] >= min(MIN_LIVE, bounds[well + 1] - bounds[well]):
            outliers[well] = OUTLIER * signal.typical[well]
    _begin_step(raw, signal.sums, step * SLOTS, slot, short, slope, y)
    for s in range(step * SLOTS, (step + 1) * SLOTS):
        row, first = np.uint64(s % KEPT), (s - DELAY) * slot + short // 2
        _begin_slot(signal.sums, s, slot, short, slope, y)
        for c in range(n):
            extremes[row, c] = 0
        for frame in range(slot):
            new, old = np.uint64((first + frame) % len(raw)), np.uint64((first + frame - short) % len(raw))
            for well in range(n_wells):
                low, high = np.uint64(bounds[well]), np.uint64(bounds[well + 1])
                reference, outlier = np.float32(0), outliers[well]
                for c in range(low, high):
                    y[c] += gain * (raw[new, c] - raw[old, c]) - slope[c]
                    reference += weight[c] * min(max(y[c], -outlier), outlier)
                reference /= max(counts[well], np.float32(1))
                if abs(reference) > np.float32(SETTLED) * outlier:
                    reference = _huber_mean(y, weight, low, high, outlier, reference)
                references[well] = reference
                common[row, well] = max(common[row, well] * np.float32(frame > 0), abs(reference))
                for c in range(low, high):
                    value = y[c] - reference
                    size = abs(max(-value, np.float32(PEAK_WEIGHT) * value))
                    key = np.int32(np.float32(size).view(np.int32) & SIZE_BITS | frame << 1 | (value > 0))
                    extremes[row, c] = max(extremes[row, c], key)
                if frame % NOISE_EVERY == 0:
                    total[n + well] += min(abs(reference), np.float32(CLIP) * noise[n + well])
                    for c in range(low, high):
                        total[c] += min(abs(y[c] - reference), np.float32(CLIP) * noise[c])
            for k in range(watched.size):
                traces[s % SLOTS * slot + frame, k] = y[watched[k]] - references[geometry.wells[watched[k]]]
    _learn_noise(signal, bounds, SLOTS * -(-slot // NOISE_EVERY), floor)


@kernel
def _blend(slot: int, short: int) -> tuple[np.float32, np.float32]:
    """What a sample counts for in each of the baseline's averages, so that it has the short one's second moment."""
    long = DELAY * slot
    share = (4 * long**2 + 2 * slot**2 - short**2) / (3 * long**2)
    return np.float32(share / long), np.float32((1 - share) / (2 * long))


@fast_kernel
def _begin_step(raw: Singles, sums: Singles, s: int, slot: int, short: int, slope: Singles, y: Singles) -> None:
    """Sum `y` afresh for the frame before slot `s`, so that no rounding piles up."""
    inner, outer = _blend(slot, short)
    y[:], slope[:] = 0, 0
    for back in range(1, 2 * DELAY + 1):
        row, gain = np.uint64((s - back) % len(sums)), outer + inner * np.float32(DELAY < 2 * back <= 3 * DELAY)
        for c in range(y.size):
            y[c] -= gain * sums[row, c]
    for back in range(1, short + 1):
        row, gain = np.uint64(((s - DELAY) * slot + short // 2 - back) % len(raw)), np.float32(1 / short)
        for c in range(y.size):
            y[c] += gain * raw[row, c]


@fast_kernel
def _begin_slot(sums: Singles, s: int, slot: int, short: int, slope: Singles, y: Singles) -> None:
    inner, outer = _blend(slot, short)
    n, per_frame = len(sums), np.float32(1 / slot)
    into_inner, from_inner = np.uint64((s - DELAY // 2) % n), np.uint64((s - 3 * DELAY // 2) % n)
    into_outer, from_outer = np.uint64(s % n), np.uint64((s - 2 * DELAY) % n)
    behind = np.float32(short % 2 / 2)  # An odd average is centred half a frame before the baseline's bend.
    for c in range(y.size):
        rise = inner * (sums[into_inner, c] - sums[from_inner, c]) + outer * (sums[into_outer, c] - sums[from_outer, c])
        y[c] += behind * (per_frame * rise - slope[c])
        slope[c] = per_frame * rise


@fast_kernel
def _huber_mean(
    y: Singles, weight: Singles, low: np.uint64, high: np.uint64, outlier: np.float32, centre: np.float32
) -> np.float32:
    """Like a median, it does not copy one channel's spike to the others, and it costs far less."""
    for _ in range(20):
        pull = mass = np.float32(0)
        for c in range(low, high):
            share = weight[c] / max(abs(y[c] - centre), outlier)
            pull += share * (y[c] - centre)
            mass += share
        centre += pull / mass
        if abs(pull) < np.float32(SETTLED) * outlier * mass:
            break
    return centre


@kernel
def _learn_noise(signal: Signal, bounds: Ints, n_frames: int, floor: float) -> None:
    noise, age, n = signal.noise, signal.age, signal.flat.size
    for c in range(age.size):
        seen = signal.total[c] / (n_frames * CLIPPED_MEAN)
        signal.total[c] = 0
        if seen > 0 and (c >= n or signal.weight[c]):
            age[c] += 1
            signal.loud[c] = signal.loud[c] + 1 if seen > 1.5 * noise[c] else 0
            mean = seen + (noise[c] - seen) * (1 - max(2 / (age[c] + 1), 1 / NOISE_STEPS)) if age[c] > 1 else seen
            # Spikes only ever add, so a step that is far quieter shows that the noise itself has fallen.
            noise[c] = max(min(mean, 2 * seen), floor, 1 / HUGE)
            if signal.loud[c] > LOUD_STEPS:
                noise[c], age[c] = HUGE, 0
    for well in range(bounds.size - 1):
        logs, count = 0.0, 0
        for c in range(bounds[well], bounds[well + 1], 1 + (bounds[well + 1] - bounds[well]) // 64):
            if age[c]:
                logs, count = logs + np.log(noise[c]), count + 1
        if count:
            signal.typical[well] = np.exp(logs / count)
