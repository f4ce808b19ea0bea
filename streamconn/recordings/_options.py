"""How a recording is to be read."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from streamconn.support import InputError

MICROSECONDS = {"s": 1e6, "ms": 1e3, "us": 1.0}


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `open_recording`, which the commands take as flags."""

    sample_rate_hz: float | None = None
    layout: str | None = None
    start_s: float | None = None
    stop_s: float | None = None
    skip_s: Sequence[tuple[float, float]] = ()
    time_unit: str | None = None
    variable: str | None = None
    good_only: bool = False

    def __post_init__(self) -> None:
        if (rate := self.sample_rate_hz) is not None and not (_is_time(rate) and rate > 0):
            raise InputError(f"--sample-rate cannot be {rate}: give the samples per second, above 0")
        for flag, time in (("--start", self.start_s), ("--stop", self.stop_s)):
            if time is not None and not _is_time(time):
                raise InputError(f"{flag} cannot be {time}: give the file's own seconds, from 0")
        if self.stop_s is not None and self.stop_s <= (self.start_s or 0):
            raise InputError(f"--stop {self.stop_s:g} leaves no time: give one later than {self.start_s or 0:g} s")
        try:
            skipped = tuple((float(start), float(stop)) for start, stop in self.skip_s)
        except (TypeError, ValueError):
            raise InputError(f"skip_s cannot be {self.skip_s!r}: give pairs of seconds, like [(60, 90)]") from None
        for start, stop in skipped:
            if not (_is_time(start) and _is_time(stop) and start < stop):
                raise InputError(f"--skip cannot be {start:g}:{stop:g}: give a start and a later end, like 60:90")
        unit = self.time_unit and str(self.time_unit).lower().replace("\N{MICRO SIGN}", "u")
        if unit not in (None, *MICROSECONDS):
            raise InputError(
                f"--time-unit cannot be {self.time_unit}: give s, ms or us. For samples, give --sample-rate"
            )
        if not isinstance(self.layout, str | os.PathLike | None):
            raise InputError(
                f"layout cannot be a {type(self.layout).__name__}: give a preset such as MEA-60, or the path of a "
                "table of positions. A table of spikes may have the columns x_um and y_um instead"
            )
        layout = None if self.layout is None else os.fspath(self.layout)
        for name, value in (("skip_s", skipped), ("time_unit", unit), ("layout", layout)):
            object.__setattr__(self, name, value)

    def keywords(self) -> dict[str, Any]:
        """The options that were given."""
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}


def _is_time(value: Any) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < math.inf
