"""What the layout tells the detector: which electrodes hear one neuron, and which share a reference."""

from typing import NamedTuple

import numpy as np

from streamconn.spikes import Layout
from streamconn.support import Array, Doubles, Ints

RADIUS_UM = (45.0, 90.0)  # Between these, 1.5 pitches, which takes in the diagonal neighbours.
HEARD_UM = 150.0  # The farthest that a large spike carries.
MAX_HEARING = 40  # The electrodes within that distance on a dense chip.
MIN_REFERENCE = 12  # With fewer electrodes, a few spikes are a large part of what they have in common.


class Geometry(NamedTuple):
    """The kernels see channels as columns, in which each well is one stretch."""

    channels: Ints  # Of each column.
    bounds: Ints  # Well w has the columns from bounds[w] to bounds[w + 1].
    wells: Ints  # Of each column.
    first: Ints  # Column c has the neighbours from first[c] to first[c + 1].
    neighbours: Ints
    referenced: Array  # For each well.
    crowd: Ints  # For each well: so many electrodes at one instant are a stimulus, and not neurons.


def geometry_of(layout: Layout, radius_um: float | None, reference: bool | None) -> Geometry:
    numbers = {name: number for number, name in enumerate(layout.well_names)}
    wells = np.array([numbers[name] for name in layout.wells], np.int64)
    channels = np.argsort(wells, kind="stable")
    bounds = np.r_[0, np.cumsum(np.bincount(wells))]
    points = np.c_[layout.x_um, layout.y_um][channels]
    pairs, referenced, crowd = [], [], []
    for start, well in zip(bounds, np.split(points, bounds[1:-1]), strict=False):
        placed = np.flatnonzero(np.isfinite(well[:, 0]))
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
    neighbours = other[np.argsort(one, kind="stable")]
    return Geometry(channels, bounds, wells[channels], first, neighbours, np.array(referenced), np.array(crowd))


def _near(points: Doubles, radius_um: float | None) -> tuple[Ints, int]:
    """The pairs of neighbours, and how many electrodes typically hear one large spike."""
    from scipy.spatial import KDTree

    if len(points) < 2:
        return np.empty((0, 2), np.int64), 1
    tree = KDTree(points)
    if radius_um is None:
        radius_um = float(np.clip(1.5 * np.median(tree.query(points, 2)[0][:, 1]), *RADIUS_UM))
    n_hearing = int(np.median(tree.query_ball_point(points, HEARD_UM, return_length=True)))
    return tree.query_pairs(radius_um, output_type="ndarray"), n_hearing
