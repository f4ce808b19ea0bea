"""What goes in: spikes, synaptic events, and the layout of the channels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamconn.support import InputError

__all__ = ["Layout", "SpikeBatch", "SynapticEvents"]


@dataclass(frozen=True, eq=False)
class SynapticEvents:
    """Postsynaptic potentials seen in `channels`: sign +1 is excitatory, -1 inhibitory."""

    samples: NDArray[np.int64]
    channels: NDArray[np.uint32]
    signs: NDArray[np.int8]


@dataclass(frozen=True, eq=False)
class SpikeBatch:
    """A stretch of a recording, in time order. No later batch holds a sample below `until`."""

    samples: NDArray[np.int64]
    channels: NDArray[np.uint32]
    until: int
    psp: SynapticEvents | None = None


@dataclass(frozen=True, eq=False)
class Layout:
    """Each channel's label, well and position (NaN where unknown). Make one with `Layout.of`.

    `sorted_units` says that the channels are neurons already, and no electrodes, so that none are grouped.
    """

    labels: tuple[str, ...]
    wells: tuple[str, ...]
    x_um: NDArray[np.float64]
    y_um: NDArray[np.float64]
    sorted_units: bool = False

    @classmethod
    def of(
        cls,
        n_channels: int,
        *,
        labels: Sequence[Any] | NDArray[Any] | None = None,
        wells: Sequence[Any] | NDArray[Any] | None = None,
        x_um: Sequence[float | None] | NDArray[Any] | None = None,
        y_um: Sequence[float | None] | NDArray[Any] | None = None,
        sorted_units: bool = False,
    ) -> Self:
        """By default a label is the channel's number, and there is one well, named `all`."""
        for name, values in (("labels", labels), ("wells", wells), ("x_um", x_um), ("y_um", y_um)):
            if values is not None and len(values) != n_channels:
                raise InputError(f"{name} has {len(values)} entries: give one for each of {n_channels} channels")
        try:
            x, y = (np.full(n_channels, np.nan) if v is None else np.array(v, float) for v in (x_um, y_um))
        except (TypeError, ValueError):
            raise InputError("x_um and y_um must hold numbers, or None for an unknown position") from None
        if x.ndim != 1 or y.ndim != 1:
            raise InputError("x_um and y_um must hold one number for each channel")
        unknown = ~(np.isfinite(x) & np.isfinite(y))
        x[unknown] = y[unknown] = np.nan
        return cls(
            tuple(map(str, range(n_channels) if labels is None else labels)),
            ("all",) * n_channels if wells is None else tuple(map(str, wells)),
            x,
            y,
            bool(sorted_units),
        )

    @property
    def n_channels(self) -> int:
        return len(self.labels)

    @property
    def well_names(self) -> tuple[str, ...]:
        """Each well once, in the order of its first channel."""
        return tuple(dict.fromkeys(self.wells))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Layout)
            and (self.labels, self.wells, self.sorted_units) == (other.labels, other.wells, other.sorted_units)
            and np.array_equal([self.x_um, self.y_um], [other.x_um, other.y_um], equal_nan=True)
        )
