"""Answers to questions about threads. They come from the store, so any worker can speak for all partitions."""

import time
from collections.abc import Sequence
from functools import partial
from itertools import islice
from typing import Any, Protocol

import orjson

from forecaster.common.durations import parse_horizon
from forecaster.common.errors import InputError, Unavailable
from forecaster.engine.asking.answers import Wanted
from forecaster.engine.asking.fresh import Stored
from forecaster.engine.asking.ranking import Question, Search
from forecaster.engine.asking.reader import SiteReader
from forecaster.engine.asking.relative import RelativeSearch, field_to_compare
from forecaster.engine.settings import Settings, ranking
from forecaster.engine.stored.codec import read_state
from forecaster.engine.ticks.plan import plan_of
from forecaster.engine.time.present import FEED_SILENT, NOT_READY, Present, Status
from forecaster.engine.tracked import Tracked
from forecaster.events.event import LINK, TITLE
from forecaster.learning.incidents.incident import Incident
from forecaster.learning.online.status import Status as LearnerStatus
from forecaster.model.base import Model
from forecaster.model.modelfile import model_text
from forecaster.monitoring.learner_metrics import LearnerView
from forecaster.monitoring.metrics import Metrics
from forecaster.web import queries
from forecaster.web.model_copy import ModelCopy
from forecaster.web.server import NotFound, Query

MOST_INCIDENTS = 20  # in one answer
MOST_ALERTS_SEARCHED = 5000  # for those of one section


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
        self.settings, self.reader, self._host, self._registry = settings, reader, host, models
        self._copy = ModelCopy(lambda: host.model)

    def status(self, query: Query) -> bytes:
        queries.allow(query)
        try:
            status = Present(self.reader.pulses()).status(time.time(), self.settings.rankings)
        except Unavailable as fault:
            status = Status(NOT_READY, str(fault), None)
        if reason := self._host.feed_trouble:
            status = status._replace(state=FEED_SILENT, reason=reason)
        if reason := self._host.unready:
            status = status._replace(state=NOT_READY, reason=reason)
        return orjson.dumps(status._asdict())

    def top(self, query: Query) -> bytes:
        queries.allow(query, "horizon", "by", "n", "section")
        settings, model = self.settings, self._host.model
        horizon = parse_horizon(query["horizon"]) if "horizon" in query else settings.layout.horizons[0]
        by = query.get("by", "mean")
        quantile = queries.ranking_quantile(by)
        if (name := ranking(horizon, quantile)) not in settings.rankings:
            raise InputError(f"no ranking {name} is kept, only {', '.join(settings.rankings)}")
        question = Question(horizon, quantile, self._section(query), queries.count(query), by == "relative")
        asked = question, self.reader, Present(self.reader.pulses()), self._copy.forecast, settings
        search = Search(*asked)
        if question.is_relative:
            search = RelativeSearch(*asked, partial(self._copy.yardstick, field_to_compare(settings, model)))
        return orjson.dumps({"horizon": horizon, "by": by, "threads": search.find(plan_of(settings, model))})

    def alerts(self, query: Query) -> bytes:
        queries.allow(query, "n", "until", "section")
        alerts = self.latest_alerts(queries.count(query), queries.time(query, "until"), self._section(query))
        return orjson.dumps({"alerts": [alert for alert, _ in alerts]})

    def latest_alerts(
        self, count: int, until: float, section: str | None
    ) -> list[tuple[dict[str, Any], Tracked | None]]:
        """The newest first, each with its outcome, and its thread if that is still known.

        A title and a link are the thread's as they are now, so a post that was hidden has none.
        """
        kept = self.reader.alerts(count if section is None else MOST_ALERTS_SEARCHED, until)
        alerts = (orjson.loads(message) | {"outcome": outcome} for message, outcome in kept)
        wanted = list(islice((alert for alert in alerts if section in (None, alert.get("section"))), count))
        states = self.reader.find(list({alert["thread_id"] for alert in wanted}))
        threads = {name: read_state(state) for name, (_, state) in states.items()}
        found = []
        for alert in wanted:
            thread = threads.get(alert["thread_id"])
            untitled = {name: value for name, value in alert.items() if name not in (TITLE, LINK)}
            found.append((untitled | (thread.shown() if thread and self.settings.titles else {}), thread))
        return found

    def model(self, query: Query) -> bytes:
        """The file of the model in use, or of one that is kept."""
        queries.allow(query, "id")
        model = self._host.model
        text = model_text(model) if query.get("id", model.id) == model.id else self._registry.model(query["id"])
        if text is None:
            raise NotFound("no such model is kept; /models lists them")
        return text

    def models(self, query: Query) -> bytes:
        queries.allow(query)
        model, metrics, status = self._host.model, self._host.metrics.learner, self._registry.status()
        in_use = {"id": model.id, "age": time.time() - metrics.since, "features": model.features}
        in_use["signals"] = model.signals
        in_use |= vars(model.provenance) | {"out_of_range": sorted(metrics.ignored)}
        learner = metrics.view and _learner(metrics.view)
        return orjson.dumps({"in_use": in_use, "learner": learner, "kept": status.models})

    def thread(self, thread_id: str, query: Query) -> bytes:
        return self.answer(thread_id, queries.wanted(query, self.settings.layout))[1]

    def threads(self, body: bytes, query: Query) -> bytes:
        """In the order asked, with null for an unknown id."""
        wanted = queries.wanted(query, self.settings.layout)
        ids = queries.ids(body, wanted.explain)
        found = self.answers(list(dict.fromkeys(ids)), wanted)
        return orjson.dumps({"threads": [orjson.Fragment(found[name][1]) if name in found else None for name in ids]})

    def answer(self, thread_id: str, wanted: Wanted) -> tuple[Tracked, bytes]:
        if not (found := self.answers([thread_id], wanted)):
            raise NotFound("no such thread, or its state has expired")
        return found[thread_id]

    def answers(self, ids: Sequence[str], wanted: Wanted) -> dict[str, tuple[Tracked, bytes]]:
        """Each thread that exists, and its forecast as of the site's present."""
        states, present = self.reader.find(ids), Present(self.reader.pulses())
        stored = [Stored(thread_id, state, present.moment_in(number)) for thread_id, (number, state) in states.items()]
        return dict(zip(states, self._copy.answers(stored, wanted), strict=True))

    def _section(self, query: Query) -> str | None:
        if "section" in query and not self.settings.sections:
            raise InputError("there are no sections; name a field with --sections")
        return query.get("section")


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
