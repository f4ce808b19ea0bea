"""Findings as text and as a picture."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamconn_replay.validate._score import CLASSES
from streamconn_replay.validate._trial import Findings, Plot

_VERDICTS = {None: "", True: Text("met", "green"), False: Text("MISSED", "bold red")}
_PANELS_ACROSS = 3


def show(console: Console, name: str, findings: Findings) -> None:
    console.print(f"\n{name}: {findings.title}", style="bold")
    for title, rows in findings.tables.items():
        _print_table(console, title, list(rows[0]), [list(row.values()) for row in rows])
    for title, counts in findings.confusions.items():
        cells = [[kind, *row] for kind, row in zip(CLASSES, counts, strict=True)]
        _print_table(console, f"Pairs: {title}", ["true \\ found", *CLASSES], cells)
    if findings.figures:
        cells = [[f.name, f.ours, f.published, f.target, _VERDICTS[f.met]] for f in findings.figures]
        _print_table(console, "Figures", ["figure", "ours", "published", "target", ""], cells)
    if findings.tables or findings.figures:
        console.print(f"\n{findings.explanation}")
    for reason in findings.skipped:
        console.print(f"Skipped. {reason}")


def _print_table(console: Console, title: str, columns: list[str], rows: list[list[Any]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for column, first in zip(columns, rows[0], strict=True):
        table.add_column(column, justify="left" if isinstance(first, str) else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(_text, row))
    console.print(Text(f"\n{title}", "italic"), table)


def _text(value: Any) -> str | Text:
    if isinstance(value, Text):
        return value
    if isinstance(value, float):
        return f"{value:.4g}"
    return "-" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


def draw(path: Path, findings: Findings) -> None:
    """One panel for each plot and confusion matrix. Needs matplotlib."""
    from matplotlib.figure import Figure

    n_panels = len(findings.plots) + len(findings.confusions)
    across = min(n_panels, _PANELS_ACROSS)
    down = math.ceil(n_panels / across)
    figure = Figure((4.8 * across, 3.8 * down + 0.3), layout="constrained")
    figure.suptitle(findings.title, wrap=True)
    panels = (figure.add_subplot(down, across, k + 1) for k in range(n_panels))
    for plot in findings.plots:
        _draw_lines(next(panels), plot)
    for title, counts in findings.confusions.items():
        _draw_confusion(next(panels), title, np.array(counts))
    figure.savefig(path, dpi=110)


def _draw_lines(axes: Any, plot: Plot) -> None:
    for label, (x, y) in plot.lines.items():
        axes.plot(x, np.array(y, float), "o-" if len(x) < 20 else "-", label=label, markersize=4)
    axes.set(title=plot.title, xlabel=plot.x_label, ylabel=plot.y_label)
    if plot.log_x:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def _draw_confusion(axes: Any, title: str, counts: Any) -> None:
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (true, found), count in np.ndenumerate(counts):
        colour = "white" if shares[true, found] > 0.5 else "black"
        axes.text(found, true, f"{count:,}", ha="center", va="center", color=colour)
    axes.set(title=title, xlabel="found", ylabel="true")
    axes.set_xticks(range(3), CLASSES)
    axes.set_yticks(range(3), CLASSES)
