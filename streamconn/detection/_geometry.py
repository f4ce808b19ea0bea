"""What the layout tells the detector: which electrodes hear one neuron, and which share a reference."""

from typing import NamedTuple

import numpy as np

from streamconn.spikes import Layout
from streamconn.support import Array, Ints

RADIUS_UM = (45.0, 90.0)  # Between these, 1.5 pitches, which takes in the diagonal neighbours.
HEARD_UM = 150.0  # The farthest that a large spike carries.
MAX_HEARING = 40  # The electrodes within that distance on a dense chip.
MIN_REFERENCE = 12  # With fewer electrodes, a few spikes are a large part of what they have in common.


class Geometry(NamedTuple):
    """The kernels see channels as columns, in which each well is one stretch."""

    channels: Ints  # Of each column.
    bounds: Ints  # Well w has the columns from bounds[w] to bounds[w + 1].
    wells: Ints  # Of each column.
    first: Ints  # Column c has the neighbours from first[c] to first[c + 1], the nearest first.
    neighbours: Ints
    places: Array  # Of each column, as x + iy.
    referenced: Array  # For each well.
    crowd: Ints  # For each well: so many electrodes at one instant are a stimulus, and not neurons.


def geometry_of(layout: Layout, radius_um: float | None, reference: bool | None) -> Geometry:
    numbers = {name: number for number, name in enumerate(layout.well_names)}
    wells = np.array([numbers[name] for name in layout.wells], np.int64)
    channels = np.argsort(wells, kind="stable")
    bounds = np.r_[0, np.cumsum(np.bincount(wells))]
    places = (layout.x_um + 1j * layout.y_um)[channels]
    pairs, referenced, crowd = [], [], []
    for start, well in zip(bounds, np.split(places, bounds[1:-1]), strict=False):
        placed = np.flatnonzero(np.isfinite(well))
        near, n_hearing = _near(well[placed], radius_um)
        if not placed.size:  # It could be a dense chip.
            n_hearing = min(len(well) // 2, MAX_HEARING)
        pairs.append(start + placed[near])
        spread_out = len(well) >= max(MIN_REFERENCE, 2 * n_hearing)
        referenced.append(spread_out if reference is None else reference and len(well) > 1)
        crowd.append(n_hearing + 6 + len(well) // 6)  # One neuron, and more besides than a burst brings by chance.
    one, other = np.concatenate(pairs).T
    one, other = np.r_[one, other], np.r_[other, one]
    first = np.r_[0, np.cumsum(np.bincount(one, minlength=wells.size))]
    neighbours = other[np.lexsort((np.abs(places[one] - places[other]), one))]
    return Geometry(channels, bounds, wells[channels], first, neighbours, places, np.array(referenced), np.array(crowd))


def _near(places: Array, radius_um: float | None) -> tuple[Ints, int]:
    """The pairs of neighbours, and how many electrodes typically hear one large spike.

    A sweep along x does it, because SciPy's trees take more memory to import than the detector takes to run.
    """
    pairs = [np.empty((0, 2), np.int64)]
    if places.size < 2:
        return pairs[0], 1
    apart_um = np.abs(places[:: places.size // 50 | 1, None] - places)  # From some, to all.
    if radius_um is None:
        radius_um = float(np.clip(1.5 * np.median(np.partition(apart_um, 1)[:, 1]), *RADIUS_UM))
    order = np.argsort(places.real, kind="stable")
    along = places[order]
    for ahead in range(1, places.size):
        steps = along[ahead:] - along[:-ahead]
        if steps.real.min() > radius_um:
            break
        near = np.flatnonzero(np.abs(steps) <= radius_um)
        pairs.append(np.column_stack([order[near], order[near + ahead]]))
    return np.concatenate(pairs), int(np.median(np.sum(apart_um <= HEARD_UM, axis=1)))
