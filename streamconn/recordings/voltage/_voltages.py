"""A file of raw voltages, whatever its format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from streamconn.spikes import Layout
from streamconn.support import Array, InputError

_BLOCK_SAMPLES = 1 << 19
_BLOCK_S = 0.25


@dataclass(frozen=True)
class Stretch:
    """Frames from `start` up to `stop` that were recorded without a pause."""

    start: int
    stop: int
    read: Callable[[int, int], Array]  # [frame, channel], with frames counted from `start`.


@dataclass
class Voltages:
    path: Path
    layout: Layout
    rate_hz: float  # 0 where the file does not say.
    stretches: list[Stretch]
    step_uv: float | None = None  # What one count is worth, where the file says. Negative if it is stored upside down.
    notes: list[str] = field(default_factory=list)

    @property
    def n_frames(self) -> int:
        """To the end of the last stretch."""
        return self.stretches[-1].stop if self.stretches else 0

    def blocks(self, start: int, stop: int) -> Iterator[tuple[int, Array]]:
        """Each block's first frame and its samples, in bounded memory."""
        length = max(1, min(_BLOCK_SAMPLES // self.layout.n_channels, round(_BLOCK_S * self.rate_hz)))
        for stretch in self.stretches:
            last = min(stop, stretch.stop)
            for first in range(max(start, stretch.start), last, length):
                try:
                    block = stretch.read(first - stretch.start, min(first + length, last) - stretch.start)
                except (OSError, ValueError) as error:
                    raise InputError(
                        f"cannot read {self.path} at {first / self.rate_hz:.2f} s ({error}). If it is damaged, copy it "
                        "again or use --stop. If it is compressed, set HDF5_PLUGIN_PATH to the vendor's plugin"
                    ) from None
                yield first, block


def choose_signal(path: Path, sizes: dict[str, float], wanted: str | None, notes: list[str]) -> str:
    """Among a file's sets of channels, such as wells, probes and auxiliary inputs. By default it is the largest."""
    if not sizes:
        raise InputError(f"{path} holds no voltages: if it holds spikes, open it with `streamconn analyze`")
    if wanted is not None and wanted not in sizes:
        raise InputError(f"{path} has no signal {wanted}: give --signal one of {', '.join(sizes)}")
    name = wanted or max(sizes, key=sizes.__getitem__)
    if len(sizes) > 1:
        notes.append(f"Of the signals {', '.join(sizes)}, only {name} was read; see --signal.")
    return name
