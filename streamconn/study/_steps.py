"""A job's three steps: split the recording by well, analyse each well, and write the results.

Each step may run in any process that reaches the job's scratch folder, and may be run again if that one dies.
"""

import json
import pickle
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamconn.measures import KINDS
from streamconn.recordings import Recording, open_recording
from streamconn.report import summary_row, write_edges, write_graphml, write_nodes, write_rows
from streamconn.results import Result
from streamconn.spikes import SpikeBatch, SynapticEvents
from streamconn.study._job import Job
from streamconn.study._plan import Plan, Tell, Well, append, load, outcomes_of
from streamconn.study._summary import VERSION
from streamconn.support import InputError, written_whole

_RASTER_S = 60.0
_RASTER_SPIKES = 2_000_000


def split(job: Job, tell: Tell) -> Plan | None:
    """Read the recording once, into a scratch file for each well. None if its results are already there."""
    tell("reading")
    source, settings, course = job.source, job.options.settings, job.options.course
    if isinstance(source, Path) and not source.exists():
        raise InputError(f"{source} does not exist: check the path")
    if job.is_finished(recipe := job.recipe()):
        return None
    recording = open_recording(source, **job.options.reading.keywords()) if isinstance(source, Path) else source
    if not _may_be_silent(job, recording):
        recording.require_spikes()
    _check_names(job, recording)
    layout = recording.layout
    names = [name for name in layout.well_names if name in (settings.wells or layout.well_names)]
    members = [np.array(layout.wells) == name for name in names]
    counts = np.where(settings.excluded(layout)[0], 0, recording.spikes_per_channel)
    wells = [
        Well(name, int(np.count_nonzero(counts[member])), int(counts[member].sum()))
        for name, member in zip(names, members, strict=True)
    ]
    shutil.rmtree(job.scratch, ignore_errors=True)
    job.scratch.mkdir()
    for index in range(len(wells)):  # A recording of no length has no batch.
        (job.scratch / f"spikes{index}").touch()
    busy = []  # A time in each step of the time course in which any well fires.
    for batch in recording.batches():
        for index, member in enumerate(members):
            append(job.scratch / f"spikes{index}", _only(batch, member))
        if course:
            busy.append((np.unique(batch.samples / recording.rate_hz // course.every_s) + 0.5) * course.every_s)
    append(job.scratch / "busy", np.concatenate([[], *busy]))
    append(job.scratch / "raster", _raster(recording))
    start_s = min((stretches[0][0] for stretches in recording.observed.values() if stretches), default=0.0)
    return Plan(job, recipe, recording.facts(), layout, start_s, wells)


def analyse_well(plan: Plan, index: int, tell: Tell) -> None:
    from streamconn.study._well import analyse  # Only a process that computes waits for numba.

    (plan.job.scratch / f"outcome{index}").write_bytes(pickle.dumps(analyse(plan, index, tell)))


def write_results(plan: Plan, tell: Tell) -> None:
    from streamconn.report import write_report  # Slow to load, and the process that hands out the steps needs none.

    tell("writing")
    job, outcomes = plan.job, outcomes_of(plan.job)
    results = [result for outcome in outcomes for result in outcome.whole]
    trend = [row for outcome in outcomes for row in outcome.trend]
    controls = {well.name: o.controls for well, o in zip(plan.wells, outcomes, strict=True) if o.controls is not None}
    staged = job.scratch / "results"
    staged.mkdir(exist_ok=True)
    for kind in KINDS:
        chosen = [result for result in results if result.kind == kind]
        write_edges(staged / f"{kind}.csv", chosen)
        write_graphml(staged / f"{kind}.graphml", chosen)
    write_nodes(staged / "nodes.csv", results)
    if job.options.course:
        _write_course(staged, trend, [result for outcome in outcomes for result in outcome.last])
    write_report(
        staged / "report.html",
        name=job.name,
        results=results,
        settings=job.options.settings,
        trend=trend,
        raster=next(load(job.scratch / "raster")),
        correlograms={pair: c for outcome in outcomes for pair, c in outcome.correlograms.items()},
        notes=plan.facts["notes"],
        observed=plan.facts["observed"],
        marks=plan.facts.get("marks", ()),
        controls={well.name: outcome.control_words for well, outcome in zip(plan.wells, outcomes, strict=True)},
    )
    summary = {
        "version": VERSION,
        "input": job.input,
        **plan.recipe,
        "recording": plan.facts,
        "discarded": {well.name: o.discarded for well, o in zip(plan.wells, outcomes, strict=True)},
        "results": [_stored(result) for result in results if result.kind != "coactivity"],
        "coactivity": [_stored(result) for result in results if result.kind == "coactivity"],
        "controls": controls,
    }
    with written_whole(staged / "summary.json") as scratch:
        scratch.write_text(json.dumps(summary, indent=1), encoding="utf-8")
    job.publish(staged)


def _write_course(staged: Path, trend: list[dict[str, Any]], last: list[Result]) -> None:
    """Co-activity's rows, which also carry rates, bursts and synchrony, have other columns and a table of their own."""
    for name, kinds in (("timecourse", ("graph", "connectome")), ("timecourse_activity", ("coactivity",))):
        write_rows(staged / f"{name}.csv", [summary_row(row) for row in trend if row["kind"] in kinds], ["well"])
    for kind in KINDS:
        write_edges(staged / f"last_window_{kind}.csv", [result for result in last if result.kind == kind])


def _may_be_silent(job: Job, recording: Recording) -> bool:
    """No spikes means a silent culture among other recordings, in memory, or in a chosen time. Else it is a slip."""
    if not recording.dropped:
        return job.in_study if isinstance(job.source, Path) else recording.layout.n_channels > 0
    reading = job.options.reading
    return bool(reading.start_s or reading.stop_s or reading.skip_s) and any(recording.observed.values())


def _check_names(job: Job, recording: Recording) -> None:
    """An unknown name is a slip, except in a study, whose recordings may each lack some wells and channels."""
    settings = job.options.settings
    if wells := [name for name in settings.wells if name not in recording.wells]:
        problem = f"has no well {', '.join(wells)}"
        if not job.in_study or wells == [*settings.wells]:
            raise InputError(f"{job.input} {problem}: give --wells from {', '.join(recording.wells)}")
        recording.notes.append(f"The recording {problem}.")
    if labels := settings.excluded(recording.layout)[1]:
        problem, examples = f"has no channel {', '.join(labels)}", ", ".join(recording.layout.labels[:3])
        if not job.in_study:
            raise InputError(f"{job.input} {problem}: give --exclude labels like {examples}")
        recording.notes.append(f"The recording {problem} to exclude.")


def _only(batch: SpikeBatch, member: NDArray[np.bool_]) -> SpikeBatch:
    if psp := batch.psp:
        keep = member[psp.channels]
        psp = SynapticEvents(psp.samples[keep], psp.channels[keep], psp.signs[keep])
    keep = member[batch.channels]
    return SpikeBatch(batch.samples[keep], batch.channels[keep], batch.until, psp)


def _raster(recording: Recording) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """The times and channels of the middle of the longest observed stretch, shortened if it is crowded."""
    if not recording.n_spikes:
        return None
    stretches = (stretch for stretches in recording.observed.values() for stretch in stretches)
    first, stop = (round(s * recording.rate_hz) for s in max(stretches, key=lambda stretch: stretch[1] - stretch[0]))
    length = min(
        round(_RASTER_S * recording.rate_hz), (stop - first) * _RASTER_SPIKES // recording.n_spikes, stop - first
    )
    start = (first + stop - length) // 2
    samples, channels = recording.between(start, start + length)
    return samples / recording.rate_hz, channels


def _stored(result: Result) -> dict[str, Any]:
    """Without the values of single nodes, which nodes.csv has."""
    detail = {
        name: {k: v for k, v in part.items() if k != "nodes"} if isinstance(part, dict) else part
        for name, part in result.detail.items()
    }
    return result.summary() | {"detail": detail}
