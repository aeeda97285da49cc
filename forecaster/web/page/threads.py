"""The list of rising threads, and one thread in full."""

import math
from contextlib import suppress
from itertools import count
from typing import Any

import orjson

from forecaster.common.durations import DAY, HOUR, format_duration
from forecaster.common.errors import InputError
from forecaster.engine.asking.answers import Wanted
from forecaster.model.messages import Layout
from forecaster.web import queries
from forecaster.web.page import alerts, choices, facts
from forecaster.web.server import Query
from forecaster.web.views import Views

ROWS = 15
RANGE, INNER_RANGE = 0.8, 0.5  # the levels of the intervals that the page shows
# The model builds tables for each horizon that it is asked about, so all charts take their points from these.
STEPS = [
    *(60.0 * minutes for minutes in (1, 5, 15, 30)),
    *(HOUR * hours for hours in (1, 2, 4, 8, 12, 18)),
    *(DAY * days for days in (1, 2, 4, 7, 14, 30, 60, 90)),
]
MOST_STEPS = 8  # in one chart
DRAWN_OF_FINAL = 7 * DAY


def rising(views: Views, query: Query) -> dict[str, Any]:
    """A ranking's first threads, each with its forecast for that horizon."""
    queries.allow(query, "horizon", "section", "by")
    horizon, by, section = choices.horizon(views, query), choices.ranking(views, query), choices.section(views, query)
    question = {"horizon": format_duration(horizon), "by": by, "n": str(ROWS)}
    ranked = orjson.loads(views.top(question | ({"section": section} if section else {})))["threads"]
    answers = views.answers([row["thread_id"] for row in ranked], Wanted(Layout([horizon], [RANGE])))
    rows = [
        facts.about(name, answers[name][0], views.settings) | {"forecast": orjson.Fragment(answers[name][1])}
        for name in (row["thread_id"] for row in ranked)
        if name in answers
    ]
    return {"horizon": choices.named(horizon), "by": by, "section": section, "threads": rows}


def chart(views: Views, query: Query) -> dict[str, Any]:
    """A thread's past, its alerts, its forecast along a path of horizons, and its outlook at the chosen one.

    An alert can outlive its thread's state. Then there is nothing but the alerts.
    """
    queries.allow(query, "thread", "horizon", "size")
    thread_id, horizon = query.get("thread", ""), choices.horizon(views, query)
    found = views.answers([thread_id], Wanted(Layout(_path_to(horizon), (INNER_RANGE, RANGE))))
    if not found:
        return {"thread_id": thread_id, "forecast": None, "alerts": alerts.of_thread(views, thread_id, None)}
    thread, message = found[thread_id]
    forecast = orjson.loads(message)
    size = _size_in(query) or _round_size_above(forecast["horizons"][-1]["median"] or thread.observed)
    outlook = orjson.loads(views.answer(thread_id, Wanted(Layout([horizon], [RANGE]), size, explain=True))[1])
    return facts.about(thread_id, thread, views.settings) | {
        "horizon": choices.named(horizon),
        "history": facts.history(thread),
        "forecast": forecast,
        "size": size,
        "chance": outlook["horizons"][0]["p_at_least"],
        "explanation": outlook["explanation"],
        "alerts": alerts.of_thread(views, thread_id, thread),
    }


def _path_to(horizon: float) -> list[float]:
    """
    >>> [format_duration(step) for step in _path_to(6 * HOUR)]
    ['1m', '5m', '15m', '30m', '1h', '2h', '4h', '6h']
    """
    if horizon == math.inf:
        return [*_path_to(DRAWN_OF_FINAL), horizon]
    return [*[step for step in STEPS if step < horizon][-MOST_STEPS:], horizon]


def _size_in(query: Query) -> int | None:
    with suppress(InputError):
        return queries.count(query, "size", queries.LARGEST_COUNT) if "size" in query else None
    return None


def _round_size_above(comments: int) -> int:
    """
    >>> [_round_size_above(comments) for comments in (0, 10, 37, 480)]
    [5, 15, 40, 500]
    """
    sizes = (leading * 10**power for power in count() for leading in (5, 10, 15, 20, 30, 40))
    return int(next(size for size in sizes if size > comments))
