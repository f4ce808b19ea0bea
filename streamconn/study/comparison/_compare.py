"""Every chosen measure in every contrast, corrected for their number."""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from difflib import get_close_matches
from pathlib import Path
from statistics import median

from streamconn.measures import title_of
from streamconn.report import Row, as_text, write_rows
from streamconn.study._summary import Summary, read_summaries, well_rows
from streamconn.study.comparison._design import Contrast, Design, design_of
from streamconn.study.comparison._statistics import ONE_RECORDING, Estimate, corrected, estimate
from streamconn.study.comparison._wells import Cells, Well, place_wells, read_wells, some_of
from streamconn.support import InputError

FALSE_DISCOVERY_RATE = 0.05
# One for each thing that can be asked, since every further measure costs the others power.
_MEASURES = (
    "mean_rate_hz n_active burst_rate_per_min burst_duration_ms burst_spike_fraction ibi_cv "
    "network_burst_rate_per_min network_burst_duration_ms network_ibi_cv mean_sttc "
    "coactivity_clustering coactivity_modularity coactivity_swi "
    "graph_density graph_excitatory_fraction graph_swi connectome_density connectome_excitatory_fraction connectome_swi"
)
_CONTROLLED = ("connectome", "graph")
_CONTROL_COLUMNS = [f"{kind}_{name}" for kind in _CONTROLLED for name in ("n_edges", "control_edges")]
_MOST_TIME_RATIO = 1.25


@dataclass(frozen=True)
class Comparison:
    name: str
    design: Design
    measures: list[str]
    estimates: dict[tuple[str, Contrast], Estimate]
    q: dict[tuple[str, Contrast], float]  # Of those that were tested.
    notes: list[str]
    summaries: list[Summary]  # Of the recordings compared, as far as the folder has them.

    def differs(self, measure: str, contrast: Contrast) -> bool:
        return self.q.get((measure, contrast), 1) < FALSE_DISCOVERY_RATE

    def rows(self) -> list[Row]:
        """Those of comparison.csv."""
        rows = []
        for (measure, contrast), found in self.estimates.items():
            (age, group, dose), cells = contrast.condition, asdict(found)
            row = {
                "measure": measure,
                "age": age.text,
                "group": group,
                "reference": self.design.reference_name(contrast),
            }
            row |= {name: cells.pop(name) for name in ("n", "n_reference", "difference", "low", "high", "p")}
            rows.append(row | {"q": self.q.get((measure, contrast)), "dose": dose.text} | cells)
        return rows


def compare_folder(
    folder: Path, groups: Path | None = None, reference: str | None = None, measures: Sequence[str] = ()
) -> Comparison:
    """Compare the wells that `analyze` left in `folder`. Nothing is written."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder: name the one that `analyze --out` wrote")
    summaries = {as_text(name): found for name, found in read_summaries(folder).items()}
    notes: list[str] = []
    asked = list(dict.fromkeys(measures or _MEASURES.split()))
    rows = _rows(folder, summaries, [*asked, "observed_s", "n_spikes", "n_active", *_CONTROL_COLUMNS], notes)
    for name in (name for name in measures if name not in rows[0][1]):
        close = "".join(f", such as {other}" for other in get_close_matches(name, rows[0][0], n=1))
        raise InputError(f"--measures names {name}: choose from the columns of wells.csv{close}")
    wells = place_wells(rows, groups, notes)
    chosen = [name for name in asked if any(math.isfinite(well.values.get(name, math.nan)) for well in wells)]
    if not chosen:
        raise InputError(f"no well has a value for {some_of(asked)}: give --measures other columns of wells.csv")
    if undefined := [name for name in asked if name not in chosen and name in rows[0][1]]:
        notes.append(f"These measures are undefined in every well: {'; '.join(map(title_of, undefined))}.")
    design = design_of(wells, reference, notes)
    estimates = {
        (measure, contrast): estimate(design.wells[contrast.condition], design.wells[contrast.reference], measure)
        for measure in chosen
        for contrast in design.contrasts
    }
    p = {key: found.p for key, found in estimates.items() if found.p is not None}
    q = dict(zip(p, corrected([*p.values()]), strict=True))
    used = [summaries[name] for name in dict.fromkeys(well.recording for well in wells) if name in summaries]
    notes += _cautions(design, estimates, used) + _false_edges(wells, chosen)
    return Comparison(folder.resolve().name, design, chosen, estimates, q, notes, used)


def _rows(
    folder: Path, summaries: dict[str, Summary], columns: list[str], notes: list[str]
) -> list[tuple[Cells, dict[str, float]]]:
    """From wells.csv, which the user may have added to. The folders of the first release have only summaries."""
    current = [{"recording": name} | row for name, summary in summaries.items() for row in well_rows(summary)]
    if (folder / "wells.csv").exists():
        rows = read_wells(folder / "wells.csv", columns)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            write_rows(Path(scratch, "wells.csv"), current, ["recording", "well"])
            rows = read_wells(Path(scratch, "wells.csv"), columns)
    if not rows:
        raise InputError(f"{folder} holds no results: run `streamconn analyze` with it as --out first")
    listed = {(cells["recording"], cells["well"]): values for cells, values in rows}
    stale = [
        row["recording"] for row in current if not _agree(listed.get((row["recording"], as_text(row["well"]))), row)
    ]
    if stale:
        notes.append(
            f"wells.csv was used, though it differs from the results of {some_of([*dict.fromkeys(stale)])}. "
            "Unless you edited it, close it and run `analyze` again."
        )
    return rows


def _agree(values: dict[str, float] | None, row: Row) -> bool:
    """Up to the rounding of a spreadsheet that saved the table."""
    return values is not None and all(
        math.isclose(value, row[name], rel_tol=1e-4, abs_tol=1e-8)
        for name, value in values.items()
        if row.get(name) is not None
    )


def _cautions(design: Design, estimates: dict[tuple[str, Contrast], Estimate], summaries: list[Summary]) -> list[str]:
    """What may make the groups differ, other than the neurons."""
    notes = []
    if len({summary["streamconn"] for summary in summaries}) > 1 or any(s["version"] == 1 for s in summaries):
        notes.append("An earlier streamconn analysed some recordings: run `analyze --overwrite` for today's measures.")
    settings = [summary["settings"] for summary in summaries]
    names = [name for some in settings[:1] for name in some if name not in ("wells", "exclude")]
    if unequal := [
        name for name in names if any(other.get(name, settings[0][name]) != settings[0][name] for other in settings)
    ]:
        notes.append(f"The recordings were analysed with different settings: {some_of(unequal)}.")
    if any(ONE_RECORDING in found.note for found in estimates.values()):
        notes.append(
            "Each side is a single recording, so a difference between groups may be one between plates. If it is one "
            "plate recorded twice, say so in a plate column, and its wells will be paired."
        )
    if any(len({well.identity for well in wells}) < len(wells) for wells in design.wells.values()):
        notes.append("Where a well was recorded more than once in the same condition, its mean counts as one value.")
    times = [sorted(_typical_time_s(design.wells[side]) for side in contrast) for contrast in design.contrasts]
    if uneven := [
        design.title(c) for c, (a, b) in zip(design.contrasts, times, strict=True) if b > _MOST_TIME_RATIO * a
    ]:
        notes.append(
            "Longer recordings show more edges, and the two sides were observed for unequal times in: "
            f"{'; '.join(uneven)}. To compare networks, analyse equal times with --start and --stop."
        )
    return notes


def _false_edges(wells: list[Well], measures: list[str]) -> list[str]:
    notes = []
    for kind in (kind for kind in _CONTROLLED if any(measure.startswith(f"{kind}_") for measure in measures)):
        counts = [[w.values.get(f"{kind}_{name}", math.nan) for name in ("n_edges", "control_edges")] for w in wells]
        if n_doubtful := sum(0 < n_edges <= 2 * n_false for n_edges, n_false in counts):
            notes.append(
                f"In {n_doubtful} of {len(wells)} wells, a copy without connections gives at least half as many edges "
                f"as the {kind} has. There its measures may reflect bursts rather than synapses."
            )
    return notes


def _typical_time_s(wells: list[Well]) -> float:
    return median(well.values.get("observed_s", math.nan) for well in wells)
