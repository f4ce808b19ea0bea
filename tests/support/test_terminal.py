"""What reaches the terminal: names stay text, and a first start says that it compiles."""

import json
import os
import subprocess
import sys

import numpy as np

from streamconn.recordings import write_recording
from streamconn.spikes import Layout, SpikeBatch

NAME = "a\x1b]0;title\x07\r\x9b2J\u202e[bold]:smile:[/nothing]µ"


def printed(code, *arguments, **variables):
    start = "from streamconn.support import *\nguard_output()\n"
    command = [sys.executable, *(arguments or ["-c", f"import json, logging\n{start}name = {NAME!a}\n{code}"])]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONUTF8": "1"} | variables, check=True)
    return done.stdout.decode().replace("\r\n", "\n"), done.stderr.decode().replace("\r\n", "\n")


def test_prints_and_logs_spell_out_control_characters_and_json_stays_whole():
    out, errors = printed("print(json.dumps(name, ensure_ascii=False)); logging.warning(name)")
    assert out[:-1].isprintable() and json.loads(out) == NAME
    assert errors == "WARNING:root:a\\x1b]0;title\\x07\\x0d\\u009b2J\\u202e[bold]:smile:[/nothing]µ\n"


def test_a_console_has_styles_of_its_own_and_takes_none_from_a_name():
    out, _ = printed("console(force_terminal=True, color_system='standard').print(name, style='bold')")
    text = out.removeprefix("\x1b[1m").removesuffix("\x1b[0m\n")
    assert len(text) < len(out) and text.isprintable() and text.endswith("[bold]:smile:[/nothing]µ")


def test_a_command_prints_a_files_names_as_text(cli, tmp_path):
    table = tmp_path / "t.csv"
    table.write_text("time_s,channel,well\n0.1,a,A\x1b[2J\n0.2,b,[/red]\x9b\n", encoding="utf-8")
    for arguments, code in ((["info", table], 0), (["info", "no\x1b[2Jfile"], 2), (["no\x1b[2Jcommand"], 2)):
        done = cli(*arguments, code=code)
        assert (done.stdout + done.stderr).replace("\n", "").isprintable()


def test_a_newline_in_a_name_forges_no_line(cli, tmp_path):
    name = "A1\nforged"
    layout = Layout.of(2, wells=[name, "B1"])
    batch = SpikeBatch(np.int64([5, 9]), np.uint32([0, 1]), 1000)
    write_recording(tmp_path / "a.h5", layout, 1000, [batch], about={"notes": [name]})
    for arguments, code in (
        (["info", tmp_path / "a.h5"], 0),
        (["info", name], 2),
        (["convert", tmp_path / "a.h5", tmp_path / "b.h5"], 0),
        (["analyze", tmp_path / "a.h5", "--out", tmp_path, "--wells", "C1"], 2),
    ):
        done = cli(*arguments, code=code)
        assert "A1\\nforged" in done.stdout + done.stderr and "\nforged" not in done.stdout + done.stderr


def test_only_a_start_that_compiles_says_so(tmp_path):
    script = tmp_path / "script.py"
    lines = ["from streamconn.support import kernel, show_compiling", "show_compiling()", "@kernel", "def one():"]
    script.write_text("\n".join([*lines, "    return 1", "one()"]), encoding="utf-8")
    first, second = (printed("", script, NUMBA_CACHE_DIR=str(tmp_path))[1] for _ in range(2))
    assert (first.count("Compiling"), second) == (1, "")
