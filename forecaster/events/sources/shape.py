"""Applying a preset to a record."""

from collections.abc import Iterator
from typing import Any

from forecaster.events.comment_fields import parse_author, parse_count
from forecaster.events.event import (
    AUTHOR,
    CLOSED_TS,
    CLOSES,
    CONNECTS,
    COUNTS,
    DELETED_TS,
    DELETES,
    FIELDS,
    LINK,
    NO_TIME,
    SIGNAL,
    SNAPSHOT,
    SNAPSHOT_TS,
    STATED_REPLIES,
    STATED_TOTAL,
    THREAD_COUNT,
    TITLE,
    VOTE,
    Event,
)
from forecaster.events.formats.json_records import DOCUMENT, too_deep
from forecaster.events.ids import SHORT_ID, parse_id
from forecaster.events.rejection import Rejected
from forecaster.events.sources.nesting import Object, branches, lifted, records_in
from forecaster.events.sources.observations import Observations
from forecaster.events.sources.other_fields import Fields, OtherFields
from forecaster.events.sources.preset import USUAL, WARNING, Preset, Rule
from forecaster.events.sources.values import (
    NOTHING,
    Record,
    Test,
    Value,
    follow,
    is_empty,
    missing,
    optional,
    parse_value,
)
from forecaster.events.times import parse_time
from forecaster.events.totals import Totals

IS_POST = "$post"  # a path by which a rule can ask whether a [[post]] rule holds
HOLDER = "$holder"  # a path to the ids of the post or comment within which a record lies
NOT_BEFORE = "not_before"  # in a [[close]] rule, in place of a time that the record does not give
_OF_THE_THREAD = "thread_id", "event_id", SNAPSHOT_TS, TITLE, LINK, "section"
_ABSENT = object()


class Shape:
    """Paths are looked up in a *view*: the record with the objects of `inside` lifted, and the `$` paths added."""

    def __init__(self, preset: Preset, date_order: str | None, carry: bool) -> None:
        self.preset, self._date_order = preset, date_order
        self.shared_names: frozenset[str] = frozenset()  # in lower case, of those who write without an account
        self.totals: Totals | None = None  # set for files alone
        self.warnings: dict[str, None] = {}  # of the rules that held, in files
        self._lists = {*preset.each, *(path.partition(".")[0] for path in preset.each)}
        self.other = OtherFields(carry, self._lists)
        self._observations = Observations(preset, date_order, self.other)
        self._rules = {kind: [self._prepared(kind, rule) for rule in rules] for kind, rules in preset.rules.items()}
        self._has_observing_rules = bool(self._rules["snapshot"] or self._rules["vote"])
        # Most streams need no more than looking up a few names.
        plain = preset == Preset(fields=preset.fields) and not preset.states_totals
        plain = plain and not any(path.startswith("$") for value in preset.fields.values() for path in value.paths)
        values = [preset.fields[name] for name in USUAL]
        self._plain_names = [one.text for one in values] if plain and all(map(_is_a_name, values)) else None

    @property
    def values(self) -> list[tuple[str, Value]]:
        """All that it may look at, each with the name of our field, or with none if it is only tested."""
        rules = [rule for some in self._rules.values() for rule in some]
        named = [pair for fields in (self.preset.fields, *(fields for _, fields in rules)) for pair in fields.items()]
        return [*named, *(("", value) for tests, _ in rules for value, _ in tests)]

    @property
    def _forecasts_the_past(self) -> bool:
        """From files, with nothing passed on. Such a forecast must not show that a post was deleted or closed later."""
        return self.totals is not None and not self.other.carry

    def events(self, record: dict[str, Any], context: Record) -> list[Event]:
        """Empty, if it is to be skipped. `context` holds the paths that say where the record came from."""
        if self._plain_names:
            thread: Any
            thread, ts, own, parent, thread_ts, author, count, deleted = map(record.get, self._plain_names)
            is_plain_id = type(thread) is str and len(thread) < SHORT_ID and thread.isalnum()
            if is_plain_id and deleted is None:
                fields = self.preset.fields
                may_observe = ts is None or self._observations.come_first
                if may_observe and (role := self._observations.role_of(record, fields)):
                    return self._observed(role, thread, record, record, fields)
                if ts is not None:
                    event = self._event(thread, ts, own, parent, thread_ts, fields, author, count)
                    if self.other.signals:
                        event = event._replace(totals=self.other.totals(record, fields))
                    return [self.other.added_to(event, record, record, fields) if event.event_id == thread else event]
        view, innermost = lifted(record, self.preset)
        view |= context
        view["$"] = record
        if self._lists.isdisjoint(view):
            return list(self._of_one(view, innermost))
        return self._of_tree(view, innermost, {**context, "$": record})

    def _of_tree(self, top: Object, top_innermost: Object, context: Object) -> list[Event]:
        """Of a record and of all those within it, each before those that it holds."""
        events: list[Event] = []
        waiting = [(context, top, top_innermost, 0)]
        while waiting:
            inherited, own, innermost, depth = waiting.pop()
            if depth > DOCUMENT.depth:
                raise too_deep(DOCUMENT)
            view, held = inherited | own, list(branches(own, self.preset))
            found = list(self._of_one(view, innermost, bool(held)))
            events += found
            if not held:
                continue
            passed = dict(view if self.preset.inherit else inherited)
            if holder := next((event for event in found if event.role == COUNTS), None):
                passed[HOLDER] = {"thread_id": holder.thread_id, "event_id": holder.event_id}
            items = [item for branch in held for item in records_in(branch)]
            waiting += [(passed, *lifted(item, self.preset), depth + 1) for item in reversed(items)]
        return events

    def _of_one(self, view: Object, innermost: Record, holds_others: bool = False) -> Iterator[Event]:
        as_post = self._matching("post", view)
        view[IS_POST] = as_post is not None
        deletion = self._deletion(view)
        fields = as_post or self.preset.fields
        is_envelope = holds_others and is_empty(fields["ts"].get(view))
        role = None if is_envelope else self._observations.role_of(view, fields)
        is_skipped = is_envelope or self._matching("skip", view) is not None
        if role and not is_skipped:
            thread = self._own_thread(view, fields)
            yield from self._observed(role, thread, view, innermost, fields, is_post=as_post is not None)
        elif is_skipped:
            if self.preset.follow_parents:
                yield from self._connection(view)
            elif self.totals and not is_envelope and as_post is None:
                self._report_skipped(view, self.totals)
        elif event := self._post_or_comment(view, as_post):
            if self.other.signals:
                event = event._replace(totals=self.other.totals(view, as_post or self._as_comment(view) or {}))
            if event.event_id == event.thread_id or self.preset.first_is_post:
                erased = deletion and not self._forecasts_the_past
                public = not erased and self._matching("private", view) is None
                event = self.other.added_to(event, view, innermost, as_post or self._as_comment(view) or {}, public)
            yield event
        elif not is_empty(view.get(CLOSED_TS)) and is_empty(self.preset.fields["ts"].get(view)):
            yield self._closing(view, {**self.preset.fields, "ts": parse_value(CLOSED_TS)})
        if self._has_observing_rules:
            yield from self._observed_by_rules(view)
        if (of_rule := self._matching("close", view)) is not None:
            yield self._closing(view, of_rule)
        if deletion:
            yield deletion

    def _observed_by_rules(self, view: Record) -> Iterator[Event]:
        """A snapshot needs a time, which a file may not have. Votes are many, and so are given only on request."""
        if (fields := self._matching("snapshot", view)) and not is_empty(fields[SNAPSHOT_TS].get(view)):
            [snapshot] = self._observed(SNAPSHOT, self._own_thread(view, fields), view, {}, fields)
            if not snapshot.is_note or snapshot.other or snapshot.hidden is not None:
                yield snapshot
        if (fields := self._matching("vote", view)) and fields[SIGNAL].get(view) in self.other.signals:
            yield from self._observed(VOTE, self._own_thread(view, fields), view, {}, fields)

    def _observed(
        self, role: int, thread: str, view: Record, innermost: Record, fields: Fields, is_post: bool = False
    ) -> list[Event]:
        if role == VOTE:
            return self._observations.vote(thread, view, fields)
        snapshot = self._observations.snapshot(thread, view, fields, is_post)
        return [self.other.added_to(snapshot, view, innermost, fields, self._matching("private", view) is None)]

    def _post_or_comment(self, view: Record, as_post: Fields | None) -> Event | None:
        fields = self.preset.fields
        undated = is_empty((as_post or fields)["ts"].get(view))
        if undated and not is_empty(fields[DELETED_TS].get(view)):
            return None
        if as_post is not None:
            thread = self._own_thread(view, as_post)
            post = self._event(thread, as_post["ts"].get(view), thread, None, None, as_post)
            return self._reported(post, view, as_post, self.totals) if self.totals else post
        is_closing = undated and not is_empty(view.get(CLOSED_TS))
        if is_closing or (as_comment := self._as_comment(view)) is None:
            return None
        comment = self._comment(view, as_comment)
        is_deletion = comment.event_id is None and comment.parent_id is None and self._is_marked_deleted(view)
        if is_deletion:
            return None
        return self._reported(comment, view, as_comment, self.totals) if self.totals else comment

    def _reported(self, event: Event, view: Record, fields: Fields, totals: Totals) -> Event:
        if STATED_TOTAL in fields and event.thread_id:
            totals.state_total(event.thread_id, optional(view, fields[STATED_TOTAL]), self.preset.total_includes_post)
        if STATED_REPLIES in fields and event.event_id:
            totals.state_replies(event.event_id, optional(view, fields[STATED_REPLIES]))
        if WARNING in fields:
            self.warnings[fields[WARNING].text] = None
        return event

    def _report_skipped(self, view: Record, totals: Totals) -> None:
        if self.preset.states_totals:
            for link in self._connection(view):
                if link.event_id and link.event_id != link.thread_id:
                    totals.skip(link.thread_id, link.event_id)

    def _as_comment(self, view: Record) -> Fields | None:
        return self._matching("comment", view) if self._rules["comment"] else self.preset.fields

    def _comment(self, view: Record, fields: Fields) -> Event:
        """Or a post, where only its id tells it from one."""
        preset = self.preset
        thread, own, parent = _ids(view, fields)
        thread = self._post_id(thread)
        if thread is None and not (preset.follow_parents and parent):
            raise missing(fields["thread_id"])
        if parent is None and preset.null_parent_is_post:
            has_column = any(follow(view, path, _ABSENT) is not _ABSENT for path in fields["parent_id"].paths)
            parent = thread if has_column else None
        else:
            parent = self._parent_id(parent, thread)
        ts, thread_ts = fields["ts"].get(view), fields["thread_ts"].get(view)
        author, count = optional(view, fields[AUTHOR]), optional(view, fields[THREAD_COUNT])
        return self._event(thread or "", ts, self._comment_id(own), parent, thread_ts, fields, author, count)

    def _closing(self, view: Record, fields: Fields) -> Event:
        if NOT_BEFORE in fields:
            if self._forecasts_the_past:  # where the earliest time would give away that no more comments came
                return Event(self._own_thread(view, fields), NO_TIME, role=CLOSES)
            fields = {**fields, "ts": fields[NOT_BEFORE]}
        event = self._event(self._own_thread(view, fields), fields["ts"].get(view), None, None, None, fields)
        return event._replace(role=CLOSES)

    def _deletion(self, view: Record) -> Event | None:
        """Of a post. A deleted comment is none, and stays counted."""
        fields = self._matching("delete", view)
        if fields is None:
            if not (self._is_marked_deleted(view) and self._is_about_post(view)):
                return None
            fields = self._matching("post", view) or self.preset.fields
        time = parse_time(fields[DELETED_TS].get(view), fields[DELETED_TS].text, self._date_order)
        return Event(self._own_thread(view, fields), time or NO_TIME, role=DELETES)

    def _is_marked_deleted(self, view: Record) -> bool:
        """Beside a row's own time, a zero is how some tables and Protobuf say that it is not deleted."""
        time = self.preset.fields[DELETED_TS].get(view)
        return not is_empty(time) and (time not in (0, "0") or is_empty(self.preset.fields["ts"].get(view)))

    def _is_about_post(self, view: Record) -> bool:
        if view[IS_POST]:
            return True
        thread, own, parent = _ids(view, self.preset.fields)
        return parent is None if own is None else self._comment_id(own) == thread

    def _connection(self, view: Record) -> Iterator[Event]:
        """A skipped record still joins its replies to its thread. One with no parent is a thread to them."""
        try:
            thread, own, parent = _ids(view, self.preset.fields)
        except Rejected:
            return
        if own and (thread or parent):
            thread = self._post_id(thread)
            yield Event(thread or "", 0.0, self._comment_id(own), self._parent_id(parent, thread), role=CONNECTS)
        elif own := self._post_id(own):
            yield Event(own, 0.0, own, role=CONNECTS)

    def _event(
        self,
        thread: str,
        ts: object,
        own: object,
        parent: object,
        thread_ts: object,
        fields: Fields,
        author: object = None,
        count: object = None,
    ) -> Event:
        own, parent = parse_id(own, fields["event_id"].text), parse_id(parent, fields["parent_id"].text)
        if (ts := parse_time(ts, fields["ts"].text, self._date_order)) is None:
            raise missing(fields["ts"])
        if thread_ts is not None:
            thread_ts = parse_time(thread_ts, fields["thread_ts"].text, self._date_order)
        # A post has no comments at its own time, so a count on it can only be a later one.
        of_comment = (None, None) if own == thread else (parse_author(author, self.shared_names), parse_count(count))
        # Skips the named tuple's constructor, which is written in Python and costs a tenth of a decode.
        return tuple.__new__(Event, (thread, ts, own, parent, thread_ts, None, COUNTS, *of_comment, None, None))

    def _own_thread(self, view: Record, fields: Fields) -> str:
        """Of any record but a comment, so that its own id will do."""
        thread = self._post_id(_id(view, fields["thread_id"]) or _id(view, fields["event_id"]))
        if thread is None:
            raise missing(fields["thread_id" if fields["event_id"].text == "event_id" else "event_id"])
        return thread

    def _post_id(self, name: str | None) -> str | None:
        return name and parse_id(name.removeprefix(self.preset.post_prefix), "the post's id")

    def _comment_id(self, name: str | None) -> str | None:
        prefix = self.preset.comment_prefix
        return name and (name if name.startswith(prefix) else parse_id(prefix + name, "the comment's id"))

    def _parent_id(self, name: str | None, thread: str | None) -> str | None:
        prefix = self.preset.post_prefix
        if name and prefix and (name == thread or name.startswith(prefix)):
            return self._post_id(name)
        return self._comment_id(name)

    def _matching(self, kind: str, view: Record) -> Fields | None:
        for tests, fields in self._rules[kind]:
            for value, test in tests:
                if not test(value.get(view)):
                    break
            else:
                return fields
        return None

    def _prepared(self, kind: str, rule: Rule) -> tuple[list[tuple[Value, Test]], Fields]:
        """A reply's author or count is not its thread's, so a [[snapshot]] rule has to name all but the labels."""
        ours = {name: self.preset.fields[name] for name in FIELDS}
        tests = [(ours.get(name) or parse_value(name), test) for name, test in rule.when.items()]
        blank = [name for name in self.preset.fields if kind == "snapshot" and name not in _OF_THE_THREAD]
        return tests, {**self.preset.fields, **dict.fromkeys(blank, NOTHING), **rule.fields}


def _is_a_name(value: Value) -> bool:
    return value.paths == (value.text,) and "." not in value.text and not value.text.startswith("$")


def _id(view: Record, value: Value) -> str | None:
    return parse_id(value.get(view), value.text)


def _ids(view: Record, fields: Fields) -> tuple[str | None, str | None, str | None]:
    return _id(view, fields["thread_id"]), _id(view, fields["event_id"]), _id(view, fields["parent_id"])
