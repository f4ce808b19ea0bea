"""The L1-penalised probit regression of one unit's spikes on all units' filtered trains.

The design, bins by coefficients, is never built: predictions and gradients are sums over spikes. Proximal Newton
steps take their curvature from a sample of the bins, which changes the way to the optimum but not the optimum.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from streamconn.support import Doubles, Ints, fast_kernel

_TOLERANCE = 0.01  # On the optimality conditions, as a share of the penalty.
_MOST_STEPS, _MOST_HALVINGS, _MOST_SWEEPS = 100, 20, 200
_SAMPLED_BINS = 8192
_REACH, _PER_UNIT = 16, 1024  # The table of the loss: how far it goes each way, and how finely.


class Point(NamedTuple):
    """The fit at some coefficients. Loss, gradient and curvature are sums over the training bins."""

    coefficients: Doubles  # The intercept, then [source, basis function] flattened.
    loss: float
    held_out_loss: float
    gradient: Doubles
    curvature: Doubles  # The loss's second derivative by each bin's drive, summed up to that bin.


@dataclass(frozen=True, eq=False)
class Probit:
    """Spikes are `bins` in order and their `units`. `basis[j, k]` weighs a spike that is k + 1 bins old."""

    bins: Ints
    units: Ints
    n_units: int
    n_bins: int
    basis: Doubles

    def fired(self, target: int) -> Ints:
        return np.unique(self.bins[self.units == target])

    def unconnected(self, target: int) -> Doubles:
        """The coefficients of a constant rate."""
        coefficients = np.zeros(1 + self.n_units * len(self.basis))
        coefficients[0] = ndtri(min(self.fired(target).size, self.n_bins - 0.5) / self.n_bins)
        return coefficients

    def filters(self, coefficients: Doubles) -> Doubles:
        """What a spike adds to the drive, as `[source, age - 1]`."""
        return coefficients[1:].reshape(self.n_units, -1) @ self.basis

    def drive(self, coefficients: Doubles) -> Doubles:
        """The argument of the normal distribution function in each bin, and in a filter's length more."""
        drive, filters = np.full(self.n_bins + self.basis.shape[1], coefficients[0]), self.filters(coefficients)
        _spread(self.bins, self.units, filters, np.count_nonzero(filters, axis=1), drive)
        return drive

    def solve(
        self, target: int, penalty: float, start: Doubles, held_out: range = range(0), tolerance: float = _TOLERANCE
    ) -> tuple[Point, bool]:
        """Minimise the mean loss outside the bins `held_out` plus `penalty` times the L1 norm. True if that worked."""
        fired, weight = self.fired(target), penalty * (self.n_bins - len(held_out))
        penalties = np.full(start.size, weight)
        penalties[0] = 0
        enough = tolerance * min(weight, 3 * math.sqrt(fired.size))  # The latter is a gradient's noise.
        point = self._at(start, fired, held_out)
        for _ in range(_MOST_STEPS):
            old, gradient = point.coefficients, point.gradient
            breach = np.where(old, np.abs(gradient + penalties * np.sign(old)), np.abs(gradient) - penalties)
            if breach.max() < enough:
                return point, True
            free = np.flatnonzero((old != 0) | (breach > 0) | (penalties == 0))
            # The sample costs about as much as a pass over the bins.
            n_sampled = min(max(self.n_bins // 32, 16 * free.size), _SAMPLED_BINS)
            new, hessian = old.copy(), self._hessian(point, free, n_sampled)
            new[free] = _descend(hessian, gradient[free], penalties[free], old[free], enough / 4)
            for _ in range(_MOST_HALVINGS):
                trial = self._at(new, fired, held_out)
                if trial.loss + penalties @ np.abs(new) <= (point.loss + penalties @ np.abs(old)) * (1 + 1e-10):
                    break
                new = (old + new) / 2
            else:
                break
            point = trial
        return point, False

    def wald_z(self, point: Point) -> Doubles:
        """For each source, how many standard errors its coefficients lie from 0 once the penalty's pull is undone."""
        free = np.union1d([0], np.flatnonzero(point.coefficients))
        covariance = np.linalg.inv(self._hessian(point, free, 4 * _SAMPLED_BINS))
        unshrunk = point.coefficients[free] - covariance @ point.gradient[free]
        z, sources = np.zeros(self.n_units), (free - 1) // len(self.basis)
        for source in np.unique(sources[1:]):
            own = sources == source
            z[source] = math.sqrt(unshrunk[own] @ np.linalg.solve(covariance[own][:, own], unshrunk[own]))
        return z

    def _at(self, coefficients: Doubles, fired: Ints, held_out: range) -> Point:
        slopes, curvature = self.drive(coefficients), np.empty(self.n_bins)
        loss, held_out_loss, slope = _score(slopes, fired, held_out.start, held_out.stop, _loss_table(), curvature)
        by_age = np.zeros((self.n_units, self.basis.shape[1]))
        _gather(self.bins, self.units, slopes, by_age)
        return Point(coefficients, loss, held_out_loss, np.append(slope, by_age @ self.basis.T), curvature)

    def _hessian(self, point: Point, free: Ints, n_sampled: int) -> Doubles:
        """Among the coefficients `free`, from bins drawn in proportion to their curvature."""
        each = point.curvature[-1] / n_sampled
        sampled = np.searchsorted(point.curvature, (np.arange(n_sampled) + 0.5) * each)
        columns = np.full(point.coefficients.size, free.size)  # The last column takes what is not free.
        columns[free] = np.arange(free.size)
        hessian = np.zeros((free.size, free.size))
        for some in np.array_split(sampled, 1 + n_sampled // 2048):
            rows = np.zeros((some.size, free.size + 1))
            first, stop = np.searchsorted(self.bins, [some - self.basis.shape[1], some])
            _fill(self.bins, self.units, self.basis, some, first, stop, columns, rows)
            hessian += (rows.T @ rows)[:-1, :-1]
        # The ridge stands for one bin more, and keeps steps finite where the sample has missed a source.
        return (hessian + 0.1 * np.eye(free.size)) * (each + 1e-12)


@cache
def _loss_table() -> Doubles:
    """A silent bin's loss, -log(1 - Phi(drive)), and its first two derivatives."""
    drive = np.arange(-_REACH * _PER_UNIT, _REACH * _PER_UNIT + 1) / _PER_UNIT
    loss = -log_ndtr(-drive)
    slope = np.exp(loss - drive**2 / 2) / math.sqrt(2 * math.pi)
    return np.column_stack([loss, slope, slope * (slope - drive)])


@fast_kernel
def _spread(bins: Ints, units: Ints, filters: Doubles, used: Ints, drive: Doubles) -> None:
    for k in range(bins.size):
        unit, after = np.uint64(units[k]), np.uint64(bins[k] + 1)
        if used[unit]:
            for age in range(np.uint64(filters.shape[1])):
                drive[after + age] += filters[unit, age]


@fast_kernel
def _gather(bins: Ints, units: Ints, slopes: Doubles, by_age: Doubles) -> None:
    for k in range(bins.size):
        unit, after = np.uint64(units[k]), np.uint64(bins[k] + 1)
        for age in range(np.uint64(by_age.shape[1])):
            by_age[unit, age] += slopes[after + age]


@fast_kernel
def _score(
    drive: Doubles, fired: Ints, first_held: int, stop_held: int, table: Doubles, curvature: Doubles
) -> tuple[float, float, float]:
    """Turn `drive` into the loss's slopes and fill `curvature`. Returns the two losses and the summed slope."""
    loss = held_out_loss = summed_slope = summed_curvature = 0.0
    k = 0
    for t in range(curvature.size):
        sign = 1.0
        if k < fired.size and fired[k] == t:  # A spike's loss mirrors a silent bin's.
            sign, k = -1.0, k + 1
        x = sign * drive[t]
        row = int((min(max(x, -_REACH), _REACH) + _REACH) * _PER_UNIT + 0.5)
        offset, bend = x + _REACH - row / _PER_UNIT, table[np.uint64(row), 2]
        slope = table[np.uint64(row), 1] + bend * offset
        value = table[np.uint64(row), 0] + (slope - bend * offset / 2) * offset
        if first_held <= t < stop_held:
            held_out_loss += value
            value = slope = bend = 0.0
        loss += value
        summed_slope += sign * slope
        summed_curvature += bend
        drive[t], curvature[t] = sign * slope, summed_curvature
    drive[curvature.size :] = 0
    return loss, held_out_loss, summed_slope


@fast_kernel
def _fill(
    bins: Ints, units: Ints, basis: Doubles, sampled: Ints, first: Ints, stop: Ints, columns: Ints, rows: Doubles
) -> None:
    """The design's rows for the bins `sampled`, which the spikes `first` to `stop` reach."""
    for row in range(sampled.size):
        rows[row, 0] = 1
        for k in range(first[row], stop[row]):
            for j in range(len(basis)):
                rows[row, columns[1 + units[k] * len(basis) + j]] += basis[j, sampled[row] - bins[k] - 1]


@fast_kernel
def _descend(hessian: Doubles, gradient: Doubles, penalties: Doubles, values: Doubles, tolerance: float) -> Doubles:
    """Coordinate descent on the penalised quadratic around `values`. Overwrites them and `gradient`."""
    for _ in range(_MOST_SWEEPS):
        worst = 0.0
        for a in range(values.size):
            aim = values[a] * hessian[a, a] - gradient[a]
            value = math.copysign(max(abs(aim) - penalties[a], 0.0), aim) / hessian[a, a]
            step, values[a] = value - values[a], value
            if step:
                worst = max(worst, abs(step) * hessian[a, a])
                for b in range(values.size):
                    gradient[b] += step * hessian[a, b]
        if worst < tolerance:
            break
    return values
