"""Edges or spikes in, numbers out: activity, topology and change."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.measures._activity import describe_activity
    from streamconn.measures._change import SIGNS, Change, compare, spikes_per_s
    from streamconn.measures._names import ACTIVITY, KINDS, MEASURES, activity_metrics, title_of
    from streamconn.measures.topology import describe_topology, measure_network
else:
    __getattr__ = on_demand(__name__)

__all__ = [
    "ACTIVITY",
    "KINDS",
    "MEASURES",
    "SIGNS",
    "Change",
    "activity_metrics",
    "compare",
    "describe_activity",
    "describe_topology",
    "measure_network",
    "spikes_per_s",
    "title_of",
]
