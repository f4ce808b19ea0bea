"""HDF5 values in the shapes that different writers give them."""

from typing import Any

import h5py
import numpy as np

from streamconn.support import legible, plain_name


def scalar(value: Any) -> Any:
    """A single number or text, from a dataset or an attribute of shape () or (1,). None stays None."""
    item = np.ravel(value[()] if isinstance(value, h5py.Dataset) else value)[:1].tolist()[0]
    return text(item) if isinstance(item, bytes | str) else item


def text(value: Any) -> str:
    decoded = value.decode("utf-8", "surrogateescape") if isinstance(value, bytes) else str(value)
    return plain_name(legible(decoded))


def texts(dataset: h5py.Dataset) -> list[str]:
    return [text(value) for value in np.ravel(dataset[()])]
