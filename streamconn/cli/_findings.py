"""A recording's findings in a few lines, however many wells it has."""

from statistics import median
from typing import Any

from streamconn.cli._watch_text import gist
from streamconn.study import well_rows

_MOST_CAUTIONS = 2  # For each network. wells.csv and the report have them all.


def findings(summary: dict[str, Any]) -> list[str]:
    """Rate, bursts and synchrony first, and then each network with its control and its cautions."""
    wells = well_rows(summary)
    active = [well for well in wells if well["n_active"]]
    if not active:
        return ["no channel is active", *(f"note: {note}" for note in summary["recording"]["notes"])]
    names = {well["well"] for well in active}
    results = [result for result in [*summary["coactivity"], *summary["results"]] if result["well"] in names]
    shared = {
        (first["well"], caution)
        for first in summary["coactivity"]
        for caution in first["cautions"]
        if first["well"] in names and all(caution in r["cautions"] for r in results if r["well"] == first["well"])
    }
    lines = [_activity(active, len(wells)), *(f"note: {note}" for note in summary["recording"]["notes"])]
    lines += _cautions(sorted(shared), len(wells))
    for kind in ("coactivity", "graph", "connectome"):
        own = [(r["well"], text) for r in results if r["kind"] == kind for text in r["cautions"]]
        lines.append(_network(kind, active))
        lines += (f"  {line}" for line in _cautions([found for found in own if found not in shared], len(wells)))
    return lines


def _activity(active: list[dict[str, Any]], n_wells: int) -> str:
    def typical(name: str) -> str:
        values = [well[name] for well in active if well[name] is not None]
        return f"{round(float(f'{median(values):.3g}'), 4) + 0:g}" if values else "undefined"

    subject = f"{len(active)} of {n_wells} wells are active, with a median of " if n_wells > 1 else ""
    n_active, together = median(well["n_active"] for well in active), typical("network_burst_rate_per_min")
    bursts = f"bursts and {together} network bursts a minute"
    if together == "undefined":
        bursts = "bursts a minute, on too few channels to tell network bursts"
    return (
        f"{subject}{n_active:g} active channel{'s' * (n_active != 1)} at {typical('mean_rate_hz')} Hz; "
        f"{typical('burst_rate_per_min')} {bursts}; synchrony {typical('mean_sttc')}"
    )


def _network(kind: str, active: list[dict[str, Any]]) -> str:
    def total(name: str) -> int:
        return sum(well[f"{kind}_{name}"] for well in active)

    if kind == "coactivity":
        pairs = "pair that fires" if total("n_edges") == 1 else "pairs that fire"
        cut = f", the strongest of {total('n_significant'):,}" * (total("n_significant") > total("n_edges"))
        return f"co-activity with {total('n_edges'):,} {pairs} together{cut}"
    line = f"{kind} with {total('n_excitatory'):,} excitatory and {total('n_inhibitory'):,} inhibitory edges"
    if all(f"{kind}_control_edges" in well for well in active):
        line += f"; a copy without connections gives {total('control_edges'):,}"
    return line


def _cautions(found: list[tuple[str, str]], n_wells: int) -> list[str]:
    """Of (well, caution) pairs, those that most wells have. Cautions that differ only in numbers count as one."""
    alike: dict[str, list[tuple[str, str]]] = {}
    for well, text in found:
        alike.setdefault(gist(text), []).append((well, text))
    lines = []
    for (well, text), *others in sorted(alike.values(), key=len, reverse=True):
        where = "" if n_wells == 1 else f" in {well} and {len(others)} more" if others else f" in {well}"
        lines.append(f"caution{where}: {text}")
    if n_wells > 1 and len(lines) > _MOST_CAUTIONS:
        lines[_MOST_CAUTIONS:] = ["wells.csv has further cautions"]
    return lines
