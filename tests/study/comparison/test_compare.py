"""The command, on a wells.csv whose effects are known."""

import base64
import csv
import re
from datetime import datetime
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest
from scipy import stats

from tests.study.helpers import contents_of, held_open, rows_of, run

WELLS = [f"{row}{column}" for row in "AB" for column in range(1, 7)]


def write(path, rows, encoding="utf-8", **dialect):
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, **dialect).writerows(rows)
    return path


@pytest.fixture
def out(tmp_path):
    """One plate at two ages. Firing grows by 5 Hz, and the drug of row B adds 3 Hz. Synchrony is noise."""
    random = np.random.default_rng(0)
    rows = [["recording", "well", "treatment", "age", "plate", "mean_rate_hz", "mean_sttc"]]
    for recording, age, level in (("007", 7, 5), ("day 14.5", 14, 10)):
        for well in WELLS:
            rate_hz = level + 3 * (well > "B") + random.normal(0, 0.2)
            rows.append([recording, well, "drug" if well > "B" else "vehicle", age, "P", rate_hz, random.random()])
    return write(tmp_path / "wells.csv", rows).parent


def compare(out, *arguments, code=0):
    return run("compare", out, *arguments, code=code)


def found(out, *columns):
    rows = [row for row in rows_of(out / "comparison.csv") if row["measure"] == "mean_rate_hz"]
    return [tuple(round(float(row[c])) if c == "difference" else row[c] for c in columns) for row in rows]


def test_the_files_own_treatments_and_ages_need_no_table(out):
    said = compare(out)
    assert "drug against vehicle at age 7 (6 and 6 wells)\n  Firing rate (Hz) is higher" in said
    assert "Synchrony" not in said
    rows = rows_of(out / "comparison.csv")
    assert " ".join(rows[0]).startswith("measure age group reference n n_reference difference low high p q ")
    assert found(out, "age", "group", "reference", "difference") == [(a, "drug", "vehicle", 3) for a in ("7", "14")]
    p = np.array([float(row["p"]) for row in rows])
    assert [float(row["q"]) for row in rows] == pytest.approx(stats.false_discovery_control(p))


def test_an_age_as_the_reference_pairs_each_well_with_itself(out):
    compare(out, "--reference", "DIV7")
    assert found(out, "group", "reference", "test", "difference") == [
        (group, f"{group} at age 7", "paired t-test", 5) for group in ("drug", "vehicle")
    ]


def test_groups_that_are_ages_are_compared_all_the_same(out):
    groups = write(out / "groups.csv", [("recording", "group"), ("007", "young"), ("day 14.5", "old")])
    assert "also one of age" in compare(out, "--groups", groups, "--reference", "Young")
    assert found(out, "group", "n", "difference") == [("old", "12", 5)]


def test_doses_are_ordered_by_amount_and_set_against_the_lowest(out):
    doses = ["0", "1 µM", "500 nM", "0,01 mM"]
    rows = [("well", "group", "dose"), *((well, "x", doses[k // 3]) for k, well in enumerate(WELLS))]
    compare(out, "--groups", write(out / "groups.csv", rows))
    assert found(out, "dose", "reference", "n")[:3] == [(dose, "x 0", "3") for dose in ("500 nM", "1 µM", "0.01 mM")]
    compare(out, "--groups", write(out / "groups.csv", [(*rows[0], "age"), *((*row, 1) for row in rows[1:])]))
    page = (out / "comparison.html").read_text(encoding="utf-8")
    assert page.index(">500 nM</text>") < page.index(">1 µM</text>") < page.index(">0.01 mM</text>")


@pytest.mark.parametrize("form", ["semicolons", "utf-16", "xlsx"])
def test_a_table_is_read_as_a_spreadsheet_leaves_it(out, form):
    rows = [["Plate map"], [], [" Recording", "WELL ", "Group"], [7, None, "Kontrollé"]]
    rows += [["C:\\data\\007.csv.gz", f"b0{k}", "NA"] for k in range(1, 7)]
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(groups := out / "groups.xlsx")
    else:
        encoding, delimiter = ("cp1252", ";") if form == "semicolons" else (form, "\t")
        groups = write(out / "groups.csv", rows, encoding, delimiter=delimiter)
    assert "12 of 24 wells have no group" in compare(out, "--groups", groups, "--reference", "Kontrollé")
    assert found(out, "group", "n", "n_reference", "difference") == [("NA", "6", "6", 3)]


def test_pre_is_the_reference_of_post(out):
    compare(
        out,
        "--groups",
        write(out / "g.csv", [("recording", "group", "age"), ("007", "pre", 1), ("day 14.5", "post", 1)]),
    )
    assert found(out, "group", "reference") == [("post", "pre")]


def test_a_name_that_excel_took_for_a_date_still_matches(tmp_path):
    write(tmp_path / "wells.csv", [("recording", "well", "mean_rate_hz"), ("2024-01-05", "all", 3), ("b", "all", 1)])
    book = openpyxl.Workbook()
    for row in (["recording", "group"], [datetime(2024, 1, 5), "drug"], ["b", "vehicle"]):
        book.active.append(row)
    book.save(tmp_path / "groups.xlsx")
    compare(tmp_path, "--groups", tmp_path / "groups.xlsx")
    assert found(tmp_path, "group", "difference") == [("drug", 2)]


def test_names_that_match_nothing_are_reported_and_too_few_wells_are_not_tested(out):
    rows = [
        ("recording", "well", "group"),
        ("007", "", "a"),
        ("007", "B1", "b"),
        ("007", "Z9", "b"),
        ("day 14", "", "b"),
    ]
    said = compare(out, "--groups", write(out / "groups.csv", rows), "--reference", "a")
    for words in ("well Z9 of 007, day 14 (is it day 14.5?)", "too few wells"):
        assert words in said and words in (out / "comparison.html").read_text(encoding="utf-8")
    assert found(out, "n", "n_reference", "p", "q") == [("1", "11", "", "")]


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ("recording,group\nx,a", [], "copy the names from there"),
        ("recording,well,group\n007,Z9,a", [], "whose wells are A1"),
        ("recording,group\n007,a\n007,b", [], "two values of group, a and b"),
        ("recording,group\n007,a\n,b", [], "line 3: no recording or well is named"),
        ("recording,group\n007,a", [], "all wells are in one group"),
        ("recording,group\n007,", [], "no well has a group"),
        ('recording,group,dose\n007,a,"1,000"', [], "line 2: '1,000' may have a separator"),
        ("recording;group;dose\n007;a;1 500,25", [], "may have a separator"),
        ("name,kind\n007,a", [], "no header row"),
        ("well,group\nA1,a\nA2,b", ["--reference", "c"], "choose from a, b"),
        ("well,group\nA1,a\nA2,b", ["--measures", "mean_stc"], "such as mean_sttc"),
    ],
)
def test_mistakes_name_their_remedy(out, table, options, words):
    (out / "groups.csv").write_text(table, encoding="utf-8")
    assert words in compare(out, "--groups", out / "groups.csv", *options, code=2)


def test_figures_save_as_svg_with_a_point_for_each_well_and_names_stay_text(out):
    name = '=<script>"&'
    rows = [("well", "group"), *((well, name if well > "B" else "control") for well in WELLS)]
    compare(out, "--groups", write(out / "groups.csv", rows))
    page = (out / "comparison.html").read_text(encoding="utf-8")
    assert "<script" not in page and "Benjamini-Hochberg" in page and found(out, "group")[0] == (f"'{name}",)
    saved = dict(re.findall(r'download="[^"]*-([^"-]+)\.svg" href="data:image/svg\+xml;base64,([^"]+)"', page))
    figure = ElementTree.fromstring(base64.b64decode(saved["mean_rate_hz"]))
    points = {dot[0].text.partition(":")[0]: float(dot.get("cy")) for dot in figure.findall(".//{*}g/{*}circle")}
    rates = {f"{row['recording']} {row['well']}": float(row["mean_rate_hz"]) for row in rows_of(out / "wells.csv")}
    assert np.corrcoef([points[well] for well in rates], [*rates.values()])[0, 1] == pytest.approx(-1, abs=1e-5)
    assert name in figure.itertext()


@pytest.mark.parametrize("name", ["comparison.csv", "comparison.html"])
def test_a_file_open_in_excel_leaves_the_earlier_pair_whole(out, name):
    compare(out)
    before = contents_of(out)
    with held_open(out / name):
        assert f"{name} is open in another program" in compare(out, "--reference", "drug", code=2)
    assert contents_of(out) == before
    compare(out, "--reference", "drug")
    assert found(out, "difference") == [(-3,), (-3,)]
