"""From a record as its producer wrote it to events."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from forecaster.common.errors import InputError, Unavailable
from forecaster.events.event import CLOSED_TS, LINK, SIGNAL_TS, SNAPSHOT_TS, STATED_REPLIES, STATED_TOTAL, TITLE, Event
from forecaster.events.formats.json_records import RECORD, Limits, parse_exactly, parse_record
from forecaster.events.formats.schema_registry.frames import KEY_HEADER, VALUE_HEADER, Frames, Headers
from forecaster.events.record_keys import names_in_key
from forecaster.events.rejection import Rejected, shorten
from forecaster.events.sources.other_fields import NoteText
from forecaster.events.sources.preset import load_preset
from forecaster.events.sources.shape import Shape
from forecaster.events.sources.values import Record
from forecaster.events.totals import Totals

WRITTEN = "$written"
_NOWHERE: Record = {}
_LONG_INTEGER = re.compile(rb"[0-9]{19}")
_TOML_VALUE = re.compile(r"""\{\s*\w+\s*=|\[\s*["'{]""")  # a table or a list, which may hold commas


class Decoder:
    """`fields` maps our names to the producer's, as a preset's [fields] does, and overrides the preset's.

    A post also keeps the fields named in `features`. With `carry` it keeps all its others too, short of long text.
    The totals and votes of the `signals` are read. `posts` names the tables, topics or files that hold only posts.
    With `first_is_post`, comments keep those fields too, until `with_first_as_post` has seen them all.

    >>> Decoder({"thread_id": "link.id"}).decode(b'{"link": {"id": 7}, "ts": 9.5}') == [Event("7", 9.5)]
    True
    """

    def __init__(
        self,
        fields: Mapping[str, object] | None = None,
        preset: str | os.PathLike[str] | dict[str, Any] | None = None,
        date_order: str | None = None,
        features: Sequence[str] = (),
        carry: bool = False,
        posts: Sequence[str] = (),
        follow_parents: bool = False,
        schema_registry: str | None = None,
        signals: Sequence[str] = (),
        shared_names: Sequence[str] = (),
        first_is_post: bool = False,
    ) -> None:
        self.fields, described = dict(fields or {}), load_preset(preset)
        known = dict.fromkeys(
            (*described.names, TITLE, LINK, STATED_TOTAL, STATED_REPLIES, *features, *signals, *described.signals)
        )
        if unknown := [name for name in self.fields if name not in known]:
            raise InputError(f"{unknown[0]!r} is not a field of an event; the fields are {', '.join(known)}")
        described = described.with_fields(self.fields)
        described = described.with_posts_from(list(posts)) if posts else described
        described = described.taking_first_as_post() if first_is_post else described
        self.preset = described.following_parents() if follow_parents else described
        self._shape = Shape(self.preset, date_order, carry)
        self._shape.shared_names = frozenset(name.strip().lower() for name in shared_names)
        self.keep(features, signals=signals)
        self._uses_context = any(path.startswith("$") for path in self.paths())
        self._frames = Frames(schema_registry, self.paths("ts", "thread_ts", "parent_id", SNAPSHOT_TS, SIGNAL_TS))

    @property
    def carry(self) -> bool:
        return self._shape.other.carry

    def keep(self, features: Iterable[str], labels: Iterable[str] = (), signals: Iterable[str] = ()) -> None:
        """Keep these fields of the posts from now on: some to learn from, and some only to show."""
        self.features, self.signals = tuple(features), tuple(signals)
        self._shape.other.kept, self._shape.other.signals = [*self.features, *labels], self.signals

    def report_to(self, totals: Totals, note_text: NoteText) -> Iterable[str]:
        """For files. From now on, note the totals that records state. Gives the rules' warnings, as they arise."""
        self._shape.totals, self._shape.warnings = totals, {}
        self._shape.other.note_text = note_text
        return self._shape.warnings

    def paths(self, *fields: str) -> list[str]:
        """The producer's names for some of our fields; with none, all that are read."""
        paths = [path for name, value in self._shape.values if name in fields or not fields for path in value.paths]
        return list(dict.fromkeys(paths if fields else [*paths, *self._shape.other.kept, *self.signals, CLOSED_TS]))

    @property
    def required(self) -> list[list[str]]:
        """A table needs a column from each of these."""
        by_own_id = ["event_id"] if self.preset.rules["post"] else []
        return [self.paths("thread_id", *by_own_id), self.paths("ts", SNAPSHOT_TS, SIGNAL_TS)]

    def decode(self, value: bytes | None, headers: Headers = (), topic: str = "", written: float = 0) -> list[Event]:
        """The events in one Kafka record, which may say at what time it was `written`.

        Whatever the bytes, it raises only `Rejected`, or a registry's failure.
        """
        try:
            return self._decode(value, headers, topic, written)
        except (InputError, Unavailable):
            raise
        except Exception as error:  # a slip in a preset or a parser must cost one record, and not the worker
            raise Rejected("bad_encoding", f"the record could not be read ({type(error).__name__})") from error

    def _decode(self, value: bytes | None, headers: Headers, topic: str, written: float) -> list[Event]:
        context = _NOWHERE
        if self._uses_context:
            named = {name.lower(): (text or b"").decode(errors="replace") for name, text in headers}
            context = {"$topic": topic, "$header": named, WRITTEN: written if written > 0 else None}
        if value and (value[0] < 2 or headers):
            unframed = self._frames.open(value, headers, VALUE_HEADER)
            if not isinstance(unframed, bytes):
                return self.read(unframed, context)
            value = unframed
        else:
            self._frames.note_readable(VALUE_HEADER)
        return self.decode_json(value, context)

    def decode_json(self, value: bytes | None, context: Record = _NOWHERE, limits: Limits = RECORD) -> list[Event]:
        record = parse_record(value, limits)
        try:
            return self.read(record, context)
        except Rejected as rejection:
            if value and rejection.reason == "bad_id" and _LONG_INTEGER.search(value):
                # The fast parser may itself have rounded an integer beyond 64 bits.
                return self.read(parse_exactly(value, limits), context)
            if rejection.reason == "missing_field":
                raise Rejected(rejection.reason, f"{rejection}; the record has {shorten(list(record or ()))}") from None
            raise

    def read(self, record: Any, context: Record = _NOWHERE) -> list[Event]:
        """The events in a record that is already parsed. A null one holds none."""
        if record is None:
            return []
        if type(record) is not dict:
            raise Rejected("not_object", f"the record {shorten(record)} has no fields")
        if len(record) == 2 and record.keys() == {"schema", "payload"}:  # from Kafka Connect
            payload = record["payload"]
            if payload is None:
                return []
            if type(payload) is dict:
                record = {"payload": payload, **payload}
        try:
            return self._shape.events(record, context)
        except RecursionError:  # within a file's limit, but too deep for Python to write as text
            raise Rejected("too_deep", "a field of the record is nested too deeply") from None

    def names_thread(self, key: bytes | None, thread_id: str, headers: Headers = ()) -> bool:
        """Whether this Kafka key is that thread's id, in any usual encoding."""
        if key == thread_id.encode():
            self._frames.note_readable(KEY_HEADER)
            return True
        wanted = thread_id, self.preset.post_prefix + thread_id
        if key and any(name in wanted for name in names_in_key(key, headers, self._frames)):
            self._frames.note_readable(KEY_HEADER)
            return True
        return False


def parse_fields(text: str) -> dict[str, object]:
    """
    >>> parse_fields('ts=sent|created,thread_id={ from = "url", pattern = "[0-9]+", as = "{0}" }')
    {'ts': 'sent|created', 'thread_id': {'from': 'url', 'pattern': '[0-9]+', 'as': '{0}'}}
    """
    fields: dict[str, object] = {}
    pieces = iter(text.split(","))
    for pair in filter(str.strip, pieces):
        ours, _, theirs = map(str.strip, pair.partition("="))
        if not ours or not theirs:
            raise InputError(f"--fields takes pairs like thread_id=link.id,ts=created, not {pair!r}")
        if ours in fields:
            raise InputError(f"--fields names {ours} twice")
        fields[ours] = _toml_value(theirs, pieces) if _TOML_VALUE.match(theirs) else theirs
    return fields


def _toml_value(text: str, pieces: Iterator[str]) -> object:
    """It takes as many more of the pieces between commas as complete it."""
    while True:
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {text}")["value"]
        if (piece := next(pieces, None)) is None:
            raise InputError(f"--fields: {shorten(text)} is not valid TOML")
        text += f",{piece}"
