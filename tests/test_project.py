"""The manual's examples and links, and the package as it is installed."""

import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import streamconn
from streamconn.cli._main import app
from tests.served import free_endpoint, served
from tests.study.helpers import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = typer.main.get_command(app).commands


def text(path):
    return path.read_text(encoding="utf-8")


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_python_pages_examples_run(tmp_path, monkeypatch, capsys):
    def printed(example):
        exec(example, {})
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    notebook, analyse, read, publish, listen = re.findall(r"```python\n(.*?)```", text(ROOT / "docs/python.md"), re.S)
    assert "Firing rate (Hz) is higher" in printed(notebook)
    pyplot.close("all")
    assert printed(analyse).startswith("1 ")
    run("simulate", "--out", "culture.h5", "--duration", 60)
    well, ei_ratio = printed(read).split()
    assert well == "all" and float(ei_ratio) > 1
    rig = free_endpoint()
    with served("--connect", rig) as service:
        printed(publish.replace("tcp://127.0.0.1:5560", rig))
        lines = printed(listen.replace("tcp://127.0.0.1:5561", service.publish)).splitlines()
    assert lines[-1].startswith("rig-1 all 20.0")


def test_the_tutorial_runs_and_finds_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = text(ROOT / "docs/tutorial.md")
    Path("groups.csv").write_text(re.search(r"```csv\n(.*?)```", page, re.S)[1], encoding="utf-8")
    Path("data").mkdir()
    said = [run(*line.split()) for line in re.findall(r"^streamconn (.*)", page, re.M)]
    findings = re.findall(r"^  ([^:\n]+ is (?:higher|lower)):", page, re.M)
    assert findings and all(finding in said[-1] for finding in findings)


@pytest.mark.parametrize("name", ["Analyzer", "Settings", "analyze"])
def test_docstring_examples_hold(name):
    failed, attempted = doctest.testmod(sys.modules[getattr(streamconn, name).__module__])
    assert attempted and not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_links_and_command_lines_exist(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", text(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], link
    for command, line in re.findall(r"(?:^|`|/)streamconn (\w+) ([^`\n#|&]*)", text(page), re.M):
        if command in COMMANDS:
            flags = {flag for option in COMMANDS[command].params for flag in option.opts + option.secondary_opts}
            assert set(re.findall(r"--[\w-]+", line)) <= flags | {"--help"}, line


def test_help_info_and_the_wires_ends_do_not_load_numba(tmp_path):
    (tmp_path / "spikes.csv").write_text("time_s,channel\n1,a\n", encoding="utf-8")
    program = """
import sys
from streamconn import Publisher, subscribe
from streamconn.cli._main import app
for arguments in (["--help"], ["serve", "--help"], ["info", "spikes.csv"]):
    app(arguments, standalone_mode=False)
print("numba" in sys.modules)
"""
    assert python("-c", program, cwd=tmp_path).splitlines()[-1] == "False"


def test_a_wheel_holds_the_page_and_runs_where_no_cache_can_be_written(tmp_path):
    python("-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path, cwd=ROOT)
    site = tmp_path / "site"
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), site, "zip")
    assert sorted(os.listdir(site / "streamconn/report/web")) == sorted(os.listdir(ROOT / "streamconn/report/web"))
    # Files where the folders would go block the cache even for root.
    for blocked in [tmp_path / "home", *(package.with_name("__pycache__") for package in site.rglob("__init__.py"))]:
        blocked.touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    program = """
import streamconn, streamconn_replay
analyzer = streamconn.Analyzer(2, 1000)
analyzer.push([1, 4], [0, 1])
print(analyzer.correlogram(0, 1)[1].argmax(), streamconn.__file__, streamconn_replay.__file__)
"""
    lag, *files = python("-c", program, cwd=tmp_path, env=os.environ | homes | {"PYTHONPATH": str(site)}).split()
    assert lag == "35" and all(file.startswith(str(site)) for file in files)
