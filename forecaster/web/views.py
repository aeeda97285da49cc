"""Answers to questions about threads. They come from the store, so any worker can speak for all partitions."""

import time
from collections.abc import Sequence
from typing import Protocol

import numpy as np
import orjson

from forecaster.common.durations import format_duration, parse_horizon, parse_level
from forecaster.common.errors import InputError, Unavailable
from forecaster.engine.asking.fresh import Stored
from forecaster.engine.asking.ranking import Question, Search
from forecaster.engine.asking.reader import ALERTS_KEPT, SiteReader
from forecaster.engine.settings import Settings, ranking
from forecaster.engine.ticks.plan import plan_of
from forecaster.engine.time.present import FEED_SILENT, NOT_READY, Present, Status
from forecaster.engine.tracked import Tracked
from forecaster.events.event import THREAD_COUNT
from forecaster.learning.incidents.incident import Incident
from forecaster.learning.online.status import Status as LearnerStatus
from forecaster.model.base import Model
from forecaster.model.messages import Layout
from forecaster.model.modelfile import model_text
from forecaster.monitoring.learner_metrics import LearnerView
from forecaster.monitoring.metrics import Metrics
from forecaster.web.model_copy import ModelCopy
from forecaster.web.server import NotFound, Query

MOST_THREADS, MOST_INCIDENTS = 1000, 20  # in one answer
MOST_ASKED = 16  # horizons, and intervals
PAGE_ROWS, PAGE_ALERTS = 18, 6
CHART_HORIZONS = (86400 * np.linspace(0, 1, 13)[1:] ** 2).round().tolist()


class Host(Protocol):
    """A worker, or the process of `run`."""

    unready: str | None
    metrics: Metrics

    @property
    def model(self) -> Model: ...

    @property
    def feed_trouble(self) -> str | None:
        """Why the site cannot be read, if the host knows that."""


class KeptModels(Protocol):
    def status(self) -> LearnerStatus: ...

    def model(self, model_id: str) -> bytes | None: ...


class Views:
    def __init__(self, settings: Settings, host: Host, reader: SiteReader, models: KeptModels) -> None:
        self._settings, self._host, self._reader, self._registry = settings, host, reader, models
        self._copy = ModelCopy(lambda: host.model)

    def status(self, query: Query) -> bytes:
        _allow(query)
        try:
            status = Present(self._reader.pulses()).status(time.time(), self._settings.rankings)
        except Unavailable as fault:
            status = Status(NOT_READY, str(fault), None)
        if reason := self._host.feed_trouble:
            status = status._replace(state=FEED_SILENT, reason=reason)
        if reason := self._host.unready:
            status = status._replace(state=NOT_READY, reason=reason)
        return orjson.dumps(status._asdict())

    def top(self, query: Query) -> bytes:
        _allow(query, "horizon", "by", "n", "section")
        horizon = parse_horizon(query["horizon"]) if "horizon" in query else self._settings.layout.horizons[0]
        by = query.get("by", "mean")
        quantile = None if by == "mean" else parse_level(by)
        if (name := ranking(horizon, quantile)) not in self._settings.rankings:
            raise InputError(f"no ranking {name} is kept, only {', '.join(self._settings.rankings)}")
        count = _count(query, MOST_THREADS)
        if "section" in query and not self._settings.sections:
            raise InputError("there are no rankings by section; name a field with --sections")
        question, present = Question(horizon, quantile, query.get("section"), count), Present(self._reader.pulses())
        search = Search(question, self._reader, present, self._copy.forecast, self._settings)
        threads = search.find(plan_of(self._settings, self._host.model))
        return orjson.dumps({"horizon": horizon, "by": by, "threads": threads})

    def alerts(self, query: Query) -> bytes:
        """The latest, the newest first."""
        _allow(query, "n")
        alerts = {one["alert_id"]: one for one in map(orjson.loads, self._reader.alerts())}
        newest = sorted(alerts.values(), key=lambda alert: -alert["as_of"])
        return orjson.dumps({"alerts": newest[: _count(query, ALERTS_KEPT)]})

    def model(self, query: Query) -> bytes:
        """The file of the model in use, or of one that is kept."""
        _allow(query, "id")
        model = self._host.model
        text = model_text(model) if query.get("id", model.id) == model.id else self._registry.model(query["id"])
        if text is None:
            raise NotFound("no such model is kept; /models lists them")
        return text

    def models(self, query: Query) -> bytes:
        _allow(query)
        model, metrics, status = self._host.model, self._host.metrics.learner, self._registry.status()
        in_use = {"id": model.id, "age": time.time() - metrics.since, "features": model.features}
        in_use["signals"] = model.signals
        in_use |= vars(model.provenance) | {"out_of_range": sorted(metrics.ignored)}
        learner = metrics.view and _learner(metrics.view)
        return orjson.dumps({"in_use": in_use, "learner": learner, "kept": status.models})

    def thread(self, thread_id: str, query: Query) -> bytes:
        return self._forecast(thread_id, self._layout(query))[1]

    def threads(self, body: bytes, query: Query) -> bytes:
        """In the order asked, with null for an unknown id."""
        ids = _ids(body)
        found = self._forecasts(list(dict.fromkeys(ids)), self._layout(query))
        return orjson.dumps({"threads": [orjson.Fragment(found[name][1]) if name in found else None for name in ids]})

    def overview(self, query: Query) -> bytes:
        """For the page alone: the threads expected to grow most, and the latest alerts."""
        _allow(query, "horizon", "section")
        return orjson.dumps(
            {
                "status": orjson.Fragment(self.status({})),
                "models": orjson.Fragment(self.models({})),
                "sections": self._reader.sections() if self._settings.sections else None,
                "horizons": [[format_duration(horizon), horizon] for horizon in self._settings.layout.horizons],
                "top": orjson.Fragment(self.top({**query, "n": str(PAGE_ROWS)})),
                "alerts": orjson.Fragment(self.alerts({"n": str(PAGE_ALERTS)})),
                "coverage": self._host.metrics.coverage_so_far(),
            }
        )

    def chart(self, query: Query) -> bytes:
        """For the page alone: a thread's running count by age, and its forecast along a path of horizons."""
        thread, fan = self._forecast(query.get("thread", ""), Layout(CHART_HORIZONS, (0.5, 0.8, 0.95)))
        comments = thread.comments()
        history = np.column_stack([comments[:, 0], thread.implied + comments[:, 2].cumsum()]).tolist()
        if thread.is_polled:
            history = (thread.readings[THREAD_COUNT].readings() - [thread.start, 0]).clip(0).tolist()
        return orjson.dumps({**thread.shown(), "history": history, "forecast": orjson.Fragment(fan)})

    def _layout(self, query: Query) -> Layout:
        _allow(query, "horizons", "intervals")
        horizons, intervals = self._settings.layout.horizons, self._settings.layout.levels
        if "horizons" in query:
            horizons = tuple(map(parse_horizon, query["horizons"].split(",")))
        if "intervals" in query:
            intervals = tuple(map(parse_level, query["intervals"].split(",")))
        if max(len(horizons), len(intervals)) > MOST_ASKED:
            raise InputError(f"ask for at most {MOST_ASKED} horizons and {MOST_ASKED} intervals at once")
        return Layout(horizons, intervals)

    def _forecast(self, thread_id: str, layout: Layout) -> tuple[Tracked, bytes]:
        if not (found := self._forecasts([thread_id], layout)):
            raise NotFound("no such thread, or its state has expired")
        return found[thread_id]

    def _forecasts(self, ids: Sequence[str], layout: Layout) -> dict[str, tuple[Tracked, bytes]]:
        """Each thread that exists, and its forecast as of the site's present."""
        states, present = self._reader.find(ids), Present(self._reader.pulses())
        stored = [Stored(thread_id, state, present.moment_in(number)) for thread_id, (number, state) in states.items()]
        found = {}
        for model_id, threads, headings, numbers in self._copy.forecast(stored, layout.horizons, layout.probabilities):
            messages = layout.render(model_id, headings, *numbers)
            for heading, thread, message in zip(headings, threads, messages, strict=True):
                found[heading.thread_id] = thread, message
        return found


def _learner(view: LearnerView) -> dict[str, object]:
    newest_first = view.progress.lookout.findings.incidents[::-1]
    return {
        "running": view.running,
        "sampled": view.sampled,
        "candidates": view.candidates,
        "last": view.verdict and vars(view.verdict),
        "incidents": list(map(_incident, newest_first[:MOST_INCIDENTS])),
        "warnings": view.progress.warnings,
    }


def _incident(incident: Incident) -> dict[str, object]:
    return {name: value for name, value in vars(incident).items() if name != "doubt"} | {"text": str(incident)}


def _ids(body: bytes) -> list[str]:
    """As in an event, a whole number stands for its digits."""
    try:
        asked = orjson.loads(body)
    except orjson.JSONDecodeError as error:
        raise InputError(f"the body is not JSON: {error}") from None
    if not (isinstance(asked, dict) and asked.keys() == {"ids"} and isinstance(asked["ids"], list)):
        raise InputError('the body must be like {"ids": ["t1", "t2"]}; horizons and intervals go in the query')
    if len(asked["ids"]) > MOST_THREADS:
        raise InputError(f"ask for at most {MOST_THREADS} ids at once")
    if any(type(one) not in (str, int) for one in asked["ids"]):
        raise InputError("each id must be text or a whole number")
    return list(map(str, asked["ids"]))


def _allow(query: Query, *names: str) -> None:
    if unknown := query.keys() - set(names):
        raise InputError(f"unknown parameter {min(unknown)!r}; this route takes {', '.join(names)}")


def _count(query: Query, most: int) -> int:
    count = query.get("n", "10")
    if not (count.isdecimal() and len(count) < 9 and 0 < int(count) <= most):
        raise InputError(f"n must be a whole number from 1 to {most}")
    return int(count)
