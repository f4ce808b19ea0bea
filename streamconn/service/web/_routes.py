"""The page at `/`, and the JSON routes behind it, which docs/http.md describes."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from aiohttp import web
from msgspec import Meta
from numpy.typing import NDArray

from streamconn.measures import compare
from streamconn.report import (
    View,
    change_view,
    correlogram_view,
    detail_view,
    document,
    network_view,
    plate_view,
    raster_view,
    trend_view,
)
from streamconn.results import Kind, Result
from streamconn.service.web._page_state import History, PageMark, PageState, StreamState
from streamconn.support import InputError

Correlogram = Callable[[str, int, int], Awaitable[tuple[NDArray[Any], NDArray[Any]]]]

_ROUTES = "status streams wells summaries network detail trend raster correlogram marks change"
_LONGEST_LABEL = 200
_Channel = Annotated[int, Meta(ge=0, lt=2**32)]


class _Query(msgspec.Struct, forbid_unknown_fields=True):
    stream: str | None = None
    well: str | None = None
    kind: Kind = "graph"
    top: Annotated[int, Meta(ge=0, le=10_000)] = 300
    sign: Literal["excitatory", "inhibitory"] | None = None
    channel: _Channel | None = None
    source: _Channel | None = None
    target: _Channel | None = None
    mark: int | None = None


class _NewMark(msgspec.Struct, forbid_unknown_fields=True):
    label: str
    stream: str | None = None


class _Refused(Exception):
    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


def add_routes(
    app: web.Application,
    page_state: PageState,
    *,
    status: Callable[[], dict[str, Any]],
    correlogram: Correlogram,
    mark: Callable[[str | None, str], None],
) -> None:
    """`correlogram` and `mark` are the service's own, and raise InputError for what they cannot do."""
    page, api = document(), _Api(page_state, status, correlogram, mark)

    async def serve_page(request: web.Request) -> web.Response:
        return web.Response(text=page, content_type="text/html")

    app.router.add_get("/", serve_page)
    for name in _ROUTES.split():
        app.router.add_get(f"/api/{name}", _as_json(getattr(api, name)))
    app.router.add_post("/api/marks", _as_json(api.add_mark))


def _as_json(answer: Callable[[Any], Awaitable[View]]) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def handle(request: web.Request) -> web.Response:
        try:
            view, status = await answer(await _arguments(request)), 200
        except _Refused as error:
            view, status = {"error": str(error)}, error.status
        except InputError as error:
            view, status = {"error": str(error)}, 400
        body = msgspec.json.encode(view)
        return web.Response(body=body, status=status, content_type="application/json")

    return handle


async def _arguments(request: web.Request) -> _Query | _NewMark:
    try:
        if request.method == "POST":
            return msgspec.json.decode(await request.read(), type=_NewMark)
        query = msgspec.convert({k: v for k, v in request.query.items() if k != "token"}, _Query, strict=False)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"the request cannot be used: {error}") from None
    # Lax conversion reads "null" as None, but it may be a name.
    query.stream, query.well = request.query.get("stream"), request.query.get("well")
    return query


@dataclass
class _Api:
    """A method for each route. Results never change, so a thread may read them while the loop goes on."""

    _page_state: PageState
    _status: Callable[[], dict[str, Any]]
    _correlogram: Correlogram
    _mark: Callable[[str | None, str], None]

    async def status(self, query: _Query) -> View:
        return self._status()

    async def streams(self, query: _Query) -> View:
        return {
            "streams": [
                {"stream": name, "run": state.run, "wells": _wells(state), "revision": state.revision}
                for name, state in self._page_state.streams.items()
            ]
        }

    async def wells(self, query: _Query) -> View:
        state = self._stream_state(query)
        histories = (state.histories.get((well, query.kind)) for well in _wells(state))
        results = [replace(history.latest, detail=history.detailed.detail) for history in histories if history]
        return await asyncio.to_thread(plate_view, results)

    async def summaries(self, query: _Query) -> View:
        state = self._stream_state(query)
        chosen = _choose("well", query.well, _wells(state))
        return {kind: history.latest.summary() for (well, kind), history in state.histories.items() if well == chosen}

    async def network(self, query: _Query) -> View:
        result = self._history(query).latest
        return await asyncio.to_thread(network_view, result, query.top, sign=query.sign, channel=query.channel)

    async def detail(self, query: _Query) -> View:
        return detail_view(self._history(query).detailed)

    async def trend(self, query: _Query) -> View:
        return trend_view(self._history(query).trend)

    async def raster(self, query: _Query) -> View:
        state = self._stream_state(query)
        layout, well = state.layout, _choose("well", query.well, _wells(state))
        if layout is None:
            raise _Refused(404, "no spikes have arrived yet")
        messages, span_s = list(state.spikes.messages), (state.spikes.start_s, state.spikes.end_s)

        def view() -> View:
            times_s = np.concatenate([np.empty(0), *(m.samples / m.rate_hz for m in messages)])
            channels = np.concatenate([np.empty(0, np.uint32), *(m.channels for m in messages)])
            pauses_s = [
                (start / m.rate_hz, stop / m.rate_hz)
                for m in messages
                for start, stop, which in m.unobserved
                if which in (None, well)
            ]
            return raster_view(times_s, channels, span_s, layout, well, pauses_s)

        return await asyncio.to_thread(view)

    async def correlogram(self, query: _Query) -> View:
        if query.source is None or query.target is None:
            raise InputError("give source and target, as channel numbers")
        stream = _choose("stream", query.stream, list(self._page_state.streams))
        return correlogram_view(*await self._correlogram(stream, query.source, query.target))

    async def marks(self, query: _Query) -> View:
        return {"marks": [mark.view() for mark in self._stream_state(query).marks]}

    async def add_mark(self, new: _NewMark) -> View:
        label, n_before = " ".join(new.label.split()), self._page_state.n_marks
        if not 0 < len(label) <= _LONGEST_LABEL:
            raise InputError(f'a mark needs a label of 1 to {_LONGEST_LABEL} characters, such as "drug added"')
        self._mark(new.stream, label)
        marks = (mark for state in self._page_state.streams.values() for mark in state.marks)
        return {"marks": [mark.view() for mark in marks if mark.id > n_before]}

    async def change(self, query: _Query) -> View:
        state, present = self._stream_state(query), self._history(query).latest
        marks, key = state.marks, (present.well, "coactivity")
        mark = next((mark for mark in reversed(marks) if query.mark in (None, mark.id)), None)
        if mark is None:
            raise _Refused(404, "there is no such mark")
        baseline, earlier = _baseline(mark, present)
        cautions = _cautions(mark, marks, present, earlier or baseline)
        now, before = state.histories.get(key), (mark.baselines or {}).get(key)
        activity = (now.latest, before[0]) if now and before else None
        found = await asyncio.to_thread(compare, present, baseline, earlier, activity)
        view = await asyncio.to_thread(change_view, found, present, baseline, earlier, query.top)
        return view | {"mark": mark.view(), "notes": view["notes"] + cautions}

    def _stream_state(self, query: _Query) -> StreamState:
        return self._page_state.streams[_choose("stream", query.stream, list(self._page_state.streams))]

    def _history(self, query: _Query) -> History:
        state = self._stream_state(query)
        history = state.histories.get((_choose("well", query.well, _wells(state)), query.kind))
        if history is None:
            raise _Refused(404, f"the first {query.kind} is not ready yet")
        return history


def _wells(state: StreamState) -> list[str]:
    return list(dict.fromkeys(well for well, _ in state.histories))


def _choose(what: str, name: str | None, names: list[str]) -> str:
    if not names:
        raise _Refused(404, f"no {what} has a result yet")
    if name is None and len(names) > 1:
        raise InputError(f"give {what}, one of: {', '.join(names)}")
    if name is not None and name not in names:
        raise _Refused(404, f"there is no {what} {name!r}; there is: {', '.join(names)}")
    return names[0] if name is None else name


def _baseline(mark: PageMark, present: Result) -> tuple[Result, Result | None]:
    if mark.baselines is None:
        raise _Refused(404, "this mark's baseline has made room for those of later marks")
    pair = mark.baselines.get((present.well, present.kind))
    if pair is None:
        raise _Refused(404, f"no {present.kind} from before this mark is held")
    labels = pair[0].layout.labels
    if mark.run != present.run and labels != present.layout.labels[: len(labels)]:
        raise _Refused(404, "the rig has restarted with other channels since this mark")
    return pair


def _cautions(mark: PageMark, marks: list[PageMark], present: Result, first: Result) -> list[str]:
    cautions = []
    if mark.run != present.run:
        cautions.append("The rig has restarted since the mark: the baseline's times are on its old clock.")
    elif present.start_s < mark.time_s:
        share = max(present.end_s - mark.time_s, 0) / max(present.end_s - present.start_s, 1e-9)
        cautions.append(f"Only {share:.0%} of the present window lies after the mark, so a change is diluted.")
    if any(other.run == mark.run and first.start_s < other.time_s < mark.time_s for other in marks):
        cautions.append("Another mark lies within the baseline windows: they may differ by more than chance.")
    return cautions
