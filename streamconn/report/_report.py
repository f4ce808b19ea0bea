"""report.html: the page's views of a whole recording, in one file that needs no server."""

from pathlib import Path
from typing import Any

import msgspec
from numpy.typing import NDArray

from streamconn import __version__
from streamconn.report import _views
from streamconn.report._document import document
from streamconn.results import Result
from streamconn.settings import Settings
from streamconn.support import written_whole

# These bound the file's size. The report says what it leaves out, and the CSV files hold every edge.
_MOST_EDGES = 50_000
_MOST_CORRELOGRAMS = 2000
_MOST_TREND_POINTS = 2000

_Arrays = tuple[NDArray[Any], NDArray[Any]]


def shown_edges(result: Result) -> list[tuple[int, int]]:
    """The (source, target) pairs whose correlograms the report shows."""
    chosen = _views.strongest(result, _MOST_CORRELOGRAMS)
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
) -> None:
    """`trend` holds summaries of sliding windows, and `raster` the (times_s, channels) of a stretch."""
    layouts = {result.well: result.layout for result in results}
    rasters = []
    if raster is not None and raster[0].size:
        span_s = float(raster[0].min()), float(raster[0].max())
        rasters = [_views.raster_view(*raster, span_s, layouts[well], well) | {"well": well} for well in layouts]
    kinds = dict.fromkeys(result.kind for result in results)
    report = {
        "name": name,
        "version": __version__,
        "settings": msgspec.structs.asdict(settings),
        "notes": notes,
        "plates": {kind: _views.plate_view(r for r in results if r.kind == kind) for kind in kinds},
        "results": [_views_of(result, trend) for result in results],
        "rasters": rasters,
        "correlograms": {f"{s} {t}": _views.correlogram_view(*pair) for (s, t), pair in correlograms.items()},
    }
    with written_whole(path) as scratch:
        scratch.write_text(document(report), encoding="utf-8", newline="\n")


def _views_of(result: Result, trend: list[dict[str, Any]]) -> dict[str, Any]:
    rows = [row for row in trend if (row["well"], row["kind"]) == (result.well, result.kind)]
    rows = rows[:: -(1 + len(rows) // _MOST_TREND_POINTS)][::-1]
    return {
        "network": _views.network_view(result, _MOST_EDGES),
        "detail": _views.detail_view(result),
        "trend": _views.trend_view([_views.trend_point(row) for row in rows]),
    }
