"""The alerts that are kept, a page at a time, each with its goal and with its thread as it is now."""

import math
import threading
import time
from collections import Counter
from typing import Any
from weakref import WeakKeyDictionary

import orjson

from forecaster.alerts.description import describe
from forecaster.alerts.outcome import CAME_TRUE, MISSED, OPEN, Goal, count_until
from forecaster.common.errors import InputError
from forecaster.engine.asking.reader import SiteReader
from forecaster.engine.stored.codec import read_state
from forecaster.engine.tracked import Tracked
from forecaster.web import queries
from forecaster.web.page import choices, facts
from forecaster.web.server import Query
from forecaster.web.views import Views

ROWS = 10  # on a page
MOST_ALERTS = 50_000
REST = 20  # after reading all alerts, they are not read again for this many times as long as that took
OUTCOMES = OPEN, CAME_TRUE, MISSED
_COPIED = "alert_id", "rule", "kind", "thread_id", "section", "as_of", "within", "probability", "since", "bound", "new"
Alert = dict[str, Any]


class _AllAlerts:
    """The tallies need every alert. However many pages are open, reading them takes a small share of the time."""

    def __init__(self) -> None:
        self._alerts: list[Alert] = []
        self._good_until, self._lock = -math.inf, threading.Lock()

    def read(self, reader: SiteReader) -> list[Alert]:
        with self._lock:
            if (began := time.monotonic()) >= self._good_until:
                self._alerts = [_brief(*kept) for kept in reader.alerts(MOST_ALERTS, math.inf)]
                ended = time.monotonic()
                self._good_until = ended + REST * (ended - began)
            return self._alerts


_all_alerts: WeakKeyDictionary[Views, _AllAlerts] = WeakKeyDictionary()


def listing(views: Views, query: Query) -> dict[str, Any]:
    """The tally is of the whole section, whichever outcome is listed."""
    queries.allow(query, "section", "outcome", "page")
    section, everything = choices.section(views, query), _newest_first(views)
    outcome = query["outcome"] if query.get("outcome") in OUTCOMES else None
    in_section = [alert for alert in everything if section in (None, alert.get("section"))]
    wanted = [alert for alert in in_section if outcome in (None, alert["outcome"])]
    pages = max(math.ceil(len(wanted) / ROWS), 1)
    page = min(_page_in(query), pages)
    tally, model = Counter(alert["outcome"] for alert in in_section), choices.model_in_use(views)
    return {
        "section": section,
        "outcome": outcome,
        "tally": {name: tally[name] for name in OUTCOMES},
        "since": everything[-1]["as_of"] if everything else None,
        "page": page,
        "pages": pages,
        "alerts": _with_threads(views, wanted[(page - 1) * ROWS : page * ROWS]),
        "rules": [{"name": rule.name, "when": describe(rule, model)} for rule in views.settings.rules],
    }


def of_thread(views: Views, thread_id: str, thread: Tracked | None) -> list[Alert]:
    return [_with_progress(alert, thread) for alert in _newest_first(views) if alert["thread_id"] == thread_id]


def _newest_first(views: Views) -> list[Alert]:
    return _all_alerts.setdefault(views, _AllAlerts()).read(views.reader)


def _brief(message: bytes, outcome: str) -> Alert:
    """Without its title, which is taken from the thread, so that hiding a post erases it."""
    alert = orjson.loads(message)
    count_then = alert["forecast"]["observed"]
    goal = Goal.of(alert, alert["as_of"], count_then)
    copied = {name: alert[name] for name in _COPIED if name in alert}
    return copied | {"outcome": outcome, "count_then": count_then, "target": goal.comments, "deadline": goal.deadline}


def _page_in(query: Query) -> int:
    try:
        return queries.count({"page": "1", **query}, "page", MOST_ALERTS)
    except InputError:
        return 1


def _with_threads(views: Views, alerts: list[Alert]) -> list[Alert]:
    states = views.reader.find(list({alert["thread_id"] for alert in alerts}))
    threads = {name: read_state(state) for name, (_, state) in states.items()}
    about = {name: facts.about(name, thread, views.settings) for name, thread in threads.items()}
    return [
        _with_progress(alert, threads.get(alert["thread_id"])) | about.get(alert["thread_id"], {}) for alert in alerts
    ]


def _with_progress(alert: Alert, thread: Tracked | None) -> Alert:
    """How far its thread has come. A thread that began after the alert is another, with an id that had expired."""
    if thread is None or thread.start > alert["as_of"]:
        return alert
    return alert | {
        "observed": thread.observed,
        "count_at_deadline": count_until(thread, alert["deadline"]),
        "reached_at": facts.time_of_reaching(thread, alert["target"]),
    }
