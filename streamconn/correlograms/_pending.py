"""Checked events that wait, in any order, until the stream's clock has passed them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class Pending:
    """Parallel columns, of which the first holds samples."""

    def __init__(self, n_columns: int) -> None:
        self._parts: list[list[NDArray[Any]]] = [[np.empty(0, np.int64)] * n_columns]
        self._in_order = True
        self.size = 0

    def add(self, *columns: NDArray[Any]) -> None:
        if columns[0].size:
            self._parts.append(list(columns))
            self._in_order = False
            self.size += columns[0].size

    def before(self, sample: int) -> list[NDArray[Any]]:
        """The events below `sample`, in time order."""
        if not self._in_order:
            columns = self._parts[-1]
            if self.size > columns[0].size:
                columns = [np.concatenate(column) for column in zip(*self._parts, strict=True)]
            if np.any(columns[0][1:] < columns[0][:-1]):
                order = np.argsort(columns[0], kind="stable")
                columns = [column[order] for column in columns]
            self._parts, self._in_order = [columns], True
        n = np.searchsorted(self._parts[0][0], sample)
        return [column[:n] for column in self._parts[0]]

    def take_before(self, sample: int) -> list[NDArray[Any]]:
        """As `before`, and they leave."""
        taken = self.before(sample)
        if n := taken[0].size:
            self._parts = [[column[n:].copy() for column in self._parts[0]]]
            self.size -= n
        return taken
