import sys

import numpy as np
import pytest

from streamconn import Analyzer, InputError, Layout, Settings
from streamconn.results import Caution, Doubt, ranked
from streamconn.support import _parallel
from tests.oracles import PER_BIN, RATE_HZ, analyzer_of, analyzer_with, coupled_trains, flat, poisson_trains, spikes_of


def assert_same(result, expected):
    assert result.summary() == expected.summary()
    assert result.detail == expected.detail
    for name in ("source", "target", "weight", "delay_ms", "z", "nodes", "rates_hz"):
        np.testing.assert_array_equal(getattr(result, name), getattr(expected, name))


def test_a_window_that_slid_gives_the_results_of_one_counted_at_once(monkeypatch):
    binned = coupled_trains(70, 100_000)
    binned[10:50, :30_000] = 0  # These take their slots later, out of channel order.
    binned[60:, 10_000:] = 0
    samples, channels = spikes_of(binned)
    live, batch = (Analyzer(70, RATE_HZ, window_s=61.5) for _ in range(2))
    for until in range(5 * RATE_HZ, 101 * RATE_HZ, 5 * RATE_HZ):
        part = (samples >= until - 5 * RATE_HZ) & (samples < until)
        live.push(samples[part], channels[part], until)
        graph = live.graph()
    connectome = live.connectome()
    assert graph.source.size and connectome.source.size
    monkeypatch.setattr(_parallel._cores, "limit", 1)
    batch.push(samples, channels, 100 * RATE_HZ)
    assert_same(graph, batch.graph())
    assert_same(connectome, batch.connectome())
    assert (graph.start_s, graph.end_s, graph.n_spikes) == (38.5, 100, binned[:, 38_500:].sum())


def test_no_edge_joins_two_wells():
    analyzer = analyzer_of(coupled_trains(30), Layout.of(30, wells="AABCBB" + "AB" * 12))
    edges = {w: set(analyzer.graph(w).to_networkx().edges) for w in analyzer.wells}
    assert (0, 1) in edges["A"] and (4, 5) in edges["B"] and not edges["C"]
    assert (2, 3) not in edges["B"]
    with pytest.raises(InputError, match="choose from A, B, C"):
        analyzer.graph()
    with pytest.raises(InputError, match="different wells"):
        analyzer.correlogram(2, 3)


def test_a_late_layout_gives_the_results_of_an_early_one():
    binned, layout = coupled_trains(), Layout.of(12, wells="AAAABBBBBBBB", labels="abcdefghijkl")
    early, late = analyzer_of(binned, layout, exclude="g"), analyzer_of(binned, exclude="g")
    assert any("no channel has: g" in note for note in late.graph().notes)
    late.layout = layout
    for well in "AB":
        assert_same(late.graph(well), early.graph(well))
    assert late.discarded == {"excluded": binned[6].sum()}


@pytest.mark.parametrize(
    ("settings", "before", "after"),
    [
        ({"wells": "A"}, {"wells": "AABB"}, {"wells": "AAAB"}),
        ({"exclude": "c"}, {"wells": "AAAB", "labels": "abcd"}, {"wells": "AAAB", "labels": "abdc"}),
        ({"exclude": "B:2"}, {"wells": "AABB"}, {"wells": "AAAB"}),
    ],
)
def test_a_window_claims_no_time_in_which_its_channels_were_discarded(settings, before, after):
    samples, channels = flat(poisson_trains(np.random.default_rng(0), 4, 130, 20), 1000 * PER_BIN)
    analyzer = Analyzer(Layout.of(4, **before), RATE_HZ, window_s=60, settings=Settings(**settings))
    early = samples < 60 * RATE_HZ
    analyzer.push(samples[early], channels[early], until=60 * RATE_HZ)
    analyzer.graph("A")
    analyzer.layout = Layout.of(4, **after)
    analyzer.push(samples[~early], channels[~early], until=130 * RATE_HZ)
    for end_s, start_s in ((70, 60), (130, 70)):
        graph = analyzer.graph("A", end_s=end_s)
        inside = (samples / RATE_HZ >= graph.start_s) & (samples / RATE_HZ < end_s) & (channels < 3)
        assert graph.start_s == pytest.approx(start_s, abs=0.5) and graph.n_spikes == inside.sum()
        assert graph.rates_hz == pytest.approx([20] * 3, rel=0.2)
        assert any("layout" in caution for caution in graph.cautions) == (end_s == 70)


def test_one_wells_electrode_can_be_excluded():
    layout = Layout.of(4, wells=["A1", "A1", "A2", "A2"], labels=[12, 21, 12, 21])
    analyzer = analyzer_of(coupled_trains()[:4], layout, exclude="A1:21")
    assert [analyzer.graph(well).nodes.tolist() for well in analyzer.wells] == [[0], [2, 3]]
    assert Settings(exclude="12,A3:21").excluded(layout) == ([True, False, True, False], ["A3:21"])


def test_an_electrode_is_excluded_by_its_number_where_labels_begin_with_the_well():
    layout = Layout.of(4, labels=["A1_12", "A1_21", "A2_12", "A2_21"], wells=["A1", "A1", "A2", "A2"])
    assert Settings(exclude="A1:21").excluded(layout) == ([False, True, False, False], [])
    assert Settings(exclude="12,A2_21").excluded(layout) == ([True, False, True, True], [])


def test_a_repeated_spike_is_dropped_and_counted_also_across_pushes():
    analyzer = Analyzer(2, 1000)
    analyzer.push([0, 0, 0, 5, 5, 9], [0, 0, 0, 0, 1, 1], until=5)
    analyzer.graph()
    analyzer.push([9, 5], [1, 0], until=20)
    graph = analyzer.graph()
    assert (graph.n_spikes, analyzer.n_analysed, analyzer.discarded) == (4, 4, {"repeated": 4})
    assert any("repeated" in note and "(4)" in note for note in graph.notes)


def test_rates_and_nodes_go_by_the_time_that_each_well_was_observed():
    trains = poisson_trains(np.random.default_rng(0), 2, 1000) * 2
    trains[1] = trains[3] = np.arange(0.5, 1000, 10)
    analyzer = analyzer_with(trains, Layout.of(4, wells="AABB"), min_rate_hz=0.3)
    analyzer.graph("A")  # What was counted already is taken out again.
    analyzer.observe([(start, start + 2) for start in range(990, -1, -10)], "A")
    analyzer.skip(500, np.inf)
    a, b = analyzer.graph("A"), analyzer.graph("B")
    assert (a.observed_s, b.observed_s, b.nodes.tolist()) == (100, 500, [2])
    assert a.rates_hz == pytest.approx([np.sum((trains[0] % 10 < 2) & (trains[0] < 500)) / 100, 0.5])
    window = analyzer.window("A")
    assert (window.n_bins, window.bins(np.array([20_000 * 11]))[0]) == (100_000, 3000)
    assert window.time_s(window.elapsed(np.array([0, 20_000 * 490]))).tolist() == [0, 490]
    analyzer.observe([], "B")
    assert analyzer.graph("B").notes == ["There are no spikes in this window, none of which was recorded."]


@pytest.mark.parametrize("arguments", [([(2, 1)],), ([(0, np.nan)],), ([1, 2, 3],), ("all",), ([(0, 1)], "C")])
def test_bad_stretches_are_refused(arguments):
    with pytest.raises(InputError):
        Analyzer(1, 1000).observe(*arguments)


def test_cautions_lead_the_notes_and_nothing_contradicts_an_empty_window():
    notes = ["remark", Caution("number", Doubt.MEASURE), Caution("data", Doubt.DATA), "remark"]
    assert ranked(notes) == {"notes": ["data", "number", "remark"], "cautions": ["data", "number"]}
    assert ranked([*notes, Caution("nothing", Doubt.ALL)])["notes"] == ["nothing", "data"]


def test_channels_can_be_added_and_not_removed():
    analyzer = Analyzer(1, 1000)
    analyzer.push([5], [0], until=10)
    analyzer.graph()
    analyzer.layout = Layout.of(3)
    analyzer.push([12], [2], until=20)
    assert analyzer.graph().nodes.tolist() == [0, 2]
    assert analyzer.correlogram(0, 2)[1][32 + 7] == 1
    with pytest.raises(InputError, match="keep all 3"):
        analyzer.layout = Layout.of(2)


def test_every_spike_is_analysed_pending_or_discarded_with_a_reason():
    analyzer = Analyzer(Layout.of(3, wells="AAB"), 1000, settings=Settings(exclude="1", wells="A"))
    analyzer.push([-1, 1, 2, 3, 4, 50], [0, 0, 1, 2, 2, 0], until=10)
    analyzer.push([9], [0], until=20)
    graph = analyzer.graph()
    assert analyzer.discarded == {"late": 2, "excluded": 1, "other_well": 2}
    assert (analyzer.n_analysed, analyzer.n_pending, graph.n_spikes) == (1, 1, 1)
    assert any("discarded (2)" in note for note in graph.notes)


def test_a_loss_marks_exactly_the_windows_that_it_touches():
    analyzer = Analyzer(2, 1000, window_s=10)
    analyzer.push([], [], until=5000)
    analyzer.note_loss(3)
    analyzer.push([], [], until=7000)
    analyzer.push([], [], until=30_000)
    assert [analyzer.graph(end_s=s).lost_messages for s in (5, 6, 16.9, 17)] == [0, 3, 3, 0]


def test_slow_channels_are_counted_but_are_not_nodes():
    analyzer = Analyzer(3, 1000)
    analyzer.push([0, 1, 2, 3, 4], [0, 0, 0, 2, 2], until=30_000)
    graph = analyzer.graph()
    assert (graph.n_spikes, graph.n_active, graph.nodes.tolist()) == (5, 1, [0])
    assert graph.rates_hz[0] == pytest.approx(0.1)


def test_a_stream_that_begins_late_is_not_padded_with_silence():
    analyzer = Analyzer(1, 1000)
    analyzer.push([2_000_400], [0], until=2_005_000)
    assert (analyzer.graph().start_s, analyzer.graph().end_s) == (2000, 2005)


@pytest.mark.parametrize("settings", [{}, {"estimator": "fncch"}, {"threshold": "shuffle"}, {"threshold": "density"}])
@pytest.mark.parametrize("spikes", [([], []), ([0], [1]), ([0, 0], [0, 1]), ([0, 3, 4], [0, 1, 2])])
def test_empty_and_tiny_windows_give_nil_with_a_reason(spikes, settings):
    analyzer = Analyzer(3, 1000, settings=Settings(**settings))
    analyzer.push(*spikes)
    for result in (analyzer.graph(detail=True), analyzer.connectome()):
        assert (result.source.size, result.metrics["ei_ratio"], result.metrics["swi"]) == (0, None, None)
        assert any("too short to judge" in note or "no spikes" in note for note in result.notes)


def test_artefacts_are_remarked_on_while_they_are_in_the_window():
    samples, channels = spikes_of(coupled_trains(20, 30_000))
    analyzer = Analyzer(Layout.of(20, labels="abcdefghijklmnopqrst"), 10_000, window_s=10)
    analyzer.push(samples * 10 // PER_BIN, channels)
    analyzer.push(np.arange(120_000, 125_000), [3] * 5000)
    analyzer.push(130_005 + np.arange(20) % 8, np.arange(20), until=300_000)
    for end_s, expected in ((10, False), (20, True), (30, False)):
        notes = " ".join(analyzer.graph(end_s=end_s).notes)
        assert ("Electrode d fired" in notes) == ("stimulus artefact" in notes) == expected


@pytest.mark.parametrize(("rate", "warned"), [(0.001, True), (0.04, False)])
def test_a_window_too_short_for_inhibition_says_so(rate, warned):
    graph = analyzer_of(np.random.default_rng(0).poisson(rate, (5, 100_000))).graph()
    assert any("too short to see inhibition" in note for note in graph.notes) == warned


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [0]), "2 samples and 1 channels"),
        (([1], [4]), "channels must lie in 0 ... 3"),
        (([1], [-1]), "channels must lie"),
        (([0.5], [0]), "whole numbers"),
        (([np.nan], [0]), "whole numbers"),
        (([np.inf], [0]), "samples must"),
        (([[1]], [[0]]), "flat list"),
        ((["1"], [0]), "whole numbers"),
        ((np.array([2**63], np.uint64), [0]), "samples must lie"),
        (([1], [0], 2.5), "until must"),
    ],
)
def test_bad_spikes_are_refused_and_change_nothing(arguments, message):
    analyzer = Analyzer(4, 1000)
    with pytest.raises(InputError, match=message):
        analyzer.push(*arguments)
    assert (analyzer.n_pending, analyzer.until_s, analyzer.start_s) == (0, 0, None)


@pytest.mark.parametrize("end_s", [1.9, 3.1, np.nan])
def test_a_window_cannot_move_back_or_pass_the_clock(end_s):
    analyzer = Analyzer(1, 1000)
    analyzer.push([], [], until=3000)
    analyzer.graph(end_s=2)
    with pytest.raises(InputError, match="end_s must lie between"):
        analyzer.graph(end_s=end_s)


def test_results_convert_from_source_to_target():
    graph = analyzer_of(coupled_trains(), Layout.of(12, labels="abcdefghijkl")).graph()
    matrix, network = graph.to_sparse(), graph.to_networkx()
    assert matrix.shape == (12, 12) and matrix[0, 1] > 0 > matrix[4, 5]
    assert network.edges[0, 1]["weight"] == matrix[0, 1] and network.edges[0, 1]["delay_ms"] == 5
    assert network.nodes[1]["label"] == "b" and len(network) == 12


@pytest.mark.parametrize("x_um", [None, np.arange(12)])
def test_results_become_a_table_and_a_plot(x_um):
    graph = analyzer_of(coupled_trains(), Layout.of(12, labels="abcdefghijkl", x_um=x_um, y_um=x_um)).graph()
    table = graph.to_dataframe().set_index(["source", "target"])
    assert table.delay_ms["a", "b"] == 5 and table.weight["e", "f"] < 0 and len(table) == graph.source.size
    ax = graph.plot(pytest.importorskip("matplotlib.figure").Figure().subplots())
    assert [len(lines.get_segments()) for lines in ax.collections[:2]] == [
        (graph.weight > 0).sum(),
        (graph.weight < 0).sum(),
    ]


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        Analyzer(1, 1000).graph().to_dataframe()


def test_a_network_without_edges_can_be_plotted():
    ax = Analyzer(2, 1000).graph().plot(pytest.importorskip("matplotlib.figure").Figure().subplots())
    assert ax.get_title() == "graph (no edges)" and "no spikes" in ax.texts[0].get_text()
