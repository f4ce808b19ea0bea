"""The one HTML document behind the live page and the offline report."""

import base64
import hashlib
import json
from importlib.resources import files
from string import Template
from typing import Any

from streamconn.measures import ACTIVITY, KINDS, MEASURES

_DRAWING = ("figure.js", "chip.js", "plate.js", "charts.js", "panels.js", "change.js", "app.js")


def document(report: dict[str, Any] | None = None) -> str:
    """The live page, or with `report` a file that holds its own data."""
    own = "live.js" if report is None else "offline.js"
    words = {"MEASURES": _plain(MEASURES), "KINDS": _plain(KINDS), "ACTIVITY": ACTIVITY}
    constants = [f"const {name} = {json.dumps(value)};" for name, value in words.items()]
    script, style = "\n".join(['"use strict";', *constants, *map(_read, (*_DRAWING, own))]), _read("page.css")
    # The browser itself then refuses any outside request, and any script but ours.
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; img-src blob: data:; "
        f"base-uri 'none'; form-action 'none'; connect-src '{'self' if report is None else 'none'}'"
    )
    # No label can end the script element that holds the data.
    data = json.dumps(report, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return Template(_read("page.html")).substitute(policy=policy, style=style, script=script, data=data)


def _plain(table: dict[str, Any]) -> dict[str, Any]:
    return {name: measure._asdict() for name, measure in table.items()}


def _read(name: str) -> str:
    return (files("streamconn.report") / "web" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode('utf-8')).digest()).decode('ascii')}'"
