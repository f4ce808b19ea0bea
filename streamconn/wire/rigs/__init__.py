"""An adapter for each rig's own protocol."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.wire.rigs._catalog import guess_protocol, make_adapter
    from streamconn.wire.rigs._protocols import FORMER_ENDPOINTS, PLAIN_TCP, PROTOCOLS
else:
    __getattr__ = on_demand(__name__)

__all__ = ["FORMER_ENDPOINTS", "PLAIN_TCP", "PROTOCOLS", "guess_protocol", "make_adapter"]
