"""What every service answers over HTTP: health checks and metrics, and any routes of its own."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIEnvironment

import orjson
from prometheus_client.exposition import choose_encoder

from forecaster.common.errors import InputError, Unavailable
from forecaster.services.loop import Loop
from forecaster.web.connections import BUSY, Listener

JSON, TEXT = "application/json", "text/plain; charset=utf-8"
POLICY = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:"
HEADERS = [("Content-Security-Policy", POLICY), ("X-Content-Type-Options", "nosniff"), ("Cache-Control", "no-store")]
Query = Mapping[str, str]


class Request(NamedTuple):
    path: str  # already percent-decoded
    query: Query
    body: bytes | None  # of a POST
    headers: Mapping[str, str]  # by their names in lower case


Routes = Callable[[Request], tuple[str, bytes]]


class NotFound(Exception):
    pass


class Refusal(Exception):
    """An answer with a status of its own. `details` stand beside the error's text."""

    def __init__(self, status: int, message: str, **details: object) -> None:
        super().__init__(message)
        self.status, self.details = status, details


_STATUSES = {InputError: 400, NotFound: 404, Unavailable: 503}


@contextmanager
def serving(
    address: tuple[str, int], loop: Loop | None, routes: Routes | None = None, option: str = "--http"
) -> Iterator[str]:
    """Answer requests for the length of the `with` block, which gets the base URL. With no loop, only the routes."""
    host = f"[{address[0]}]" if ":" in address[0] else address[0]
    try:
        listener = Listener(partial(_application, loop, routes), address)
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{address[1]}: {error.strerror}; choose another {option}") from None
    try:
        yield f"http://{host}:{listener.effective_port}/"
    finally:
        listener.stop()


def _application(
    loop: Loop | None, routes: Routes | None, environ: WSGIEnvironment, start: StartResponse
) -> list[bytes]:
    try:
        status, kind, body = _answer(loop, routes, environ)
    except (NotFound, InputError, Unavailable) as error:
        status = next(status for cause, status in _STATUSES.items() if isinstance(error, cause))
        kind, body = JSON, orjson.dumps({"error": str(error)})
    except Refusal as refusal:
        status, kind, body = refusal.status, JSON, orjson.dumps({"error": str(refusal), **refusal.details})
    headers = [("Content-Type", kind), ("Content-Length", str(len(body))), *HEADERS]
    headers += [("WWW-Authenticate", "Bearer")] if status == 401 else []
    start(f"{status} {HTTPStatus(status).phrase}", headers)
    return [] if environ["REQUEST_METHOD"] == "HEAD" else [body]


def _answer(loop: Loop | None, routes: Routes | None, environ: WSGIEnvironment) -> tuple[int, str, bytes]:
    """The status, the content's type, and the content."""
    method = environ["REQUEST_METHOD"]
    path = environ["PATH_INFO"].encode("latin-1").decode(errors="replace")  # WSGI gives bytes as Latin-1
    if f"HTTP_{BUSY}" in environ:
        raise Unavailable("http", "too many requests are waiting; try again shortly")
    if method not in ("GET", "HEAD", "POST"):
        return 501, JSON, orjson.dumps({"error": "the methods are GET, HEAD and POST"})
    if loop and method != "POST":
        if path == "/healthz":
            return (503, TEXT, b"the loop has stopped turning\n") if loop.stuck else (200, TEXT, b"ok\n")
        if path == "/readyz":
            reason = loop.unready
            return (503, TEXT, f"{reason}\n".encode()) if reason else (200, TEXT, b"ok\n")
        if path == "/metrics":
            encode, kind = choose_encoder(environ.get("HTTP_ACCEPT", ""))
            return 200, kind, encode(loop.metrics.registry)
    if not routes:
        raise NotFound("no such route")
    query = dict(parse_qsl(environ["QUERY_STRING"], keep_blank_values=True))
    body = environ["wsgi.input"].read() if method == "POST" else None
    named = {name[5:].lower().replace("_", "-"): text for name, text in environ.items() if name.startswith("HTTP_")}
    return 200, *routes(Request(path, query, body, named))
