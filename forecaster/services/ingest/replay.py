"""Sending recorded events to a topic, at their own pace or faster."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence

from forecaster.common.errors import InputError
from forecaster.events import Event, encode
from forecaster.events.event import CLOSES
from forecaster.kafka.producer import Sink
from forecaster.kafka.records import Message
from forecaster.threads.closings import closing_times

CHUNK = 2000  # events that are sent at once, at most
PAUSE = 0.02  # seconds, when no more are due


def in_order(events: Iterable[Event]) -> list[Event]:
    """By time, a post before comments of the same instant. All are read first, so a bad file sends nothing."""
    given = list(events)
    if not given:
        raise InputError("the input holds no events")
    closed = {event.thread_id for event in given if event.role == CLOSES}
    times = iter(closing_times((event.thread_id, event) for event in given if event.thread_id in closed))
    dated = (event._replace(ts=next(times)) if event.role == CLOSES else event for event in given)
    return sorted(dated, key=lambda event: (event.ts, event.event_id != event.thread_id))


def replay(events: Sequence[Event], sink: Sink, topic: str, speed: float) -> Iterator[int]:
    """Send events that are in time order, `speed` times as fast as they happened. Yields the number sent so far."""
    began, sent = time.monotonic(), 0
    while sent < len(events):
        reached = math.inf if speed == math.inf else events[0].ts + (time.monotonic() - began) * speed
        end = sent
        while end < min(len(events), sent + CHUNK) and events[end].ts <= reached:
            end += 1
        sink.publish({topic: [Message(event.thread_id.encode(), encode(event)) for event in events[sent:end]]})
        if end - sent < CHUNK:
            time.sleep(PAUSE)
        sent = end
        yield sent
