"""From a record with the producer's field names to an event."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from forecaster.errors import InputError
from forecaster.events.event import FIELDS, Event
from forecaster.events.features import AUTHOR
from forecaster.events.formats.json_records import parse_exactly, parse_record
from forecaster.events.ids import parse_id
from forecaster.events.rejection import Rejected, shorten
from forecaster.events.sources import reddit
from forecaster.events.times import parse_time

PRESETS = {"reddit": reddit.FIELDS}
LONGEST_CARRIED = 1000  # characters; a post's body is no feature


class Decoder:
    """Reads events. `fields` maps our names to the producer's, dotted where nested, and overrides the preset's.

    A post also keeps the fields named in `features`. With `carry` it keeps all its others too, short of long text.

    >>> Decoder({"thread_id": "link.id"}).decode(b'{"link": {"id": 7}, "ts": 9.5}')
    Event(thread_id='7', ts=9.5, event_id=None, parent_id=None, thread_ts=None, other=None)
    """

    def __init__(
        self,
        fields: Mapping[str, str] | None = None,
        preset: str | None = None,
        date_order: str | None = None,
        features: Sequence[str] = (),
        carry: bool = False,
    ) -> None:
        self.fields = dict(fields or {})
        for name in self.fields:
            if name not in (known := dict.fromkeys((*FIELDS, AUTHOR, *features))):
                raise InputError(f"{name!r} is not a field of an event; the fields are {', '.join(known)}")
        if preset is not None and preset not in PRESETS:
            raise InputError(f"there is no preset {preset!r}; choose from {', '.join(PRESETS)}")
        theirs = PRESETS.get(preset or "", {}) | self.fields
        self._reddit = preset == "reddit"
        self._date_order = date_order
        # The producer's names, in the order of `Event`.
        self.names = tuple(theirs.get(name, name) for name in FIELDS)
        self.carry = carry
        self.features: dict[str, str] = {}  # our name for each, and the producer's
        self.keep([*features, *(self.fields.keys() - FIELDS if carry else ())])
        # A Reddit submission has no link_id: its own id names the thread.
        self.required = (self.names[2 if self._reddit else 0], self.names[1])
        self._nested = any("." in name for name in self.names)

    def keep(self, features: Iterable[str]) -> None:
        """Keep these fields of the posts from now on."""
        self.features = {name: self.fields.get(name, name) for name in features}

    def decode(self, value: bytes | None) -> Event:
        """The event in one JSON record. Raises only `Rejected`, whatever the bytes."""
        record = parse_record(value)
        try:
            return self._from_record(record)
        except Rejected as rejection:
            if value and rejection.reason == "bad_id":
                # The fast parser may itself have rounded an integer beyond 64 bits.
                return self._from_record(parse_exactly(value))
            if rejection.reason == "missing_field":
                raise Rejected(rejection.reason, f"{rejection}; the record has {shorten(list(record))}") from None
            raise

    def build(self, values: Iterable[object]) -> Event:
        """The event with these raw values, one for each of `names`."""
        thread, ts, own, parent, thread_ts = values
        thread_name, ts_name, own_name, parent_name, thread_ts_name = self.names
        thread = parse_id(thread, thread_name)
        own = parse_id(own, own_name)
        parent = parse_id(parent, parent_name)
        if self._reddit:
            thread, own, parent = reddit.resolve(thread, own, parent)
        ts = parse_time(ts, ts_name, self._date_order)
        if thread is None or ts is None:
            raise Rejected("missing_field", f"{thread_name if thread is None else ts_name} is missing or empty")
        if thread_ts is not None:
            thread_ts = parse_time(thread_ts, thread_ts_name, self._date_order)
        # Skips the named tuple's constructor, which is written in Python and costs a tenth of a decode.
        return tuple.__new__(Event, (thread, ts, own, parent, thread_ts, None))

    def names_thread(self, key: bytes | None, thread_id: str) -> bool:
        """Whether this Kafka key is that thread's id."""
        name = thread_id.encode()
        return key == name or (self._reddit and key == reddit.POST.encode() + name)

    def with_other(self, post: Event, features: Iterable[object], rest: Mapping[str, object]) -> Event:
        """The post with a raw value for each of `features`, and with `rest` too if other fields are carried."""
        other = dict(zip(self.features, features, strict=True))
        if self.carry:
            taken = {*FIELDS, *self.names, *self.features.values()}
            other = {name: value for name, value in rest.items() if name not in taken and _short(value)} | other
        return post._replace(other={name: value for name, value in other.items() if value not in (None, "")} or None)

    def _from_record(self, record: dict[str, Any]) -> Event:
        values = [_follow(record, name) for name in self.names] if self._nested else map(record.get, self.names)
        event = self.build(values)
        if event.event_id == event.thread_id and (self.features or self.carry):
            return self.with_other(event, (_follow(record, name) for name in self.features.values()), record)
        return event


def _short(value: object) -> bool:
    return len(str(value)) <= LONGEST_CARRIED


def _follow(record: dict[str, Any], path: str) -> object:
    """The value at a dotted path. A flattened record has the whole path as one key."""
    if path in record:
        return record[path]
    first, _, rest = path.partition(".")
    inner = record.get(first)
    return _follow(inner, rest) if type(inner) is dict else None
