"""The HTTP server and its routes."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.service.web._http import listen, make_app
    from streamconn.service.web._routes import add_routes
else:
    __getattr__ = on_demand(__name__)

__all__ = ["add_routes", "listen", "make_app"]
