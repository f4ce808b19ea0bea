"""The asyncio runtime behind `serve`: intake, scheduling, publishing, metrics and recording."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.service._config import Config
    from streamconn.service._service import Service, run
else:
    __getattr__ = on_demand(__name__)

__all__ = ["Config", "Service", "run"]
