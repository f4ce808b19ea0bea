"""One well of a recording: the whole of it, its controls, and its time course."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace

from streamconn.analysis import Periods, Schedule
from streamconn.analyzer import Analyzer
from streamconn.report import shown_edges
from streamconn.results import Result
from streamconn.study._controls import Trains, are_quick, in_words, run_controls
from streamconn.study._plan import Outcome, Plan, Tell, load


def analyse(plan: Plan, index: int, tell: Tell) -> Outcome:
    options = plan.job.options
    outcome, trains = _whole(plan, index, tell)
    if trains:  # Now that the well's own counts have been freed.
        tell("controls")
        outcome.controls = run_controls(trains, options.settings)
        outcome.control_words = {r.kind: in_words(r, c) for r in outcome.whole if (c := outcome.controls.get(r.kind))}
    for result in _time_course(plan, index, options.course) if options.course else ():
        tell(f"time course, {result.end_s:,.0f} s of {plan.facts['end_s']:,.0f} s")
        outcome.trend.append(result.summary())
        if result.final:
            outcome.last.append(result)
    return outcome


def _whole(plan: Plan, index: int, tell: Tell) -> tuple[Outcome, Trains | None]:
    """The results, and the nodes' spikes if controls are to follow."""
    well, analyzer = plan.wells[index].name, _analyzer(plan, index, None)
    with tempfile.TemporaryFile(dir=plan.job.scratch) as spool:
        analyzer.spool_to(spool)
        for until_s in _fed(analyzer, plan, index):
            tell(f"counting, {until_s:,.0f} s of {plan.facts['end_s']:,.0f} s")
            analyzer.window(well)  # Counts now rather than at the end, so that the progress is true.
        tell("graph")
        graph = analyzer.graph(well)
        analysis = analyzer.frozen_analysis(well, None)
        tell("connectome")
        results = [analysis.detailed(graph), analysis.connectome(), analysis.coactivity()]
        pairs = dict.fromkeys(pair for result in results for pair in shown_edges(result))
        outcome = Outcome(
            [replace(result, final=True) for result in results],
            {pair: analyzer.correlogram(*pair) for pair in pairs},
            dict(analyzer.discarded),
        )
        asked = plan.job.options.controls
        wanted = are_quick(analysis.window, plan.job.options.settings) if asked is None else asked
        return outcome, Trains.of(analysis.window) if wanted and not analysis.window.is_too_coarse else None


def _time_course(plan: Plan, index: int, periods: Periods) -> Iterator[Result]:
    """The results that the service would publish if it never had to skip one."""
    well, analyzer, last_s = plan.wells[index].name, _analyzer(plan, index, periods.window_s), plan.facts["end_s"]
    schedule = Schedule(periods, analyzer.start_s or 0.0)
    schedule.note_spikes(next(load(plan.job.scratch / "busy")))
    for until_s in _fed(analyzer, plan, index):
        for due in schedule.due(until_s, known_s=last_s):
            if due.end_s < last_s:
                yield from _window(analyzer, well, due.end_s, refit=due.n_refits > 0)
    yield from (replace(result, final=True) for result in _window(analyzer, well, None, refit=True))


def _window(analyzer: Analyzer, well: str, end_s: float | None, *, refit: bool) -> list[Result]:
    graph = analyzer.graph(well, end_s=end_s)
    if not refit:
        return [graph]
    analysis = analyzer.frozen_analysis(well, end_s)
    return [graph, analysis.connectome(), analysis.coactivity()]


def _analyzer(plan: Plan, index: int, window_s: float | None) -> Analyzer:
    settings, rate_hz, well = plan.job.options.settings, plan.facts["rate_hz"], plan.wells[index].name
    analyzer = Analyzer(
        plan.layout, rate_hz, window_s=window_s, settings=settings, stream=plan.job.name, start_s=plan.start_s
    )
    analyzer.observe(plan.facts["observed"][well], well)
    return analyzer


def _fed(analyzer: Analyzer, plan: Plan, index: int) -> Iterator[float]:
    """Push a well's batches, and yield the clock after each."""
    for batch in load(plan.job.scratch / f"spikes{index}"):
        if batch.psp:
            analyzer.push_psp(batch.psp.samples, batch.psp.channels, batch.psp.signs)
        analyzer.push(batch.samples, batch.channels, batch.until)
        yield analyzer.until_s
