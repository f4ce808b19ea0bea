"""Run the experiments, and show and save what they find."""

import inspect
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TimeElapsedColumn

from streamconn import __version__
from streamconn.support import InputError, written_whole
from streamconn.support import console as make_console
from streamconn_replay.validate import (
    _boschi,
    _controls,
    _hard_cases,
    _marks,
    _nieus,
    _output,
    _pastore,
    _recordings,
    _she,
    _studies,
)
from streamconn_replay.validate._trial import Findings, Trial

_VERSION = 1
# A docstring's first line is the experiment's title, and the rest explains its figures to the user.
EXPERIMENTS: dict[str, Callable[[Trial], None]] = {
    experiment.__name__: experiment
    for experiment in (
        _boschi.boschi,
        _boschi.degree,
        _pastore.pastore,
        _nieus.nieus,
        _she.she,
        _recordings.known,
        _hard_cases.partial,
        _hard_cases.fast,
        _hard_cases.unconnected,
        _recordings.cultures,
        _recordings.window,
        _controls.controls,
        _controls.units,
        _hard_cases.chip,
        _marks.marks,
        _studies.studies,
    )
}


def run(names: Sequence[str], out: Path, *, quick: bool, seed: int, data: Path | None) -> None:
    """Write `validation.json` and a picture for each experiment to `out`, as each one ends."""
    names = list(dict.fromkeys(names or EXPERIMENTS))
    if unknown := [name for name in names if name not in EXPERIMENTS]:
        raise InputError(f"there is no experiment {unknown[0]!r}: choose from {', '.join(EXPERIMENTS)}")
    if data is not None and not data.is_dir():
        raise InputError(f"{data} is not a folder: give --data the folder of the sample recordings")
    console, log, can_draw = make_console(), make_console(stderr=True), find_spec("matplotlib") is not None
    if not console.is_terminal:
        console.width = 120
    done: dict[str, Findings] = {}
    about = {"version": _VERSION, "streamconn": __version__, "quick": quick, "seed": seed}
    _save(out, about, done)
    if not can_draw:
        log.print("No plots, since matplotlib is missing: pip install matplotlib")
    for name in names:
        title, explanation = inspect.cleandoc(EXPERIMENTS[name].__doc__ or "\n\n").split("\n\n", 1)
        findings = done[name] = Findings(title, " ".join(explanation.split()))
        columns = SpinnerColumn(), BarColumn(20), MofNCompleteColumn(), TimeElapsedColumn(), "{task.description}"
        with Progress(*columns, console=log, transient=True, disable=not log.is_terminal) as progress:
            task = progress.add_task(name, total=len(names), completed=len(done) - 1)

            def doing(step: str, name: str = name, task: Any = task, progress: Progress = progress) -> None:
                progress.update(task, description=f"{name}: {step}")
                if progress.disable:
                    log.print(f"[{len(done)}/{len(names)}] {name}: {step}")

            EXPERIMENTS[name](Trial(findings, quick, seed, data, doing))
        _output.show(console, name, findings)
        _save(out, about, done)
        if can_draw and (findings.plots or findings.confusions):
            _output.draw(out / f"{name}.png", findings)
    _summarise(console, done, quick)
    console.print(f"The figures are saved in {out}", soft_wrap=True)


def _save(out: Path, about: dict[str, Any], done: dict[str, Findings]) -> None:
    text = json.dumps(about | {"experiments": {name: asdict(found) for name, found in done.items()}}, indent=1)
    try:
        out.mkdir(parents=True, exist_ok=True)
        with written_whole(out / "validation.json") as scratch:
            scratch.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write to {out} ({error.strerror}): give --out another folder") from None


def _summarise(console: Console, done: dict[str, Findings], quick: bool) -> None:
    targets = [(name, figure) for name, found in done.items() for figure in found.figures if figure.target]
    console.print(f"\n{sum(bool(figure.met) for _, figure in targets)} of {len(targets)} targets met.", style="bold")
    for name, figure in targets:
        if not figure.met:
            console.print(f"Missed in {name}: {figure.name}", style="red")
    if skipped := [name for name, found in done.items() if found.skipped]:
        console.print(f"Skipped in whole or part, for want of --data: {', '.join(skipped)}.")
    if quick:
        console.print("A quick run takes fewer and smaller cases: cite only a full run.")
