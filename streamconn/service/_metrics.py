"""The Prometheus metrics, which docs/operations.md lists. Any thread may count."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics

from streamconn.measures import MEASURES
from streamconn.results import Kind, Result

MAX_LABELLED_WELLS = 1536
STAGES_THAT_FAIL = ("graph", "refit", "journal")
_DISCARDED = ("late", "duplicate", "repeated", "overflow", "stray_timestamp")
_REJECTED = "frames topic msgpack version type length channel rate time name limit malformed"
_KINDS = get_args(Kind)
_ACTIVITY = (
    "burst_rate_per_min burst_duration_ms ibi_s ibi_cv network_burst_rate_per_min network_burst_duration_ms "
    "network_ibi_s network_ibi_cv mean_sttc"
)
_BUCKETS_S = (0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._of_wells: dict[tuple[str, str], set[tuple[Gauge, tuple[str, ...]]]] = {}

        def counter(name: str, about: str, label: str = "", values: Sequence[str] = ()) -> Counter:
            made = Counter(f"streamconn_{name}", about, label.split(), registry=self.registry)
            for value in values:  # A series must exist at 0 for an alert to see its first rise.
                made.labels(value)
            return made

        def gauge(name: str, about: str, labels: str = "") -> Gauge:
            return Gauge(f"streamconn_{name}", about, labels.split(), registry=self.registry)

        self.received = counter("spikes_received", "Spikes in messages that were not rejected.")
        self.refilled = counter("spikes_refilled", "Spikes read back from the journal at the start.")
        self.analysed = counter("spikes_analysed", "Spikes that entered a well's window.")
        self.discarded = counter("spikes_discarded", "Spikes left out.", "reason", _DISCARDED)
        self.lost = counter("messages_lost", "Messages that the rig numbered and that never came.")
        self.rejected = counter("messages_rejected", "Messages that could not be used.", "reason", _REJECTED.split())
        self.published = counter("publications", "Results published.", "kind", _KINDS)
        self.skipped = counter("publications_skipped", "Results left out to keep up.", "kind", _KINDS)
        self.failures = counter("failures", "Failed attempts.", "stage", STAGES_THAT_FAIL)

        self.pending = gauge("spikes_pending", "Spikes that wait for their window.")
        self.backlog = gauge("backlog_seconds", "How long the oldest unanalysed message has waited.")
        self.queue_bytes = gauge("queue_bytes", "Size of the messages that wait for analysis.")
        self.ready = gauge("ready", "1 once a graph's kernels are warm and the journal is read.")
        self.healthy = gauge("healthy", "1 while no stage is failing.")
        self.failing = gauge("failing", "1 while this stage's last attempt failed.", "stage")
        self.connected = gauge("rig_connected", "1 while the rig's socket is connected.", "endpoint")
        self.stalled = gauge("rig_stalled_seconds", "How long the rig has sent with nothing analysed.", "endpoint")
        self._silent = gauge("stream_silent_seconds", "Time since the last message; 0 once ended.", "stream")
        self._clock = gauge("stream_time_seconds", "The stream's own clock.", "stream")

        self._edges = gauge("edges", "Edges in the latest result.", "stream well kind sign")
        self._ei_ratio = gauge("ei_ratio", "Excitatory over inhibitory edges.", "stream well kind")
        self._swi = gauge("small_world_index", "NaN where undefined.", "stream well kind subgraph")
        self._active = gauge("active_channels", "Channels that fire enough to be nodes.", "stream well")
        self._rate = gauge("firing_rate_hz", "Mean rate of the active channels.", "stream well")
        self._activity = {name: gauge(name, MEASURES[name].about, "stream well") for name in _ACTIVITY.split()}

        about = "Time taken by each stage. Latency runs from a window's last message to its graph."
        self.stage = Histogram("streamconn_stage_seconds", about, ["stage"], buckets=_BUCKETS_S, registry=self.registry)

    def settle(self, fate: str, n_spikes: int) -> None:
        """Pending spikes have been "analysed", or discarded for some other reason."""
        (self.analysed if fate == "analysed" else self.discarded.labels(fate)).inc(n_spikes)
        self.pending.dec(n_spikes)

    def show(self, result: Result) -> None:
        well, kind, metrics = (result.stream, result.well), result.kind, result.metrics
        self.published.labels(kind).inc()
        if well not in self._of_wells and len(self._of_wells) >= MAX_LABELLED_WELLS:
            return
        values: list[tuple[Gauge, tuple[str, ...], Any]] = [(self._swi, (kind, "all"), metrics["swi"])]
        if kind == "coactivity":
            values.append((self._edges, (kind, "none"), metrics["n_edges"]))
            values += [(gauge, (), metrics[name]) for name, gauge in self._activity.items()]
        else:
            values.append((self._ei_ratio, (kind,), metrics["ei_ratio"]))
            for sign in ("excitatory", "inhibitory"):
                values.append((self._edges, (kind, sign), metrics[f"n_{sign}"]))
                values.append((self._swi, (kind, sign), metrics[f"swi_{sign}"]))
        if kind == "graph":
            values.append((self._active, (), result.n_active))
            values.append((self._rate, (), result.rates_hz.mean() if result.n_active else 0))
        for gauge, labels, value in values:
            gauge.labels(*well, *labels).set(math.nan if value is None else value)
            self._of_wells.setdefault(well, set()).add((gauge, labels))

    def show_stream(self, stream: str, *, silent_s: float, until_s: float) -> None:
        self._silent.labels(stream).set(silent_s)
        self._clock.labels(stream).set(until_s)

    def forget(self, stream: str, but_wells: tuple[str, ...] = ()) -> None:
        for gauge in () if but_wells else (self._silent, self._clock):
            with suppress(KeyError):
                gauge.remove(stream)
        for well in [well for well in self._of_wells if well[0] == stream and well[1] not in but_wells]:
            for gauge, labels in self._of_wells.pop(well):
                gauge.remove(*well, *labels)
