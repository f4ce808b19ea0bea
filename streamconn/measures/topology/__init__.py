"""The measures of a network's shape."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.measures.topology._detail import describe_topology
    from streamconn.measures.topology._metrics import measure_network
else:
    __getattr__ = on_demand(__name__)

__all__ = ["describe_topology", "measure_network"]
