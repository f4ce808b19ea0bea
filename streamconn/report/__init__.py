"""Exports, the live page and the offline report."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.report._comparison_page import comparison_page
    from streamconn.report._document import document
    from streamconn.report._dot_plots import Column, DotPlot, Effect, readable, readable_q
    from streamconn.report._exports import (
        Row,
        as_text,
        from_text,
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
    "Column",
    "DotPlot",
    "Effect",
    "Row",
    "TrendPoint",
    "View",
    "as_text",
    "change_view",
    "comparison_page",
    "correlogram_view",
    "detail_view",
    "document",
    "from_text",
    "network_view",
    "plate_view",
    "raster_view",
    "readable",
    "readable_q",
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
