"""summary.json, the record of one recording's analysis, and the rows that it gives to the study's tables.

Version 2 adds `coactivity`, `controls`, the observed time and the wells' facts, and changes no key of version 1.
"""

import json
import re
from pathlib import Path
from typing import Any

from streamconn.measures import ACTIVITY, KINDS, MEASURES, activity_metrics
from streamconn.recordings import natural_key
from streamconn.report import Row, summary_row
from streamconn.support import InputError

VERSION = 2
CONTROLS = ("control_edges", "agreement")
Summary = dict[str, Any]

_AGE_IN_NAME = re.compile(r"(?<![a-z])DIV[ _-]?(\d{1,3})(?!\d)", re.IGNORECASE)

# In a well that was watched and had no active channel these are 0, so that silence counts in a comparison.
_ZERO_IN_SILENCE = (
    "n_active mean_rate_hz median_rate_hz n_bursting burst_rate_per_min network_burst_rate_per_min "
    "coactivity_n_edges connectome_n_edges graph_n_edges"
)


def read_summary(folder: Path) -> Summary:
    """A folder's summary.json, or nothing if that is not one of ours."""
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
    except (OSError, ValueError):
        return {}
    if not isinstance(summary, dict) or not {"version", "input", "results"} <= summary.keys():
        return {}
    if summary["version"] not in range(1, VERSION + 1):
        raise InputError(f"{folder} was written by a later streamconn: update this one, or use another folder")
    return summary


def read_summaries(out: Path) -> dict[str, Summary]:
    """By recording, in natural order."""
    names = sorted((folder.name for folder in out.iterdir() if not folder.name.startswith(".")), key=natural_key)
    return {name: summary for name in names if (summary := read_summary(out / name))}


def network_rows(summary: Summary) -> list[Row]:
    """For summary.csv: each well's graph and connectome."""
    return [summary_row(result) for result in summary["results"]]


def well_rows(summary: Summary) -> list[Row]:
    """For wells.csv: every well that was asked for, also one in which the file has no channel."""
    recording, asked = summary["recording"], summary["settings"]["wells"]
    facts = recording.get("well_facts") or {well: {} for well in recording["wells"] or ["all"]}
    results = [*summary.get("coactivity", ()), *summary["results"]]
    named = {"age": int(found[1])} if (found := _AGE_IN_NAME.search(recording["name"])) else {}
    rows = []
    for well in (well for well in facts if not asked or well in asked):
        networks = {result["kind"]: result for result in results if result["well"] == well}
        row: Row = {"well": well, **named, **facts[well], "n_spikes": 0, **dict.fromkeys(ACTIVITY)}
        if networks:
            graph = networks["graph"]
            row |= activity_metrics(graph["detail"].get("activity", {}))
            row |= {name: graph[name] for name in ("n_spikes", "n_active")}
            row["observed_s"] = graph.get("observed_s", graph["end_s"] - graph["start_s"])
        elif well in recording["observed"]:  # A table without a spike does not tell how long it was.
            row["observed_s"] = sum(stop - start for start, stop in recording["observed"][well])
        for kind in (kind for kind in KINDS if kind in networks):
            values = networks[kind]["metrics"] | networks[kind]["detail"].get("topology", {})
            values["omega"] = (values.get("omega") or {}).get("value")
            row |= {f"{kind}_{name}": values[name] for name in MEASURES if name in values and name not in ACTIVITY}
            control = summary.get("controls", {}).get(well, {}).get(kind, {})
            row |= {f"{kind}_{name}": value for name, value in control.items()}
        if row["observed_s"] != 0 and not row["n_active"]:
            row |= dict.fromkeys(_ZERO_IN_SILENCE.split(), 0)
        rows.append(row | {"cautions": _cautions(networks)})
    return rows


def _cautions(networks: dict[str, dict[str, Any]]) -> str:
    """Each caution once, with the name of its network unless all have it."""
    kinds: dict[str, list[str]] = {}
    for kind, result in networks.items():
        for caution in result.get("cautions", result["notes"]):  # Version 1 does not rank its notes.
            kinds.setdefault(caution, []).append(KINDS[kind].title)
    return " ".join(text if len(of) == len(networks) else f"{', '.join(of)}: {text}" for text, of in kinds.items())
