"""What a correlogram looks like without a bump: the well's outline, and waves of the pair's own.

Each baseline is a Gaussian process. Every pair takes the one that explains it best, so a bump is judged against
how rough its own correlogram is.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.fft import dct

from streamconn.inference.lasso._rows import closeness
from streamconn.inference.lasso._rules import RULES
from streamconn.inference.lasso._shapes import OFFSET_DEVIATION, Lags, Shapes
from streamconn.support import Doubles, Singles

_ANY_HEIGHT = 1e4
_FAINT_WAVES = 3  # The baseline with faint waves of middle length.


@dataclass(frozen=True, eq=False)
class Baselines:
    """Each array has a first axis of baselines, and holds what a least-squares fit of the shapes needs."""

    shapes: Shapes
    precision: Singles  # The inverse of a row's covariance.
    log_weight: Singles  # The share of the pairs that have this baseline, over its density's normaliser.
    filters: Singles  # (baselines, shapes, row): a row times a filter, over the shape's own product, is its height.
    products: Singles  # (baselines, shapes, shapes)
    usual: int

    @classmethod
    def of(cls, shapes: Shapes, outline: Doubles, shares: Doubles) -> Self:
        lags = shapes.lags
        tilt = closeness(lags, 20)
        curves = outline + np.array([0.01 * tilt] + [power * (closeness(lags, ms) + tilt) for ms, power in RULES.waves])
        same = np.eye(len(outline))
        measured = np.vstack([same, np.gradient(same, axis=0)[lags.timed] * OFFSET_DEVIATION])  # A slope has an offset.
        covariance = measured @ (curves + _ANY_HEIGHT) @ measured.T + np.eye(len(measured))
        precision = np.linalg.inv(covariance).astype(np.float32)
        log_weight = (np.log(shares) - np.linalg.slogdet(covariance)[1] / 2).astype(np.float32)
        filters = shapes.rows @ precision
        return cls(shapes, precision, log_weight, filters, filters @ shapes.rows.T, int(shares.argmax()))

    def whitened(self) -> Doubles:
        """The synapses' shapes from lag 0 on, without what the outline or faint waves could give."""
        lags, n = self.shapes.lags, self.shapes.n_causal
        later, faint_waves = slice(lags.n - 1, 2 * lags.n - 1), _FAINT_WAVES
        power, modes = np.linalg.eigh(self.precision[faint_waves, later, later].astype(float))
        return self.shapes.rows[:n, later] @ (modes * np.sqrt(power.clip(0))) @ modes.T

    def squares(self, values: Singles) -> Singles:
        """The sum of squared deviations that each baseline leaves, as (rows, baselines)."""
        return np.einsum("krl,rl->rk", values @ self.precision, values, order="C")


def even_shares(favourite: int) -> Doubles:
    """To begin with, half of the pairs have one baseline, and the others any."""
    n = 1 + len(RULES.waves)
    return (np.arange(n) == favourite) / 2 + 0.5 / n


def measure_outline(lags: Lags, values: Singles, level: Singles) -> Doubles:
    """The second moment, at the mean level, of what bursts and rhythms do to these rows, whose synapses are gone."""
    # Full rows show the outline best, but no handful of them may speak for the well.
    weight = (level / (level + level.mean())).astype(float) ** 2
    weight *= level.mean() / level / (weight.sum() + 1)
    n = values.shape[1]
    slow = dct(np.eye(n), norm="ortho", axis=0)[: max(int(2 * n / lags.bins(RULES.shortest_period_ms)), 2)]
    parts = values @ slow.T
    moment = (parts.T * weight) @ parts - weight.sum() * np.eye(len(slow))
    parity = np.arange(len(slow)) % 2  # Which node of a pair comes first is arbitrary.
    power, modes = np.linalg.eigh(moment * (parity[:, None] == parity))
    modes, by_chance = slow.T @ modes, np.sqrt(2 * n * np.sum(weight**2))  # The edge of the Marchenko-Pastur law.
    return (modes * np.where(power > RULES.outline_margin * by_chance, power, 0)) @ modes.T
