"""`streamconn mark`"""

from typing import Annotated

import typer

from streamconn.service import Config
from streamconn.support import InputError


def mark(
    label: Annotated[str, typer.Argument(help='What happened, such as "drug added".')],
    stream: Annotated[str | None, typer.Option(help="The stream to mark; by default every stream.")] = None,
    http: Annotated[str, typer.Option(metavar="HOST:PORT", help="The service's page.")] = Config.http,
    token: Annotated[
        str | None,
        typer.Option(envvar="STREAMCONN_HTTP_TOKEN", help="The service's HTTP token, if it has one."),
    ] = None,
) -> None:
    """Mark this moment in a running service, to compare what follows with what came before."""
    import json
    from http.client import HTTPException
    from urllib.error import HTTPError
    from urllib.request import ProxyHandler, Request, build_opener

    url = (http if "://" in http else f"http://{http}").rstrip("/") + "/api/marks"
    headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
    body = json.dumps({"label": label, "stream": stream}).encode("ascii")
    try:
        # A campus proxy cannot reach the lab's own machines, and must not see the token.
        with build_opener(ProxyHandler({})).open(Request(url, body, headers), timeout=10) as response:
            marks = json.load(response)["marks"]
    except HTTPError as error:
        if error.code == 401:
            raise InputError("the service wants its token: give --token, or set STREAMCONN_HTTP_TOKEN") from None
        ours = error.headers.get_content_type() == "application/json"
        reason = json.load(error).get("error") if ours else None
        raise InputError(f"nothing was marked: {reason or f'{http} answered {error.code}; check --http'}") from None
    except (OSError, HTTPException, ValueError, KeyError) as error:
        raise InputError(
            f"no streamconn service answered at {http} ({getattr(error, 'reason', error)}): "
            "start `streamconn serve`, or give its --http address"
        ) from None
    for made in marks:
        print(f"Marked {made['label']!r} at {made['time_s']:.1f} s of stream {made['stream']!r}.")
