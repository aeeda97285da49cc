"""Leaving out snapshots that only repeat a post's labels. Some sites give one with every reply."""

from collections.abc import Callable, Sequence
from typing import Any

from forecaster.events import Event
from forecaster.events.event import COUNTS, LINK, TITLE

REMEMBERED = 50_000  # threads
TRUSTED_FOR = 600.0  # seconds. Then all are sent again, since another process may have sent other labels meanwhile
_OF_POSTS = TITLE, LINK, "section"
Shown = dict[str, dict[str, Any]]  # by thread


class SentNotes:
    def __init__(self, now: Callable[[], float]) -> None:
        self._now, self._since = now, now()
        self._sent: Shown = {}

    def without_repeats(self, events: Sequence[Event]) -> tuple[list[Event], Shown]:
        """Also gives what to `remember` once they are published. One that hides or shows a thread is always sent."""
        if self._now() - self._since > TRUSTED_FOR or len(self._sent) > REMEMBERED:
            self._since, self._sent = self._now(), {}
        kept, shown = [], Shown()
        for event in events:
            name, fields = event.thread_id, event.other or {}
            known = shown[name] if name in shown else self._sent.get(name, {})
            if event.is_note and event.hidden is None:
                if fields.items() <= known.items():
                    continue
                shown[name] = known | fields
            elif event.event_id == name and not known:
                shown[name] = {field: fields[field] for field in _OF_POSTS if field in fields}
            elif known and (
                fields or (event.role != COUNTS and not event.totals)
            ):  # which may have changed or erased them
                shown[name] = {}
            kept.append(event)
        return kept, shown

    def remember(self, shown: Shown) -> None:
        self._sent |= shown
