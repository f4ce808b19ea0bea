"""A stored recording, whatever its format."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from streamconn.correlograms import union
from streamconn.recordings._cleaning import UNRECORDED, CleanSpikes, Tally
from streamconn.recordings._observed import pause_note
from streamconn.recordings._reading import Contents, Reading, natural_key, usual_start
from streamconn.spikes import SpikeBatch, SynapticEvents
from streamconn.support import InputError, Ints

if TYPE_CHECKING:
    from streamconn.analyzer import Analyzer

_DAY_S = 86_400
_MANY_WELLS = 8


class Recording:
    """A recording's spikes, cleaned and in time order. Get one from `open_recording`.

    It has a `name`, a `format`, a `layout`, and the `rate_hz` at which its samples count. `n_spikes`,
    `first_s` and `last_s` (None without spikes) describe what `batches` yields. `dropped` counts, by reason,
    the spikes that the file holds beyond those, and `notes` has cautions in plain words. `wiring` is the true
    wiring of a simulation, or None, and `marks` has the (seconds, label) of a journal's marks.

    `wells` names every well, also those that the file lists without a channel. For each, `observed` has the
    (start, stop) seconds in which it was recorded, and `well_facts` what the file says of it, such as its treatment.
    """

    def __init__(self, name: str, contents: Contents, reading: Reading) -> None:
        self.name, self.format, self.rate_hz = name, contents.format, contents.rate_hz
        self.wiring, self.about, self.notes = contents.wiring, contents.about, reading.notes
        self._source, self._spikes, self._psp = reading.path, CleanSpikes(contents, reading), reading.psp
        self._psp.finish()
        self.marks = [(time_s, label) for time_s, label in self.about.get("marks", ())]
        self.layout = self._spikes.contents.layout
        wells = [*self.layout.well_names]
        if listed := [well for well in contents.well_facts if well not in wells]:
            wells = sorted(wells + listed, key=natural_key)
        self.wells = tuple(wells)
        self.well_facts = {well: contents.facts | contents.well_facts.get(well, {}) for well in wells}

        tally = self._tally(contents, reading)
        self.spikes_per_channel, self.n_spikes = tally.per_channel, int(tally.per_channel.sum())
        first, last = tally.kept or (0, -1)
        self.first_s = first / self.rate_hz if self.n_spikes else None
        self.last_s = last / self.rate_hz if self.n_spikes else None
        self.dropped = dict(+(reading.dropped + tally.dropped))
        observed = self._spikes.time.settled(wells, *tally.stated or (contents.start or 0, -1))
        self.observed = {well: tuple(map(tuple, (rows / self.rate_hz).tolist())) for well, rows in observed.items()}
        ever = union([], *observed.values())
        self.until = int(ever.max(initial=0 if wells else contents.until))
        if self.dropped:
            self.notes.append(self._dropped_note())
        self.time_note: str | None = None  # The one note that follows from the spikes alone, in whatever file.
        if self.n_spikes:
            gaps = [[int(ever[0, 0]), first], *tally.gaps, [last + 1, self.until]]
            self.time_note = self._unit_note(reading) or pause_note(gaps, ever, self.rate_hz)
            self.notes += [self.time_note] if self.time_note else []
            is_guessed = contents.start is None and not contents.observed and reading.options.start_s is None
            if is_guessed and (start_s := usual_start(tally.stated[0], self.rate_hz) / self.rate_hz):
                self.notes.append(
                    f"The file states no start, so it was taken to begin with its first spike, at {start_s:,.0f} s."
                    " If it was silent before, give --start."
                )

    def batches(self) -> Iterator[SpikeBatch]:
        """All spikes in time order, in bounded memory. The last batch's `until` is the recording's end."""
        cuts = sorted(cut for cut in {0, *self._spikes.cuts, *self._psp.cuts()} if cut < self.until)
        for start, stop in pairwise([*cuts, self.until]):
            samples, ids = self._psp.between(start, stop)
            signs = (ids % 2 * 2 - 1).astype(np.int8)
            psp = SynapticEvents(samples, (ids // 2).astype(np.uint32), signs) if samples.size else None
            yield SpikeBatch(*self.between(start, stop), stop, psp)

    def between(self, start: int, stop: int) -> tuple[Ints, NDArray[np.uint32]]:
        """The samples and channels of the spikes in `[start, stop)`."""
        return self._spikes.between(start, stop)

    def observed_s(self, well: str) -> float:
        return sum(stop - start for start, stop in self.observed[well])

    def analyzer(self, **arguments: Any) -> "Analyzer":
        """An Analyzer that has been given all the spikes, and knows when each well was observed.

        The arguments are the Analyzer's. Unless `window_s` is given, its window is the whole recording.
        """
        from streamconn.analyzer import Analyzer

        start_s = min((rows[0][0] for rows in self.observed.values() if rows), default=0.0)
        defaults: dict[str, Any] = {"window_s": None, "start_s": start_s, "stream": self.name}
        analyzer = Analyzer(self.layout, self.rate_hz, **defaults | arguments)
        for well in self.layout.well_names:
            analyzer.observe(self.observed[well], well)
        for batch in self.batches():
            if batch.psp:
                analyzer.push_psp(batch.psp.samples, batch.psp.channels, batch.psp.signs)
            analyzer.push(batch.samples, batch.channels, batch.until)
        return analyzer

    def facts(self) -> dict[str, Any]:
        """What `info` shows and `summary.json` keeps, in plain types."""
        return {
            "name": self.name,
            "format": self.format,
            "n_channels": self.layout.n_channels,
            "n_active": int(np.count_nonzero(self.spikes_per_channel)),
            "n_placed": int(np.count_nonzero(np.isfinite(self.layout.x_um))),
            "n_spikes": self.n_spikes,
            "first_s": self.first_s,
            "last_s": self.last_s,
            "end_s": self.until / self.rate_hz,
            "rate_hz": self.rate_hz,
            "wells": self.layout.well_names,
            "observed": self.observed,
            "well_facts": self.well_facts,
            "marks": self.marks,
            "dropped": self.dropped,
            "notes": self.notes,
        }

    def require_spikes(self) -> None:
        if not self.n_spikes:
            remedy = self._dropped_note() if self.dropped else "Export it again with spike detection on."
            raise InputError(f"{self._source} holds no spikes. {remedy}")

    def _tally(self, contents: Contents, reading: Reading) -> Tally:
        """Count the spikes. A stated end is believed, unless the spikes show that it cannot be theirs."""
        tally = self._spikes.tally()
        if not contents.until or contents.observed or reading.options.stop_s is not None:
            return tally
        last, second = (tally.stated or [0])[-1], round(self.rate_hz)
        stated = f"The file states an end at {contents.until / self.rate_hz:,.0f} s, but"
        if tally.dropped[UNRECORDED] > tally.per_channel.sum() + tally.dropped["outside the chosen time"]:
            self.notes.append(f"{stated} most spikes come later, so the last spike was taken as the end; see --stop.")
        elif last < contents.until * 0.9 and self._n_wells_firing(last - second, last + 1) >= _MANY_WELLS:
            self.notes.append(
                f"{stated} all wells stop at once at {last / self.rate_hz:,.1f} s, so it was taken to be cut short "
                f"there. If they did fall silent, give --stop {contents.until / self.rate_hz:g}."
            )
        else:
            return tally
        self._spikes.time = self._spikes.time.without_end()
        return self._spikes.tally()

    def _n_wells_firing(self, start: int, stop: int) -> int:
        return len({self.layout.wells[channel] for channel in np.unique(self.between(start, stop)[1])})

    def _dropped_note(self) -> str:
        note = f"Spikes were dropped: {', '.join(f'{n:,} {reason}' for reason, n in self.dropped.items())}."
        is_open = UNRECORDED in self.dropped and not self._spikes.contents.observed
        return note + " --start and --stop overrule the file's start and end." * is_open

    def _unit_note(self, reading: Reading) -> str | None:
        """Times in the wrong unit make even the busiest channel absurdly slow or fast."""
        span_s = (self.last_s or 0) - (self.first_s or 0)
        busiest = int(self.spikes_per_channel.max())
        if busiest < 50 or not (span_s > max(3600, 10 * busiest) or span_s > 2 * _DAY_S or busiest > 1000 * span_s):
            return None
        span = f"{span_s / _DAY_S:,.1f} days" if span_s > _DAY_S else f"{span_s:,.6g} s"
        return (
            f"The spikes span {span}, and the busiest channel fires at {busiest / span_s:.2g} Hz: "
            f"check the unit of their times{reading.unit_remedy}, and look for a stray time."
        )
