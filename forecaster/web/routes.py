"""The routes of `serve` and `run`, beyond their health and metrics."""

from pathlib import Path

from forecaster.web.server import JSON, NotFound, Request
from forecaster.web.views import Views

PAGE = {
    "/": ("index.html", "text/html; charset=utf-8"),
    "/page.css": ("page.css", "text/css; charset=utf-8"),
    "/page.js": ("page.js", "text/javascript; charset=utf-8"),
}


def route(views: Views, request: Request) -> tuple[str, bytes]:
    """The content's type, and the content."""
    path, query, body = request.path, request.query, request.body
    if body is not None:
        if path != "/threads":
            raise NotFound("no such route; only /threads takes a POST")
        return JSON, views.threads(body, query)
    if path in PAGE:
        name, kind = PAGE[path]
        return kind, Path(__file__).with_name(name).read_bytes()
    if path.startswith("/threads/"):
        return JSON, views.thread(path.removeprefix("/threads/"), query)
    answers = {
        "/status": views.status,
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
