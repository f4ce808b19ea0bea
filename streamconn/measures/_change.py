"""Has the network changed since a baseline, by more than two baseline windows differ by chance?

Edges near the threshold come and go between windows of a network that has not changed. So each count is held
against the same count between two baseline windows that share no spike. Only counts get a verdict: they carry
their own counting error, whereas one chance difference of E/I or SWI says little about its spread.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamconn.results import Result

SIGNS = {"excitatory": 1, "inhibitory": -1}

# Edges do not come and go independently (a few more bursts move many at once), so the margins are wide.
_TIMES_CHANCE = 2.0
_COUNTING_ERRORS = 3.0
_LEAST_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Change:
    """`rows` is the table of measures. `changed` is None without a verdict, and `notes` says why."""

    changed: bool | None
    rows: list[dict[str, Any]]
    notes: list[str]
    gained: NDArray[np.bool_]  # For each present edge.
    lost: NDArray[np.bool_]  # For each baseline edge.


def compare(present: Result, baseline: Result, earlier: Result | None) -> Change:
    """`earlier` ends before `baseline` starts. An edge that changes its sign is one lost and one gained."""
    notes = []
    if not _equally_long(present, baseline):
        earlier = None
        notes.append(
            "No verdict: the baseline and the present window differ in length, and a longer window finds more edges."
        )
    elif earlier is None or earlier.end_s > baseline.start_s or not _equally_long(earlier, baseline):
        earlier = None
        notes.append("No verdict: chance is measured on two full windows before the mark, and there were fewer.")
    if any(result and result.lost_messages for result in (present, baseline, earlier)):
        notes.append("Data were lost in one of these windows, which can look like a change.")

    gained, lost = _only_in(present, baseline), _only_in(baseline, present)
    rows = []
    for name, sign in SIGNS.items():
        n_baseline, n_present = _count(baseline, sign), _count(present, sign)
        net_chance = net_limit = chance = limit = None
        if earlier is not None:
            came = _count(baseline, sign, _only_in(baseline, earlier))
            went = _count(earlier, sign, _only_in(earlier, baseline))
            # By chance, gains and losses are alike: the larger is the more careful estimate of either.
            chance, net_chance = max(came, went), abs(came - went)
            limit = _limit(chance, chance, n_baseline)
            net_limit = _limit(net_chance, came + went, n_baseline)
            if n_baseline <= min(limit, net_limit):
                notes.append(
                    f"The baseline has too few steady {name} edges for their loss to show. "
                    "A longer --window may find more."
                )
        rows += [
            _row(f"n_{name}", n_baseline, n_present, n_present - n_baseline, net_chance, net_limit),
            _row(f"{name}_gained", None, None, _count(present, sign, gained), chance, limit),
            _row(f"{name}_lost", None, None, _count(baseline, sign, lost), chance, limit),
        ]
    for name in ("ei_ratio", "swi", "spikes_per_s"):
        first, before, now = (_measure(result, name) for result in (earlier, baseline, present))
        difference = None if now is None or before is None else now - before
        by_chance = None if first is None or before is None else abs(before - first)
        rows.append(_row(name, before, now, difference, by_chance, None))
    changed = None if earlier is None else any(row["beyond_chance"] for row in rows)
    return Change(changed, rows, notes, gained, lost)


def _limit(chance: int, n_turned_over: int, n_edges: int) -> int:
    by_chance = _TIMES_CHANCE * chance + _COUNTING_ERRORS * math.sqrt(n_turned_over + 1)
    return math.floor(max(by_chance, _LEAST_SHARE * n_edges))


def _row(
    measure: str,
    baseline: float | None,
    present: float | None,
    change: float | None,
    chance: float | None,
    limit: int | None,
) -> dict[str, Any]:
    return {
        "measure": measure,
        "baseline": baseline,
        "present": present,
        "change": change,
        "chance": chance,
        "limit": limit,
        "beyond_chance": None if limit is None or change is None else abs(change) > limit,
    }


def _equally_long(a: Result, b: Result) -> bool:
    return math.isclose(a.end_s - a.start_s, b.end_s - b.start_s, rel_tol=0.05)


def _only_in(result: Result, other: Result) -> NDArray[np.bool_]:
    mine, theirs = (
        r.source.astype(np.int64) << 32 | r.target.astype(np.int64) << 1 | (r.weight < 0) for r in (result, other)
    )
    return np.isin(mine, theirs, assume_unique=True, invert=True)


def _count(result: Result, sign: int, among: NDArray[np.bool_] | bool = True) -> int:
    return int(np.count_nonzero((np.sign(result.weight) == sign) & among))


def _measure(result: Result | None, name: str) -> float | None:
    if result is None:
        return None
    return spikes_per_s(result.summary()) if name == "spikes_per_s" else result.metrics.get(name)


def spikes_per_s(summary: dict[str, Any]) -> float:
    """The firing rate of a whole well."""
    duration_s = summary["end_s"] - summary["start_s"]
    return summary["n_spikes"] / duration_s if duration_s > 0 else 0.0
