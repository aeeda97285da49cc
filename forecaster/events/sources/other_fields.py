"""What is kept of a record beside the fields that make it an event: features, labels and the totals of signals."""

from collections.abc import Callable, Mapping, Sequence

from forecaster.events.event import (
    DELETED_TS,
    FIELDS,
    HIDDEN,
    LINK,
    SIGNAL_TS,
    SNAPSHOT,
    SNAPSHOT_TS,
    STATED_REPLIES,
    STATED_TOTAL,
    THREAD_COUNT,
    TITLE,
    Event,
)
from forecaster.events.signals import parse_total
from forecaster.events.sources.preset import WARNING
from forecaster.events.sources.values import Record, Value, follow, is_empty, optional

LONGEST_CARRIED = 1000  # characters; a post's body is no feature
_NOT_CARRIED = {*FIELDS, THREAD_COUNT, DELETED_TS, SNAPSHOT_TS, SIGNAL_TS, STATED_TOTAL, STATED_REPLIES, WARNING}
Fields = Mapping[str, Value]
NoteText = Callable[[str, str, float | None], None]  # takes a signal, a total as it was written, and as it was read


class OtherFields:
    """A post or a snapshot keeps the fields named in `kept`. With `carry` it keeps all others too, short of long text.

    `lists` are the fields that may hold other records.
    """

    def __init__(self, carry: bool, lists: set[str]) -> None:
        self.carry, self._lists = carry, lists
        self.kept: Sequence[str] = ()
        self.signals: Sequence[str] = ()
        self.note_text: NoteText | None = None  # set for files alone

    def added_to(self, event: Event, view: Record, innermost: Record, fields: Fields, public: bool = True) -> Event:
        """One that is not public loses its title and link, and all that the preset does not name."""
        if not self.carry and not self.kept:
            return event
        other = self._carried(event, view, innermost if public else {}, fields) if self.carry else {}
        for name in self.kept:
            other[name] = _value(name, view, fields)
        hidden = () if public else (TITLE, LINK)
        other = {name: value for name, value in other.items() if not is_empty(value) and name not in hidden}
        return event._replace(other=other) if other else event

    def totals(self, view: Record, fields: Fields) -> dict[str, float] | None:
        totals = {}
        for name in self.signals:
            value = _value(name, view, fields)
            if (total := parse_total(value)) is not None:
                totals[name] = total
            if self.note_text and type(value) is str and not value.isdecimal():
                self.note_text(name, value, total)
        return totals or None

    def _carried(self, event: Event, view: Record, own: Record, fields: Fields) -> dict[str, object]:
        """A record's `own` fields that are read as nothing else, and those that the preset names."""
        read = (*FIELDS, SNAPSHOT_TS, THREAD_COUNT, HIDDEN) if event.role == SNAPSHOT else FIELDS
        taken = {*_NOT_CARRIED, "payload", *(path for name in read for path in fields[name].paths)}
        taken |= {name for name in self._lists if type(own.get(name)) in (list, dict)}
        unread = {name: value for name, value in own.items() if name not in taken}
        named = {name: optional(view, value) for name, value in fields.items() if name not in _NOT_CARRIED}
        carried = unread | named
        if event.role == SNAPSHOT:
            carried.pop(HIDDEN, None)
        if isinstance(title := carried.get(TITLE), str):  # only its start is ever read, so it is cut and not left out
            carried[TITLE] = title[:LONGEST_CARRIED]
        return {name: value for name, value in carried.items() if len(str(value)) <= LONGEST_CARRIED}


def _value(name: str, view: Record, fields: Fields) -> object:
    return optional(view, fields[name]) if name in fields else follow(view, name)
