"""From raw samples to each channel's noise, and its extreme value in every slot of half a millisecond.

The band-pass is a short moving average less a baseline about the same centre. The baseline is a blend of two long
averages that follows slow waves and hum up to their third derivative. Unlike a recursive filter this cannot ring,
shifts no peak, and soon forgets a fault. It sees only samples that have arrived, so its output is 3 ms late.

All work is done in steps of fixed length, so the way the input was cut into blocks leaves no trace.
"""

from typing import NamedTuple

import numpy as np

from streamconn.detection._geometry import Geometry
from streamconn.support import (
    LANES,
    Array,
    Ints,
    Singles,
    aligned_zeros,
    fast_kernel,
    first_lanes,
    load,
    prefetch,
    spread,
    store,
    subkernel,
    view,
    where,
)

SLOT_MS = 0.5
SLOTS = 20  # In a step.
KEPT = 64  # Slots. A step is judged between the one before and the one after, and a power of two wraps fastest.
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
    still: Singles  # The latest slots in a row in which the input held one value.
    flat: Array  # Bit k says that the input was flat k steps ago.
    weight: Singles  # In the reference: 1, or 0 if flat.
    filtered: Singles  # The latest slot's frames, before the reference.
    total: Singles  # Of clipped sizes in this step.
    noise: Singles  # A deviation. The columns are followed by each well's reference.
    age: Array  # Steps from which the noise was learnt.
    loud: Array  # The latest steps in a row that were far above it.
    typical: Singles  # The noise in each well.
    extremes: Array
    references: Singles  # Each well's, in the latest slot's frames.
    common: Singles  # The size of each well's reference.


class Design(NamedTuple):
    short: int  # Frames in the short average.
    flat_slots: int
    sign: int
    floor: float  # Of the noise.


class Filter:
    """What `filter_frames` works on. A step is complete whenever frames have filled the `room`."""

    def __init__(self, geometry: Geometry, rate_hz: float, upward: bool) -> None:
        self.slot = max(1, round(SLOT_MS * rate_hz / 1000))
        self.step = SLOTS * self.slot
        self.delay = DELAY * self.slot
        self.n_frames = self.n_missing = 0
        flat_slots = max(-(-FLAT_FRAMES // self.slot), round(FLAT_MS / SLOT_MS))
        self.design = Design(max(1, round(SHORT_MS * rate_hz / 1000)), flat_slots, -1 if upward else 1, 0.0)
        self.watch(np.empty(0, np.int64))
        n, n_wells = geometry.channels.size, geometry.crowd.size
        self.signal = Signal(
            raw=_rows(self.delay + 2 * self.slot, n, np.float32),
            sums=_rows(2 * DELAY + 1, n, np.float32),
            slope=_rows(1, n, np.float32)[0],
            still=_rows(1, n, np.float32)[0],
            flat=_rows(1, n, np.int32)[0, :n],
            weight=_rows(1, n, np.float32)[0, :n],
            filtered=_rows(self.slot, n, np.float32),
            total=_rows(1, n + n_wells, np.float32)[0],
            noise=_rows(1, n + n_wells, np.float32)[0],
            age=aligned_zeros(n + n_wells, np.int64),
            loud=np.zeros(n + n_wells, np.int64),
            typical=np.full(n_wells, HUGE, np.float32),
            extremes=_rows(KEPT, n, np.int32),
            references=np.zeros((n_wells, self.slot), np.float32),
            common=np.zeros((KEPT, n_wells), np.float32),
        )
        self.signal.noise[:] = HUGE

    def watch(self, columns: Ints) -> None:
        """After each step, `traces` holds these columns' filtered and referenced frames."""
        self.watched, self.traces = columns, np.zeros((self.step, columns.size), np.float32)

    @property
    def n_steps(self) -> int:
        return self.n_frames // self.step

    @property
    def room(self) -> int:
        return self.step - self.n_frames % self.step

    def begin(self, frame: Array) -> None:
        """The first frame is taken off all others, in the input's own precision, which float32 may lack."""
        self.offsets = aligned_zeros(frame.size, np.result_type(frame, np.float32))
        self.offsets[:] = np.nan_to_num(frame, posinf=0, neginf=0)
        self._dtype, self.design = frame.dtype, self.design._replace(floor=MIN_COUNTS * (frame.dtype.kind in "iu"))

    def padding(self) -> Array:
        """The latest frames over and over, to fill the room. Constant padding would pass for a dead input."""
        earlier = self.signal.raw.take(self.n_frames + np.arange(self.room), axis=0, mode="wrap")
        return np.asarray(self.design.sign * earlier[:, : self.offsets.size] + self.offsets).astype(self._dtype)


def _rows(n_rows: int, n_columns: int, dtype: type) -> Array:
    """Zeros in rows of whole lanes. They start an odd number of cache lines apart, so as not to evict each other."""
    return aligned_zeros((n_rows, -(-n_columns // LANES) * LANES + 16), dtype)


@subkernel
def filter_frames(
    block: Array, frame: int, offsets: Array, design: Design, signal: Signal, geometry: Geometry,
    watched: Ints, traces: Singles,
) -> int:  # fmt: skip
    """Filter each slot once it is whole, while it is still in the cache. Returns how many samples were missing."""
    y, references, bounds = signal.filtered, signal.references, geometry.bounds
    (short, flat_slots, sign, floor), slot, n_missing = design, len(y), 0
    for t in range(len(block)):
        n_missing += _load(block, t, offsets, sign, signal.raw, frame + t)
        s, within = divmod(frame + t, slot)
        if within < slot - 1:
            continue
        if s % SLOTS == 0:
            _begin_step(signal.raw, signal.sums, s, slot, short, signal.slope, y[slot - 1], signal.flat)
        _take_slot(signal.raw, signal.sums, s, slot, flat_slots, signal.still, signal.flat, signal.weight)
        _filter_slot(signal.raw, signal.sums, s, short, signal.slope, y)
        for well in range(bounds.size - 1):
            low, high = bounds[well], bounds[well + 1]
            outlier = np.float32(OUTLIER * signal.typical[well] * geometry.referenced[well])
            _find_references(y, signal.weight, np.uint64(low), np.uint64(high), outlier, references[well])
            _note_extremes(
                y, references[well], low, high, signal.noise, signal.total, signal.extremes[s % KEPT], block[t + 1 :]
            )
            own, largest = signal.flat.size + well, np.float32(0)
            for k in range(slot):
                largest = max(largest, abs(references[well, k]))
                if k % NOISE_EVERY == 0:
                    signal.total[own] += min(abs(references[well, k]), np.float32(CLIP) * signal.noise[own])
            signal.common[s % KEPT, well] = largest
        for w in range(watched.size):
            for k in range(slot):
                traces[s % SLOTS * slot + k, w] = y[k, watched[w]] - references[geometry.wells[watched[w]], k]
        if s % SLOTS == SLOTS - 1:
            _learn_noise(signal, bounds, SLOTS * -(-slot // NOISE_EVERY), floor)
    return n_missing


@subkernel
def _load(block: Array, t: int, offsets: Array, sign: int, raw: Singles, frame: int) -> int:
    """A sample that is no number repeats the one before, so a long stretch of them is flat. Returns their count."""
    n_missing, n, row, is_sound = 0, block.shape[1], frame % len(raw), True
    for c in range(n):
        value = np.float32(sign) * np.float32(block[np.uint64(t), c] - offsets[c])
        raw[np.uint64(row), c] = value
        is_sound &= bool(abs(value) < np.float32(HUGE))
    for c in range(0 if is_sound else n):
        if not abs(raw[row, c]) < np.float32(HUGE):
            raw[row, c] = raw[row - 1, c]
            n_missing += 1
    return n_missing


@subkernel
def _take_slot(
    raw: Singles, sums: Singles, s: int, slot: int, flat_slots: int, still: Singles, flat: Array, weight: Singles
) -> None:
    """Sum slot `s` of the input, and see whether it has been flat."""
    width, zero = raw.shape[1], spread(np.float32(0))
    before, first, into = (s * slot - 1) % len(raw) * width, s * slot % len(raw) * width, s % len(sums) * width
    for c in range(0, flat.size, LANES):
        total, last, changes = zero, view(load(raw, before + c), np.uint32), spread(np.uint32(0))
        for k in range(slot):
            value = load(raw, first + k * width + c)
            total, changes = total + value, changes | view(value, np.uint32) ^ last
        store(sums, into + c, total)
        n_still = where(changes > 0, zero, load(still, c) + 1)
        flags = where(n_still > flat_slots - 1, load(flat, c) | 1, load(flat, c))
        store(still, c, n_still)
        store(flat, c, flags)
        store(weight, c, where(flags & 0b11 > 0, zero, zero + 1))


@subkernel
def _filter_slot(raw: Singles, sums: Singles, s: int, short: int, slope: Singles, y: Singles) -> None:
    """Fill `y` with the frames that lie DELAY slots before slot `s`, going on from its last row."""
    (slot, width), n = y.shape, len(sums)
    inner, outer = _blend(slot, short)
    into_inner, from_inner = (s - DELAY // 2) % n * width, (s - 3 * DELAY // 2) % n * width
    into_outer, from_outer = s % n * width, (s - 2 * DELAY) % n * width
    first = (s - DELAY) * slot + short // 2
    first_new, first_old = first % len(raw) * width, (first - short) % len(raw) * width
    behind = short % 2 / 2  # An odd average is centred half a frame before the baseline's bend.
    for c in range(0, width - LANES, LANES):
        rise = (load(sums, into_inner + c) - load(sums, from_inner + c)) * inner
        rise = (rise + (load(sums, into_outer + c) - load(sums, from_outer + c)) * outer) * (1 / slot)
        value = load(y, (slot - 1) * width + c) + (rise - load(slope, c)) * behind
        store(slope, c, rise)
        new, old = first_new, first_old
        for k in range(slot):
            value = value + ((load(raw, new + c) - load(raw, old + c)) * (1 / short) - rise)
            store(y, k * width + c, value)
            new = new + width if new + width < raw.size else 0
            old = old + width if old + width < raw.size else 0


@fast_kernel
def _find_references(
    y: Singles, weight: Singles, low: np.uint64, high: np.uint64, outlier: np.float32, references: Singles
) -> None:
    """What a well's columns have in common in each frame. An `outlier` of 0 leaves it without a reference."""
    n_live = np.float32(0)
    for c in range(low, high):
        n_live += weight[c]
    for k in range(len(y)):
        reference = np.float32(0)
        if outlier and n_live >= min(MIN_LIVE, int(high - low)):
            for c in range(low, high):
                reference += weight[c] * min(max(y[k, c], -outlier), outlier)
            reference /= n_live
        if abs(reference) > np.float32(SETTLED) * outlier:
            reference = _huber_mean(y[k], weight, low, high, outlier, reference)
        references[k] = reference


@subkernel
def _note_extremes(
    y: Singles, references: Singles, low: int, high: int, noise: Singles, total: Singles, extremes: Array, coming: Array
) -> None:
    """Keep one well's extremes in this slot, add to its `total`, and meanwhile fetch the `coming` input."""
    slot, width = y.shape
    for c in range(low, high, LANES):
        limit, clipped = load(noise, c) * CLIP, load(total, c)
        lowest = highest = spread(np.float32(0))
        for k in range(slot):
            timed = view(view(load(y, k * width + c) - references[k], np.int32) & SIZE_BITS | k << 1, np.float32)
            lowest, highest = min(lowest, timed), max(highest, timed)
            for byte in (0, 64):  # All of the next slot, if its samples have two bytes. More requests would be dropped.
                prefetch(coming, (2 * (c * slot + k * LANES) + byte) // coming.itemsize)
        for k in range(0, slot, NOISE_EVERY):
            clipped = clipped + min(abs(load(y, k * width + c) - references[k]), limit)
        peak = view(highest * PEAK_WEIGHT, np.int32) & SIZE_BITS | view(highest, np.int32) & FRAME_BITS | IS_PEAK
        extreme = max(view(abs(lowest), np.int32), peak)
        store(total, c, where(first_lanes(high - c), clipped, load(total, c)))
        store(extremes, c, where(first_lanes(high - c), extreme, load(extremes, c)))


@subkernel
def _blend(slot: int, short: int) -> tuple[np.float32, np.float32]:
    """What a sample counts for in each of the baseline's averages, so that it has the short one's second moment."""
    long = DELAY * slot
    share = (4 * long**2 + 2 * slot**2 - short**2) / (3 * long**2)
    return np.float32(share / long), np.float32((1 - share) / (2 * long))


@subkernel
def _begin_step(
    raw: Singles, sums: Singles, s: int, slot: int, short: int, slope: Singles, y: Singles, flat: Array
) -> None:
    """Sum `y` afresh for the frame before slot `s`, so that no rounding piles up."""
    (inner, outer), width = _blend(slot, short), raw.shape[1]
    for c in range(0, flat.size, LANES):
        value = zero = spread(np.float32(0))
        for back in range(1, 2 * DELAY + 1):
            gain = outer + inner * np.float32(DELAY < 2 * back <= 3 * DELAY)
            value = value - load(sums, (s - back) % len(sums) * width + c) * gain
        for back in range(1, short + 1):
            value = value + load(raw, ((s - DELAY) * slot + short // 2 - back) % len(raw) * width + c) * (1 / short)
        store(y, c, value)
        store(slope, c, zero)
        store(flat, c, load(flat, c) * 2)


@subkernel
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


@subkernel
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
