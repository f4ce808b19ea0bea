"""The thresholded graph: an estimator for every pair, and a threshold."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.inference.graph._fit import estimate, fit_graph
else:
    __getattr__ = on_demand(__name__)

__all__ = ["estimate", "fit_graph"]
