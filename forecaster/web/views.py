"""Answers to questions about threads. They come from Redis, so any worker can speak for all partitions."""

import math
import threading
from collections.abc import Mapping

import numpy as np
import orjson

from forecaster.durations import format_duration, parse_horizon
from forecaster.errors import InputError
from forecaster.messages import Layout
from forecaster.model.base import Model
from forecaster.model.forecast import Snapshots, forecast
from forecaster.stream.redis.state import Codec, Tracked
from forecaster.stream.redis.store import UNBOUNDED, Store
from forecaster.stream.settings import Settings, ranking

MOST_THREADS, MOST_ASKED, PAGE_ROWS, PAGE_ALERTS = 1000, 16, 18, 6
CHART_HORIZONS = (86400 * np.linspace(0, 1, 13)[1:] ** 2).round().tolist()
Query = Mapping[str, str]


class NotFound(Exception):
    pass


class Views:
    def __init__(self, settings: Settings, model: Model, store: Store, partitions: int) -> None:
        self._settings, self._model, self._store, self._partitions = settings, model, store, partitions
        self._codec = Codec(model)
        self._tables = threading.Lock()  # a model builds its tables as they are needed

    def top(self, query: Query) -> bytes:
        _allow(query, "horizon", "by", "n")
        horizon = parse_horizon(query["horizon"]) if "horizon" in query else self._settings.layout.horizons[0]
        by = query.get("by", "mean")
        name = ranking(horizon, None if by == "mean" else _probability(by))
        if name not in self._settings.rankings:
            raise InputError(f"no ranking {name} is kept, only {', '.join(self._settings.rankings)}")
        count = query.get("n", "10")
        if not (count.isdecimal() and len(count) < 9 and 0 < int(count) <= MOST_THREADS):
            raise InputError(f"n must be a whole number from 1 to {MOST_THREADS}")
        entries = self._store.top(self._partitions, name, int(count))
        states = map(self._codec.unpack, self._store.peek([entry[:2] for entry in entries]))
        threads = [
            {"thread_id": thread_id, "score": score if score < UNBOUNDED else None, "observed": thread.observed}
            for (_, thread_id, score), thread in zip(entries, states, strict=True)
        ]
        return orjson.dumps({"horizon": horizon, "by": by, "threads": threads})

    def thread(self, thread_id: str, query: Query) -> bytes:
        _allow(query, "horizons", "intervals")
        horizons, intervals = self._settings.layout.horizons, self._settings.layout.levels
        if "horizons" in query:
            horizons = tuple(map(parse_horizon, query["horizons"].split(",")))
        if "intervals" in query:
            intervals = tuple(map(_probability, query["intervals"].split(",")))
        if max(len(horizons), len(intervals)) > MOST_ASKED:
            raise InputError(f"ask for at most {MOST_ASKED} horizons and {MOST_ASKED} intervals at once")
        return self._forecast(thread_id, *self._find(thread_id), Layout(horizons, intervals))

    def overview(self, query: Query) -> bytes:
        """For the page alone: the threads expected to grow most, and the latest alerts."""
        _allow(query, "horizon")
        alerts = sorted(map(orjson.loads, self._store.alerts(self._partitions)), key=lambda alert: -alert["as_of"])
        return orjson.dumps(
            {
                "model": self._model.id,
                "horizons": [[format_duration(horizon), horizon] for horizon in self._settings.layout.horizons],
                "top": orjson.Fragment(self.top({**query, "n": str(PAGE_ROWS)})),
                "alerts": alerts[:PAGE_ALERTS],
            }
        )

    def chart(self, query: Query) -> bytes:
        """For the page alone: a thread's running count by age, and its forecast along a path of horizons."""
        thread_id = query.get("thread", "")
        thread, now = self._find(thread_id)
        comments = thread.comments()
        history = np.column_stack([comments[:, 0], comments[:, 2].cumsum()]).tolist()
        fan = self._forecast(thread_id, thread, now, Layout(CHART_HORIZONS, (0.5, 0.8, 0.95)))
        return orjson.dumps({"history": history, "forecast": orjson.Fragment(fan)})

    def _find(self, thread_id: str) -> tuple[Tracked, float]:
        """The thread and its partition's time. Producers choose the partition, so all are asked."""
        states = self._store.peek([(number, thread_id) for number in range(self._partitions)])
        for number, packed in enumerate(states):
            if packed is not None:
                return self._codec.unpack(packed), self._store.clock(number)
        raise NotFound("no such thread, or its state has expired")

    def _forecast(self, thread_id: str, thread: Tracked, now: float, layout: Layout) -> bytes:
        snapshots = Snapshots(self._model)
        snapshots.add(thread, thread.heading(thread_id, max(now, thread.newest), "request"))
        with self._tables:
            numbers = forecast(self._model, snapshots.moments(), layout.horizons, layout.probabilities)
        return layout.render(self._model.id, snapshots.headings, *numbers)[0]


def _allow(query: Query, *names: str) -> None:
    if unknown := query.keys() - set(names):
        raise InputError(f"unknown parameter {min(unknown)!r}; this route takes {', '.join(names)}")


def _probability(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value <= 0.9999:
        raise InputError(f"{text!r} is not a probability above 0 and up to 0.9999")
    return value
