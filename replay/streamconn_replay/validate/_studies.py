"""Published studies, taken through `analyze` and `compare`."""

import csv
import io
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from streamconn.recordings import ReadOptions
from streamconn.report import Row, write_rows
from streamconn.study import Options, Watcher, run_study
from streamconn.study.comparison import FALSE_DISCOVERY_RATE, compare_folder
from streamconn.support import InputError, read_text
from streamconn_replay.validate._trial import Trial

_PLATE = "CO_20140212_MW1007-51_DIV*.h5"
_SHUFFLES = 500
_COLUMNS = ("measure", "age", "n", "mean", "mean_reference", "difference", "low", "high", "q")

_DRUG_COUNTS = (("mean_rate_hz", "firing falls", -1, 0, 7), ("mean_sttc", "synchrony rises by over 0.1", 1, 0.1, 4))

Shuffle = Callable[[np.random.Generator, list[Row]], list[Row]]


def studies(trial: Trial) -> None:
    """Real studies, from their files to their statistics

    Charlesworth et al. (2015) grew 12 cortical and 12 hippocampal cultures, Cotterill et al. (2016) recorded a 48-well
    plate at five ages, and ScreenNeuroPharm published 8 cultures before and in bicuculline. With the labels
    shuffled there is nothing to find: the share given is that of the shuffles in which any measure has q < 0.05.
    """
    for study in trial.some([_drug, _plate, _regions]):
        with tempfile.TemporaryDirectory() as folder:
            study(trial, Path(folder))


def _regions(trial: Trial, out: Path) -> None:
    for table in trial.files("cultures/groups.csv")[:1]:
        groups = _rows(table)
        _analyse(trial, [table.with_name(f"{row['recording']}.h5") for row in groups], out)
        found = _compared(out, groups, "cortex")
        title = "Hippocampus against cortex"
        for age in ("14", "21"):
            _expect(trial, title, found["mean_sttc", age], "higher", "hippocampus is more correlated")
        _expect(trial, title, found["ibi_cv", "14"], "lower", "hippocampus bursts more regularly")
        trial.row(title, {name: found["ibi_cv", "21"][name] for name in _COLUMNS})
        trial.compare(
            f"{title}: q of ibi_cv at day 21", found["ibi_cv", "21"]["q"], "hippocampus bursts more regularly"
        )
        growth = _compared(out, [row | {"group": "all"} for row in groups], "7")
        _expect(trial, "Cultures against day 7", growth["mean_rate_hz", "21"], "higher", "activity grows")
        _shuffle(trial, "regions", out, groups, "cortex", partial(_relabelled, "culture"))


def _plate(trial: Trial, out: Path) -> None:
    if paths := trial.files(_PLATE):
        _analyse(trial, paths, out)
        wells = [{name: row[name] for name in ("recording", "well", "age")} for row in _rows(out / "wells.csv")]
        growth = _compared(out, [row | {"group": "all", "plate": "1"} for row in wells], "5")
        for measure in ("mean_rate_hz", "burst_rate_per_min", "mean_sttc"):
            _expect(trial, "The plate against day 5", growth[measure, "12"], "higher", "grows with age")
        for size, rows in (("24 and 24", "ABC"), ("8 and 40", "A")):
            groups = [row | {"group": "a" if row["well"][0] in rows else "b", "plate": "1"} for row in wells]
            _shuffle(trial, f"the plate's wells, {size}", out, groups, "b", partial(_relabelled, "well"))


def _drug(trial: Trial, out: Path) -> None:
    for table in trial.files("drug/groups.csv")[:1]:
        groups = _rows(table)
        _analyse(trial, [table.with_name(row["recording"]) for row in groups], out, ReadOptions(sample_rate_hz=10_000))
        found, title = _compared(out, groups, "baseline"), "Bicuculline against baseline"
        for measure in ("burst_rate_per_min", "network_burst_rate_per_min"):
            _expect(trial, title, found[measure, ""], "lower")
        wells = {row["recording"]: row for row in _rows(out / "wells.csv")}
        pairs: dict[str, list[Row]] = {}
        for row in sorted(groups, key=lambda row: row["group"] != "baseline"):
            pairs.setdefault(row["culture"], []).append(wells[row["recording"]])
        for measure, words, sign, least, plain in _DRUG_COUNTS:
            trial.row(title, {name: found[measure, ""][name] for name in _COLUMNS})
            n = sum(sign * (float(after[measure]) - float(before[measure])) > least for before, after in pairs.values())
            trial.require(f"cultures of {len(pairs)} in which {words}", n, ">=", plain, f"{plain} (a plain count)")
        _shuffle(trial, "before and after the drug", out, groups, "baseline", _swapped)


def _analyse(trial: Trial, paths: list[Path], out: Path, reading: ReadOptions | None = None) -> None:
    trial.doing(f"analysing {len(paths)} recordings")
    options = Options(reading=reading or ReadOptions(), controls=False)
    for failure in run_study(paths, out / "results", options, Watcher()).failures.values():
        raise InputError(failure.message)
    shutil.copy(out / "results" / "wells.csv", out)  # Alone it is quicker to read many times.


def _compared(out: Path, groups: list[Row], reference: str) -> dict[tuple[str, str], Row]:
    write_rows(out / "groups.csv", groups)
    rows = compare_folder(out, out / "groups.csv", reference).rows()
    return {(row["measure"], row["age"]): row for row in rows}


def _expect(trial: Trial, title: str, row: Row, direction: str, published: str = "") -> None:
    """A difference in the other direction has no q, and so misses."""
    trial.row(title, {name: row[name] for name in _COLUMNS})
    q = row["q"] if (row["difference"] > 0) == (direction == "higher") else None
    at_age = f" at day {row['age']}" if row["age"] else ""
    trial.require(f"{title}: q of {direction} {row['measure']}{at_age}", q, "<=", FALSE_DISCOVERY_RATE, published)


def _shuffle(trial: Trial, name: str, out: Path, groups: list[Row], reference: str, shuffled: Shuffle) -> None:
    trial.doing(f"shuffling {name}")
    random, n = np.random.default_rng(trial.seed), 40 if trial.quick else _SHUFFLES
    tables = (_compared(out, shuffled(random, groups), reference).values() for _ in range(n))
    n_found = sum(any(row["q"] is not None and row["q"] < FALSE_DISCOVERY_RATE for row in rows) for rows in tables)
    trial.require(f"share of {n} shuffles that find anything: {name}", n_found / n, "<=", FALSE_DISCOVERY_RATE)


def _relabelled(unit: str, random: np.random.Generator, groups: list[Row]) -> list[Row]:
    """Each culture or well takes another's group, at all its ages."""
    labels = {row[unit]: row["group"] for row in groups}
    labels = dict(zip(labels, random.permutation([*labels.values()]), strict=True))
    return [row | {"group": labels[row[unit]]} for row in groups]


def _swapped(random: np.random.Generator, groups: list[Row]) -> list[Row]:
    """Each culture's two recordings change places, or do not."""
    names = sorted({row["group"] for row in groups})
    turns = {row["culture"]: random.integers(2) for row in groups}
    return [row | {"group": names[names.index(row["group"]) - turns[row["culture"]]]} for row in groups]


def _rows(path: Path) -> list[Row]:
    return list(csv.DictReader(io.StringIO(read_text(path))))
