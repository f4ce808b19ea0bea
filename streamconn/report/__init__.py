"""Exports, the live page and the offline report."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.report._document import document
    from streamconn.report._exports import (
        Row,
        as_text,
        summary_row,
        write_edges,
        write_graphml,
        write_nodes,
        write_rows,
    )
    from streamconn.report._report import shown_edges, write_report
    from streamconn.report._views import (
        TrendPoint,
        View,
        change_view,
        correlogram_view,
        detail_view,
        network_view,
        plate_view,
        raster_view,
        trend_point,
        trend_view,
    )
else:
    __getattr__ = on_demand(__name__)

__all__ = [
    "Row",
    "TrendPoint",
    "View",
    "as_text",
    "change_view",
    "correlogram_view",
    "detail_view",
    "document",
    "network_view",
    "plate_view",
    "raster_view",
    "shown_edges",
    "summary_row",
    "trend_point",
    "trend_view",
    "write_edges",
    "write_graphml",
    "write_nodes",
    "write_report",
    "write_rows",
]
