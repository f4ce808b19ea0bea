import numpy as np
import pytest

from streamconn import Analyzer, InputError, Layout, Settings
from streamconn.support import _parallel
from tests.oracles import analyzer_of, coupled_trains


def spikes_of(binned):
    samples, channels = (np.repeat(index, binned.T[binned.T > 0]) for index in np.nonzero(binned.T))
    return samples, channels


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
    live, batch = (Analyzer(70, 1000, window_s=61.5) for _ in range(2))
    for until in range(5000, 100_001, 5000):
        part = (samples >= until - 5000) & (samples < until)
        live.push(samples[part], channels[part], until)
        graph = live.graph()
    connectome = live.connectome()
    assert graph.source.size and connectome.source.size
    monkeypatch.setattr(_parallel._cores, "limit", 1)
    batch.push(samples, channels, 100_000)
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
    analyzer.push(samples * 10, channels)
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
