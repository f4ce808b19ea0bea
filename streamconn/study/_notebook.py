"""`analyze` and `compare` from Python, with pandas tables and matplotlib plots out."""

import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamconn.recordings import ReadOptions, Recording, open_recording
from streamconn.report import from_text, write_rows
from streamconn.results import Kind, Result, optional
from streamconn.settings import Settings
from streamconn.study._job import Job, Options, course_of
from streamconn.study._plan import outcomes_of
from streamconn.study._run import Watcher, run_study
from streamconn.study._summary import read_summary
from streamconn.study._tables import read_rows
from streamconn.support import InputError

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

    from streamconn.study import comparison

_TEXT_COLUMNS = ("recording", "well", "channel", "source", "target", "same_as")


def analyze(
    source: Any,
    out: str | Path | None = None,
    *,
    name: str | None = None,
    settings: Settings | None = None,
    window_s: float | None = None,
    every_s: float | None = None,
    refit_every_s: float = 60.0,
    controls: bool | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    threads: int | None = None,
    **options: Any,
) -> "Analysis":
    """Analyse all of a file, a folder, a list of those, or spike times in memory, as `streamconn analyze` does.

    In memory, `source` is a list or dict of times in seconds, a pandas table, neo SpikeTrains, a SpikeInterface
    Sorting or a pynapple TsGroup, and `name` names it. `options` are fields of `Settings`, and the keywords of
    `open_recording`. With `out` the results are also kept in that folder.

    >>> analysis = analyze({"a": [0.5, 1.5, 2.5, 3.5], "b": [1.0, 3.0]}, stop_s=4)
    >>> float(analysis.wells.mean_rate_hz[0])
    0.75
    """
    reading = ReadOptions(**{f.name: options.pop(f.name) for f in fields(ReadOptions) if f.name in options})
    if unknown := [key for key in options if key not in Settings.__struct_fields__]:
        raise TypeError(f"analyze() has no option {unknown[0]!r}: see Settings and open_recording for their names")
    course = course_of(window_s, every_s, refit_every_s)
    asked = Options((settings or Settings()).changed(**options), reading, course, controls, overwrite)
    listed = source if isinstance(source, list | tuple) and source else [source]
    sources: list[Path] | Recording
    if all(isinstance(item, str | os.PathLike) for item in listed):
        if name is not None:
            raise InputError("name= is for spikes in memory: a file gives its recording its own name")
        sources = [Path(item) for item in listed]
    else:
        sources = open_recording(source, name=name, **reading.keywords())
    return Analysis(sources, None if out is None else Path(out), asked, jobs, threads)


class _Collector(Watcher):
    def __init__(self) -> None:
        self.results: dict[str, list[Result]] = {}
        self.remarks: list[str] = []
        self.failures: list[str] = []

    def remark(self, line: str) -> None:
        self.remarks.append(line)

    def finished(self, job: Job, *, is_new: bool) -> None:
        if is_new:
            self.results[job.name] = [result for outcome in outcomes_of(job) for result in outcome.whole]
        self.remarks += (f"{job.name}: {note}" for note in read_summary(job.folder)["recording"]["notes"])

    def failed(self, message: str) -> None:
        self.failures.append(message)


class Analysis:
    """What `analyze` found. `folder` holds the files; without `out` it is removed along with this object."""

    def __init__(
        self, sources: list[Path] | Recording, out: Path | None, options: Options, jobs: int, threads: int | None
    ) -> None:
        self.folder = (out or Path(tempfile.mkdtemp(prefix="streamconn-"))).resolve()
        if out is None:
            weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        collector = _Collector()
        outcome = run_study(sources, self.folder, options, collector, jobs=jobs, threads=threads)
        self._jobs = {job.name: job for job in outcome.jobs if job not in outcome.failures}
        if not self._jobs:
            raise InputError("\n".join(collector.failures))
        for problem in [*collector.failures, *outcome.problems]:
            warnings.warn(problem, stacklevel=3)
        self._results = collector.results
        self.recordings = list(self._jobs)
        self.notes = [*collector.failures, *collector.remarks]

    def __repr__(self) -> str:
        return "\n".join([f"<Analysis of {', '.join(self.recordings)} in {self.folder}>", *self.notes])

    @property
    def wells(self) -> "pandas.DataFrame":
        """A row for each recording and well, as in wells.csv."""
        with tempfile.TemporaryDirectory() as scratch:  # A spreadsheet may have saved it in another form.
            write_rows(path := Path(scratch, "wells.csv"), read_rows(self.folder / "wells.csv", ("recording", "well")))
            table = _read(path)
        return table[table.recording.isin(self.recordings)].reset_index(drop=True)

    def table(self, name: str) -> "pandas.DataFrame":
        """One of the recordings' CSV files, such as `nodes`, `connectome` or `timecourse`, for all of them."""
        files = {recording: self.folder / recording / f"{name}.csv" for recording in self.recordings}
        if missing := [file for file in files.values() if not file.exists()]:
            names = sorted(file.stem for file in missing[0].parent.glob("*.csv"))
            raise InputError(f"there is no table {name!r}: choose from {', '.join(names)}")
        tables = {recording: _read(file) for recording, file in files.items()}
        return optional("pandas").concat(tables, names=["recording"]).reset_index(0).reset_index(drop=True)

    def graph(self, well: str | None = None, recording: str | None = None) -> Result:
        """`well` and `recording` may be left out where there is only one."""
        return self._result("graph", well, recording)

    def connectome(self, well: str | None = None, recording: str | None = None) -> Result:
        return self._result("connectome", well, recording)

    def coactivity(self, well: str | None = None, recording: str | None = None) -> Result:
        return self._result("coactivity", well, recording)

    def _result(self, kind: Kind, well: str | None, recording: str | None) -> Result:
        job = self._jobs[_one_of(self.recordings, recording, "recording")]
        if job.name not in self._results:  # It was kept from an earlier run, whose files do not hold a whole Result.
            collector, source = _Collector(), [job.source] if isinstance(job.source, Path) else job.source
            with tempfile.TemporaryDirectory() as scratch:
                run_study(source, Path(scratch), replace(job.options, course=None, controls=False), collector)
            if collector.failures:
                raise InputError(collector.failures[0])
            (self._results[job.name],) = collector.results.values()
        results = {result.well: result for result in self._results[job.name] if result.kind == kind}
        return results[_one_of([*results], well, "well")]


def compare(
    results: "Analysis | str | Path | pandas.DataFrame",
    groups: "str | Path | pandas.DataFrame | Mapping[str, str] | None" = None,
    reference: str | float | None = None,
    *,
    measures: str | Sequence[str] = (),
) -> "Comparison":
    """Compare groups of wells, as `streamconn compare` does.

    `results` is what `analyze` returned, its folder, or a table like wells.csv. `groups` is the groups table, its
    file, or a dict from recording to group. A folder gets comparison.csv and comparison.html.
    """
    from streamconn.study.comparison import compare_folder, write_comparison

    with tempfile.TemporaryDirectory() as scratch:
        place = results.folder if isinstance(results, Analysis) else results
        folder = Path(place if (is_folder := isinstance(place, str | os.PathLike)) else scratch)
        if not is_folder:
            place.to_csv(folder / "wells.csv", index=False)  # type: ignore[union-attr]
        path = Path(groups) if isinstance(groups, str | os.PathLike) else Path(scratch, "groups.csv")
        if isinstance(groups, Mapping):
            write_rows(path, [{"recording": name, "group": group} for name, group in groups.items()])
        elif groups is not None and not isinstance(groups, str | os.PathLike):
            groups.to_csv(path, index=any(groups.index.names))
        chosen = measures.replace(",", " ").split() if isinstance(measures, str) else measures
        found = compare_folder(
            folder, None if groups is None else path, None if reference is None else str(reference), chosen
        )
    for note in found.notes:
        warnings.warn(note, stacklevel=2)
    if is_folder:
        write_comparison(found, folder)
    return Comparison(found)


class Comparison:
    """What `compare` found."""

    def __init__(self, found: "comparison.Comparison") -> None:
        self._found = found
        self.notes = found.notes

    def __repr__(self) -> str:
        from streamconn.study.comparison import findings

        return "\n".join("\n  ".join([title, *lines]) for title, lines in findings(self._found).items())

    @property
    def table(self) -> "pandas.DataFrame":
        """A row for each measure and contrast, as in comparison.csv."""
        pandas = optional("pandas")
        table = pandas.DataFrame(self._found.rows())
        for column in table.columns.difference(["measure", "group", "reference", "unit", "test", "note"]):
            numbers = pandas.to_numeric(table[column], errors="coerce")
            if numbers.notna().equals(table[column].notna() & (table[column] != "")):  # Unlike a dose with its unit.
                table[column] = numbers
        return table

    def plot(self, measure: str = "mean_rate_hz", ax: "Axes | None" = None) -> "Axes":
        """A point for each well, with the means and each difference's q."""
        from streamconn.study.comparison import dot_plot

        plot = dot_plot(self._found, _one_of(self._found.measures, measure, "measure"))
        ax = ax or optional("matplotlib.pyplot").subplots(figsize=(5, 3.6), layout="constrained")[1]
        plot.draw(ax)
        return ax


def _read(path: Path) -> "pandas.DataFrame":
    """Names stay text, even `007` or `NA`, and lose the apostrophe that guards them in a spreadsheet."""
    converters = dict.fromkeys(_TEXT_COLUMNS, from_text)
    return optional("pandas").read_csv(path, converters=converters, keep_default_na=False, na_values=[""])


def _one_of(names: list[str], name: str | None, what: str) -> str:
    if name is None and len(names) == 1:
        return names[0]
    if name is None or name not in names:
        problem = f"no {what} was named" if name is None else f"there is no {what} {name!r}"
        raise InputError(f"{problem}: choose from {', '.join(names)}")
    return name
