import json
from dataclasses import replace
from unittest import mock

import networkx
import numpy as np
import pytest

from streamconn import Analyzer, Layout
from streamconn.cli._findings import _cautions, findings
from streamconn.correlograms import _memory
from streamconn.report import as_text, from_text, write_nodes
from streamconn.study import _controls, _steps, _workers
from tests.study.helpers import LABELS, analyze, rows_of, write_culture


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    """The results and the spikes of two wells whose first spike is at 2000 s."""
    folder = tmp_path_factory.mktemp("plate")
    spikes = write_culture(folder / "plate.csv", start_s=2000)
    said = analyze(folder / "plate.csv", "--out", folder, "--window", 50, "--every", 30, "--threads", 1)
    assert "[0/1] plate: reading" in said
    return folder / "plate", spikes


@pytest.mark.parametrize("kind", ["graph", "connectome"])
def test_the_planted_edge_is_found_and_labels_stay_text(plate, kind):
    folder, _ = plate
    rows = rows_of(folder / f"{kind}.csv")
    assert [*rows[0]] == ["well", "source", "target", "weight", "delay_ms", "z"]
    graph = networkx.read_graphml(folder / f"{kind}.graphml")
    assert graph.number_of_edges() == len(rows)
    nodes = {(data["well"], data["label"]): node for node, data in graph.nodes(data=True)}
    assert nodes.keys() == {(well, label) for well in ("A1", "B1") for label in LABELS}
    for well in ("A1", "B1"):
        row = max((row for row in rows if row["well"] == well), key=lambda row: float(row["z"]))
        assert (row["source"], row["target"]) == ("'=1+2", LABELS[1])
        assert float(row["delay_ms"]) == pytest.approx(5, abs=1)
        assert graph.edges[nodes[well, LABELS[0]], nodes[well, LABELS[1]]]["weight"] == float(row["weight"])


@pytest.mark.parametrize("label", ["A1_11", "-7", "+1.5", "Ch 1", "a-b", "µ", "a=b", "'quoted"])
def test_ordinary_labels_are_unchanged(label):
    assert as_text(label) == label


def test_formulas_become_text():
    labels = ["=A1", "+A1", "-2+3", "@SUM(1)", " \t=1", "a;=1"]
    assert [*map(as_text, labels)] == ["'=A1", "'+A1", "'-2+3", "'@SUM(1)", "' \t'=1", "a;'=1"]
    assert [from_text(as_text(label)) for label in labels] == labels


def test_summaries_and_nodes_cover_the_whole_recording(plate):
    folder, spikes = plate
    summary = json.loads((folder / "summary.json").read_bytes())
    assert (summary["recording"]["n_spikes"], summary["settings"]["min_z"]) == (len(spikes), 4.5)
    rows = rows_of(folder.parent / "summary.csv")
    assert [(row["recording"], row["well"], row["kind"], row["start_s"]) for row in rows] == [
        ("plate", well, kind, "2000.0") for well in ("A1", "B1") for kind in ("graph", "connectome")
    ]
    assert sum(int(row["n_spikes"]) for row in rows) == 2 * len(spikes)
    nodes = {(row["well"], row["channel"]): row for row in rows_of(folder / "nodes.csv")}
    assert (nodes["B1", "Ch µ,1"]["x_um"], nodes["B1", "'=1+2"]["connectome_out_degree"]) == ("30.0", "1")
    assert float(nodes["A1", "-7"]["rate_hz"]) == pytest.approx(8.1, abs=0.1)
    assert (folder / "report.html").stat().st_size > 10_000


def test_the_time_course_equals_one_analyzer_for_the_whole_plate(plate):
    folder, spikes = plate
    names = [(well, label) for well in ("A1", "B1") for label in sorted(LABELS)]
    wells, labels = zip(*names, strict=True)
    x_um = [10 * LABELS.index(label) for label in labels]
    analyzer = Analyzer(Layout.of(16, labels=labels, wells=wells, x_um=x_um, y_um=[0] * 16), 1e6, window_s=50)
    analyzer.push([round(s[0] * 1e6) for s in spikes], [names.index((s[2], s[1])) for s in spikes])
    course = [row for row in rows_of(folder / "timecourse.csv") if row["well"] == "B1"]
    ends = {kind: [float(r["end_s"]) for r in course if r["kind"] == kind] for kind in ("graph", "connectome")}
    assert ends == {"graph": [2010, 2040, 2070, analyzer.until_s], "connectome": [2040, analyzer.until_s]}
    for row in course:
        start_s, end_s = max(2000, float(row["end_s"]) - 50), float(row["end_s"])
        assert int(row["n_spikes"]) == sum(start_s <= s[0] < end_s and s[2] == "B1" for s in spikes)
    for result in (analyzer.graph("B1"), analyzer.connectome("B1")):
        rows = [row for row in rows_of(folder / f"last_window_{result.kind}.csv") if row["well"] == "B1"]
        written = np.sort(np.float32([row["weight"] for row in rows]))
        np.testing.assert_allclose(written, np.sort(result.weight), rtol=1e-4)


def test_a_full_disk_leaves_no_results(culture, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(_steps, "write_nodes", fail)
    assert "No space left" in analyze(culture, "--out", tmp_path / "out", code=2)
    assert not [*(tmp_path / "out").iterdir()]


def test_what_cannot_fit_is_refused_before_any_counting(tmp_path, monkeypatch):
    rows = "".join(f"{k / 100},{k}\n" for k in range(4096))
    (tmp_path / "large.csv").write_text(f"time_s,channel\n{rows}", encoding="utf-8")
    for module in (_memory, _workers):
        monkeypatch.setattr(module, "usable_bytes", lambda: 2_000_000_000)
    monkeypatch.setattr(_steps, "analyse_well", print)
    assert "It would fit with" in analyze(tmp_path / "large.csv", "--out", tmp_path / "out", code=2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--wells", "Z9"], "give --wells from A1"),
        (["--exclude", "e6,e9"], "no channel e9"),
        (["--every", "0"], "positive number"),
        (["--window", "nan"], "positive number"),
        (["--jobs", "2", "--cluster", "tcp://127.0.0.1:1"], "--jobs or --cluster"),
        (["--sample-rate", "0"], "--sample-rate cannot be 0"),
        (["--layout", "MEA-4k"], "needs labels like"),
    ],
)
def test_mistakes_name_their_remedy(culture, tmp_path, options, words):
    assert words in analyze(culture, "--out", tmp_path / "out", *options, code=2)


def test_wells_has_each_wells_rate_synchrony_networks_and_controls(plate):
    folder, spikes = plate
    rows = rows_of(folder.parent / "wells.csv")
    assert [(row["recording"], row["well"], row["n_active"]) for row in rows] == [
        ("plate", w, "8") for w in ("A1", "B1")
    ]
    for row in rows:
        n_spikes = sum(spike[2] == row["well"] for spike in spikes)
        assert float(row["mean_rate_hz"]) == pytest.approx(n_spikes / 8 / float(row["observed_s"]))
        assert float(row["observed_s"]) == pytest.approx(99, abs=0.1)
        assert 0.005 < float(row["mean_sttc"]) < 0.04  # One pair in 28 shares half its spikes.
        assert (row["connectome_n_excitatory"], row["connectome_control_edges"]) == ("1", "0")
    best = max(rows_of(folder / "coactivity.csv"), key=lambda row: float(row["weight"]))
    assert {best["source"], best["target"]} == {"'=1+2", LABELS[1]}
    assert not networkx.read_graphml(folder / "coactivity.graphml").is_directed()
    assert float(rows_of(folder / "timecourse_activity.csv")[-1]["mean_rate_hz"]) == pytest.approx(8.6, abs=0.3)


def test_a_folder_gives_its_recordings_and_silent_ones_keep_their_rows(culture, tmp_path):
    (culture.parent / "groups.csv").write_text("recording,group\nc,a\n", encoding="utf-8")
    (culture.parent / "dying.csv").write_text("time_s,channel,well\n1,a,A1\n90,b,A2\n", encoding="utf-8")
    (culture.parent / "dead.csv").write_text("time_s,channel\n", encoding="utf-8")
    out = culture.parent / "results"
    said = analyze(culture.parent, "--out", out, "--stop", 100)
    assert "groups.csv" in said and "3 of 3 recordings" in said and "dying: no channel is active" in said
    rows = [(row["recording"], row["n_active"], row["mean_rate_hz"]) for row in rows_of(out / "wells.csv")]
    assert rows[1:] == [("dead", "0", "0"), ("dying", "0", "0"), ("dying", "0", "0")]
    assert analyze(culture.parent, "--out", out, "--stop", 100).count("already analysed") == 3
    assert "holds no spikes" in analyze(culture.parent / "dead.csv", "--out", tmp_path / "alone", code=2)


def test_only_the_chosen_time_counts(tmp_path):
    spikes = write_culture(tmp_path / "c.csv", wells=["A1"])
    analyze(tmp_path / "c.csv", "--out", tmp_path, "--start", 10, "--stop", 90, "--skip", "20:60")
    (row,) = rows_of(tmp_path / "wells.csv")
    n_spikes = sum(10 <= spike[0] < 20 or 60 <= spike[0] < 90 for spike in spikes)
    assert (float(row["observed_s"]), float(row["mean_rate_hz"])) == pytest.approx((40, n_spikes / 8 / 40))
    assert "differ in the time" in analyze(tmp_path / "c.csv", "--out", tmp_path, "--start", 10, code=2)


def test_a_chosen_time_may_be_silent_but_must_have_been_recorded(culture, tmp_path):
    analyze(culture, "--out", tmp_path / "silent", "--start", 30, "--stop", 40)
    (row,) = rows_of(tmp_path / "silent" / "wells.csv")
    assert (float(row["observed_s"]), float(row["mean_rate_hz"])) == (10, 0)
    assert "outside the chosen time" in analyze(culture, "--out", tmp_path / "none", "--start", 30, code=2)


def test_a_time_course_passes_over_the_stretch_before_a_stray_spike(culture, tmp_path):
    with culture.open("a", encoding="utf-8") as file:
        file.write("4000000,e6,A1,50,0\n")
    analyze(culture, "--out", tmp_path, "--window", 60, "--every", 30)
    ends = [float(row["end_s"]) for row in rows_of(tmp_path / "c" / "timecourse.csv") if row["kind"] == "graph"]
    assert ends[:2] == [30, 60] and ends[-1] > 4e6 and len(ends) < 70


def test_the_terminal_leads_with_activity_and_is_short_on_a_plate(tmp_path):
    write_culture(tmp_path / "p.csv", wells=[f"A{k}" for k in range(1, 13)], duration_s=20)
    lines = [line for line in analyze(tmp_path / "p.csv", "--out", tmp_path).splitlines() if line[0] != "["]
    assert lines[0].startswith("p: 12 of 12 wells are active, with a median of 8 active channels at 8.9")
    assert sum("caution in A1 and 11 more: A window of 19 s is too short" in line for line in lines) == 1
    assert len(lines) < 18


def test_a_caution_of_one_network_stands_under_its_count(plate):
    summary = json.loads((plate[0] / "summary.json").read_bytes())
    summary["results"][2]["cautions"] = ["All of these are artefacts."]
    lines = [line.strip() for line in findings(summary)]
    graph, connectome = (next(k for k, line in enumerate(lines) if line.startswith(kind)) for kind in ("gra", "conn"))
    assert "caution in B1: All of these are artefacts." in lines[graph:connectome]


def test_the_controls_tell_lasting_edges_from_passing_ones(tmp_path):
    random = np.random.default_rng(0)
    trains = [random.uniform(0, 240, 2400) for _ in range(8)]
    trains[1] = np.append(trains[1], trains[0][::3] + 0.003)
    trains[3] = np.append(trains[3], trains[2][trains[2] < 60][::2] + 0.003)  # In the first minute only.
    rows = "".join(f"{time_s:.4f},{k}\n" for k, train in enumerate(trains) for time_s in train)
    (tmp_path / "c.csv").write_text(f"time_s,channel\n{rows}", encoding="utf-8")
    assert "a copy without connections gives 0" in analyze(tmp_path / "c.csv", "--out", tmp_path)
    (row,) = rows_of(tmp_path / "wells.csv")
    assert (row["connectome_n_edges"], row["connectome_control_edges"]) == ("2", "0")
    assert float(row["connectome_agreement"]) == pytest.approx(2 / 3)
    assert "gives 0 edges, against 2" in (tmp_path / "c" / "report.html").read_text(encoding="utf-8")
    analyze(tmp_path / "c.csv", "--out", tmp_path, "--overwrite", "--no-controls")
    assert rows_of(tmp_path / "wells.csv")[0]["connectome_agreement"] == ""


def test_the_controls_keep_sorted_units_apart_however_close_they_lie(tmp_path):
    random = np.random.default_rng(0)
    trains = [random.uniform(0, 239, 2400) for _ in range(4)]
    trains[1][:1500] = trains[0][:1500]  # As electrodes, these two would be one node.
    rows = "".join(f"{time:.5f},{k},{30 * k},0\n" for k, train in enumerate(trains) for time in train)
    (tmp_path / "c.csv").write_text(f"time_s,unit,x_um,y_um\n{rows}", encoding="utf-8")
    with mock.patch.object(_controls, "fit_lasso", wraps=_controls.fit_lasso) as fit:
        analyze(tmp_path / "c.csv", "--out", tmp_path)
    assert [call.args[0].n_nodes for call in fit.call_args_list] == [4, 4, 4]


def test_cautions_that_differ_only_in_a_duration_are_shown_once():
    found = [("A1", "It needs about 12 hours."), ("A2", "It needs about 114 min.")]
    assert _cautions(found, 2) == ["caution in A1 and 1 more: It needs about 12 hours."]


def test_an_electrode_that_hears_anothers_neuron_names_it(tmp_path):
    analyzer = Analyzer(Layout.of(3, labels=["a", "=b", "c"]), 1000, window_s=None)
    analyzer.push(np.arange(0, 9000, 50), np.arange(180) % 2, until=10_000)
    merged = {"merged": np.uint32([2]), "same_as": np.uint32([1]), "merged_rates_hz": np.float32([2.5])}
    write_nodes(tmp_path / "nodes.csv", [replace(analyzer.connectome(), **merged)])
    rows = [(row["channel"], row["rate_hz"], row["same_as"]) for row in rows_of(tmp_path / "nodes.csv")]
    assert rows == [("a", "9.0", ""), ("'=b", "9.0", ""), ("c", "2.5", "'=b")]
