"""The HTTP server and its routes."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.service.web._page_state import PageState
    from streamconn.service.web._routes import add_routes
    from streamconn.service.web._server import HttpServer, make_app
else:
    __getattr__ = on_demand(__name__)

__all__ = ["HttpServer", "PageState", "add_routes", "make_app"]
