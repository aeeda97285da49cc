"""The routes of `serve` and `run`, beyond their health and metrics."""

from forecaster.web.page import routes as page
from forecaster.web.server import JSON, NotFound, Request
from forecaster.web.views import Views


def route(views: Views, request: Request) -> tuple[str, bytes]:
    """The content's type, and the content."""
    path, query, body = request.path, request.query, request.body
    if body is not None:
        if path != "/threads":
            raise NotFound("no such route; only /threads takes a POST")
        return JSON, views.threads(body, query)
    if path.startswith("/threads/"):
        return JSON, views.thread(path.removeprefix("/threads/"), query)
    answers = {
        "/status": views.status,
        "/top": views.top,
        "/alerts": views.alerts,
        "/model": views.model,
        "/models": views.models,
    }
    return (JSON, answers[path](query)) if path in answers else page.route(views, path, query)
