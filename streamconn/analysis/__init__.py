"""From one well's window to its results."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.analysis._well import WellAnalysis
else:
    __getattr__ = on_demand(__name__)

__all__ = ["WellAnalysis"]
