"""A simulated culture, seen as a recording."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamconn.recordings import Wiring
from streamconn.spikes import Layout, SpikeBatch, SynapticEvents


@dataclass(frozen=True, eq=False)
class Culture:
    """`run` starts the same endless stream of spikes each time it is called."""

    layout: Layout
    rate_hz: float
    wiring: Wiring
    run: Callable[[], Iterator[SpikeBatch]]

    def batches(self, duration_s: float | None = None) -> Iterator[SpikeBatch]:
        """The first `duration_s` seconds, or with None no end."""
        end = np.inf if duration_s is None else max(round(duration_s * self.rate_hz), 1)
        for batch in self.run():
            if batch.until >= end:
                yield before(batch, int(end))
                return
            yield batch

    def long_batches(self, duration_s: float) -> Iterator[SpikeBatch]:
        """The same spikes in fewer batches, which are quicker to store and to count."""
        batches = self.batches(duration_s)
        while group := list(islice(batches, 100)):
            yield joined(group)

    def record(self, duration_s: float) -> SpikeBatch:
        """The first `duration_s` seconds in one batch."""
        return joined(list(self.batches(duration_s)))

    def sample(self, rng: np.random.Generator, n_observed: int | None) -> "Culture":
        """Only this many random neurons are recorded, or with None all."""
        if n_observed is None:
            return self
        return self.observe(np.sort(rng.choice(self.layout.n_channels, n_observed, replace=False)))

    def observe(self, neurons: NDArray[np.int64]) -> "Culture":
        """Only these neurons, given in rising order, are recorded. The others go on firing unseen."""
        layout, wiring = self.layout, self.wiring
        channel = np.full(layout.n_channels, -1)
        channel[neurons] = np.arange(neurons.size)
        source, target = channel[wiring.source], channel[wiring.target]
        seen = (source >= 0) & (target >= 0)

        def run() -> Iterator[SpikeBatch]:
            for batch in self.run():
                batch = select(batch, lambda events: channel[events.channels] >= 0)
                psp = batch.psp and replace(batch.psp, channels=channel[batch.psp.channels].astype(np.uint32))
                yield replace(batch, channels=channel[batch.channels].astype(np.uint32), psp=psp)

        return Culture(
            Layout.of(neurons.size, x_um=layout.x_um[neurons], y_um=layout.y_um[neurons]),
            self.rate_hz,
            Wiring(source[seen], target[seen], wiring.weight[seen], wiring.delay_ms[seen]),
            run,
        )


def select(batch: SpikeBatch, wanted: Callable[[Any], NDArray[np.bool_]]) -> SpikeBatch:
    """The spikes, and the synaptic events, that `wanted` picks by their `samples` and `channels`."""
    psp = batch.psp
    if psp is not None:
        keep = wanted(psp)
        psp = SynapticEvents(psp.samples[keep], psp.channels[keep], psp.signs[keep])
    keep = wanted(batch)
    return SpikeBatch(batch.samples[keep], batch.channels[keep], batch.until, psp)


def before(batch: SpikeBatch, end: int) -> SpikeBatch:
    return replace(select(batch, lambda events: events.samples < end), until=end)


def joined(batches: list[SpikeBatch]) -> SpikeBatch:
    def column(parts: list[Any], name: str) -> Any:
        return np.concatenate([getattr(part, name) for part in parts])

    events = [batch.psp for batch in batches if batch.psp is not None]
    psp = SynapticEvents(*(column(events, n) for n in ("samples", "channels", "signs"))) if events else None
    return SpikeBatch(column(batches, "samples"), column(batches, "channels"), batches[-1].until, psp)
