"""What an analysis needs of memory, and the refusal of what cannot fit."""

import math
from collections.abc import Sequence
from pathlib import Path

import psutil

from streamconn.settings import Settings
from streamconn.support import InputError

MOST_LASSO_DELAYS = 64  # More are pooled into a coarser copy: the work for a pair grows with their square.
_PROCESS_BYTES = 400_000_000  # Python, numba and the kernels.
_BYTES_PER_PAIR = 40  # The weights, the edges if nearly every pair is one, and a refit's own.
_BYTES_PER_SPIKE = 12
_SPIKES_IN_16_BITS = 40_000  # Counts widen to 32 bits at about this many spikes on one channel.
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def estimate_bytes(active_per_well: Sequence[int], settings: Settings, n_spikes: int = 0) -> int:
    """The peak memory of wells with these many firing channels and `n_spikes` in the window, refit included."""
    count_bytes = 2 if n_spikes <= _SPIKES_IN_16_BITS * sum(active_per_well) else 4
    pairs = [(int(n) + 32) ** 2 for n in active_per_well]
    copies = 2 * sum(pairs) + (max(pairs, default=0) if settings.threshold == "shuffle" else 0)
    counts = copies * settings.n_lags * count_bytes
    if settings.n_delays > MOST_LASSO_DELAYS:
        counts += 4 * max(pairs, default=0) * (MOST_LASSO_DELAYS * settings.n_lags // settings.n_delays)
    return _PROCESS_BYTES + counts + _BYTES_PER_PAIR * max(pairs, default=0) + _BYTES_PER_SPIKE * int(n_spikes)


def usable_bytes() -> int:
    """The most memory that this process can hold: its own, and what is free within any limit set on it."""
    process = psutil.Process()
    limits = [psutil.virtual_memory().available + process.memory_info().rss]
    for path in map(Path, _CGROUP_LIMITS):
        if path.exists() and (text := path.read_text(encoding="ascii").strip()).isdigit():
            limits.append(int(text))
    if hasattr(psutil, "RLIMIT_AS") and (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(address_space)
    return int(min(limits))


def check_fits(active_per_well: Sequence[int], settings: Settings, n_spikes: int = 0) -> None:
    """Refuse an analysis that would exhaust the memory, naming flags with which it would not."""
    needed, usable = estimate_bytes(active_per_well, settings, n_spikes), usable_bytes()
    if needed <= usable:
        return

    def fits(wells: Sequence[int] = active_per_well, **changes: float) -> bool:
        try:
            return estimate_bytes(wells, settings.changed(**changes), n_spikes) <= usable
        except InputError:
            return False

    remedies = [f"--bin-ms {ms:g}" for ms in (0.2, 0.5, 1, 2, 4) if ms > settings.bin_ms and fits(bin_ms=ms)][:1]
    shorter = range(math.ceil(settings.max_delay_ms) - 1, 0, -1)
    remedies += next(([f"--max-delay-ms {ms}"] for ms in shorter if fits(max_delay_ms=ms)), [])
    largest = max(active_per_well, default=0)
    at_once = next((n for n in range(len(active_per_well) - 1, 0, -1) if fits([largest] * n)), 0)
    if at_once:
        remedies.append(f"--wells naming at most {at_once}")
    elif channels := next((n for n in range(largest // 64 * 64, 0, -64) if fits([n] * len(active_per_well))), 0):
        remedies.append(f"--exclude leaving at most {channels} channels in a well")
    raise InputError(
        f"{sum(active_per_well)} firing channels at {settings.n_lags} lags need about {needed / 1e9:.1f} GB of "
        f"memory, and {usable / 1e9:.1f} GB is available. "
        + (f"It would fit with {', or '.join(remedies)}" if remedies else "Shorten --window, or free some memory")
    )


def check_allocation(n_bytes: int) -> None:
    """The last line of defence: the system would grant the memory, and kill the process once it is used."""
    if n_bytes > 100_000_000 and n_bytes > usable_bytes() - psutil.Process().memory_info().rss:
        raise InputError(
            f"the correlograms need {n_bytes / 1e9:.1f} GB more memory than they hold, which is not available: "
            "raise --bin-ms, lower --max-delay-ms, or leave channels out with --exclude or --wells"
        )
