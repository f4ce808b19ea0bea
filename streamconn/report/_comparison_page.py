"""comparison.html: one file that needs no server, and runs no script."""

import base64
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from string import Template

from streamconn.report._comparison_figures import dot_figure, overview_figure
from streamconn.report._dot_plots import DotPlot, Effect

_CONTRASTS_ACROSS = 4
_MOST_FINDINGS_SHOWN = 24  # Beyond that, each contrast's are folded away.


def comparison_page(
    *,
    name: str,
    findings: dict[str, list[str]],
    notes: list[str],
    overview: dict[str, dict[str, Effect]],
    plots: dict[str, list[DotPlot]],
    tables: dict[str, list[dict[str, str]]],
    methods: str,
) -> str:
    """`findings`, `overview` and `tables` are by contrast, and `plots` by section."""
    titles, is_short = list(overview), sum(map(len, findings.values())) <= _MOST_FINDINGS_SHOWN
    panels = [titles[k : k + _CONTRASTS_ACROSS] for k in range(0, len(titles), _CONTRASTS_ACROSS)]
    template = (files("streamconn.report") / "web" / "comparison.html").read_text(encoding="utf-8")
    return Template(template).substitute(
        name=escape(name),
        notes=_each("li", notes),
        findings="".join(_finding(title, lines, is_short) for title, lines in findings.items()),
        overview="".join(
            _figure(overview_figure({title: overview[title] for title in some}), f"{name}-overview-{k}", "")
            for k, some in enumerate(panels, 1)
        ),
        plots="".join(_section(name, title, some) for title, some in plots.items()),
        tables="".join(_folded(title, _table(rows), len(tables) == 1) for title, rows in tables.items()),
        methods=escape(methods),
    )


def _finding(title: str, lines: list[str], is_short: bool) -> str:
    is_open = is_short or len(lines) == 1
    return _folded(
        title if is_open else f"{title}: {len(lines)} measures differ", f"<ul>{_each('li', lines)}</ul>", is_open
    )


def _section(name: str, title: str, plots: list[DotPlot]) -> str:
    figures = "".join(_figure(dot_figure(plot), f"{name}-{plot.measure}", plot.about) for plot in plots)
    return f'<h3>{escape(title)}</h3><div class="figures">{figures}</div>'


def _figure(svg: str, file_name: str, about: str) -> str:
    data = base64.b64encode(svg.encode("utf-8")).decode("ascii")
    link = f'<a download="{escape(file_name)}.svg" href="data:image/svg+xml;base64,{data}">Save as SVG</a>'
    return f"<figure>{svg}<figcaption>{escape(about)} {link}</figcaption></figure>\n"


def _table(rows: list[dict[str, str]]) -> str:
    lines = [_each("th", rows[0]), *(_each("td", row.values()) for row in rows)]
    return f'<div class="wide"><table><tr>{"</tr><tr>".join(lines)}</tr></table></div>'


def _folded(title: str, content: str, is_open: bool) -> str:
    return f"<details{' open' * is_open}><summary>{escape(title)}</summary>{content}</details>\n"


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
