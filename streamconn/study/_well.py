"""One well of a recording: the whole of it, and its time course."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace

from streamconn.analyzer import Analyzer
from streamconn.report import shown_edges
from streamconn.results import Result
from streamconn.study._job import Course
from streamconn.study._plan import Outcome, Plan, Tell, load


def analyse(plan: Plan, index: int, tell: Tell) -> Outcome:
    well, outcome = plan.wells[index].name, _whole(plan, index, tell)
    if course := plan.job.options.course:
        analyzer = _analyzer(plan, course.window_s)
        for result in _time_course(analyzer, _fed(analyzer, plan, index), well, course):
            tell(f"time course, {result.end_s:,.0f} s of {plan.facts['end_s']:,.0f} s")
            outcome.trend.append(result.summary())
            if result.final:
                outcome.last.append(result)
    return outcome


def _whole(plan: Plan, index: int, tell: Tell) -> Outcome:
    well, analyzer = plan.wells[index].name, _analyzer(plan, None)
    with tempfile.TemporaryFile(dir=plan.job.scratch) as spool:
        analyzer.spool_to(spool)
        for until_s in _fed(analyzer, plan, index):
            tell(f"counting, {until_s:,.0f} s of {plan.facts['end_s']:,.0f} s")
            analyzer.window(well)  # Counts now rather than at the end, so that the progress is true.
        tell("graph")
        graph = analyzer.graph(well)
        tell("connectome")
        refit = analyzer.frozen_analysis(well, None)
        results = [replace(result, final=True) for result in (refit.detailed(graph), refit.connectome())]
        pairs = dict.fromkeys(pair for result in results for pair in shown_edges(result))
        return Outcome(results, {p: analyzer.correlogram(*p) for p in pairs}, dict(analyzer.discarded))


def _time_course(analyzer: Analyzer, clock: Iterator[float], well: str, course: Course) -> Iterator[Result]:
    """The results that the service would publish if it never had to skip one."""
    start_s = analyzer.start_s or 0.0
    step, refits = math.floor(start_s / course.every_s + 1e-9) + 1, start_s // course.refit_every_s
    for until_s in clock:
        while (end_s := round(step * course.every_s, 9)) < until_s:
            yield analyzer.graph(well, end_s=end_s)
            if (due := math.floor(end_s / course.refit_every_s + 1e-9)) > refits:
                yield analyzer.connectome(well, end_s=end_s)
            step, refits = step + 1, due
    yield replace(analyzer.graph(well), final=True)
    yield replace(analyzer.connectome(well), final=True)


def _analyzer(plan: Plan, window_s: float | None) -> Analyzer:
    settings, rate_hz = plan.job.options.settings, plan.facts["rate_hz"]
    clock = Analyzer(1, rate_hz)  # Every well starts when a live stream of them all would.
    clock.push([plan.first_sample], [0])
    return Analyzer(
        plan.layout, rate_hz, window_s=window_s, settings=settings, stream=plan.job.name, start_s=clock.start_s
    )


def _fed(analyzer: Analyzer, plan: Plan, index: int) -> Iterator[float]:
    """Push a well's batches, and yield the clock after each."""
    for batch in load(plan.job.scratch / f"spikes{index}"):
        if batch.psp:
            analyzer.push_psp(batch.psp.samples, batch.psp.channels, batch.psp.signs)
        analyzer.push(batch.samples, batch.channels, batch.until)
        yield analyzer.until_s
