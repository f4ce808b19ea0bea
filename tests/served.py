"""Run the installed `streamconn serve` on free loopback ports, and look at it from outside."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from prometheus_client.parser import text_string_to_metric_families

from streamconn import subscribe
from streamconn.wire._subscriber import Subscription

T = TypeVar("T")
_FIRST_PORT = 20_000 + 500 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 24)  # Each worker has its own.
_PORTS = iter(range(_FIRST_PORT, _FIRST_PORT + 500))
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_endpoint() -> str:
    """Below the ports that the system hands out, one of which could be taken before a test gets to listen on it."""
    for port in _PORTS:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return f"tcp://127.0.0.1:{port}"
    raise OSError("no port is left for the tests")


def wait_for(condition: Callable[[], T], timeout_s: float = 240) -> T:
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still not so after {timeout_s:g} s")
        time.sleep(0.05)
    return value


class Served:
    """`http` is the page's address, without the last slash, and `publish` the endpoint of the results."""

    def __init__(self, process: subprocess.Popen[str], log: Path) -> None:
        assert process.stdout
        self.process, self._log = process, log
        lines = [process.stdout.readline().split() for _ in range(2)]
        assert all(lines), self.log
        self.http, self.publish = lines[0][-1].rstrip("/"), lines[1][-1]

    @property
    def log(self) -> str:
        return self._log.read_text(encoding="utf-8", errors="replace")

    def get(self, path: str, body: bytes | None = None, **headers: str) -> tuple[int, str]:
        """A route's status and text. With a `body` it is a POST of JSON."""
        assert self.process.poll() is None, self.log
        request = urllib.request.Request(self.http + path, body, headers | {"Content-Type": "application/json"})
        try:
            with _DIRECT.open(request, timeout=120) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def status(self) -> dict[str, Any]:
        return json.loads(self.get("/healthz")[1])

    def says(self, words: str) -> bool:
        return any(words in problem for problem in self.status()["problems"])

    def metrics(self) -> Callable[..., float]:
        """One scrape, as a function that sums the series with this name and these labels."""
        samples = [s for family in text_string_to_metric_families(self.get("/metrics")[1]) for s in family.samples]

        def total(name: str, **labels: str) -> float:
            names = (name, f"streamconn_{name}")
            return sum(s.value for s in samples if s.name in names and labels.items() <= s.labels.items())

        return total

    def metric(self, name: str, **labels: str) -> float:
        return self.metrics()(name, **labels)

    def unaccounted(self) -> float:
        """Spikes that came in and are neither analysed nor discarded."""
        metric = self.metrics()
        came = metric("spikes_received_total") + metric("spikes_refilled_total")
        return came - metric("spikes_analysed_total") - metric("spikes_discarded_total")

    def subscribe(self, **options: Any) -> Subscription:
        return subscribe(self.publish, **{"timeout_s": 240} | options)


@contextmanager
def served(
    *flags: object, prelude: str = "", ready: bool = True, python: Sequence[str] = (sys.executable,)
) -> Iterator[Served]:
    """Start the service and wait until it is ready. `prelude` is Python to run in it first, to plant a fault."""
    start = ["-c", f"{prelude}\nfrom streamconn.cli._main import main; main()"] if prelude else ["-m", "streamconn"]
    ports = ["--http", "127.0.0.1:0", "--publish", "tcp://127.0.0.1:0"]
    with tempfile.TemporaryDirectory() as folder, (log := Path(folder, "log")).open("wb") as errors:
        command = [*python, *start, "serve", *ports, *map(str, flags)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, encoding="utf-8") as process:
            try:
                service = Served(process, log)
                if ready:
                    wait_for(lambda: service.get("/readyz")[0] == 200)
                yield service
            finally:
                process.kill()
