"""What the page says of the site as a whole: how fresh it is, what can be chosen, and how the model has done."""

import math
import time
from contextlib import suppress
from typing import Any

import orjson

from forecaster.common.durations import format_duration, parse_horizon
from forecaster.common.errors import InputError, Unavailable
from forecaster.web import queries
from forecaster.web.page import choices
from forecaster.web.server import Query
from forecaster.web.views import Views


def status(views: Views, query: Query) -> dict[str, Any]:
    """`/status`, with the time that all partitions have reached, and this clock, as the reader's may be wrong."""
    answer: dict[str, Any] = orjson.loads(views.status(query))
    reached = answer["newest_event_ts"]
    with suppress(Unavailable):
        lagging = [pulse.now for pulse in views.reader.pulses() if pulse.behind and pulse.now > -math.inf]
        reached = min(lagging, default=reached)
    return answer | {"reached": reached, "now": time.time()}


def overview(views: Views, query: Query) -> dict[str, Any]:
    queries.allow(query, "horizon")
    settings, horizon = views.settings, choices.horizon(views, query)
    return {
        "sections": views.reader.sections() if settings.sections else None,
        "horizons": [choices.named(horizon) for horizon in sorted(settings.horizons)],
        "horizon": choices.named(horizon),
        "has_lost_horizon": "horizon" in query and not _means(query["horizon"], horizon),
        "rankings": choices.rankings(views),
        "titles": settings.titles,
        "models": orjson.Fragment(views.models({})),
        "coverage": _coverage(views),
    }


def _means(text: str, horizon: float) -> bool:
    try:
        return parse_horizon(text) == horizon
    except InputError:
        return False


def _coverage(views: Views) -> list[dict[str, Any]]:
    """Per horizon and interval, the whole site's live checks of the last days, and how many fell inside."""
    tally, layout, rows = views.reader.coverage(time.time()), views.settings.layout, []
    for horizon in map(format_duration, layout.horizons):
        for level, _, _ in layout.intervals:
            counts = {outcome: tally[f"{horizon} {level} {outcome}"] for outcome in ("below", "inside", "above")}
            rows.append({"horizon": horizon, "level": float(level), "checks": sum(counts.values()), **counts})
    return rows
