"""report.html: the page's views of a whole recording, in one file that needs no server."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import msgspec
from numpy.typing import NDArray

from streamconn import __version__
from streamconn.report import _views
from streamconn.report._document import document
from streamconn.results import Result
from streamconn.settings import Settings, field_hints
from streamconn.support import written_whole

# These bound the file's size. The report says what it leaves out, and the CSV files hold every edge.
_MOST_EDGES = 50_000
_MOST_CORRELOGRAMS, _MOST_OF_COACTIVITY = 2000, 300
_MOST_TREND_POINTS = 2000

_Arrays = tuple[NDArray[Any], NDArray[Any]]


def shown_edges(result: Result) -> list[tuple[int, int]]:
    """The (source, target) pairs whose correlograms the report shows."""
    chosen = _views.strongest(result, _MOST_OF_COACTIVITY if result.kind == "coactivity" else _MOST_CORRELOGRAMS)
    return list(zip(result.source[chosen].tolist(), result.target[chosen].tolist(), strict=True))


def write_report(
    path: Path,
    *,
    name: str,
    results: list[Result],
    settings: Settings,
    trend: list[dict[str, Any]],
    raster: _Arrays | None,
    correlograms: dict[tuple[int, int], _Arrays],
    notes: list[str],
    controls: Mapping[str, Mapping[str, str]] | None = None,
    marks: Sequence[tuple[float, str]] = (),
    observed: Mapping[str, Sequence[Sequence[float]]] | None = None,
) -> None:
    """`trend` holds summaries of sliding windows, and `raster` the (times_s, channels) of a stretch.

    `controls` has the words on each well's own control of each kind, `marks` their times in seconds and labels,
    and `observed` the ranges of seconds in which each well was recorded.
    """
    rasters = {}
    if raster is not None and raster[0].size:
        span_s = float(raster[0].min()), float(raster[0].max())
        for well, layout in {result.well: result.layout for result in results}.items():
            ranges_s = (observed or {}).get(well, [span_s])
            bounds_s = [-math.inf, *(time_s for range_s in ranges_s for time_s in range_s), math.inf]
            pauses_s = zip(bounds_s[::2], bounds_s[1::2], strict=True)
            rasters[well] = _views.raster_view(*raster, span_s, layout, well, pauses_s)
    kinds = dict.fromkeys(result.kind for result in results)
    report = {
        "name": name,
        "version": __version__,
        "settings": msgspec.structs.asdict(settings),
        "about_settings": {name: get_args(hint)[1].description for name, hint in field_hints().items()},
        "notes": notes,
        "marks": [{"time_s": time_s, "label": label} for time_s, label in marks],
        "plates": {kind: _views.plate_view(r for r in results if r.kind == kind) for kind in kinds},
        "results": [_views_of(result, trend, (controls or {}).get(result.well, {})) for result in results],
        "rasters": [view | {"well": well} for well, view in rasters.items()],
        "correlograms": {f"{s} {t}": _views.correlogram_view(*pair) for (s, t), pair in correlograms.items()},
    }
    with written_whole(path) as scratch:
        scratch.write_text(document(report), encoding="utf-8", newline="\n")


def _views_of(result: Result, trend: list[dict[str, Any]], controls: Mapping[str, str]) -> dict[str, Any]:
    rows = [row for row in trend if (row["well"], row["kind"]) == (result.well, result.kind)]
    rows = rows[:: -(1 + len(rows) // _MOST_TREND_POINTS)][::-1]
    detail = _views.detail_view(result)
    return {
        "network": _views.network_view(result, _MOST_EDGES) | {"control": controls.get(result.kind)},
        "detail": detail if result.kind == "coactivity" else detail | {"activity": None},  # It is the same in all.
        "trend": _views.trend_view([_views.trend_point(row) for row in rows]),
    }
