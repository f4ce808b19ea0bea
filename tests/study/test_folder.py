"""The output folder over time: reruns, namesakes, other runs, open files and earlier releases."""

import csv
import json
import re
import shutil
from pathlib import Path

import pytest

from streamconn.study import Job, Options, _steps
from tests.study.helpers import analyze, contents_of, held_open, rows_of, run, write_culture

FIXTURES = Path(__file__).parents[1] / "fixtures"


def another(path, seed=1):
    write_culture(path, seed=seed, wells=["B2"], duration_s=20)
    return path


def listed(out):
    return [(row["recording"], row["well"]) for row in rows_of(out / "wells.csv")]


def test_a_rerun_resumes_only_the_same_input_and_settings(culture, tmp_path):
    out = tmp_path / "out"
    analyze(culture, "--out", out, "--window", 10)
    before = contents_of(out)
    assert "already analysed" in analyze(culture, "--out", out, "--window", 10)
    assert "differ in settings" in analyze(culture, "--out", out, "--window", 10, "--min-z", 3, code=2)
    assert "differ in time course" in analyze(culture, "--out", out, code=2)
    (out / "c" / "graph.csv").unlink()
    assert "already analysed" not in analyze(culture, "--out", out, "--window", 10)
    assert "differ in input" in analyze(another(culture), "--out", out, "--window", 10, code=2)
    assert contents_of(out) == before
    (out / "c" / "mine.txt").touch()
    analyze(culture, "--out", out, "--overwrite")
    assert [row["well"] for row in rows_of(out / "summary.csv")] == ["B2", "B2"] and listed(out) == [("c", "B2")]
    assert (out / "c" / "mine.txt").exists() and not (out / "c" / "timecourse.csv").exists()


def test_the_results_of_an_archived_input_are_neither_replaced_nor_repeated(culture, tmp_path):
    out = tmp_path / "out"
    analyze(culture, "--out", out)
    before, moved = contents_of(out / "c"), culture.parent.rename(tmp_path / "archive") / "c.csv"
    analyze(another(tmp_path / "day2" / "c.csv"), "--out", out, "--overwrite")
    assert "already analysed" in analyze(moved, "--out", out)
    assert "c: already analysed" in analyze(another(culture, seed=2), moved, "--out", out)
    assert contents_of(out / "c") == before and listed(out) == [("c", "A1"), ("day1_c", "B2"), ("day2_c", "B2")]


def test_namesakes_do_not_collide_and_earlier_rows_stay(culture, tmp_path):
    out, others = tmp_path / "out", [another(tmp_path / f"day{day}" / "c.csv", day) for day in (2, 3)]
    analyze(culture, culture, "--out", out)
    for table in (out / "summary.csv", out / "wells.csv"):
        rows = [row | {"graph_paper": "yes"} for row in rows_of(table)]
        with table.open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
    analyze(others[0], "--out", out)
    assert analyze(*others, culture, "--out", out).count("already analysed") == 2
    for rows in (rows_of(out / "summary.csv")[::2], rows_of(out / "wells.csv")):
        assert [(row["recording"], row["graph_paper"]) for row in rows] == [
            ("c", "yes"),
            ("day2_c", ""),
            ("day3_c", ""),
        ]


@pytest.mark.parametrize(
    ("separator", "mark", "encoding"),
    [(";", ",", "cp1252"), (";", ".", "utf-8-sig"), ("\t", ",", "utf-16"), (",", ",", "utf-8"), (",", ".", "cp1252")],
)
def test_tables_that_a_spreadsheet_saved_keep_their_values(culture, tmp_path, separator, mark, encoding):
    out, expected = tmp_path / "out", {}
    analyze(culture, another(tmp_path / "1,5.csv"), "--out", out)
    own = {"mass": "1.250", "remark": "5 µM; v1.2, washed", "cells": "1,200" if mark == "." else "1200"}
    for table in (out / "summary.csv", out / "wells.csv"):
        rows = expected[table] = [row | own for row in rows_of(table)]
        saved = [[re.sub(r"^(-?\d+)\.(?=[-\de]+$)", rf"\1{mark}", cell) for cell in row.values()] for row in rows]
        with table.open("w", encoding=encoding, newline="") as file:
            csv.writer(file, delimiter=separator).writerows([rows[0], *saved])
    shutil.rmtree(out / "1,5")
    analyze(another(tmp_path / "d.csv"), "--out", out)
    for table, rows in expected.items():
        assert [row for row in rows_of(table) if row["recording"] != "d"] == rows
    assert listed(out) == [("1,5", "B2"), ("c", "A1"), ("d", "B2")]


def test_a_second_run_leaves_the_first_ones_recording_alone_and_does_its_others(culture, tmp_path, monkeypatch):
    out, write, said = tmp_path / "out", _steps.write_results, []

    def interrupted(plan, tell):
        monkeypatch.undo()
        said.append(analyze(culture, another(tmp_path / "d.csv"), "--out", out, "--overwrite", code=2))
        write(plan, tell)

    monkeypatch.setattr(_steps, "write_results", interrupted)
    analyze(culture, "--out", out)
    assert "another run is writing" in said[0] and listed(out) == [("c", "A1"), ("d", "B2")]
    assert not [*out.glob(".*")]


def test_a_folder_that_another_run_has_just_filled_is_not_overwritten(culture, tmp_path):
    late = Job(another(tmp_path / "day2" / "c.csv"), tmp_path / "out" / "c", Options(overwrite=True))
    analyze(culture, "--out", tmp_path / "out")
    with pytest.raises(ValueError, match="holds the results of"):
        late.is_finished(late.recipe())


@pytest.mark.parametrize("name", ["graph.csv", "timecourse.csv", "report.html", "summary.json"])
def test_a_result_open_in_excel_keeps_the_old_set_and_stops_no_other_recording(culture, tmp_path, name):
    out = tmp_path / "out"
    analyze(culture, "--out", out, "--window", 10)
    before = contents_of(out / "c")
    with held_open(out / "c" / name):
        said = analyze(another(culture), another(tmp_path / "d.csv"), "--out", out, "--overwrite", code=2)
    assert f"{out / 'c' / name} is open in another program" in said and "1 of 2 recordings" in said
    assert contents_of(out / "c") == before and listed(out) == [("c", "A1"), ("d", "B2")]


@pytest.mark.parametrize("name", ["summary.csv", "wells.csv"])
def test_a_table_open_in_excel_is_named_and_brought_up_to_date_later(culture, tmp_path, name):
    out, inputs = tmp_path / "out", [culture, another(tmp_path / "d.csv")]
    analyze(culture, "--out", out)
    before = (out / name).read_bytes()
    with held_open(out / name):
        said = analyze(another(culture, seed=2), *inputs, "--out", out, "--overwrite", code=2)
    assert f"{out / name} is open in another program" in said and "2 of 2 recordings" in said
    assert (out / name).read_bytes() == before
    assert analyze(*inputs, "--out", out).count("already analysed") == 2
    assert {(row["recording"], row["well"]) for row in rows_of(out / name)} == {("c", "B2"), ("d", "B2")}


def test_a_folder_of_the_first_release_compares_resumes_and_grows(culture, tmp_path):
    shutil.unpack_archive(FIXTURES / "results-v1.zip", tmp_path)
    out, groups = tmp_path / "results", tmp_path / "groups.csv"
    before, rows = contents_of(out / "old"), rows_of(out / "summary.csv")
    groups.write_text("recording,well,group\nold,A1,a\nold,B1,b\n", encoding="utf-8")
    assert "An earlier streamconn" in run("compare", out, "--groups", groups)
    difference = float(rows_of(out / "comparison.csv")[0]["difference"])
    assert difference == pytest.approx((1359 - 1357) / 8 / 18.991601)
    said = analyze(tmp_path / "old.csv", culture, "--out", out, "--window", 10)
    assert "old: already analysed" in said and "0.1.0 did that" in said and contents_of(out / "old") == before
    assert all(old.items() <= new.items() for old, new in zip(rows, rows_of(out / "summary.csv")[2:], strict=True))
    assert [bool(row["mean_sttc"]) for row in rows_of(out / "wells.csv")] == [True, False, False]
    analyze(tmp_path / "old.csv", "--out", out, "--overwrite")
    assert all(row["mean_sttc"] for row in rows_of(out / "wells.csv"))


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_summary_is_listed_and_todays_has_all_its_keys(culture, tmp_path, version):
    (tmp_path / "old").mkdir()
    shutil.copyfile(FIXTURES / f"summary-v{version}.json", tmp_path / "old" / "summary.json")
    analyze(another(culture, seed=3), "--out", tmp_path)
    assert [(row["recording"], row["n_active"]) for row in rows_of(tmp_path / "wells.csv")] == [
        ("c", "8"),
        ("old", "8"),
    ]
    old, new = (json.loads((tmp_path / name / "summary.json").read_bytes()) for name in ("old", "c"))
    for part in (
        lambda s: s,
        lambda s: s["recording"],
        lambda s: s["results"][1],
        lambda s: s["results"][1]["metrics"],
    ):
        assert part(old).keys() <= part(new).keys()
    (tmp_path / "old" / "summary.json").write_text(json.dumps(old | {"version": 3}), encoding="utf-8")
    assert "a later streamconn" in analyze(culture, "--out", tmp_path, code=2)


def test_files_that_are_not_ours_are_left_alone(culture, tmp_path):
    (tmp_path / "c").mkdir()
    (tmp_path / "c" / "graph.csv").write_bytes(b"mine")
    assert "holds other files" in analyze(culture, "--out", tmp_path, code=2)
    (tmp_path / "wells.csv").write_bytes(b"mine")
    assert "not as streamconn wrote it" in analyze(culture, "--out", tmp_path, code=2)
    assert "give --out a folder" in analyze(culture, "--out", culture, code=2)
    assert (tmp_path / "c" / "graph.csv").read_bytes() == (tmp_path / "wells.csv").read_bytes() == b"mine"
