"""What the comparison's figures show, and where: for the page's SVG and a notebook's matplotlib alike."""

from dataclasses import dataclass
from itertools import groupby
from statistics import fmean
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Grey for the reference, and then Okabe and Ito's colours, which the colour-blind can tell apart.
_COLOURS = ("#66707a", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_SWARM_WIDTH = 0.64  # Of a column.
_SWARM_ROWS = 28


class Effect(NamedTuple):
    """A difference from the reference. Without a test it has no interval and no `q`."""

    difference: float | None
    low: float | None
    high: float | None
    q: float | None
    differs: bool


class Column(NamedTuple):
    age: str
    group: str
    dose: str  # Empty unless the group has several.
    values: list[float]
    names: list[str]
    effect: Effect | None  # None for a reference.


@dataclass(frozen=True)
class DotPlot:
    """A point for each well. `pairs` joins point i of a column to point j of the next, as (column, i, j)."""

    measure: str
    title: str
    about: str
    columns: list[Column]
    pairs: list[tuple[int, int, int]]

    @property
    def has_ages(self) -> bool:
        return len({column.age for column in self.columns}) > 1

    def series(self, column: Column) -> str:
        """What its colour stands for. Where there are no ages, the axis has room for the doses."""
        return f"{column.group} {column.dose}".strip() if self.has_ages else column.group

    @property
    def colours(self) -> dict[str, str]:
        names = dict.fromkeys(map(self.series, self.columns))
        is_alone = len(names) == 1  # Then it is no reference, and need not be grey.
        return {name: _COLOURS[(k + 2 * is_alone) % len(_COLOURS)] for k, name in enumerate(names)}

    def centres(self) -> list[float]:
        """Of the columns, which are 1 apart, and further between ages or groups that have several."""
        sections = list(dict.fromkeys(map(self._section, self.columns)))
        gap = 0.45 * (len(sections) < len(self.columns))
        return [k + 0.5 + gap * sections.index(self._section(column)) for k, column in enumerate(self.columns)]

    def ticks(self) -> list[tuple[float, str]]:
        """The ages if there are several, or else the groups."""
        labelled = groupby(zip(self.centres(), self.columns, strict=True), lambda pair: self._section(pair[1]))
        return [(fmean(x for x, _ in some), label) for label, some in labelled]

    def dose_ticks(self) -> list[tuple[float, str]]:
        placed = zip(self.centres(), self.columns, strict=True)
        return [(x, column.dose) for x, column in placed if column.dose and not self.has_ages]

    def _section(self, column: Column) -> str:
        return (column.age or "?") if self.has_ages else column.group

    def swarms(self) -> list[list[float]]:
        """Each point's x: those of about the same value stand side by side."""
        everything = [value for column in self.columns for value in column.values]
        height = (max(everything) - min(0, *everything)) / _SWARM_ROWS or 1
        swarms = []
        for centre, column in zip(self.centres(), self.columns, strict=True):
            rows, x = np.round(np.array(column.values) / height), np.zeros(len(column.values))
            for row, n in zip(*np.unique(rows, return_counts=True), strict=True):
                x[rows == row] = (np.arange(n) - (n - 1) / 2) * min(_SWARM_WIDTH / n, 0.14)
            swarms.append((centre + x).tolist())
        return swarms

    def draw(self, ax: "Axes") -> None:
        swarms, colours, labelled = self.swarms(), self.colours, set()
        for k, i, j in self.pairs:
            ends = self.columns[k].values[i], self.columns[k + 1].values[j]
            ax.plot([swarms[k][i], swarms[k + 1][j]], ends, color="#c3c9cf", linewidth=0.7, zorder=1)
        for centre, x, column in zip(self.centres(), swarms, self.columns, strict=True):
            label = None if (series := self.series(column)) in labelled else series
            labelled.add(series)
            ax.scatter(x, column.values, 18, colours[series], alpha=0.75, linewidths=0, label=label, zorder=2)
            if column.values:
                ax.hlines(fmean(column.values), centre - 0.36, centre + 0.36, "black", zorder=3)
            if column.effect and column.effect.q is not None:
                above = {"xycoords": ax.get_xaxis_transform(), "ha": "center", "va": "bottom", "fontsize": "x-small"}
                ax.annotate(readable_q(column.effect.q), (centre, 1), **above)  # type: ignore[arg-type, unused-ignore]
        ax.set_xticks(*zip(*self.ticks(), strict=True), parse_math=False)
        if doses := self.dose_ticks():
            ax.xaxis.remove_overlapping_locs = False
            ax.set_xticks(*zip(*doses, strict=True), minor=True, fontsize="small", parse_math=False)
            ax.tick_params("x", which="major", length=0, pad=20)
        ax.set(xlim=(0, self.centres()[-1] + 0.5), xlabel="Age" if self.has_ages else "", ylabel=self.title)
        ax.spines[["top", "right"]].set_visible(False)
        if self.has_ages and len(colours) > 1:
            ax.legend(frameon=False, fontsize="small")


def readable(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "\N{EN DASH}"
    return f"{value:,.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:.{digits}g}"


def readable_q(q: float) -> str:
    # Two digits would show 0.0496, which is significant, as 0.05.
    return "q < 0.001" if q < 0.001 else f"q = {q:.{3 if 0.0495 <= q < 0.0505 else 2}g}"
