"""Names for array types, memory for kernels, and the check of arrays that come from outside."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamconn.support._errors import InputError

Array = NDArray[Any]
Ints = NDArray[np.int64]
Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]

LAST_SAMPLE = 2**53  # Beyond this, float64 cannot tell samples apart.
_SPARE_BYTES = 2048  # A few of a kernel's lanes, of any type.


def aligned_zeros(shape: int | tuple[int, ...], dtype: Any) -> Array:
    """Zeros that start on a cache line, which halves a vector's fetches. A vector may be read past either end."""
    return _aligned(np.zeros, shape, dtype)


def aligned_empty(shape: int | tuple[int, ...], dtype: Any) -> Array:
    return _aligned(np.empty, shape, dtype)


def _aligned(allocate: Callable[[int, Any], Array], shape: int | tuple[int, ...], dtype: Any) -> Array:
    n_bytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = allocate(n_bytes + 2 * _SPARE_BYTES, np.uint8)
    return memory[_SPARE_BYTES - memory.ctypes.data % 64 :][:n_bytes].view(dtype).reshape(shape)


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
