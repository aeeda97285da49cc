"""The alerts whose outcome is not known yet. They are few, so a partition holds them all."""

import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from forecaster.alerts.outcome import Goal
from forecaster.common.keyed_heap import KeyedHeap


class OpenAlert(NamedTuple):
    alert_id: str
    rule: str
    thread_id: str
    as_of: float
    goal: Goal

    @classmethod
    def of(cls, alert: Mapping[str, Any]) -> "OpenAlert":
        goal = Goal.of(alert, alert["as_of"], alert["forecast"]["observed"])
        return cls(alert["alert_id"], alert["rule"], alert["thread_id"], alert["as_of"], goal)

    @classmethod
    def unpack(cls, message: bytes) -> "OpenAlert":
        return cls.of(json.loads(message))


class OpenAlerts:
    def __init__(self, alerts: Iterable[OpenAlert] = ()) -> None:
        self.by_thread: dict[str, dict[str, OpenAlert]] = {}  # and then by id
        self._deadlines = KeyedHeap()  # each thread's first
        for alert in alerts:
            self.add(alert)

    def add(self, alert: OpenAlert) -> None:
        self.by_thread.setdefault(alert.thread_id, {})[alert.alert_id] = alert
        self._note_deadline(alert.thread_id)

    def remove(self, alert: OpenAlert) -> None:
        del self.by_thread[alert.thread_id][alert.alert_id]
        self._note_deadline(alert.thread_id)

    def threads_due(self, time: float) -> list[str]:
        return [name for name, _ in self._deadlines.first(up_to=time)]

    def _note_deadline(self, thread_id: str) -> None:
        if own := self.by_thread[thread_id]:
            self._deadlines.set(thread_id, min(alert.goal.deadline for alert in own.values()))
        else:
            del self.by_thread[thread_id]
            self._deadlines.discard(thread_id)
