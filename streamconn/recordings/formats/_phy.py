"""A Kilosort or Phy folder: samples and clusters in NumPy files, and the rate in params.py."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamconn.recordings._reading import Contents, Reading, distinct, places_in, slices
from streamconn.spikes import Layout
from streamconn.support import open_table, read_text

_RATE = re.compile(r"^\s*sample_rate\s*=\s*(\d[\d_]*\.?\d*(?:[eE][-+]?\d+)?)\s*(?:#.*)?$", re.MULTILINE)
_LABEL_TABLES = (
    "cluster_KSLabel.tsv",
    "cluster_groups.csv",
    "cluster_info.tsv",
    "cluster_group.csv",
    "cluster_group.tsv",
)


class _Column:
    """An array on disk, mapped only while a slice is copied, so that it never stays in memory."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __len__(self) -> int:
        return np.load(self._path, mmap_mode="r").size

    def __getitem__(self, some: slice) -> NDArray[Any]:
        return np.load(self._path, mmap_mode="r").reshape(-1)[some].copy()


def matches(folder: Path) -> bool:
    return (folder / "spike_times.npy").is_file()


def read(folder: Path, reading: Reading) -> Contents:
    stored = _RATE.findall(read_text(folder / "params.py")) if (folder / "params.py").is_file() else []
    rate_hz = reading.rate_hz(float(stored[-1]) if stored else None)
    is_curated = (folder / "spike_clusters.npy").is_file()
    clusters = _Column(folder / ("spike_clusters.npy" if is_curated else "spike_templates.npy"))
    for samples, ids in reading.in_step(_Column(folder / "spike_times.npy"), clusters):
        if samples.dtype.kind == "f" and np.any(samples % 1 > 0):
            raise ValueError("spike_times.npy must count whole samples")
        reading.add(samples, ids)
    ids = distinct(clusters)
    ids = ids[ids >= 0]
    try:
        find_places = _spike_places if (folder / "spike_positions.npy").is_file() else _template_places
        x_um, y_um = find_places(folder, clusters, ids).T
    except (OSError, LookupError, ValueError):
        x_um = y_um = np.full(ids.size, np.nan)
        reading.notes.append("The templates are missing or do not fit, so there are no positions; see --layout.")
    labels = _labels(folder)
    layout = Layout.of(ids.size, labels=ids, x_um=x_um, y_um=y_um)
    return Contents("phy", rate_hz, layout, ids, is_sorted=True, quality=[labels.get(id_, "") for id_ in ids.tolist()])


def _labels(folder: Path) -> dict[int, str]:
    """Each cluster's label. One given in Phy overrules the sorter's, and cluster_group.tsv the other tables."""
    by_column: dict[str, dict[int, str]] = {"kslabel": {}, "quality": {}, "group": {}}
    for path in filter(Path.is_file, (folder / name for name in _LABEL_TABLES)):
        with open_table(path, lambda names: len(names) > 1 and bool({"cluster_id", "id"} & {*names})) as table:
            cluster = table.column("cluster_id", "id") or 0
            columns = {name: column for name in by_column if (column := table.column(name)) is not None}
            for rows in table.blocks() if table.names else ():
                for id_, row in zip(table.numbers(rows, cluster), rows, strict=True):
                    for name, column in columns.items():
                        if id_ >= 0 and row[column].strip():
                            by_column[name][int(id_)] = row[column]
    return {id_: label for labels in by_column.values() for id_, label in labels.items()}


def _spike_places(folder: Path, clusters: _Column, ids: NDArray[np.int64]) -> NDArray[np.float64]:
    """Kilosort 4 places every spike, and a cluster lies at their mean."""
    sums = np.zeros((3, ids.size + 1))
    for some in slices(len(clusters)):
        places = np.load(folder / "spike_positions.npy", mmap_mode="r")[some, :2]
        numbers = np.where(np.isfinite(places).all(axis=1), places_in(ids, clusters[some]), -1) + 1
        sums += [np.bincount(numbers, weights, ids.size + 1) for weights in (*np.nan_to_num(places).T, None)]
    return (sums[:2, 1:] / np.where(sums[2, 1:], sums[2, 1:], np.nan)).T


def _template_places(folder: Path, clusters: _Column, ids: NDArray[np.int64]) -> NDArray[np.float64]:
    """A cluster lies at the electrode where its commonest template is largest."""
    paths = [folder / f"{name}.npy" for name in ("spike_templates", "templates", "channel_positions")]
    uses: Counter[int] = Counter()
    for some in slices(len(clusters)):
        pairs = clusters[some].astype(np.int64) << 32 | _Column(paths[0])[some].astype(np.int64)
        uses.update(dict(zip(*(a.tolist() for a in np.unique(pairs, return_counts=True)), strict=True)))
    template_of = dict(divmod(pair, 1 << 32) for pair, _ in reversed(uses.most_common()))
    numbers = [template_of[id_] for id_ in ids.tolist()]
    templates = np.load(paths[1], mmap_mode="r")
    electrodes = np.array([np.ptp(templates[k], axis=0).argmax() for k in numbers], np.int64)
    if (sparse := folder / "template_ind.npy").is_file():  # Then a template covers only these electrodes.
        electrodes = np.load(sparse)[numbers, electrodes].astype(np.int64)
    return np.load(paths[2])[electrodes, :2]
