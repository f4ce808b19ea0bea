"""A Kilosort or Phy folder: samples and clusters in NumPy files, and the rate in params.py."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamconn.recordings._reading import Contents, Reading, distinct, slices
from streamconn.spikes import Layout
from streamconn.support import Table, open_text, read_text

_RATE = re.compile(r"^\s*sample_rate\s*=\s*(\d[\d_]*\.?\d*(?:[eE][-+]?\d+)?)\s*(?:#.*)?$", re.MULTILINE)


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
    noise = _noise(folder / "cluster_group.tsv")
    for samples, ids in reading.in_step(_Column(folder / "spike_times.npy"), clusters):
        if samples.dtype.kind == "f" and np.any(samples % 1 > 0):
            raise ValueError("spike_times.npy must count whole samples")
        keep = ~np.isin(ids, noise)
        reading.dropped["in clusters marked as noise"] += int(np.count_nonzero(~keep))
        reading.add(samples[keep], ids[keep])
    ids = np.setdiff1d(distinct(clusters), noise)
    ids = ids[ids >= 0].astype(np.int64)
    try:
        x_um, y_um = _positions(folder, clusters, ids).T
    except (OSError, LookupError, ValueError):
        x_um = y_um = np.full(ids.size, np.nan)
        reading.notes.append("The templates are missing or do not fit, so there are no positions; see --layout.")
    return Contents("phy", rate_hz, Layout.of(ids.size, labels=ids, x_um=x_um, y_um=y_um), ids)


def _noise(path: Path) -> list[int]:
    if not path.is_file():
        return []
    with open_text(path) as file:
        table = Table(file, path, lambda names: names[:1] == ["cluster_id"] and len(names) > 1)
        blocks = table.blocks() if table.names else iter(())
        return [int(row[0]) for rows in blocks for row in rows if row[1].strip().lower() == "noise"]


def _positions(folder: Path, clusters: _Column, ids: NDArray[np.int64]) -> NDArray[np.float64]:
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
