"""What `analyze` does: many recordings, split by well, in this process, in several, or on a cluster."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.study._job import Course, Options
    from streamconn.study._run import run_study
else:
    __getattr__ = on_demand(__name__)

__all__ = ["Course", "Options", "run_study"]
