"""MATLAB's files of either version as plain values: a struct is a dict, and a cell or struct array an object array."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np


def variable_names(path: Path) -> list[str]:
    """Empty for a file that is not MATLAB's, or is damaged."""
    from scipy.io import whosmat

    try:
        if not h5py.is_hdf5(path):
            return [name for name, _, _ in whosmat(path)]
        with h5py.File(path, "r", locking=False) as file:
            return [*file]
    except Exception:  # SciPy raises many kinds.
        return []


def load_variables(path: Path) -> dict[str, Any]:
    """Dimensions of length 1 are left out."""
    from scipy.io import loadmat

    if h5py.is_hdf5(path):
        with h5py.File(path, "r", locking=False) as file:
            return {name: _from_hdf5(member) for name, member in file.items() if not name.startswith("#")}
    stored = loadmat(path, squeeze_me=True, struct_as_record=False)
    return {name: _from_scipy(value) for name, value in stored.items() if not name.startswith("__")}


def _from_scipy(value: Any) -> Any:
    if type(value).__name__ == "mat_struct":
        return {name: _from_scipy(own) for name, own in vars(value).items() if not name.startswith("_")}
    return _each(_from_scipy, value) if getattr(value, "dtype", None) == np.dtype(object) else value


def _from_hdf5(member: Any) -> Any:
    kind = member.attrs.get("MATLAB_class")
    if "MATLAB_sparse" in member.attrs:
        from scipy.sparse import csc_array

        data, rows, starts = (np.array(member.get(name, ())) for name in ("data", "ir", "jc"))
        shape = (int(member.attrs["MATLAB_sparse"]), starts.size - 1)
        return csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
    if isinstance(member, h5py.Group):
        fields = {name: _from_hdf5(own) for name, own in member.items()}
        if fields and all(
            "MATLAB_class" not in own.attrs and getattr(own, "dtype", 0) == h5py.ref_dtype for own in member.values()
        ):
            structs = zip(*map(np.ravel, fields.values()), strict=True)  # A struct array keeps a cell for each field.
            return np.array([dict(zip(fields, row, strict=True)) for row in structs], object)
        return fields
    if member.attrs.get("MATLAB_empty"):
        return np.empty(0)
    if "MATLAB_object_decode" in member.attrs:  # A table, a string or another class, which only MATLAB can read.
        return None
    values = np.squeeze(member[()].T)
    if kind == b"char":
        return "".join(map(chr, values.ravel()))
    if values.dtype == object:
        values = _each(lambda reference: _from_hdf5(member.file[reference]), values)
    return values if values.ndim else values.item()


def _each(convert: Any, cells: Any) -> Any:
    converted = np.empty(cells.shape, object)
    for place, cell in np.ndenumerate(cells):
        converted[place] = convert(cell)
    return converted
