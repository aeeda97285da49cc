"""The page's files, and the answers that it alone asks for.

Each part of the page has a route of its own, so that one which is slow or unavailable leaves the others as they are.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import orjson

from forecaster.web.page import alerts, overview, search, threads
from forecaster.web.server import JSON, NotFound, Query
from forecaster.web.views import Views

FOLDER = Path(__file__).parent
KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
FILES = {"/": FOLDER / "index.html"} | {
    f"/page/{path.parent.name}/{path.name}": path
    for path in (*FOLDER.glob("styles/*.css"), *FOLDER.glob("scripts/*.js"))
}
ANSWERS: dict[str, Callable[[Views, Query], dict[str, Any]]] = {
    "/page/status": overview.status,
    "/page/overview": overview.overview,
    "/page/rising": threads.rising,
    "/page/chart": threads.chart,
    "/page/alerts": alerts.listing,
    "/page/search": search.search,
}


def route(views: Views, path: str, query: Query) -> tuple[str, bytes]:
    if file := FILES.get(path):
        return f"{KINDS[file.suffix]}; charset=utf-8", file.read_bytes()
    if path not in ANSWERS:
        raise NotFound("no such route")
    return JSON, orjson.dumps(ANSWERS[path](views, query))
