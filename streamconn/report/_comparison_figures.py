"""The comparison's figures as SVG that is styled by attributes alone, so that a saved figure looks the same."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from statistics import fmean
from textwrap import wrap
from typing import Any

from streamconn.report._dot_plots import DotPlot, Effect, readable, readable_q
from streamconn.report._exports import xml_text

_INK, _GREY, _FAINT, _ACCENT = "#1d2329", "#66707a", "#c3c9cf", "#d55e00"
_LETTER = 6.4  # The width of an average character.
_MOST_DEVIATIONS = 6.0  # In the overview. One huge effect would squeeze all others.


def dot_figure(plot: DotPlot) -> str:
    """Above, each well and the means. Below, each difference from the reference with its interval."""
    centres, colours, ticks = plot.centres(), plot.colours, plot.ticks()
    span, left = centres[-1] + 0.5, 62
    width = max(360, left + 12 + span * (40 if plot.has_ages and len(plot.columns) == 2 * len(ticks) else 56))
    x = _linear(0, span, left, width - 12)
    parts, top = [_text(10, 20, plot.title, font_weight="bold", font_size=13)], 40.0
    if plot.has_ages and len(colours) > 1:
        top = _legend(parts, colours, left, width) + 14
    values = [value for column in plot.columns for value in column.values]
    y = _y_axis(parts, [0, *values], left, top, top + 180, 5)
    parts.append(_line(left, top + 180, width - 12, top + 180))
    swarms = plot.swarms()
    for k, i, j in plot.pairs:
        ends = x(swarms[k][i]), y(plot.columns[k].values[i]), x(swarms[k + 1][j]), y(plot.columns[k + 1].values[j])
        parts.append(_line(*ends, stroke=_FAINT, stroke_width=0.9 if len(plot.pairs) < 40 else 0.4))
    radius, half = 3.3 if max(map(len, swarms)) <= 24 else 2.2, min(x(0.36) - x(0), 26)
    for centre, swarm, column in zip(centres, swarms, plot.columns, strict=True):
        dots = [
            _tag("circle", _tag("title", xml_text(f"{name}: {readable(value)}")), cx=x(at), cy=y(value), r=radius)
            for at, value, name in zip(swarm, column.values, column.names, strict=True)
        ]
        parts.append(_tag("g", *dots, fill=colours[plot.series(column)], fill_opacity=0.75))
        if column.values:
            level = y(fmean(column.values))
            parts.append(_line(x(centre) - half, level, x(centre) + half, level, stroke_width=2))
        parts.append(_text(x(centre), top + 193, f"n={len(column.values)}", "middle", fill=_GREY, font_size=10))
    parts += (_text(x(at), top + 208, dose, "middle", font_size=11) for at, dose in plot.dose_ticks())
    bottom = top + 208 + 16 * bool(plot.dose_ticks())
    neighbours = pairwise([(-0.8, ""), *ticks, (span + 0.3, "")])
    is_slanted = any(len(a + b) * _LETTER / 2 + 4 > x(at_b) - x(at_a) for (at_a, a), (at_b, b) in neighbours)
    for at, label in ticks:
        turn = {"transform": f"rotate(-35 {x(at):.1f} {bottom})"} if is_slanted else {}
        parts.append(_text(x(at), bottom, _shortened(label, 22), "end" if is_slanted else "middle", **turn))
    if plot.has_ages:
        parts.append(_text(left - 7, bottom, "Age", "end"))
    bottom += is_slanted * min(max(len(label) for _, label in ticks), 22) * _LETTER * 0.55
    return _figure(width, _differences(parts, plot, x, left, bottom + 34, width) + 8, plot.title, parts)


def _differences(
    parts: list[str], plot: DotPlot, x: Callable[[float], float], left: float, top: float, width: float
) -> float:
    effects = [(at, plot.series(c), c.effect) for at, c in zip(plot.centres(), plot.columns, strict=True) if c.effect]
    ends = [end for _, _, effect in effects for end in effect[:3] if end is not None]
    y = _y_axis(parts, [0, *ends], left, top, top + 76, 3)
    parts.append(
        _text(0, 0, "Difference", "middle", fill=_GREY, font_size=11, transform=f"translate(14 {top + 38}) rotate(-90)")
    )
    parts.append(_line(left, y(0), width - 12, y(0), stroke=_GREY, stroke_dasharray="3 3"))
    for at, series, effect in effects:
        colour = plot.colours[series]
        if effect.low is not None and effect.high is not None:
            parts.append(_line(x(at), y(effect.low), x(at), y(effect.high), stroke=colour, stroke_width=2))
        if effect.difference is not None:
            parts.append(_marker(x(at), y(effect.difference), effect, colour))
        words = "no test" if effect.q is None else readable_q(effect.q).replace(" ", "")
        style = {"font_weight": "bold"} if effect.differs else {"fill": _GREY}
        parts.append(_text(x(at), top - 8, words, "middle", font_size=10, **style))
    return top + 76


def overview_figure(effects: dict[str, dict[str, Effect]]) -> str:
    """A row for each measure and a panel for each contrast, in standard deviations, so that all share a scale."""
    measures = list(next(iter(effects.values())))
    left, each = 16 + _LETTER * max(map(len, measures)), max(880 // (len(effects) + 1), 215)
    headings = [wrap(title, each // 8, max_lines=3, placeholder="…") for title in effects]
    top = 16 + 14 * max(map(len, headings))
    bottom, width = top + 19 * len(measures), left + each * len(effects)
    ends = [abs(end) for some in effects.values() for effect in some.values() for end in effect[:3] if end is not None]
    reach = min(math.ceil(max([1, *ends])), _MOST_DEVIATIONS)
    parts = []
    for row, measure in enumerate(measures):
        if row % 2 == 0:
            parts.append(_tag("rect", x=4, y=top + 19 * row, width=width - 8, height=19, fill="#f4f5f7"))
        parts.append(_text(10, top + 19 * row + 13.5, measure))
    for k, (heading, some) in enumerate(zip(headings, effects.values(), strict=True)):
        x = _linear(-reach, reach, left + each * k + 16, left + each * (k + 1) - 16)
        for line, words in enumerate(heading, 1 - len(heading)):
            parts.append(_text(x(0), top - 10 + 14 * line, words, "middle", font_weight="bold"))
        parts += [_line(x(0), top, x(0), bottom, stroke=_GREY), _line(x(-reach), bottom, x(reach), bottom)]
        for tick in (tick for tick in _ticks(-reach, reach, 6) if abs(tick) <= reach):
            parts += [_line(x(tick), bottom, x(tick), bottom + 4), _text(x(tick), bottom + 17, _number(tick), "middle")]
        for row, effect in enumerate(some.values()):
            level, colour = top + 19 * row + 9.5, _ACCENT if effect.differs else _GREY
            at, low, high = (None if end is None else x(max(-reach, min(end, reach))) for end in effect[:3])
            if low is not None and high is not None:
                parts.append(_line(low, level, high, level, stroke=colour, stroke_width=2))
            if at is not None and abs(effect.difference or 0) > reach:
                parts.append(
                    _text(
                        at, level + 4, _number(round(effect.difference or 0)), "middle", fill=colour, font_weight="bold"
                    )
                )
            elif at is not None:
                parts.append(_marker(at, level, effect, colour))
            else:
                words = "no test" if effect.q is None else f"no spread, {readable_q(effect.q)}"
                parts.append(_text(x(0) + 6, level + 3.5, words, fill=colour, font_size=10))
    about = "Difference from the reference, in standard deviations (Hedges' g)"
    parts.append(_text((left + width) / 2, bottom + 36, about, "middle"))
    return _figure(width, bottom + 46, about, parts)


def _marker(x: float, y: float, effect: Effect, colour: str) -> str:
    return _tag("circle", cx=x, cy=y, r=3.8, fill=colour if effect.differs else "#fff", stroke=colour, stroke_width=1.5)


def _legend(parts: list[str], colours: dict[str, str], left: float, width: float) -> float:
    """Returns the last line's height."""
    x, y = left, 38.0
    for name, colour in colours.items():
        length = 24 + _LETTER * len(name := _shortened(name, 40))
        if x > left and x + length > width:
            x, y = left, y + 15
        parts += [_tag("circle", cx=x + 4, cy=y - 4, r=4, fill=colour), _text(x + 12, y, name, font_size=11)]
        x += length
    return y


def _y_axis(
    parts: list[str], values: Sequence[float], left: float, top: float, bottom: float, n_steps: int
) -> Callable[[float], float]:
    ticks = _ticks(min(values), max(values), n_steps)
    y = _linear(ticks[0], ticks[-1], bottom - 5, top)
    parts.append(_line(left, top, left, bottom))
    for tick in ticks:
        parts += [
            _line(left - 4, y(tick), left, y(tick)),
            _text(left - 7, y(tick) + 4, _number(tick), "end", font_size=11),
        ]
    return y


def _ticks(low: float, high: float, n_steps: int) -> list[float]:
    """Round numbers that enclose the range."""
    high = high if high > low else low + 1
    power = 10.0 ** math.floor(math.log10((high - low) / n_steps))
    step = next(m * power for m in (1, 2, 5, 10) if m * power * n_steps >= (high - low) * 0.999)
    return [k * step for k in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)]


def _linear(low: float, high: float, start: float, end: float) -> Callable[[float], float]:
    return lambda value: start + (value - low) / (high - low) * (end - start)


def _number(value: float) -> str:
    return f"{value:g}".replace("-", "\N{MINUS SIGN}")


def _shortened(words: str, n: int) -> str:
    """In the middle, since a dose stands at the end."""
    return words if len(words) <= n else f"{words[: n // 2]}…{words[1 - n // 2 :]}"


def _figure(width: float, height: float, title: str, parts: list[str]) -> str:
    size = {"width": math.ceil(width), "height": math.ceil(height)}
    font = {"font_family": "Arial, Helvetica, sans-serif", "font_size": 12, "fill": _INK}
    about = {"xmlns": "http://www.w3.org/2000/svg", "role": "img", "aria_label": title}
    box = f"0 0 {size['width']} {size['height']}"
    return _tag("svg", _tag("rect", **size, fill="#fff"), *parts, viewBox=box, **size, **font, **about)


def _line(x1: float, y1: float, x2: float, y2: float, stroke: str = _INK, **more: Any) -> str:
    return _tag("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=stroke, **more)


def _text(x: float, y: float, words: str, anchor: str = "start", **more: Any) -> str:
    return _tag("text", xml_text(words), x=x, y=y, text_anchor=anchor, **more)


def _tag(name: str, /, *children: str, **attributes: Any) -> str:
    values = {key.replace("_", "-"): round(v, 2) if isinstance(v, float) else v for key, v in attributes.items()}
    opening = " ".join([name, *(f'{key}="{xml_text(value)}"' for key, value in values.items())])
    return f"<{opening}>{''.join(children)}</{name}>"
