"""How the service runs, apart from the analysis settings."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from streamconn.analysis import Periods
from streamconn.settings import Settings
from streamconn.support import InputError
from streamconn.wire import PROTOCOLS


@dataclass(frozen=True, kw_only=True)
class Config:
    """The options of `streamconn serve`, whose help explains them."""

    settings: Settings = field(default_factory=Settings)
    connect: tuple[str, ...] = ()
    protocol: str = "native"
    sample_rate_hz: float | None = None
    layout: str | None = None
    reorder_ms: float | None = None
    split_units: bool = False
    publish: str = "tcp://127.0.0.1:5561"
    http: str = "127.0.0.1:9561"
    any_port: bool = False  # Move to a free port when `publish` or `http` is busy.
    window_s: float = Periods.window_s
    every_s: float = Periods.every_s
    refit_every_s: float = Periods.refit_every_s
    max_lag_s: float = 10.0
    threads: int | None = None
    record: Path | None = None
    keep_hours: float = math.inf
    token: str | None = None
    key: Path | None = None
    allow: Path | None = None
    rig_key: Path | None = None

    def __post_init__(self) -> None:
        _ = self.periods  # That checks them.
        if not self.max_lag_s >= 0:
            raise InputError(f"--max-lag cannot be {self.max_lag_s:g}: give seconds, or inf never to skip")
        if not self.keep_hours > 0:
            raise InputError(f"--keep-hours cannot be {self.keep_hours:g}: give a number above 0")
        if self.keep_hours < math.inf and self.record is None:
            raise InputError("--keep-hours trims the journal: give --record DIR as well")
        if self.protocol not in PROTOCOLS:
            raise InputError(f"--protocol cannot be {self.protocol!r}: choose from {', '.join(PROTOCOLS)}")
        if self.protocol == "native" and (self.split_units or (self.sample_rate_hz, self.reorder_ms) != (None, None)):
            raise InputError(
                "--sample-rate, --reorder-ms and --split-units do not apply to the native protocol, whose messages "
                "state their rate, clock and channels: leave them out, or give the rig's --protocol"
            )
        if self.rig_key is not None and (self.key is None or self.protocol != "native"):
            raise InputError("--rig-key needs --key, the service's own secret key, and the native protocol")
        if self.token is not None and not self.token.strip():
            raise InputError("--token is empty: give a long random word")

    @property
    def periods(self) -> Periods:
        return Periods(self.window_s, self.every_s, self.refit_every_s)

    @property
    def endpoints(self) -> list[str]:
        return list(dict.fromkeys(self.connect)) or [PROTOCOLS[self.protocol]]
