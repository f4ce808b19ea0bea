"""Spikes in, networks out. There is no socket, file or wall clock here, so every command drives the same code."""

import math
from collections import Counter
from collections.abc import Callable
from numbers import Integral, Real
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamconn.analysis import WellAnalysis
from streamconn.correlograms import Pending, Span, Spool, Wells, Window, complement, union
from streamconn.results import Caution, Doubt, Result
from streamconn.settings import Settings
from streamconn.spikes import Layout
from streamconn.support import LAST_SAMPLE, InputError, whole_numbers

__all__ = ["Analyzer"]

_SHORTEST_TRUSTED_S = 60.0
_MOST_PENDING = 1 << 20


class Analyzer:
    """Infers each well's network over the latest `window_s` seconds of a spike stream (None: over all of it).

    >>> analyzer = Analyzer(2, rate_hz=1000)
    >>> first = np.arange(0, 100_000, 97)
    >>> analyzer.push([*first, *first + 5], [0] * first.size + [1] * first.size, until=101_000)
    >>> lags_ms, counts = analyzer.correlogram(0, 1)
    >>> float(lags_ms[counts.argmax()])
    5.0

    `layout` may be just the number of channels. `start_s` is when the stream began; by default that is 0, or the
    whole second of the first spike or `until` if that lies after 10 s. Use an Analyzer from one thread at a time.
    """

    def __init__(
        self,
        layout: Layout | int,
        rate_hz: float,
        *,
        window_s: float | None = 600.0,
        settings: Settings | None = None,
        stream: str = "",
        run: str = "",
        start_s: float | None = None,
    ) -> None:
        if not isinstance(layout, Layout):
            if not isinstance(layout, Integral) or layout < 0:
                raise InputError(f"layout must be a Layout or the number of channels, not {layout!r}")
            layout = Layout.of(int(layout))
        self._rate_hz = _positive("rate_hz", rate_hz)
        self._window_s = math.inf if window_s in (None, math.inf) else _positive("window_s", window_s)
        self._given_start_s = start_s and _positive("start_s", start_s)
        self._settings, self._stream, self._run = settings or Settings(), stream, run
        self._wells = Wells(layout, self._rate_hz, self._settings)
        self._spikes, self._psp = Pending(2), Pending(3)
        self._span = Span(0.0, 0.0, self._rate_hz)  # The latest window asked for.
        self._first = math.inf  # The earliest spike or `until`.
        self._until = 0  # The stream's clock, in samples.
        self._closed = self._span.sample_at(start_s or 0)  # Spikes below this sample are late.
        self._losses: list[tuple[int, int, int]] = []  # First and last sample affected, and messages lost.
        self._late_at: dict[int, int] = {}  # Late spikes by the second in which they arrived.
        self._n_unmarked = 0

    @property
    def layout(self) -> Layout:
        """Can be replaced by one with other labels, wells or positions, or with more channels."""
        return self._wells.layout

    @layout.setter
    def layout(self, layout: Layout) -> None:
        if layout.n_channels < self.layout.n_channels:
            raise InputError(f"a new layout must keep all {self.layout.n_channels} channels")
        self._wells.set_layout(layout)

    @property
    def wells(self) -> tuple[str, ...]:
        """The wells that are analysed."""
        return self._wells.names

    @property
    def start_s(self) -> float | None:
        """When the stream began; None before the first push."""
        if self._given_start_s is not None or self._first == math.inf:
            return self._given_start_s
        first_s = self._first / self._rate_hz
        return 0.0 if first_s < 10 else float(math.floor(first_s))

    @property
    def until_s(self) -> float:
        """The stream's clock: the latest time at which a window can end."""
        return self._until / self._rate_hz

    @property
    def discarded(self) -> Counter[str]:
        """Spikes left out, by reason. Every pushed spike is here, in `n_analysed` or in `n_pending`."""
        return self._wells.discarded.copy()

    @property
    def n_analysed(self) -> int:
        return self._wells.n_taken

    @property
    def n_pending(self) -> int:
        return self._spikes.size

    def push(self, samples: ArrayLike, channels: ArrayLike, until: int | None = None) -> None:
        """Take spikes, in any order. They are held until a window that is asked for has left them behind.

        `until` promises that no later push holds a sample below it, and moves the clock there. Without it the clock
        moves just past the latest spike. A spike below an earlier `until` or window's end is discarded as late.
        """
        times = whole_numbers("samples", samples, -LAST_SAMPLE, LAST_SAMPLE)
        numbers = whole_numbers("channels", channels, 0, self.layout.n_channels - 1, times.size)
        if until is not None:
            until = int(whole_numbers("until", [until], -LAST_SAMPLE, LAST_SAMPLE)[0])
        if n_late := int(np.count_nonzero(late := times < self._closed)):
            times, numbers = times[~late], numbers[~late]
            self._wells.discarded["late"] += n_late
            second = int(self.until_s)
            self._late_at[second] = self._late_at.get(second, 0) + n_late
        self._spikes.add(times, numbers)
        clock = int(times.max(initial=-1)) + 1 if until is None else until
        if times.size or until is not None:
            self._first = min(self._first, int(times.min(initial=max(clock, 0))))
        if self._n_unmarked:
            self._losses.append((self._until, max(clock, self._until + 1), self._n_unmarked))
            self._n_unmarked = 0
        self._until = max(self._until, clock)
        self._closed = max(self._closed, until or 0)
        if self._spikes.size > _MOST_PENDING:
            self._deal_out()

    def push_psp(self, samples: ArrayLike, channels: ArrayLike, signs: ArrayLike) -> None:
        """Take synaptic events (sign +1 or -1) for `refit="mclrl"`, before the spikes whose `until` passes them."""
        times = whole_numbers("samples", samples, -LAST_SAMPLE, LAST_SAMPLE)
        numbers = whole_numbers("channels", channels, 0, self.layout.n_channels - 1, times.size)
        kinds = whole_numbers("signs", signs, -1, 1, times.size)
        if self._settings.refit == "mclrl":
            self._psp.add(times, numbers, kinds)

    def observe(self, intervals_s: ArrayLike, well: str | None = None) -> None:
        """Only these (start, end) stretches were recorded: `skip` all the rest."""
        self._skip(complement(self._samples_of(intervals_s), 0, LAST_SAMPLE), well)

    def skip(self, start_s: float, end_s: float, well: str | None = None) -> None:
        """This stretch was not recorded, in one well or in all. Later results leave it out, with any spikes in it."""
        self._skip(self._samples_of([(start_s, end_s)]), well)

    def graph(self, well: str | None = None, *, end_s: float | None = None, detail: bool = False) -> Result:
        """The thresholded graph of the window that ends at `end_s` (by default `until_s`), which never moves back.

        `well` may be left out where there is only one. `detail` adds the costly measures.
        """
        analysis = self._analysis(well, end_s, frozen=False)
        graph = analysis.graph()
        return analysis.detailed(graph) if detail else graph

    def connectome(self, well: str | None = None, *, end_s: float | None = None) -> Result:
        """The lasso connectome, with the costly measures. The arguments are those of `graph`."""
        return self.frozen_analysis(well, end_s).connectome()

    def coactivity(self, well: str | None = None, *, end_s: float | None = None) -> Result:
        """The undirected network of channels that fire together. The arguments are those of `graph`."""
        return self._analysis(well, end_s, frozen=False).coactivity()

    def correlogram(self, source: int, target: int) -> tuple[NDArray[np.floating[Any]], NDArray[np.int64]]:
        """Lags in ms and their counts, over the latest window asked for. At a positive lag the target fires later."""
        whole_numbers("source and target", [source, target], 0, self.layout.n_channels - 1)
        if self.layout.wells[source] != self.layout.wells[target]:
            raise InputError(f"channels {source} and {target} lie in different wells, whose pairs are not counted")
        name = self._well_name(self.layout.wells[source])
        counts = self._wells.correlogram(name, self.move_to(self._span.end_s or None), source, target)
        return (np.arange(counts.size) - counts.size // 2) * self._settings.bin_ms, counts

    def frozen_analysis(self, well: str | None, end_s: float | None) -> WellAnalysis:
        return self._analysis(well, end_s, frozen=True)

    def note_loss(self, n_messages: int) -> None:
        """Messages are missing between the last push and the next."""
        self._n_unmarked += n_messages

    def spool_to(self, file: IO[bytes]) -> None:
        """Keep the spikes in a scratch file, for a window that never lets them go."""
        self._wells.spool = Spool(file)

    def _samples_of(self, intervals_s: ArrayLike) -> NDArray[np.int64]:
        try:
            rows = np.array(intervals_s, float)
        except (TypeError, ValueError):
            rows = np.array([np.nan])
        if rows.size and (rows.shape[1:] != (2,) or not np.all(rows[:, 0] <= rows[:, 1])):
            raise InputError("a stretch of time must be a start and an end in seconds, with the start first")
        times_s = rows.ravel().clip(0, LAST_SAMPLE / self._rate_hz).tolist()
        return union([self._span.sample_at(time_s) for time_s in times_s])

    def _skip(self, rows: NDArray[np.int64], well: str | None) -> None:
        if well is not None and well not in self.layout.well_names:
            raise InputError(f"there is no well {well!r}: choose from {', '.join(self.layout.well_names)}")
        self._wells.skip(rows, well)

    def _well_name(self, well: str | None) -> str:
        if well is None and len(self.wells) == 1:
            return self.wells[0]
        if well is None or well not in self.wells:
            problem = "no well was named" if well is None else f"well {well!r} is not analysed"
            raise InputError(f"{problem}: choose from {', '.join(self.wells or self.layout.well_names)}")
        return well

    def _deal_out(self) -> None:
        samples, channels = self._spikes.take_before(self._closed)
        if samples.size:
            self._wells.take(samples, channels.astype(np.int32))

    def move_to(self, end_s: float | None) -> Span:
        end_s = self.until_s if end_s is None else float(end_s)
        if not self._span.end_s <= end_s <= self.until_s * (1 + 1e-15):
            raise InputError(
                f"end_s must lie between the last window's end, {self._span.end_s:g} s, and the stream's clock, "
                f"{self.until_s:g} s, not at {end_s:g} s"
            )
        start_s = min(end_s, max(self.start_s or 0.0, end_s - self._window_s))
        if (span := Span(start_s, end_s, self._rate_hz)) != self._span:
            self._span, self._closed = span, max(self._closed, span.stop)
            self._deal_out()
            self._psp.take_before(span.start)
            self._losses = [loss for loss in self._losses if loss[1] > span.start]
            self._late_at = {second: n for second, n in self._late_at.items() if second + 1 > start_s}
            self._wells.forget_before(span.start)
        return span

    def window(self, well: str | None = None, end_s: float | None = None, *, frozen: bool = False) -> Window:
        name = self._well_name(well)
        span = self.move_to(end_s)
        return self._wells.window(name, span, self._psp.before(span.stop), frozen=frozen)

    def _analysis(self, well: str | None, end_s: float | None, *, frozen: bool) -> WellAnalysis:
        name, window = self._well_name(well), self.window(well, end_s, frozen=frozen)
        span = self._span
        n_spikes = self._wells.n_spikes(name)
        n_lost = sum(n for first, _, n in self._losses if first < span.stop)
        notes: list[str] = []
        if not n_spikes:
            unseen = window.end_s > window.start_s and not window.duration_s
            reason = ", none of which was recorded" * unseen
            notes.append(Caution(f"There are no spikes in this window{reason}.", Doubt.ALL))
        elif round(window.duration_s) < _SHORTEST_TRUSTED_S:
            notes.append(
                Caution(f"A window of {window.duration_s:.3g} s is too short to judge connectivity.", Doubt.EDGES)
            )
        if n_lost:
            notes.append(
                Caution(
                    f"Messages from the rig were lost in this window ({n_lost}), so spikes are missing.", Doubt.DATA
                )
            )
        if n_late := sum(n for second, n in self._late_at.items() if second <= span.end_s):
            notes.append(
                Caution(f"Spikes that arrived after the clock had passed them were discarded ({n_late}).", Doubt.DATA)
            )
        notes += self._wells.notes(name, span, window)
        common = dict(
            stream=self._stream,
            well=name,
            run=self._run,
            n_spikes=n_spikes,
            lost_messages=n_lost,
            layout=self.layout,
        )
        return WellAnalysis(window, self._settings, notes, common)


def _positive(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def warm_up(settings: Settings, graphs_ready: Callable[[], object] = lambda: None) -> None:
    """Compile or load every kernel that these settings use, on a small network with strong edges.

    `graphs_ready` is called as soon as those that every graph needs are there.
    """
    random = np.random.default_rng(0)
    n, rate_hz = 16, 10_000 / settings.bin_ms
    driving = np.arange(0, 200_000, 100)
    drivers = random.integers(0, n, driving.size)
    settings = settings.changed(wells=(), exclude=(), min_rate_hz=0, shuffle_surrogates=2, glm_penalty=0.01)
    analyzer = Analyzer(Layout.of(n, x_um=np.arange(n) * 200, y_um=np.zeros(n)), rate_hz, settings=settings)
    analyzer.push_psp(driving + 5, (drivers + 1) % n, np.ones_like(driving))
    analyzer.push(np.r_[driving, driving + 30, driving + 50], np.r_[drivers, drivers + 1, drivers + 2] % n, 201_000)
    analyzer.graph(end_s=400 / rate_hz)  # Too soon for an edge.
    graphs_ready()
    analyzer.graph()

    analyzer.layout = Layout.of(n, x_um=np.arange(n) * 40, y_um=np.zeros(n))  # A dense array,
    pulses = np.add.outer(np.arange(202_000, 400_000, 5000), 3 * np.arange(n)).ravel()  # a stimulus,
    screams = np.repeat(np.arange(401_000, 408_000), 2)  # and electrodes that take the counts to 32 bits.
    for samples, n_firing in ((pulses, n), (screams, 2)):
        analyzer.push(samples, np.arange(samples.size) % n_firing, until=samples[-1] + 1000)
        analyzer.graph(detail=True)
        analyzer.connectome()
