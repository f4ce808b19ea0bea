"""When windows are due, and how one well's window becomes its results."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.analysis._schedule import Periods, Schedule
    from streamconn.analysis._well import WellAnalysis
else:
    __getattr__ = on_demand(__name__)

__all__ = ["Periods", "Schedule", "WellAnalysis"]
