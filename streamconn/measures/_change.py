"""Has the culture changed since a baseline, by more than the baseline varies by itself? docs/page.md has the rules.

Rates and synchrony are held against how the baseline's own stretches differ. Edges near the threshold come and go
between windows of a network that has not changed, so their counts are held against the same counts between two
baseline windows that share no spike. E/I and SWI get no verdict: one chance difference says little about their spread.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamconn.measures._names import MEASURES
from streamconn.results import Result

SIGNS = {"excitatory": 1, "inhibitory": -1}

# Edges do not come and go independently (a few more bursts move many at once), so the margins are wide.
_TIMES_CHANCE = 2.0
_COUNTING_ERRORS = 3.0
_LEAST_SHARE = 0.2
_FOR_GAINS = 2.0  # A rare spell of bursts brings a crowd of edges, of which a baseline without one gives no warning.

# Untreated cultures drift, and a verdict is looked at again and again, so these margins are wide too.
_STANDARD_ERRORS = 3.0
_LEAST_FACTOR, _COARSEST_FACTOR = 1.4, 2.0
_SHORTEST_S = 30.0
_FEW_EVENTS, _FAINT_STTC = 3, 0.01  # Added to both values, so that a step up from 0 is not an infinite factor.

_JUDGED = ("spikes_per_s", "burst_rate_per_min", "network_burst_rate_per_min", "mean_sttc")
_SUBJECTS = {name: MEASURES[name].title.lower() for name in _JUDGED} | {"n_excitatory": "edges"}

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Change:
    """`rows` is the table of measures. One that was not judged has None for `beyond_chance`."""

    rows: list[Row]
    notes: list[str]
    gained: NDArray[np.bool_]  # For each present edge.
    lost: NDArray[np.bool_]  # For each baseline edge.

    @property
    def changed(self) -> bool | None:
        judged = [row["beyond_chance"] for row in self.rows if row["beyond_chance"] is not None]
        return any(judged) if judged else None

    @property
    def verdict(self) -> str:
        """What changed and by how much; or what did not, and what cannot be told."""
        if self.changed:
            return f"Changed beyond chance: {'; '.join(_words(row) for row in self.rows if row['beyond_chance'])}."
        rows = [row for row in self.rows if row["measure"] in _SUBJECTS and row["beyond_chance"] is not None]
        # Edges can be too few for even the loss of all to show.
        steady = [_SUBJECTS[r["measure"]] for r in rows if r["measure"] in _JUDGED or r["limit"] < r["baseline"]]
        unknown = [subject for subject in _SUBJECTS.values() if subject not in steady]
        sentences = {"No change beyond chance in": steady, "Cannot tell for": unknown}
        return " ".join(f"{start} {', '.join(names)}." for start, names in sentences.items() if names)


def compare(
    present: Result, baseline: Result, earlier: Result | None, activity: tuple[Result, Result] | None = None
) -> Change:
    """`earlier` ends before `baseline` starts. `activity` is the present and the baseline co-activity result.

    An edge that changes its sign is one lost and one gained.
    """
    notes, directed = [], present.kind != "coactivity"
    if not directed:
        earlier = None
        notes.append("No verdict on edges: co-activity keeps only its strongest, and is judged as synchrony.")
    elif not _equally_long(present, baseline):
        earlier = None
        notes.append("No verdict on edges: the two windows differ in length, and a longer one finds more edges.")
    elif earlier is None or earlier.end_s > baseline.start_s or not _equally_long(earlier, baseline):
        earlier = None
        notes.append("No verdict on edges: that takes two full windows before the mark, and there were fewer.")
    if any(result and result.lost_messages for result in (present, baseline, earlier)):
        notes.append("Data were lost in one of these windows, which can look like a change.")

    gained, lost = _only_in(present, baseline), _only_in(baseline, present)
    rows = []
    for name, sign in (SIGNS if directed else {"edges": 1}).items():
        n_baseline, n_present = _count(baseline, sign), _count(present, sign)
        net_chance = net_limit = chance = gain_limit = loss_limit = None
        if earlier is not None:
            came = _count(baseline, sign, _only_in(baseline, earlier))
            went = _count(earlier, sign, _only_in(earlier, baseline))
            # By chance, gains and losses are alike: the larger is the more careful estimate of either.
            chance, net_chance = max(came, went), abs(came - went)
            gain_limit, loss_limit = (_limit(chance, chance, n_baseline, rises=rises) for rises in (True, False))
            net_limit = _limit(net_chance, came + went, n_baseline, rises=n_present > n_baseline)
            if n_baseline <= min(loss_limit, net_limit):
                notes.append(f"The baseline has too few steady {name} edges for their loss to show.")
        rows += [
            _row(f"n_{name}", n_baseline, n_present, n_present - n_baseline, net_chance, net_limit),
            _row(f"{name}_gained", None, None, _count(present, sign, gained), chance, gain_limit),
            _row(f"{name}_lost", None, None, _count(baseline, sign, lost), chance, loss_limit),
        ]
    for name in ("ei_ratio",) * directed + ("swi",) + ("spikes_per_s",) * (activity is None):
        first, before, now = (_measure(result, name) for result in (earlier, baseline, present))
        drift = _less(before, first)
        rows.append(_row(name, before, now, _less(now, before), None if drift is None else abs(drift), None))
    if activity is None:
        notes.append("No verdict on rates and synchrony: they come with each refit, and none came before the mark.")
    else:
        rows += [_activity_row(name, *activity) for name in _JUDGED]
        fell = {row["measure"] for row in rows if row["beyond_chance"] and row["change"] < 0}
        if {"spikes_per_s", "mean_sttc"} <= fell:
            notes.append("Bursts that hold fewer spikes lower the synchrony too, even if they stay in step.")
    return Change(rows, notes, gained, lost)


def _activity_row(name: str, present: Result, baseline: Result) -> Row:
    """Judged by the factor between the two values: a fall to a twentieth is plain even where the rate is erratic."""
    before, now = _measure(baseline, name), _measure(present, name)
    row = _row(name, before, now, _less(now, before), None, None)
    if before is None or now is None or min(baseline.observed_s, present.observed_s) < _SHORTEST_S:
        return row
    errors = baseline.detail.get("activity", {}).get("errors", {})
    if name == "spikes_per_s":
        # All channels vary as the active ones do, and no less than the count of their spikes.
        share = errors["mean_rate_hz"] / baseline.metrics["mean_rate_hz"] if errors.get("mean_rate_hz") else 0
        offset = _FEW_EVENTS / baseline.observed_s
        error = max(share * before, math.sqrt((before + offset) / baseline.observed_s))
    elif errors.get(name) is None and before:  # A silent baseline needs none.
        return row
    elif name == "mean_sttc":
        offset, error = _FAINT_STTC, errors.get(name) or 0
    else:
        offset = _FEW_EVENTS * 60 / baseline.observed_s  # This many bursts on each channel: channels burst together.
        error = math.hypot(errors.get(name) or 0, offset / math.sqrt(_FEW_EVENTS))
    chance, level = error * math.sqrt(1 + baseline.observed_s / present.observed_s), max(before, 0) + offset
    reach = max(_STANDARD_ERRORS * chance / level, math.log(_LEAST_FACTOR))
    step = math.log((max(now, 0) + offset) / level)
    beyond = abs(step) > reach or (False if reach <= math.log(_COARSEST_FACTOR) else None)
    limit = level * abs(math.expm1(math.copysign(min(reach, 20), step)))
    return row | {"chance": chance, "limit": limit, "beyond_chance": beyond}


def _words(row: Row) -> str:
    name, before, now, change = (row[key] for key in ("measure", "baseline", "present", "change"))
    if name in _JUDGED:
        title, unit, _ = MEASURES[name]
        by = f" by {min(abs(change) / before, 1 if change < 0 else math.inf):.0%}" if before > 0 else ""
        digits = 2 if name == "mean_sttc" else 1
        values = f"{before:z,.{digits}f} to {now:z,.{digits}f} {unit}".strip()
        return f"{title.lower()} {'fell' if change < 0 else 'rose'}{by} ({values})"
    first, second = name.split("_")
    if first == "n":
        return f"{abs(change):,} {'fewer' if change < 0 else 'more'} {second} edges"
    return f"{change:,} {first} edges {second}"


def _less(a: float | None, b: float | None) -> float | None:
    return None if a is None or b is None else a - b


def _limit(chance: int, n_turned_over: int, n_edges: int, *, rises: bool) -> int:
    by_chance = _TIMES_CHANCE * chance + _COUNTING_ERRORS * math.sqrt(n_turned_over + 1)
    return math.floor(max(by_chance * (_FOR_GAINS if rises else 1), _LEAST_SHARE * n_edges))


def _row(
    measure: str,
    baseline: float | None,
    present: float | None,
    change: float | None,
    chance: float | None,
    limit: int | None,
) -> Row:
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
    return math.isclose(a.observed_s, b.observed_s, rel_tol=0.05)


def _only_in(result: Result, other: Result) -> NDArray[np.bool_]:
    """Which electrode stands for a neuron can change between windows, so both use `other`'s."""
    node_of = np.arange(max(result.layout.n_channels, other.layout.n_channels))
    node_of[other.merged] = other.same_as

    def keys(r: Result) -> NDArray[np.int64]:
        ends = node_of[[r.source, r.target]]
        source, target = np.sort(ends, axis=0) if r.kind == "coactivity" else ends
        return np.asarray(source << 32 | target << 1 | (r.weight < 0))

    return np.isin(keys(result), keys(other), invert=True)


def _count(result: Result, sign: int, among: NDArray[np.bool_] | bool = True) -> int:
    return int(np.count_nonzero((np.sign(result.weight) == sign) & among))


def _measure(result: Result | None, name: str) -> float | None:
    if result is None:
        return None
    return spikes_per_s(result.summary()) if name == "spikes_per_s" else result.metrics.get(name)


def spikes_per_s(summary: dict[str, Any]) -> float | None:
    """The firing rate of a whole well, over the time in which it was recorded."""
    observed_s = summary.get("observed_s", summary["end_s"] - summary["start_s"])
    return summary["n_spikes"] / observed_s if observed_s > 0 else None
