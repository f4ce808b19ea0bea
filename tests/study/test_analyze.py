import csv
import json
import shutil
from pathlib import Path

import networkx
import numpy as np
import pytest

from streamconn import Analyzer, Layout
from streamconn.correlograms import _memory
from streamconn.report._exports import as_text
from streamconn.study import _steps, _workers
from streamconn.study._folder import update_table
from tests.study.helpers import LABELS, contents_of, rows_of, write_culture


@pytest.fixture(scope="module")
def plate(analyze, tmp_path_factory):
    """The results and the spikes of two wells whose first spike is at 2000 s."""
    folder = tmp_path_factory.mktemp("plate")
    spikes = write_culture(folder / "plate.csv", start_s=2000)
    said = analyze(folder / "plate.csv", "--out", folder, "--window", 50, "--every", 30, "--threads", 1)
    assert "[0/1] plate: reading" in said
    return folder / "plate", spikes


@pytest.fixture
def culture(tmp_path):
    write_culture(tmp_path / "day1" / "c.csv", wells=["A1"], duration_s=20)
    return tmp_path / "day1" / "c.csv"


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


def test_a_rerun_resumes_only_the_same_input_and_settings(analyze, culture, tmp_path):
    out = tmp_path / "out"
    analyze(culture, "--out", out, "--window", 10)
    before = contents_of(out)
    assert "already analysed" in analyze(culture, "--out", out, "--window", 10)
    assert "differ in settings" in analyze(culture, "--out", out, "--window", 10, "--min-z", 3, code=2)
    assert "differ in time course" in analyze(culture, "--out", out, code=2)
    (out / "c" / "graph.csv").unlink()
    assert "already analysed" not in analyze(culture, "--out", out, "--window", 10)
    moved = culture.parent.rename(tmp_path / "moved") / "c.csv"
    assert "already analysed" in analyze(moved, "--out", out, "--window", 10)
    write_culture(moved, seed=1, wells=["B2"], duration_s=20)
    assert "differ in input" in analyze(moved, "--out", out, "--window", 10, code=2)
    assert contents_of(out) == before
    (out / "c" / "mine.txt").touch()
    analyze(moved, "--out", out, "--overwrite")
    assert [row["well"] for row in rows_of(out / "summary.csv")] == ["B2", "B2"]
    assert (out / "c" / "mine.txt").exists() and not (out / "c" / "timecourse.csv").exists()


def test_namesakes_do_not_collide_and_earlier_rows_stay(analyze, culture, tmp_path):
    out, others = tmp_path / "out", [tmp_path / day / "c.csv" for day in ("day2", "day3")]
    analyze(culture, culture, "--out", out)
    rows = [row | {"genotype": "wild"} for row in rows_of(out / "summary.csv")]
    with (out / "summary.csv").open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
    for seed, other in enumerate(others, 1):
        write_culture(other, seed=seed, wells=["A1"], duration_s=20)
    analyze(others[0], "--out", out)
    assert analyze(*others, culture, "--out", out).count("already analysed") == 2
    rows = [(row["recording"], row["genotype"]) for row in rows_of(out / "summary.csv")[::2]]
    assert rows == [("c", "wild"), ("day2_c", ""), ("day3_c", "")]


def test_a_version_1_summary_is_still_listed(tmp_path):
    (tmp_path / "old").mkdir()
    shutil.copyfile(Path(__file__).parents[1] / "fixtures" / "summary-v1.json", tmp_path / "old" / "summary.json")
    update_table(tmp_path, "new")
    assert [(row["recording"], row["kind"], row["n_active"]) for row in rows_of(tmp_path / "summary.csv")] == [
        ("old", "graph", "8"),
        ("old", "connectome", "8"),
    ]


def test_a_full_disk_leaves_no_results(analyze, culture, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(_steps, "write_report", fail)
    assert "No space left" in analyze(culture, "--out", tmp_path / "out", code=2)
    assert not [*(tmp_path / "out").iterdir()]


def test_what_cannot_fit_is_refused_before_any_counting(analyze, tmp_path, monkeypatch):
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
def test_mistakes_name_their_remedy(analyze, culture, tmp_path, options, words):
    assert words in analyze(culture, "--out", tmp_path / "out", *options, code=2)


def test_files_that_are_not_ours_are_left_alone(analyze, culture, tmp_path):
    (tmp_path / "c").mkdir()
    (tmp_path / "c" / "graph.csv").write_bytes(b"mine")
    assert "holds other files" in analyze(culture, "--out", tmp_path, code=2)
    (tmp_path / "summary.csv").write_bytes(b"mine")
    assert "not as streamconn wrote it" in analyze(culture, "--out", tmp_path, code=2)
    assert "give --out a folder" in analyze(culture, "--out", culture, code=2)
    assert (tmp_path / "c" / "graph.csv").read_bytes() == (tmp_path / "summary.csv").read_bytes() == b"mine"
