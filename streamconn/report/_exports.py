"""Results as CSV and GraphML, in which a label is only ever text."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from streamconn.results import Result
from streamconn.support import written_whole

_FORMULA_START = re.compile(r"(^|[;\t])(?=\s*[-=+@])")  # Some spreadsheets also split at ; or a tab.
_GUARDED = re.compile(r"(^|[;\t])'(?=[\s']*[-=+@])")
_NUMBER = re.compile(r"[-+]\d+\.?\d*")
_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_ENTITIES = {'"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
_EDGE_VALUES = ("weight", "delay_ms", "z")
_EDGES_AT_ONCE = 1 << 16

Row = dict[str, Any]


def as_text(value: Any) -> Any:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    return _FORMULA_START.sub(r"\1'", value)


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return _GUARDED.sub(r"\1", cell)


def summary_row(summary: dict[str, Any]) -> Row:
    """A result's summary as cells of a table."""
    row = {name: summary[name] for name in ("well", "kind", "start_s", "end_s", "n_spikes", "n_active")}
    row |= summary["metrics"] | {"method": summary["method"].get("name"), "notes": " ".join(summary["notes"])}
    return {name: as_text(value) for name, value in row.items()}


def write_rows(
    path: Path, rows: Sequence[Row], first_columns: Sequence[str] = (), last_columns: Sequence[str] = ()
) -> None:
    found = (name for row in rows for name in row if name not in last_columns)
    names = list(dict.fromkeys([*first_columns, *found, *last_columns]))
    _write_csv(path, names, ([row.get(name) for name in names] for row in rows))


def write_edges(path: Path, results: Sequence[Result]) -> None:
    def rows() -> Iterator[tuple[str, ...]]:
        for result in results:
            labels = {node: as_text(result.layout.labels[node]) for node in result.nodes.tolist()}
            well = as_text(result.well)
            yield from ((well, *edge) for edge in _edges(result, labels))

    _write_csv(path, ("well", "source", "target", *_EDGE_VALUES), rows())


def write_nodes(path: Path, results: Sequence[Result]) -> None:
    """A row for each node, with its activity, and its place in each kind of result.

    An electrode that hears another's neuron has only its own rate, and that other's label under `same_as`.
    """
    rows: dict[int, Row] = {}
    for result in results:
        for node, values in _nodes(result, f"{result.kind}_"):
            cells = {"well": result.well, "channel": values.pop("label")} | values
            rows.setdefault(node, {}).update({name: as_text(value) for name, value in cells.items()})
        for channel, node, rate_hz in zip(result.merged.tolist(), result.same_as, result.merged_rates_hz, strict=True):
            cells = _channel(result, channel, rate_hz) | {"same_as": result.layout.labels[node]}
            rows[channel] = {name: as_text(value) for name, value in ({"channel": cells.pop("label")} | cells).items()}
    write_rows(path, list(rows.values()), ("well", "channel", "x_um", "y_um", "rate_hz"), ("same_as",))


def write_graphml(path: Path, results: Sequence[Result]) -> None:
    """All wells as one graph, line by line: an XML tree of a million edges takes gigabytes."""
    nodes = {node: values for result in results for node, values in _nodes(result, "")}
    ids = {node: xml_text(values["label"]) for node, values in nodes.items()}
    if len(set(ids.values())) < len(ids):  # Wells can share labels.
        ids = {node: f"{label} ({node})" for node, label in ids.items()}
    types = {bool: "boolean", int: "long", float: "double", str: "string"}
    keys = {k: ("node", types[type(v)]) for values in nodes.values() for k, v in values.items() if v is not None}
    keys |= dict.fromkeys(_EDGE_VALUES, ("edge", "double"))
    with written_whole(path) as scratch, scratch.open("w", encoding="utf-8", newline="\n") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n')
        file.write('<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
        for key, (owner, kind) in keys.items():
            file.write(f'<key id="{key}" for="{owner}" attr.name="{key}" attr.type="{kind}"/>\n')
        is_undirected = any(result.kind == "coactivity" for result in results)
        file.write(f'<graph edgedefault="{"undirected" if is_undirected else "directed"}">\n')
        for node, values in nodes.items():
            data = "".join(f'<data key="{k}">{xml_text(v)}</data>' for k, v in values.items() if v is not None)
            file.write(f'<node id="{ids[node]}">{data}</node>\n')
        data = "".join(f'<data key="{key}">%s</data>' for key in _EDGE_VALUES)
        line = f'<edge source="%s" target="%s">{data}</edge>\n'
        file.writelines(line % edge for result in results for edge in _edges(result, ids))
        file.write("</graph>\n</graphml>\n")


def _write_csv(path: Path, names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with (
        written_whole(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(names)
        writer.writerows(rows)


def _edges(result: Result, names: dict[int, str]) -> Iterator[tuple[str, ...]]:
    """Source, target and values, which have the fewest digits that give back the same float32."""
    for start in range(0, result.source.size, _EDGES_AT_ONCE):
        some = slice(start, start + _EDGES_AT_ONCE)
        ends = (map(names.__getitem__, column[some].tolist()) for column in (result.source, result.target))
        values = (getattr(result, name)[some].astype(str).tolist() for name in _EDGE_VALUES)
        yield from zip(*ends, *values, strict=True)


def _nodes(result: Result, topology_prefix: str) -> Iterator[tuple[int, Row]]:
    detail = result.detail
    columns = detail["activity"]["nodes"] | {
        topology_prefix + name: values for name, values in detail["topology"]["nodes"].items()
    }
    for k, node in enumerate(result.nodes.tolist()):
        yield node, _channel(result, node, result.rates_hz[k]) | {name: column[k] for name, column in columns.items()}


def _channel(result: Result, channel: int, rate_hz: np.float32) -> Row:
    layout = result.layout
    x_um, y_um = (None if np.isnan(um[channel]) else float(um[channel]) for um in (layout.x_um, layout.y_um))
    return {
        "label": layout.labels[channel],
        "well": result.well,
        "x_um": x_um,
        "y_um": y_um,
        "rate_hz": float(str(rate_hz)),
    }


def xml_text(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return escape(_NOT_XML.sub("\ufffd", text), _ENTITIES)
