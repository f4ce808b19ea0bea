"""Results as text for `watch`: a line for each of one well, and a table for a plate."""

import re
from collections.abc import Iterator
from typing import Any

from streamconn.support import printable

Summary = dict[str, Any]

_EDGES = {"n_excitatory": "exc", "n_inhibitory": "inh", "ei_ratio": "E/I", "swi": "SWI"}
_COLUMNS = {  # For each kind, the metrics that are shown and their headings.
    "coactivity": {
        "mean_rate_hz": "rate Hz",
        "burst_rate_per_min": "bursts",
        "network_burst_rate_per_min": "network",
        "mean_sttc": "sync",
        "n_edges": "pairs",
        "swi": "SWI",
    },
    "graph": _EDGES,
    "connectome": _EDGES,
}
_KINDS = tuple(_COLUMNS)
_ACTIVITY_LINE = "rate {} Hz  bursts {}/min  network bursts {}/min  synchrony {}  {} pairs  SWI {}"
_EDGES_LINE = "{:>6} excitatory  {:>5} inhibitory  E/I {:>5}  SWI {:>5}"
_WAIT_S = 10.0  # For a plate's last wells.


def gist(sentence: str) -> str:
    """What stays of a sentence while its numbers change."""
    return re.sub(r"\d[\d.,]*( min\b| hours)?", "#", sentence)


class _Round:
    """A plate's results of one window come one by one. They are printed when all are in, or after a while."""

    def __init__(self) -> None:
        self._printed: object = None
        self._waiting_since: float | None = None

    def is_due(self, summaries: list[Summary], n_expected: int, now: float) -> bool:
        if (state := [*map(_window, summaries)]) == self._printed:
            return False
        if self._waiting_since is None:
            self._waiting_since = now
        if 0 < len(summaries) < n_expected and now - self._waiting_since < _WAIT_S:
            return False
        self._printed, self._waiting_since = state, None
        return True


class StreamText:
    """What there is to print about one run of one stream."""

    def __init__(self, run: str) -> None:
        self.run = run
        self._latest: dict[str, dict[str, Summary]] = {}  # By well and kind.
        self._gists: dict[str, list[str]] = {}  # Of the cautions last printed, by kind.
        self._wells: set[str] | None = None
        self._line_due, self._table_due = _Round(), _Round()

    def set_wells(self, wells: list[str]) -> None:
        self._wells = set(wells)
        self._latest = {well: kinds for well, kinds in self._latest.items() if well in self._wells}

    def lines(self, news: list[Summary], now: float) -> Iterator[str]:
        """Call it now and then also without news."""
        for summary in news:
            if self._wells is None or summary["well"] in self._wells:
                self._latest.setdefault(summary["well"], {})[summary["kind"]] = summary
        if len(self._latest) > 1:
            yield from map(printable, self._plate(now))
        else:
            for summary in sorted(news, key=lambda s: (_window(s), _KINDS.index(s["kind"]))):
                yield from map(printable, self._well(summary))

    def _well(self, summary: Summary) -> Iterator[str]:
        kind, cautions = summary["kind"], _cautions(summary)
        numbers = (_ACTIVITY_LINE if kind == "coactivity" else _EDGES_LINE).format(*_numbers(kind, summary))
        gists = [*map(gist, cautions)]
        is_repeat = kind == "graph" and not summary["final"] and gists == self._gists.get(kind)
        self._gists[kind] = gists
        if kind == "connectome":  # The graph's are printed again at each refit, before they scroll away.
            self._gists.pop("graph", None)
        yield (
            f"{summary['stream']}/{summary['well']}  {_span(summary)}  {_name(kind):10}  "
            f"{summary['n_active']:4} active  {numbers}"
            + "  final" * summary["final"]
            + "  (cautions above)" * bool(is_repeat and cautions)
        )
        yield from () if is_repeat else (f"    ! {caution}" for caution in cautions)

    def _plate(self, now: float) -> Iterator[str]:
        graphs = self._newest(("graph",))
        if graphs and self._line_due.is_due(graphs, len(self._latest), now):
            n_active, n_spikes = sum(g["n_active"] > 0 for g in graphs), sum(g["n_spikes"] for g in graphs)
            counts = f"{n_active} of {len(graphs)} wells active, {n_spikes:,} spikes"
            yield f"{graphs[0]['stream']}  {_span(graphs[0])}  {counts}"
        if self._table_due.is_due(self._newest(("coactivity", "connectome")), 2 * len(self._latest), now):
            yield from self._table()

    def _newest(self, wanted: tuple[str, ...]) -> list[Summary]:
        summaries = [kinds[kind] for kinds in self._latest.values() for kind in wanted if kind in kinds]
        newest = max(map(_window, summaries), default=None)
        return [summary for summary in summaries if _window(summary) == newest]

    def _table(self) -> Iterator[str]:
        footnotes: dict[str, list[tuple[str, str]]] = {}  # By gist: each well that has it, with its own numbers.
        rows = [["well", "active", *(heading for kind in _KINDS for heading in (*_COLUMNS[kind].values(), "!"))]]
        for well, kinds in self._latest.items():
            rows.append([printable(well), str(next(kinds[kind] for kind in _KINDS if kind in kinds)["n_active"])])
            for kind in _KINDS:
                summary = kinds.get(kind, {"metrics": {}, "notes": []})
                for caution in _cautions(summary):
                    footnotes.setdefault(gist(caution), []).append((well, caution))
                marks = ",".join(_letter([*footnotes].index(gist(caution))) for caution in _cautions(summary))
                rows[-1] += [*_numbers(kind, summary), marks]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        yield ""
        titles, first = "", 1
        for kind, last in zip(_KINDS, (k for k, heading in enumerate(rows[0]) if heading == "!"), strict=True):
            titles, first = titles.ljust(sum(widths[:first]) + 2 * first) + self._title(kind) + " ", last + 1
        yield titles.rstrip()
        for row in rows:
            cells = zip(row, widths, rows[0], strict=True)
            yield "  ".join(c.ljust(w) if head in ("well", "!") else c.rjust(w) for c, w, head in cells).rstrip()
        yield "Bursts and network bursts are per minute. Sync is synchrony, and pairs are channels that fire together."
        yield "Exc and inh count excitatory and inhibitory edges, SWI is the small-world index, and ! names cautions."
        for k, found in enumerate(footnotes.values()):
            well, caution = found[0]
            yield f"  {_letter(k)}  {caution}" + f" (figures of {well})" * any(caution != c for _, c in found)
        yield ""

    def _title(self, kind: str) -> str:
        summaries = [kinds[kind] for kinds in self._latest.values() if kind in kinds]
        if not summaries:
            return f"{_name(kind)}: not yet"
        end_s, final = min(map(_window, summaries))
        return f"{_name(kind)} to {end_s:.0f} s" + ", final" * final


def _name(kind: str) -> str:
    return "activity" if kind == "coactivity" else kind


def _cautions(summary: Summary) -> list[str]:
    """An older service does not tell them from its other notes."""
    return summary["cautions" if "cautions" in summary else "notes"]


def _window(summary: Summary) -> tuple[float, bool]:
    return summary["end_s"], summary["final"]


def _span(summary: Summary) -> str:
    return f"{summary['start_s']:6.0f} to {summary['end_s']:6.1f} s"


def _numbers(kind: str, summary: Summary) -> list[str]:
    values = map(summary["metrics"].get, _COLUMNS[kind])
    return ["-" if value is None else str(value) if isinstance(value, int) else f"{value:.2f}" for value in values]


def _letter(index: int) -> str:
    return chr(ord("a") + index % 26) * (index // 26 + 1)
