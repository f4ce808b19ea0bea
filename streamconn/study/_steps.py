"""A job's three steps: split the recording by well, analyse each well, and write the results.

Each step may run in any process that reaches the job's scratch folder, and may be run again if that one dies.
"""

import json
import pickle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamconn.recordings import Recording, open_recording
from streamconn.report import summary_row, write_edges, write_graphml, write_nodes, write_report, write_rows
from streamconn.spikes import SpikeBatch, SynapticEvents
from streamconn.study._job import SUMMARY_VERSION, Job
from streamconn.study._plan import Outcome, Plan, Tell, Well, append, load
from streamconn.support import InputError, written_whole

_RASTER_S = 60.0
_RASTER_SPIKES = 2_000_000


def split(job: Job, tell: Tell) -> Plan | None:
    """Read the recording once, into a scratch file for each well. None if its results are already there."""
    tell("reading")
    if not job.path.exists():
        raise InputError(f"{job.path} does not exist: check the path")
    if job.is_finished(recipe := job.recipe()):
        return None
    recording = open_recording(job.path, sample_rate_hz=job.options.sample_rate_hz, layout=job.options.layout)
    recording.require_spikes()
    layout, settings = recording.layout, job.options.settings
    _check_names(job, recording)
    names = [name for name in layout.well_names if name in (settings.wells or layout.well_names)]
    members = [np.array(layout.wells) == name for name in names]
    counts = np.where(np.isin(layout.labels, settings.exclude), 0, recording.spikes_per_channel)
    wells = [
        Well(name, int(np.count_nonzero(counts[member])), int(counts[member].sum()))
        for name, member in zip(names, members, strict=True)
    ]
    job.clean_up()
    job.scratch.mkdir()
    for batch in recording.batches():
        for index, member in enumerate(members):
            append(job.scratch / f"spikes{index}", _only(batch, member))
    append(job.scratch / "raster", _raster(recording))
    return Plan(job, recipe, recording.facts(), layout, recording.first_sample, wells)


def analyse_well(plan: Plan, index: int, tell: Tell) -> None:
    from streamconn.study._well import analyse  # Only a process that computes waits for numba.

    (plan.job.scratch / f"outcome{index}").write_bytes(pickle.dumps(analyse(plan, index, tell)))


def write_results(plan: Plan, tell: Tell) -> None:
    tell("writing")
    job = plan.job
    outcomes: list[Outcome] = [next(load(job.scratch / f"outcome{k}")) for k in range(len(plan.wells))]
    results = [result for outcome in outcomes for result in outcome.whole]
    trend = [row for outcome in outcomes for row in outcome.trend]
    staged = job.scratch / "results"
    staged.mkdir(exist_ok=True)
    for kind in ("graph", "connectome"):
        chosen = [result for result in results if result.kind == kind]
        write_edges(staged / f"{kind}.csv", chosen)
        write_graphml(staged / f"{kind}.graphml", chosen)
        if last := [result for outcome in outcomes for result in outcome.last if result.kind == kind]:
            write_edges(staged / f"last_window_{kind}.csv", last)
    write_nodes(staged / "nodes.csv", results)
    if trend:
        write_rows(staged / "timecourse.csv", [*map(summary_row, trend)])
    write_report(
        staged / "report.html",
        name=job.name,
        results=results,
        settings=job.options.settings,
        trend=trend,
        raster=next(load(job.scratch / "raster")),
        correlograms={pair: c for outcome in outcomes for pair, c in outcome.correlograms.items()},
        notes=plan.facts["notes"],
    )
    summary = {
        "version": SUMMARY_VERSION,
        "input": str(job.path),
        **plan.recipe,
        "recording": plan.facts,
        "discarded": {well.name: o.discarded for well, o in zip(plan.wells, outcomes, strict=True)},
        "results": [result.summary() | {"detail": _without_nodes(result.detail)} for result in results],
    }
    with written_whole(staged / "summary.json") as scratch:
        scratch.write_text(json.dumps(summary, indent=1), encoding="utf-8")
    job.publish(staged)


def _check_names(job: Job, recording: Recording) -> None:
    """An unknown name is a slip, except in a study, whose recordings may each lack some wells and channels."""
    layout, settings = recording.layout, job.options.settings
    if wells := [name for name in settings.wells if name not in layout.well_names]:
        problem = f"has no well {', '.join(wells)}"
        if not job.in_study or wells == [*settings.wells]:
            raise InputError(f"{job.path} {problem}: give --wells from {', '.join(layout.well_names)}")
        recording.notes.append(f"The recording {problem}.")
    if not job.in_study and (labels := [label for label in settings.exclude if label not in layout.labels]):
        examples = ", ".join(layout.labels[:3])
        raise InputError(f"{job.path} has no channel {', '.join(labels)}: give --exclude labels like {examples}")


def _only(batch: SpikeBatch, member: NDArray[np.bool_]) -> SpikeBatch:
    if psp := batch.psp:
        keep = member[psp.channels]
        psp = SynapticEvents(psp.samples[keep], psp.channels[keep], psp.signs[keep])
    keep = member[batch.channels]
    return SpikeBatch(batch.samples[keep], batch.channels[keep], batch.until, psp)


def _raster(recording: Recording) -> tuple[NDArray[Any], NDArray[Any]]:
    """The times and channels of a stretch from the middle, shortened if it is crowded."""
    span = recording.until - recording.first_sample
    length = min(round(_RASTER_S * recording.rate_hz), span * _RASTER_SPIKES // recording.n_spikes, span)
    start = recording.first_sample + (span - length) // 2
    samples, channels = recording.between(start, start + length)
    return samples / recording.rate_hz, channels


def _without_nodes(detail: dict[str, Any]) -> dict[str, Any]:
    return {
        name: {k: v for k, v in part.items() if k != "nodes"} if isinstance(part, dict) else part
        for name, part in detail.items()
    }
