"""Many recordings: their analysis in this process, in several or on a cluster, their tables, and their comparison."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.study._job import Job, Options, course_of
    from streamconn.study._notebook import analyze, compare
    from streamconn.study._run import Watcher, run_study
    from streamconn.study._summary import read_summary, well_rows
else:
    __getattr__ = on_demand(__name__)

__all__ = ["Job", "Options", "Watcher", "analyze", "compare", "course_of", "read_summary", "run_study", "well_rows"]
