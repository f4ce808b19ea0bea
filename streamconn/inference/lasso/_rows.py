"""Correlograms on a scale on which counting noise has a deviation of 1, at any count."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from streamconn.inference.lasso._rules import RULES
from streamconn.inference.lasso._shapes import Lags
from streamconn.support import Doubles, Singles

_RATIOS = np.r_[1e-9, np.geomspace(1e-3, 1e7, 500)]


@dataclass(frozen=True, eq=False)
class Rows:
    """`values` is about twice the root of `counts`, less each row's mean, followed by the offsets in deviations."""

    lags: Lags
    counts: Singles
    offsets: Singles  # Each timed lag's sum of offsets, in deviations of one offset.
    pilot: Singles  # A smooth copy of the counts.
    values: Singles

    @classmethod
    def of(cls, lags: Lags, counts: Singles, offsets: Singles) -> Self:
        blur = _blur(lags)
        pilot = counts @ blur
        # A tall peak must not lift its neighbours.
        pilot = np.minimum(counts, pilot + 2 * np.sqrt(pilot) + 0.75) @ blur + RULES.least_count
        roots = np.sqrt(pilot) * (2 + _deviance(counts / pilot + 1e-9))
        timing = offsets / np.sqrt((pilot + counts + 0.5)[:, lags.timed] / 2)
        return cls(lags, counts, offsets, pilot, np.hstack([roots - roots.mean(axis=1, keepdims=True), timing]))

    def where(self, keep: Any) -> Self:
        return type(self)(self.lags, self.counts[keep], self.offsets[keep], self.pilot[keep], self.values[keep])

    def excess(self, bumps: Singles) -> Doubles:
        """The coincidences that each row would lose with a bump in its values: never more than it has there."""
        row, lag = np.nonzero(bumps)
        counts, pilot = self.counts[row, lag], self.pilot[row, lag]
        without = _deviance(counts / pilot + 1e-9) - bumps[row, lag] / np.sqrt(pilot)
        return np.bincount(row, counts - pilot * np.interp(without, _deviance(_RATIOS), _RATIOS), len(bumps)).astype(
            float
        )


def _deviance(ratio: Any) -> Any:
    """Poisson's signed root deviance for one expected count. Unlike a plain root, it holds down to a few spikes."""
    return np.copysign(np.sqrt(np.abs(2 * (ratio * np.log(ratio) - ratio + 1))), ratio - 1)


@lru_cache(maxsize=8)
def _blur(lags: Lags) -> Singles:
    weights = closeness(lags, RULES.pilot_ms)
    return (weights / weights.sum(axis=0)).astype(np.float32)


def closeness(lags: Lags, ms: float) -> Doubles:
    return np.exp(-0.5 * (np.subtract.outer(lags.of_counts, lags.of_counts) / lags.bins(ms)) ** 2)
