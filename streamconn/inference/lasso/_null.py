"""What correlograms look like without a synapse, and how far a bump stands out from that.

A correlogram here is a row of counts at lags -(L - 1) ... L - 1. On a square-root scale its counting noise has
unit variance, and a row with a mean count of m has the second moment `I + m * M`. M is whatever bursts, rhythms,
artefacts and shared input do to this well's pairs. It is measured, and bumps are fitted against it by
generalised least squares.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamconn.support import Singles, fast_kernel

_PILOT_BINS = 2.5
_TALL_Z = 6.0
_SPARSE = 3.0  # Below about this mean count, a row says too little about its own outline.


@dataclass(frozen=True, eq=False)
class Rows:
    """Correlograms on the square-root scale."""

    level: Singles  # (rows, 1): the mean count.
    deviation: Singles  # Each count's Poisson deviation, from a smoothed copy of its row.
    values: Singles  # The tangent of 2 * sqrt(count) at that copy, which unlike the root is unbiased near 0.

    @classmethod
    def of(cls, counts: Singles) -> Self:
        blur = _closeness(counts.shape[1], _PILOT_BINS)
        blur = (blur / blur.sum(axis=0)).astype(np.float32)
        smooth = counts @ blur + 0.25
        for _ in range(2):  # A tall, narrow peak must not lift its neighbours.
            smooth = np.minimum(counts, smooth + 3 * np.sqrt(smooth)) @ blur + 0.25
        level = np.maximum(counts.mean(axis=1, keepdims=True), 0.01)
        deviation = np.sqrt((_SPARSE**2 * level + level**2 * smooth) / (_SPARSE**2 + level**2))
        return cls(level, deviation, counts / deviation + deviation)

    def where(self, keep: Any) -> Self:
        return type(self)(self.level[keep], self.deviation[keep], self.values[keep])


@dataclass(frozen=True, eq=False)
class Null:
    modes: Singles  # M's eigenvectors, as columns.
    power: Singles  # Its eigenvalues.

    @classmethod
    def measure(cls, rows: Rows, baselines: Singles, trust: NDArray[np.float64], unit_ms: float) -> Self:
        """`baselines` are the rows' values less their synapses. With little trust, any smooth curve is expected."""
        n_lags, level = baselines.shape[1], rows.level[:, 0].astype(float)
        # Full rows show their outline best, but no handful of them may speak for the well.
        trust = trust * (level / (level + level.mean())) ** 2
        weight = trust / (trust.sum() + 1) / level
        moment = (baselines.T * weight) @ baselines - np.diag(weight @ (rows.values / rows.deviation - 1))
        power, modes = np.linalg.eigh((moment + moment[::-1, ::-1]) / 2)
        sampling_noise = np.sqrt(2 * n_lags * np.sum(weight**2))  # The edge of the Marchenko-Pastur law.
        moment = (modes * np.where(power > sampling_noise, power, 0)) @ modes.T
        # Any row may have any height and a slight tilt.
        moment += 100 + 0.003 * _closeness(n_lags, 30 / unit_ms)
        moment += 0.3 * _closeness(n_lags, 12 / unit_ms) / (1 + trust.sum()) ** 2
        power, modes = np.linalg.eigh(moment)
        return cls(modes.astype(np.float32), power.clip(0).astype(np.float32))

    def covariance(self, level: float) -> NDArray[np.float64]:
        modes = self.modes.astype(float)
        return (modes * (1 + level * self.power.astype(float))) @ modes.T

    def fit(
        self, rows: Rows, bumps: Singles, clumping: Singles, rivals: Singles | None = None
    ) -> tuple[Singles, Singles, Singles]:
        """Each bump's height in each row, the counts that it adds, and its z, all as (rows, bumps).

        `clumping` multiplies each one's Poisson variance. `rivals` gives each row a second bump to fit with it.
        """
        precision, turned = np.reciprocal(1 + rows.level * self.power, dtype=np.float32), bumps @ self.modes
        weighted = rows.values @ self.modes * precision
        height, information = weighted @ turned.T, precision @ (turned**2).T
        if rivals is not None:
            rivals = rivals @ self.modes
            rivals /= np.sqrt((rivals**2 * precision).sum(axis=1, keepdims=True))
            overlap = (rivals * precision) @ turned.T
            height -= overlap * (weighted * rivals).sum(axis=1, keepdims=True)
            information = np.maximum(information - overlap**2, 1e-4 * information, dtype=np.float32)
        excess, z = rows.deviation @ bumps.T, rows.values @ bumps.T
        _calibrate(height, excess, z, information, clumping, 1 / (bumps**2).sum(axis=1))
        return height, excess, z


def _closeness(n_lags: int, bins: float) -> NDArray[np.float64]:
    return np.exp(-0.5 * (np.subtract.outer(np.arange(n_lags), np.arange(n_lags)) / bins) ** 2)


@fast_kernel
def _calibrate(
    height: Singles, excess: Singles, z: Singles, information: Singles, clumping: Singles, width: Singles
) -> None:
    """Turn the bumps' sums over weighted values, deviations and values into their height, excess and z.

    The variance is the baseline's uncertainty plus a Poisson term, taken between the expected and the seen count
    so that z follows the root of the likelihood ratio. That keeps it honest down to a few spikes.
    """
    f, plain = np.float32, np.empty(z.shape[1], np.float32)
    for row in range(z.shape[0]):
        for k in range(z.shape[1]):
            deviation, spread = excess[row, k], f(1) / information[row, k]
            height[row, k] *= spread
            extra = height[row, k] * deviation
            seen = max((z[row, k] - deviation) * deviation * width[k], f(0))
            expected = max(seen - extra, f(0))
            poisson = (f(3) * expected + f(2) * np.sqrt(seen * expected) + seen) / f(6)
            baseline = deviation**2 * max(spread - width[k] * max(clumping[row, k], f(1)), f(0))
            excess[row, k] = extra
            z[row, k] = extra / np.sqrt(poisson * clumping[row, k] + baseline + f(1e-3))
            plain[k] = height[row, k] * np.sqrt(information[row, k])
        # That variance cannot tell shapes apart on a tall peak, so least squares ranks them there.
        best = plain.argmax()
        if z[row, best] > _TALL_Z:
            scale = z[row, best] / plain[best]
            for k in range(z.shape[1]):
                z[row, k] = min(z[row, k], max(plain[k] * scale, f(0)))
