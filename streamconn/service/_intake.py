"""Read one rig's socket on a thread, and hand on checked messages in batches."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence

from streamconn.service._config import Config
from streamconn.service._health import Health
from streamconn.service._links import PATIENCE_S, TcpLink, ZmqLink
from streamconn.wire import (
    PLAIN_TCP,
    Channels,
    End,
    Message,
    Psp,
    Rejected,
    Spikes,
    decode,
    guess_protocol,
    make_adapter,
)

Batch = Sequence[Message | None]  # None stands for messages of which nothing could be made.

MAX_QUEUE_BYTES = 256 * 2**20
SILENT_AFTER_S = 5.0
_BATCH_BYTES = 8 * 2**20
_REST_AFTER_S = 1.0


def size_of(message: Message | None) -> int:
    """Roughly the bytes that a waiting message holds."""
    match message:
        case Spikes():
            return 1000 + 12 * message.samples.size
        case Psp():
            return 1000 + 13 * message.events.samples.size
        case Channels():
            return 1000 + 150 * message.layout.n_channels
    return 1000


class QueueBudget:
    """The bytes between the sockets and the analysis. When they run out, reading pauses: nothing is dropped."""

    def __init__(self) -> None:
        self.used = 0
        self._lock = threading.Lock()

    def add(self, n_bytes: int) -> None:
        with self._lock:
            self.used += n_bytes

    @property
    def is_spent(self) -> bool:
        return self.used >= MAX_QUEUE_BYTES

    @property
    def is_half_spent(self) -> bool:
        return 2 * self.used >= MAX_QUEUE_BYTES


class _Native:
    """The native protocol in the shape of an adapter."""

    def feed(self, frames: list[bytes]) -> list[Message]:
        return [message] if (message := decode(frames)) else []

    def flush(self, everything: bool) -> list[Message]:
        return []

    def disconnected(self) -> None:
        pass


class Reader:
    def __init__(self, endpoint: str, config: Config, health: Health, budget: QueueBudget) -> None:
        self.endpoint, self._protocol = endpoint, config.protocol
        self._health, self._budget = health, budget
        self._adapter = (
            _Native()
            if config.protocol == "native"
            else make_adapter(
                config.protocol,
                endpoint,
                sample_rate_hz=config.sample_rate_hz,
                reorder_ms=config.reorder_ms,
                split_units=config.split_units,
                one_of_many=len(config.endpoints) > 1,
            )
        )
        self.link = TcpLink(endpoint) if config.protocol in PLAIN_TCP else ZmqLink(endpoint, config)
        self._heard_at = self._useful_at = time.monotonic()
        self._looks_like: str | None = None

    def run(self, hand_over: Callable[[Batch], None], stopping: threading.Event) -> None:
        self._heard_at = self._useful_at = time.monotonic()
        while not stopping.is_set():
            if self._budget.is_spent:
                time.sleep(PATIENCE_S)
                self._heard_at = self._useful_at = time.monotonic()
            else:
                batch, has_junk = self._read()
                batch += self._adapter.flush(time.monotonic() - self._heard_at > _REST_AFTER_S)
                if batch:
                    self._useful_at = time.monotonic()
                if batch or has_junk:
                    hand_over([None, *batch] if has_junk else batch)
            try:
                self.link.tend()
            except Rejected as error:
                self._health.reject(error)
        hand_over(self._adapter.flush(True))
        self.link.close()

    def _read(self) -> tuple[list[Message], bool]:
        """What comes within a moment, and whether some was junk. At 20,000 messages a second, none may cost a lock."""
        batch: list[Message] = []
        n_rejected, examples = Counter[str](), dict[str, Rejected]()
        last, n_bytes = None, 0
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline and n_bytes < _BATCH_BYTES and (frames := self.link.receive()):
            last = frames
            try:
                for message in self._adapter.feed(frames):
                    batch.append(message)
                    n_bytes += size_of(message)
                    if isinstance(message, End) and message.wants_receipt and isinstance(self.link, ZmqLink):
                        self.link.send_receipt()
            except Rejected as error:
                n_rejected[error.reason] += 1
                examples[error.reason] = Rejected(error.reason, str(error))  # Without the frames in its traceback.
        for reason, n_messages in n_rejected.items():
            self._health.reject(examples[reason], n_messages)
        if self.link.dropped and (last is None or self.link.connected):  # What was queued before comes first.
            self.link.dropped = False
            self._adapter.disconnected()
        if last is not None:
            self._heard_at = time.monotonic()
            guess = guess_protocol(last)
            self._looks_like = None if batch or guess == self._protocol else guess or self._looks_like
        is_useless = last is not None and not batch and self._heard_at - self._useful_at > SILENT_AFTER_S
        return batch, is_useless or bool(n_rejected)

    def diagnosis(self, *, finished: bool) -> tuple[str, str] | None:
        """What keeps spikes from coming, as a word and a sentence. A rig that has `finished` may be gone."""
        now, where = time.monotonic(), self.endpoint
        if self.link.mismatch:
            return "mismatch", f"The program at {where} {self.link.mismatch}."
        if self._looks_like:
            return "protocol", (
                f"Messages from {where} look like {self._looks_like}, not {self._protocol}: "
                f"try --protocol {self._looks_like}."
            )
        if not self.link.connected and not finished and now - self._heard_at > _REST_AFTER_S:
            return "absent", f"Not connected to {where}: is the rig running, and is that its address?"
        if now - self._heard_at > SILENT_AFTER_S and not finished:
            return "silent", (
                f"Connected to {where}, but it has been silent for {now - self._heard_at:.0f} s: "
                "is it acquiring, with spike detection and output turned on?"
            )
        if self._heard_at - self._useful_at > SILENT_AFTER_S:
            return "useless", f"Messages come from {where}, but none holds spikes in the {self._protocol} protocol."
        return None
