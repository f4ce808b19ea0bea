"""What gives way when the analysis is too slow. The clock is told to the schedule, so no test races it."""

import math
import threading
import time
import weakref
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamconn.analysis._well import WellAnalysis
from streamconn.service import _run_analysis
from streamconn.service._config import Config
from streamconn.service._gate import Gate, Opened
from streamconn.service._health import Health
from streamconn.service._metrics import Metrics
from streamconn.service._refits import Refits
from streamconn.service._run_analysis import IntakeProgress, RunAnalysis
from streamconn.settings import Settings
from streamconn.spikes import Layout
from streamconn.wire._messages import Channels, End, Rejected, Spikes
from streamconn.wire._native import decode
from tests.service.harness import N_CHANNELS, RATE_HZ, batch_result, culture, frames, spikes, wait_for

MESSAGES = culture(42)


class Bench:
    def __init__(self, opened=None, **options):
        config = Config(**{"window_s": 20, "every_s": 5, "refit_every_s": 10} | options)
        self.results, self.metrics, self.intake = [], Metrics(), IntakeProgress()
        self.health = Health(self.metrics)
        self.refits = Refits("rig", self.metrics, self.health)
        threading.Thread(target=self.refits.run, daemon=True).start()
        opened = opened or Opened("rig", "a", RATE_HZ, Layout.of(N_CHANNELS), None)
        parts = (config, self.metrics, self.health, self.refits, self.publish)
        self.analysis = RunAnalysis(opened, self.intake, *parts)

    def publish(self, result, arrived_at):
        if result.kind != "graph" or arrived_at is not None:  # Not a graph's detail.
            self.results.append(result)

    def play(self, messages, *, age_s=0.0, intake_s=None, pace=0.0):
        """`intake_s` is how far the intake has come, and `pace` the wall seconds that it took for each second."""
        for message in messages:
            arrived_at, until_s = time.monotonic() - age_s, message["until"] / RATE_HZ
            self.intake.until_s = intake_s or until_s
            self.intake.arrived_at = arrived_at + pace * (self.intake.until_s - until_s)
            self.analysis.handle(decode(frames("spikes", **message)), arrived_at)

    def end(self, age_s=0.0):
        self.analysis.handle(End("rig", "a"), time.monotonic() - age_s)
        self.refits.wait()
        self.refits.stop()

    def ends(self, kind):
        return [result.end_s for result in self.results if result.kind == kind]

    def count(self, name, **labels):
        return self.metrics.registry.get_sample_value(f"streamconn_{name}_total", labels)


def test_a_machine_that_is_behind_skips_publications_and_no_spikes():
    bench = Bench()
    bench.play(MESSAGES, age_s=11, intake_s=42)
    bench.end(age_s=11)
    assert (bench.ends("graph"), bench.ends("connectome")) == ([40, 42], [40, 42])
    assert [bench.count("publications_skipped", kind=kind) for kind in ("graph", "connectome")] == [7, 3]
    assert bench.count("spikes_analysed") == sum(message["samples"].size for message in MESSAGES)
    assert bench.results[0].weight.tolist() == batch_result(MESSAGES, end_s=40).weight.tolist()


@pytest.mark.parametrize("options", [{"max_lag_s": 1000, "intake_s": 42}, {"max_lag_s": math.inf, "intake_s": 42}, {}])
def test_nothing_is_skipped_unless_it_is_both_stale_and_superseded(options):
    bench = Bench(max_lag_s=options.get("max_lag_s", 0))
    bench.play(MESSAGES, age_s=11, intake_s=options.get("intake_s"))
    bench.end()
    assert (bench.ends("graph"), bench.ends("connectome")) == ([*range(5, 41, 5), 42], [10, 20, 30, 40, 42])


@pytest.mark.parametrize(("graph_s", "crowded", "skips"), [(4, False, False), (9, False, True), (4, True, True)])
def test_a_fast_replay_skips_only_if_slower_than_real_time_or_short_of_room(monkeypatch, graph_s, crowded, skips):
    bench, arrived_at = Bench(refit_every_s=600), time.monotonic()
    clock = SimpleNamespace(monotonic=lambda: arrived_at + graph_s * len(bench.results))
    monkeypatch.setattr(_run_analysis, "time", clock)
    bench.intake.until_s, bench.intake.is_crowded = 42, crowded
    for message in MESSAGES:
        bench.analysis.handle(decode(frames("spikes", **message)), arrived_at)
    assert (bench.ends("graph") != list(range(5, 41, 5))) == skips


def test_a_machine_that_never_catches_up_still_publishes(monkeypatch):
    monkeypatch.setattr(_run_analysis, "_CATCHING_UP_S", 0)
    bench = Bench(refit_every_s=600)
    bench.play(MESSAGES[:10], age_s=11, intake_s=10**6)
    assert bench.ends("graph") == [5, 10]


def test_a_slow_refit_holds_up_no_live_graph_and_has_the_only_frozen_copy(monkeypatch):
    release, jobs, refit = threading.Event(), weakref.WeakValueDictionary(), WellAnalysis.connectome

    def slow(job):
        jobs[id(job)] = job
        release.wait()
        assert len(jobs) == 1
        return refit(job)

    monkeypatch.setattr(WellAnalysis, "connectome", slow)
    bench = Bench(max_lag_s=1000)
    bench.play(MESSAGES, intake_s=50, pace=1.0)
    assert (bench.ends("graph"), bench.ends("connectome")) == (list(range(5, 41, 5)), [])
    release.set()
    bench.end()
    assert (bench.ends("connectome"), bench.count("publications_skipped", kind="connectome")) == ([10, 42], 3)


def test_a_failed_refit_shows_in_health_until_one_succeeds(monkeypatch):
    bench = Bench()
    with monkeypatch.context() as patch:
        patch.setattr(WellAnalysis, "connectome", lambda job: 1 / 0)
        bench.play(MESSAGES[:15])
        wait_for(bench.health.failing)
    assert (bench.health.failing(), bench.ends("graph")) == ({"refit"}, [5, 10, 15])
    bench.play(MESSAGES[15:20])
    bench.end()
    assert (bench.health.failing(), bench.count("failures", stage="refit")) == (set(), 1)


def test_late_spikes_are_counted_before_any_window_is_due():
    bench = Bench()
    bench.play([spikes(0, 1000, [10]), spikes(1, 2000, [10, 20, 1500])])
    assert (bench.count("spikes_discarded", reason="late"), bench.results) == (2, [])
    assert "clock" in str(bench.health.problems())


def test_a_spike_repeated_on_its_sample_is_dropped_and_counted_also_across_messages():
    bench = Bench()
    bench.play([spikes(0, 1000, [10, 10, 10, 1500], [1, 1, 2, 3]), spikes(1, 2000, [1500], [3])])
    bench.end()
    assert (bench.count("spikes_discarded", reason="repeated"), bench.count("spikes_analysed")) == (2, 3)
    assert bench.results[0].n_spikes == 3


def test_a_layout_that_brings_in_other_channels_leaves_no_window_thinner_than_it_claims():
    bench = Bench(
        Opened("rig", "a", RATE_HZ, Layout.of(N_CHANNELS, wells="AAAABBBB"), None), settings=Settings(wells="A")
    )
    bench.play(MESSAGES[:20])
    bench.analysis.handle(Channels("rig", "a", Layout.of(N_CHANNELS, wells="BBBBAAAA")), 0)
    bench.play(MESSAGES[20:27])
    bench.end()
    last = bench.results[-1]
    counts = [np.sum((m["samples"] >= last.start_s * RATE_HZ) & (m["channels"] >= 4)) for m in MESSAGES[:27]]
    assert (last.start_s, last.n_spikes) == (pytest.approx(20, abs=0.1), sum(counts))


def test_every_wells_activity_comes_before_any_lasso_and_outlives_its_failure(monkeypatch):
    bench = Bench(Opened("rig", "a", RATE_HZ, Layout.of(N_CHANNELS, wells="AAAABBBB"), None))
    seen = []
    monkeypatch.setattr(WellAnalysis, "connectome", lambda job: seen.append(bench.ends("coactivity")) or 1 / 0)
    bench.play(MESSAGES[:7])
    bench.end()
    assert (seen, bench.health.failing()) == ([[7, 7]] * 2, {"refit"})


def test_a_stream_without_the_wells_asked_for_yields_no_graphs():
    assert [Bench(settings=Settings(wells=wells)).analysis.yields_graphs for wells in ("all", "Z9")] == [True, False]


def test_spikes_that_no_until_ever_passes_are_bounded_and_counted(monkeypatch):
    monkeypatch.setattr(_run_analysis, "MAX_SPIKES_AHEAD", 1000)
    bench = Bench()
    bench.play([message | {"until": 0} for message in MESSAGES])
    held, n_spikes = bench.analysis.analyzer.n_pending, sum(message["samples"].size for message in MESSAGES)
    assert held < 1300
    assert bench.count("spikes_discarded", reason="overflow") == n_spikes - held


def test_a_late_layout_keeps_the_balance_and_a_missing_well_is_reported():
    bench = Bench(settings=Settings(wells=("left",), exclude=("x",)))
    bench.play(MESSAGES[:5])
    assert "--wells names left" in str(bench.health.problems())
    for labels, part in (("abcdefgh", MESSAGES[5:10]), ("abcxefgh", MESSAGES[10:15])):
        layout = Layout.of(N_CHANNELS, labels=labels, wells=["left"] * 4 + ["right"] * 4)
        bench.analysis.handle(Channels("rig", "a", layout), 0)
        bench.play(part)
    bench.end()
    discarded = sum(sample.value for sample in bench.metrics.discarded.collect()[0].samples)
    assert discarded + bench.count("spikes_analysed") == sum(message["samples"].size for message in MESSAGES[:15])
    assert ({result.well for result in bench.results}, bench.health.problems()) == ({"left"}, {})


@settings(max_examples=40)
@given(
    st.sampled_from([1, 17_840.737, 1e9]),
    st.sampled_from([-(2**53), -5, 0, 10**10 - 3000, 2**40, 2**52, 2**53 - 3000]),
    st.lists(st.tuples(st.integers(0, 1000), st.lists(st.integers(-50, 2000), max_size=5)), min_size=2, max_size=3),
)
def test_whatever_extremes_pass_the_gate_are_analysed_and_accounted_for(rate_hz, origin, messages):
    passed, gate = [], Gate()
    for seq, (until, samples) in enumerate(sorted(messages)):
        fields = spikes(seq, origin + until, [max(origin + s, -(2**53)) for s in samples], rate_hz=rate_hz)
        with suppress(Rejected):
            passed += gate.admit(decode(frames("spikes", **fields)), "here", 0)
    passed = [message for message in passed if isinstance(message, Opened | Spikes)]
    if passed:
        bench = Bench(passed[0], every_s=250, refit_every_s=600)
        for message in passed[1:]:
            bench.analysis.handle(message, time.monotonic())
        bench.end()
        discarded = sum(sample.value for sample in bench.metrics.discarded.collect()[0].samples)
        assert discarded + bench.count("spikes_analysed") == sum(
            m.samples.size for m in passed if isinstance(m, Spikes)
        )
        assert bench.results[-1].final and not bench.health.failing(), bench.health.problems()
