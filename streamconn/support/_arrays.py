"""Names for array types, and the check of arrays that come from outside."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamconn.support._errors import InputError

Array = NDArray[Any]
Ints = NDArray[np.int64]
Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]

LAST_SAMPLE = 2**53  # Beyond this, float64 cannot tell samples apart.


def whole_numbers(name: str, values: ArrayLike, low: int, high: int, size: int | None = None) -> Ints:
    """A copy of `values`, which must be a list of `size` whole numbers in low ... high."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if (
        array.ndim != 1
        or array.dtype.kind not in "iuf"
        or (array.dtype.kind == "f" and np.any(array != np.floor(array)))
    ):
        raise InputError(f"{name} must be a flat list of whole numbers (for times, round seconds * rate_hz)")
    if size is not None and array.size != size:
        raise InputError(f"there are {size} samples and {array.size} {name}: give one for each")
    if array.size and not low <= array.min() <= array.max() <= high:
        raise InputError(f"{name} must lie in {low} ... {high}, and these span {array.min()} ... {array.max()}")
    return array.astype(np.int64)
