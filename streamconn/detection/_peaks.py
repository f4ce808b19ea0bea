"""Which extremes are spikes: one for each neuron's firing, whatever its shape and however many electrodes hear it."""

import numpy as np

from streamconn.detection._filter import (
    FRAME_BITS,
    IS_PEAK,
    KEPT,
    PEAK_WEIGHT,
    SIZE_BITS,
    SLOT_MS,
    SLOTS,
    WARM_STEPS,
    Design,
    Signal,
    filter_frames,
)
from streamconn.detection._geometry import Geometry
from streamconn.support import (
    LANES,
    Array,
    Ints,
    Singles,
    aligned_zeros,
    bare_kernel,
    load,
    spread,
    store,
    subkernel,
    view,
    where,
)

TOGETHER_MS = 0.5  # Neighbours hear a spike within this time.
# But two troughs are two spikes if they are not at once, and those between have under this share of the lesser.
AT_ONCE_MS, VALLEY = 0.13, 0.5
ONE_PHASE_MS = 1.0  # On one electrode, extremes this close are one spike,
ALL_PHASES_MS = 2.5  # and so are a trough and a peak this close.
SHADOW, SHADOW_MS = 0.4, 6.0  # A spike adds, in squares, a fading share of its size to its electrode's threshold.
# An oscillation or a spell of noise has no quiet slots. So a spike must be CREST times as large as some of the extremes
# around it, and as half of them once its channel has been loud for longer than the fastest bursts last.
CREST, SPELL_STEPS = 3.0, 5
JOLT = 10.0  # Deviations by which a well's reference must jump to show a stimulus.
STIMULUS, FLAT = 1, 2
MASKED = 2**31 - 1  # As a limit, which no extreme passes.
Room = tuple[Array, Array, Ints, Ints]


def room_to_pick(n_columns: int, slot: int) -> Room:
    """Each column's limit, as extremes are kept, and a bit for each slot that passes it; then a well's crossings in
    each frame, and its large extremes in each slot."""
    limits, slots_over = (aligned_zeros(n_columns, np.int32) for _ in range(2))
    return limits, slots_over, np.empty(SLOTS * slot + 2, np.int64), np.empty(SLOTS, np.int64)


@bare_kernel
def scan(
    block: Array, frame: int, offsets: Array, design: Design, signal: Signal, geometry: Geometry, watched: Ints,
    traces: Singles, threshold: float, found: Ints, faults: Array, masked: Ints, room: Room,
) -> tuple[int, int, int, bool]:  # fmt: skip
    """Filter and judge step after step, until one has faults or traces for the caller, or `found` could fill up.

    Returns how many frames were taken, samples were missing and spikes were found, and whether there are faults.
    """
    step, n_taken, n_missing, n_found, is_faulty = len(traces), 0, 0, 0, False
    while n_taken < len(block) and not is_faulty and n_found + SLOTS * masked.size <= len(found):
        part = block[n_taken : n_taken + step - (frame + n_taken) % step]
        n_missing += filter_frames(part, frame + n_taken, offsets, design, signal, geometry, watched, traces)
        n_taken += len(part)
        n_steps, within = divmod(frame + n_taken, step)
        if within == 0 and n_steps - 2 >= WARM_STEPS:
            n_more, is_faulty = _pick(signal, geometry, n_steps - 2, threshold, found[n_found:], faults, masked, room)
            n_found += n_more
        if watched.size:
            break
    return n_taken, n_missing, n_found, is_faulty


@subkernel
def _pick(
    signal: Signal,
    geometry: Geometry,
    step: int,
    threshold: float,
    found: Ints,
    faults: Array,
    masked: Ints,
    room: Room,
) -> tuple[int, bool]:
    """Judge a step once the next is filtered. Returns how many (frame, column) are in `found`, and whether any
    (well, slot) has one of the `faults`. Adds 1 to `masked` for each column that cannot be judged."""
    extremes, bounds, n, slot = signal.extremes, geometry.bounds, masked.size, len(signal.filtered)
    limits, slots_over, crossings, n_large = room
    for c in range(0, n, LANES):
        over, none = spread(np.int32(0)), spread(np.int32(MASKED))
        limit = where(load(signal.age, c) > WARM_STEPS - 1, view(load(signal.noise, c) * threshold, np.int32), none)
        limit = where(load(signal.flat, c) & 0b111 > 0, none, limit)
        for k in range(SLOTS):
            over = where(load(extremes, (step * SLOTS + k) % KEPT * extremes.shape[1] + c) > limit, over | 1 << k, over)
        store(limits, c, limit)
        store(slots_over, c, over)
    n_found, is_faulty = 0, False
    for well in range(bounds.size - 1):
        n_live, crossings[:], n_large[:] = 0, 0, 0
        for column in range(np.uint64(bounds[well]), np.uint64(bounds[well + 1])):
            n_live += limits[column] != MASKED
            masked[column] += limits[column] == MASKED
        for c in range(max(bounds[well], 0), bounds[well + 1]):  # Known to be positive, an index is quicker.
            if not slots_over[c]:
                continue
            for s in range(step * SLOTS, (step + 1) * SLOTS):
                if not slots_over[c] & 1 << (s - step * SLOTS):
                    continue
                key = extremes[s % KEPT, c]
                n_large[s % SLOTS] += _size(key) > 2 * _size(limits[c])
                if key <= extremes[(s - 1) % KEPT, c] or key < extremes[(s + 1) % KEPT, c]:
                    continue
                crossings[s % SLOTS * slot + _frame(key) + 1] += 1
                if not _is_nearest(extremes, geometry, limits, s, c, slot):
                    continue
                # A spike that is large enough to move the reference shows, upside down, on every other channel.
                common = signal.common[s % KEPT, well]
                limit = _size(limits[c]) + (common if common > threshold * signal.noise[n + well] else np.float32(0))
                if _stands_out(extremes, limit, signal.loud[c] >= SPELL_STEPS, s, c, slot):
                    found[n_found, 0], found[n_found, 1] = s * slot + _frame(key), c
                    n_found += 1
        # A stimulus moves the reference, or is large nearly everywhere, or peaks at one instant on a crowd of channels.
        jolt, crowd = JOLT * max(signal.typical[well], signal.noise[n + well]), geometry.crowd[well]
        for s in range(SLOTS):
            struck = signal.common[(step * SLOTS + s) % KEPT, well] > jolt or n_large[s] >= max(crowd, 0.75 * n_live)
            for t in range(s * slot, (s + 1) * slot):
                struck |= crossings[t] + crossings[t + 1] + crossings[t + 2] >= crowd
            faults[well, s] = STIMULUS * struck if n_live else FLAT
            is_faulty |= faults[well, s] > 0
    return n_found, is_faulty


@subkernel
def _size(key: int) -> np.float32:
    return np.int32(key & SIZE_BITS).view(np.float32)


@subkernel
def _frame(key: int) -> int:
    return (key & FRAME_BITS) >> 1


@subkernel
def _apart_ms(key: int, other: int, n_slots: int, slot: int) -> float:
    return abs(n_slots + (_frame(other) - _frame(key)) / slot) * SLOT_MS


@subkernel
def _is_nearest(extremes: Array, geometry: Geometry, limits: Array, s: int, c: int, slot: int) -> bool:
    """No neighbour hears it louder. A peak also gives way to any phase of a neighbour's spike."""
    key = extremes[s % KEPT, c]
    within_ms = ALL_PHASES_MS if key & IS_PEAK else TOGETHER_MS
    n_slots = round(within_ms / SLOT_MS)
    for at in range(geometry.first[c], geometry.first[c + 1]):
        neighbour = geometry.neighbours[at]
        for k in range(-n_slots, n_slots + 1):
            other = extremes[(s + k) % KEPT, neighbour]
            louder = other > key or (other == key and (k < 0 or (k == 0 and neighbour < c)))
            if not louder or other <= limits[neighbour]:
                continue
            apart_ms = _apart_ms(key, other, k, slot)
            if apart_ms > within_ms:
                continue
            if (
                key & IS_PEAK
                or apart_ms < AT_ONCE_MS
                or not _is_valley_between(extremes, geometry, limits, s, c, neighbour)
            ):
                return False
    return True


@subkernel
def _is_valley_between(extremes: Array, geometry: Geometry, limits: Array, s: int, c: int, other: int) -> bool:
    """Quiet electrodes between two loud ones show that these hear two neurons."""
    here, there, n_between = geometry.places[c], geometry.places[other], 0
    quiet = VALLEY * _size(extremes[s % KEPT, c])
    for at in range(geometry.first[c], geometry.first[c + 1]):
        between = geometry.neighbours[at]
        one, two = geometry.places[between] - here, geometry.places[between] - there
        if max(one.real**2 + one.imag**2, two.real**2 + two.imag**2) < 0.8 * abs(there - here) ** 2:
            n_between += 1
            loudest = max(
                extremes[(s - 1) % KEPT, between], extremes[s % KEPT, between], extremes[(s + 1) % KEPT, between]
            )
            if limits[between] == MASKED or _size(loudest) > quiet:
                return False
    return n_between > 1


@subkernel
def _stands_out(extremes: Array, limit: np.float32, in_spell: bool, s: int, c: int, slot: int) -> bool:
    """It is no phase or echo of a larger spike on its own electrode, and no part of a spell of noise."""
    key = extremes[s % KEPT, c]
    size, n_loud = _size(key), 0
    for k in range(-SLOTS, SLOTS + 1):
        other = extremes[(s + k) % KEPT, c]
        height = _size(other) / PEAK_WEIGHT if other & IS_PEAK else _size(other)
        n_loud += int(CREST * height > size)
        if other > key or (other == key and k < 0):
            apart_ms = _apart_ms(key, other, k, slot)
            if apart_ms <= (ALL_PHASES_MS if (key ^ other) & IS_PEAK else ONE_PHASE_MS):
                return False
            if size < np.hypot(limit, SHADOW * height * max(1 - apart_ms / SHADOW_MS, 0)):
                return False
    return bool(size >= limit) and n_loud <= (SLOTS if in_spell else 2 * SLOTS - 2)
