"""One measure in two conditions: what the independent units are, and how much the conditions differ.

docs/comparing.md gives the reasons.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr, stdtrit

from streamconn.study.comparison._wells import Well
from streamconn.support import Doubles

FEWEST_WELLS = 3
_FEWEST_CLUSTERS = 2
ONE_RECORDING = "each side is a single recording, so the groups cannot be told from their plates"


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """`n` counts the independent units, which are wells, cultures or plates. Without a test, `note` says why."""

    n: int
    n_reference: int
    difference: float | None = None
    low: float | None = None
    high: float | None = None
    p: float | None = None
    mean: float | None = None
    mean_reference: float | None = None
    hedges_g: float | None = None
    unit: str = "well"
    test: str = ""
    note: str = ""


class Unit(NamedTuple):
    """A value that counts once. The other fields are equal in units that share a well, a culture or a plate."""

    value: float
    well: Hashable
    culture: Hashable
    plate: Hashable


_Sides = list[list[Unit]]  # The group's units, and the reference's.


def units_of(wells: Sequence[Well], measure: str) -> list[Unit]:
    """A unit for each well in which the measure is defined, however often it was recorded."""
    units = [
        Unit(value, well.identity, well.culture or well.identity, _plate_of(well))
        for well in wells
        if not math.isnan(value := well.values[measure])
    ]
    return _averaged(units, lambda unit: unit.well)


def estimate(group: Sequence[Well], reference: Sequence[Well], measure: str) -> Estimate:
    """Group less reference. What both sides share is a block, and what only one side has is a cluster."""
    sides = [units_of(wells, measure) for wells in (group, reference)]
    unit, blocks, notes = "well", ["well"], []
    if n_undefined := sum(math.isnan(well.values[measure]) for well in (*group, *reference)):
        notes.append(f"undefined in {n_undefined} of {len(group) + len(reference)} wells")
    # Whether wells are paired is a matter of the design, whichever of them have a value.
    if not _is_shared([[Unit(0, well.identity, "", "") for well in wells] for wells in (group, reference)], blocks):
        is_unknown = all(len({w.recording for w in wells}) == 1 and not wells[0].plate for wells in (group, reference))
        for factor in ("culture", "plate"):
            clusters = [_averaged(side, _labels([factor])) for side in sides]
            if _is_shared(sides, [factor]) or sum(map(len, clusters)) == sum(map(len, sides)):
                continue
            if factor == "plate" and is_unknown:  # It may be one plate, recorded twice.
                notes.append(ONE_RECORDING)
            else:
                sides, unit = clusters, factor
        choices = (["culture", "plate"], ["plate"], ["culture"])
        blocks = next((factors for factors in choices if _is_shared(sides, factors)), [])
    complete = _shared(sides, blocks) if blocks else sides
    if n_alone := sum(map(len, sides)) - sum(map(len, complete)):
        notes.append(f"{n_alone} left out for want of a counterpart")
    n, n_reference = map(len, complete)
    found = {"n": n, "n_reference": n_reference, "unit": unit}
    fewest = FEWEST_WELLS if unit == "well" else _FEWEST_CLUSTERS
    if min(n, n_reference) < fewest:
        notes.insert(0, f"too few {unit}s for a test, which needs {fewest} on each side")
    if n and n_reference:
        values = [[unit.value for unit in side] for side in complete]
        numbers: dict[Hashable, int] = {}
        block = np.array([numbers.setdefault(k, len(numbers)) for side in complete for k in map(_labels(blocks), side)])
        y, is_group = np.concatenate(values), np.arange(n + n_reference) < n
        found |= {"mean": fmean(values[0]), "mean_reference": fmean(values[1])}
        found["difference"] = difference = _difference(y, is_group, block)
        if min(n, n_reference) >= fewest and np.ptp(y) == 0:
            notes.insert(0, "all values are equal")
        elif min(n, n_reference) >= fewest:
            found |= _test(y, is_group, block) | {"hedges_g": _hedges_g(difference, values)}
            found.setdefault("test", _test_name(blocks, len(numbers), n + n_reference))
            if n == n_reference == len(numbers):
                n_along = np.count_nonzero(np.bincount(block, np.where(is_group, y, -y)) * difference > 0)
                notes.insert(0, f"{'higher' if difference > 0 else 'lower'} in {n_along} of {n} pairs")
    return Estimate(**found, note="; ".join(notes))  # type: ignore[arg-type]


def corrected(p: list[float]) -> list[float]:
    """Benjamini and Hochberg's q. Loading scipy.stats for its own would take longer than a whole comparison."""
    order, q = np.argsort(p)[::-1], np.empty(len(p))
    q[order] = np.minimum.accumulate(np.array(p)[order] * len(p) / np.arange(len(p), 0, -1))
    return q.tolist()


def _plate_of(well: Well) -> Hashable:
    return well.plate or (well.recording if well.is_one_of_many else well.identity)


def _labels(factors: list[str]) -> Callable[[Unit], Hashable]:
    return attrgetter(*factors) if factors else lambda _: None


def _averaged(units: list[Unit], label_of: Callable[[Unit], Hashable]) -> list[Unit]:
    members: dict[Hashable, list[Unit]] = {}
    for unit in units:
        members.setdefault(label_of(unit), []).append(unit)
    if len(members) == len(units):
        return units
    columns = (zip(*some, strict=True) for some in members.values())
    return [
        Unit(fmean(values), *(labels[0] if len({*labels}) == 1 else frozenset(labels) for labels in factors))
        for values, *factors in columns
    ]


def _shared(sides: _Sides, factors: list[str]) -> _Sides:
    """The units whose block holds both sides."""
    label_of = _labels(factors)
    both = {*map(label_of, sides[0])} & {*map(label_of, sides[1])}
    return [[unit for unit in side if label_of(unit) in both] for side in sides]


def _is_shared(sides: _Sides, factors: list[str]) -> bool:
    """Whether comparing within blocks keeps at least half of a side."""
    return any(kept and 2 * len(kept) >= len(side) for kept, side in zip(_shared(sides, factors), sides, strict=True))


def _test_name(blocks: list[str], n_blocks: int, n_units: int) -> str:
    if n_blocks == 1:
        return "t-test"
    return "paired t-test" if n_units == 2 * n_blocks else f"t-test within {' and '.join(f'{b}s' for b in blocks)}"


def _within(values: Doubles, block: NDArray[np.int64]) -> Doubles:
    return values - (np.bincount(block, values) / np.bincount(block))[block]


def _difference(y: Doubles, is_group: NDArray[np.bool_], block: NDArray[np.int64]) -> float:
    """By least squares, with a mean for each block."""
    contrast = _within(is_group.astype(float), block)
    return float(contrast @ _within(y, block) / (contrast @ contrast))


def _test(y: Doubles, is_group: NDArray[np.bool_], block: NDArray[np.int64]) -> dict[str, float | str]:
    """The more cautious of two t-tests: with one variance, and with a variance for each side.

    With a single block these are Student's and Welch's, and with a block for each pair both are the paired test.
    """
    contrast, difference = _within(is_group.astype(float), block), _difference(y, is_group, block)
    weights, sizes = contrast / (contrast @ contrast), np.bincount(block)
    residuals = _within(y, block) - difference * contrast
    if np.abs(residuals).max() <= 1e-12 * np.abs(y).max():  # As when a drug takes every well from 16 channels to 0.
        n_ways = math.prod(map(math.comb, sizes.tolist(), np.bincount(block[is_group]).tolist()))
        return {"p": 2 / n_ways if abs(difference) > 1e-12 * np.abs(y).max() else 1.0, "test": "permutation test"}
    to_residuals = np.eye(y.size) - (block[:, None] == block) / sizes[block] - np.outer(contrast, weights)
    freedom, squares = to_residuals.diagonal(), residuals**2
    pooled = (weights @ weights) * squares.sum() / freedom.sum(), freedom.sum()
    # The HC2 variance, with Satterthwaite's degrees of freedom.
    scales = weights**2 / freedom
    spread = np.where(is_group, *(squares[side].sum() / freedom[side].sum() for side in (is_group, ~is_group)))
    covariance = to_residuals * spread @ to_residuals
    separate = scales @ squares, (scales @ covariance.diagonal()) ** 2 / (scales @ covariance**2 @ scales)
    margin = max(stdtrit(df, 0.975) * math.sqrt(var) for var, df in (pooled, separate))
    p = max(2 * stdtr(df, -abs(difference) / math.sqrt(var)) for var, df in (pooled, separate))
    return {"low": float(difference - margin), "high": float(difference + margin), "p": float(p)}


def _hedges_g(difference: float, sides: list[list[float]]) -> float | None:
    """The difference in standard deviations between units, corrected for small samples."""
    df = sum(len(side) - 1 for side in sides)
    deviation = math.sqrt(sum(len(side) * np.var(side) for side in sides) / df)
    return difference / deviation * (1 - 3 / (4 * df - 1)) if deviation > 1e-12 * abs(difference) else None
