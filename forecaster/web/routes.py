"""A worker's routes, beyond its health and metrics."""

from pathlib import Path
from urllib.parse import unquote

from forecaster.web.server import JSON, NotFound, Query
from forecaster.web.views import Views

PAGE = {
    "/": ("index.html", "text/html; charset=utf-8"),
    "/page.css": ("page.css", "text/css; charset=utf-8"),
    "/page.js": ("page.js", "text/javascript; charset=utf-8"),
}


def route(views: Views, path: str, query: Query) -> tuple[str, bytes]:
    """The content's type, and the content."""
    if path in PAGE:
        name, kind = PAGE[path]
        return kind, Path(__file__).with_name(name).read_bytes()
    if path.startswith("/threads/"):
        return JSON, views.thread(unquote(path.removeprefix("/threads/")), query)
    answers = {
        "/top": views.top,
        "/alerts": views.alerts,
        "/model": views.model,
        "/models": views.models,
        "/page/overview": views.overview,
        "/page/chart": views.chart,
    }
    if path not in answers:
        raise NotFound("no such route")
    return JSON, answers[path](query)
