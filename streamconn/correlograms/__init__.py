"""The sliding window of spikes, its all-pairs lag counts, and what they need in memory."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.correlograms._counts import Counts, Segment
    from streamconn.correlograms._intervals import complement, union
    from streamconn.correlograms._memory import MOST_LASSO_DELAYS, check_fits, estimate_bytes, usable_bytes
    from streamconn.correlograms._pending import Pending
    from streamconn.correlograms._ring import Spool
    from streamconn.correlograms._strips import n_strips, negative_lags, positive_lags
    from streamconn.correlograms._wells import Wells
    from streamconn.correlograms._window import Span, Window
else:
    __getattr__ = on_demand(__name__)

__all__ = [
    "MOST_LASSO_DELAYS",
    "Counts",
    "Pending",
    "Segment",
    "Span",
    "Spool",
    "Wells",
    "Window",
    "check_fits",
    "complement",
    "estimate_bytes",
    "n_strips",
    "negative_lags",
    "positive_lags",
    "union",
    "usable_bytes",
]
