"""The page's files, and the answers that it alone asks for."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from forecaster.common.durations import format_duration
from forecaster.engine.asking.answers import Wanted
from forecaster.events.event import THREAD_COUNT
from forecaster.model.messages import Layout
from forecaster.web import queries
from forecaster.web.server import JSON, NotFound, Query
from forecaster.web.views import Views

FILES = {
    "/": ("index.html", "text/html; charset=utf-8"),
    "/page.css": ("page.css", "text/css; charset=utf-8"),
    "/page.js": ("page.js", "text/javascript; charset=utf-8"),
}
ROWS, ALERTS = 18, 6
CHART_HORIZONS = (86400 * np.linspace(0, 1, 13)[1:] ** 2).round().tolist()


def route(views: Views, path: str, query: Query) -> tuple[str, bytes]:
    if path in FILES:
        name, kind = FILES[path]
        return kind, Path(__file__).with_name(name).read_bytes()
    answers = {"/page/overview": _overview, "/page/chart": _chart}
    if path not in answers:
        raise NotFound("no such route")
    return JSON, orjson.dumps(answers[path](views, query))


def _overview(views: Views, query: Query) -> dict[str, Any]:
    """The threads expected to grow most, and the latest alerts."""
    queries.allow(query, "horizon", "section")
    return {
        "status": orjson.Fragment(views.status({})),
        "models": orjson.Fragment(views.models({})),
        "sections": views.reader.sections() if views.settings.sections else None,
        "horizons": [[format_duration(horizon), horizon] for horizon in views.settings.layout.horizons],
        "top": orjson.Fragment(views.top({**query, "n": str(ROWS)})),
        "alerts": orjson.Fragment(views.alerts({"n": str(ALERTS)})),
        "coverage": _coverage(views),
    }


def _coverage(views: Views) -> list[dict[str, Any]]:
    """Per horizon and interval, the whole site's live checks of the last days, and how many fell inside."""
    tally, layout, rows = views.reader.coverage(time.time()), views.settings.layout, []
    for horizon in map(format_duration, layout.horizons):
        for level, _, _ in layout.intervals:
            counts = {outcome: tally[f"{horizon} {level} {outcome}"] for outcome in ("below", "inside", "above")}
            rows.append({"horizon": horizon, "level": float(level), "checks": sum(counts.values()), **counts})
    return rows


def _chart(views: Views, query: Query) -> dict[str, Any]:
    """A thread's running count by age, and its forecast along a path of horizons."""
    thread, fan = views.answer(query.get("thread", ""), Wanted(Layout(CHART_HORIZONS, (0.5, 0.8, 0.95))))
    comments = thread.comments()
    history = np.column_stack([comments[:, 0], thread.implied + comments[:, 2].cumsum()]).tolist()
    if thread.is_polled:
        history = (thread.readings[THREAD_COUNT].readings() - [thread.start, 0]).clip(0).tolist()
    return {**thread.shown(), "history": history, "forecast": orjson.Fragment(fan)}
