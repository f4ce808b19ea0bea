"""From the wells of a study and a table of groups to statistics and figures."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.study.comparison._compare import FALSE_DISCOVERY_RATE, Comparison, compare_folder
    from streamconn.study.comparison._output import dot_plot, findings, write_comparison
else:
    __getattr__ = on_demand(__name__)

__all__ = ["FALSE_DISCOVERY_RATE", "Comparison", "compare_folder", "dot_plot", "findings", "write_comparison"]
