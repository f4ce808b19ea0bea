"""A comparison as figures, sentences and files."""

import tempfile
from itertools import pairwise
from pathlib import Path

from streamconn.measures import ACTIVITY, KINDS, MEASURES, title_of
from streamconn.report import (
    Column,
    DotPlot,
    Effect,
    as_text,
    comparison_page,
    readable,
    readable_q,
    write_rows,
)
from streamconn.study.comparison._compare import Comparison
from streamconn.study.comparison._design import Contrast
from streamconn.study.comparison._methods import methods
from streamconn.study.comparison._statistics import units_of
from streamconn.support import FileInUse, InputError, replace_together


def write_comparison(comparison: Comparison, folder: Path) -> None:
    """comparison.csv and comparison.html, which replace the earlier ones both or neither."""
    design, measures = comparison.design, comparison.measures
    sections = {"Firing, bursts and synchrony": [m for m in measures if m in ACTIVITY]}
    sections["Networks"] = [m for m in measures if m.partition("_")[0] in KINDS]
    sections["Your own columns"] = [m for m in measures if not any(m in some for some in sections.values())]
    page = comparison_page(
        name=comparison.name,
        findings=findings(comparison),
        notes=comparison.notes,
        overview={
            design.title(c): {_title(m): _standardised(comparison, m, c) for m in measures} for c in design.contrasts
        },
        plots={title: [dot_plot(comparison, m) for m in some] for title, some in sections.items() if some},
        tables={design.title(c): [_table_row(comparison, m, c) for m in measures] for c in design.contrasts},
        methods=methods(comparison),
    )
    try:
        with tempfile.TemporaryDirectory(".partial", ".comparison.", folder) as scratch:
            staged = Path(scratch)
            write_rows(
                staged / "comparison.csv", [{k: as_text(v) for k, v in row.items()} for row in comparison.rows()]
            )
            (staged / "comparison.html").write_text(page, encoding="utf-8", errors="backslashreplace", newline="\n")
            replace_together(staged, folder, ["comparison.html", "comparison.csv"])
    except FileInUse as error:
        raise InputError(f"{error}, and run this again. The earlier comparison is unchanged") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder} ({error}): check the permissions and the free space") from None


def findings(comparison: Comparison) -> dict[str, list[str]]:
    """Under each contrast's heading, a sentence for each measure that differs, or one that says why none does."""
    found = {}
    for contrast in comparison.design.contrasts:
        estimates = {measure: comparison.estimates[measure, contrast] for measure in comparison.measures}
        fullest = max(
            estimates.values(), key=lambda estimate: (estimate.p is not None, estimate.n + estimate.n_reference)
        )
        size = f"{fullest.n} and {fullest.n_reference} {fullest.unit}s"
        size = f"{fullest.n} pairs" if fullest.test.startswith("paired") else size
        lines = [
            f"{_direction(measure, e.difference or 0)}: {readable(e.mean)} against "
            f"{readable(e.mean_reference)}, a difference of {_with_interval(e.difference, e.low, e.high)}, "
            f"{readable_q(comparison.q[measure, contrast])}"
            for measure, e in estimates.items()
            if comparison.differs(measure, contrast)
        ]
        if fullest.p is None:
            lines = [f"Not tested: {fullest.note}."]
        elif not lines:
            lines = [
                "No measure differs beyond chance. The intervals show how large a difference could still be there."
            ]
        found[f"{comparison.design.title(contrast)} ({size})"] = lines
    return found


def dot_plot(comparison: Comparison, measure: str) -> DotPlot:
    design = comparison.design
    contrasts = {contrast.condition: contrast for contrast in design.contrasts}
    columns, identities = [], []
    for condition, wells in design.wells.items():
        names = {
            well.identity: f"{well.recording} {well.name}" if well.is_one_of_many else well.recording for well in wells
        }
        units, effect = units_of(wells, measure), None
        if contrast := contrasts.get(condition):
            found = comparison.estimates[measure, contrast]
            q, differs = comparison.q.get((measure, contrast)), comparison.differs(measure, contrast)
            effect = Effect(found.difference, found.low, found.high, q, differs)
        values, labels = [unit.value for unit in units], [names[unit.well] for unit in units]  # type: ignore[index]
        columns.append(Column(condition.age.text, condition.group, design.dose_name(condition), values, labels, effect))
        identities.append({unit.well: k for k, unit in enumerate(units)})
    pairs = [
        (column, left[well], right[well])
        for column, (left, right) in enumerate(pairwise(identities))
        for well in left
        if well in right
    ]
    kind, _, name = measure.partition("_")
    about = MEASURES.get(name if kind in KINDS else measure)
    return DotPlot(measure, title_of(measure), about.about if about else "", columns, pairs)


def _direction(measure: str, difference: float) -> str:
    down, up = ("are fewer", "are more") if "_n_" in f"_{measure}" else ("is lower", "is higher")
    return f"{title_of(measure)} {up if difference > 0 else down}"


def _title(measure: str) -> str:
    return title_of(measure).partition(" (")[0]


def _standardised(comparison: Comparison, measure: str, contrast: Contrast) -> Effect:
    found, q = comparison.estimates[measure, contrast], comparison.q.get((measure, contrast))
    if found.hedges_g is None or found.low is None or found.high is None or not found.difference:
        return Effect(found.hedges_g, None, None, q, comparison.differs(measure, contrast))
    scale = found.hedges_g / found.difference
    return Effect(found.hedges_g, found.low * scale, found.high * scale, q, comparison.differs(measure, contrast))


def _table_row(comparison: Comparison, measure: str, contrast: Contrast) -> dict[str, str]:
    found = comparison.estimates[measure, contrast]
    return {
        "Measure": title_of(measure),
        "n": f"{found.n}, {found.n_reference}",
        "Mean": readable(found.mean),
        "Reference": readable(found.mean_reference),
        "Difference (95 % interval)": _with_interval(found.difference, found.low, found.high),
        "Hedges' g": readable(found.hedges_g, 2),
        "p": readable(found.p, 2),
        "q": readable(comparison.q.get((measure, contrast)), 2),
        "Test": "; ".join(filter(None, [found.test and f"{found.test} of {found.unit}s", found.note])),
    }


def _with_interval(difference: float | None, low: float | None, high: float | None) -> str:
    return readable(difference) + ("" if low is None else f" ({readable(low)} to {readable(high)})")
