"""Presets under which lists of dated records, so far unread, might be read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from forecaster.events.audit import field_names as names
from forecaster.events.audit.flat_records import flattened
from forecaster.events.audit.unread import WRAPPERS, UnreadList, creation_time, unwrapped
from forecaster.events.inspection.columns import Table
from forecaster.events.inspection.guess import Guess, either
from forecaster.events.inspection.layouts import guesses_for_one
from forecaster.events.sources.nesting import Object
from forecaster.events.sources.preset import load_preset

Content = dict[str, Any]  # of a preset's file
Lists = Mapping[str, UnreadList]  # by path, the outermost first


def extended(site: Guess, lists: Lists) -> Guess:
    """A built-in preset that reads these lists too."""
    content = {"extends": site.preset, "each": [*load_preset(site.preset).each, *lists]}
    return replace(site, meaning=f"The records in {_named(lists)} are read too.", preset=content)


def presets_for(lists: Lists, records: Sequence[Object], ignored: Sequence[str]) -> Iterator[Guess]:
    """The likeliest first. `records` are those that hold the lists, and `ignored` are lists that hold no replies."""
    items = {path: unwrapped(one.items[0]) for path, one in lists.items()}
    inside = [name for name in WRAPPERS if any(one.items[0].get(name) is items[path] for path, one in lists.items())]
    settings = {"inherit": False, "inside": inside, "ignore": list(ignored), "each": list(lists)}
    for meaning, content in _contents(lists, items, records):
        content["fields"] = {name: path for name, path in content["fields"].items() if path}
        wanted = {name: value for name, value in (settings | content).items() if value or name == "inherit"}
        yield Guess(meaning, preset=wanted)


def _contents(lists: Lists, items: Mapping[str, Object], records: Sequence[Object]) -> Iterator[tuple[str, Content]]:
    path, first = next(iter(lists.items()))
    top = first.holder
    is_envelope = creation_time(top) is None or first.is_older
    outermost = list(map(unwrapped, first.items)) if is_envelope else records
    inner = {name: item for name, item in items.items() if not is_envelope or name != path}
    table = Table([(path if is_envelope else "", flattened(record)) for record in outermost])
    flat = [_with_replies(guess, inner) for guess in guesses_for_one(table)]
    as_posts = [_replies_within_posts({path: items[path]} if is_envelope else {"": top}, inner)] if inner else []

    # Records with titles are posts, whatever else they have in common. Otherwise they may be comments themselves.
    title = table.find(["title"])
    yield from [*as_posts, *flat] if title and title.is_full else [*flat, *as_posts]
    if is_envelope and (thread := _id_of_envelope(top)):
        fields = {"thread_id": f"$.{thread}", "ts": _time_of(items), "event_id": _id_of(items)}
        meaning = f"Each {thread!r} is a thread, with its comments in {path!r}."
        yield meaning, {"fields": fields}
        yield f"{meaning} The earliest is its post.", {"fields": dict(fields), "first_is_post": True}


def _replies_within_posts(post: Mapping[str, Object], replies: Mapping[str, Object]) -> tuple[str, Content]:
    records = {**post, **replies}
    fields = {
        "thread_id": "$holder.thread_id",
        "parent_id": "$holder.event_id",
        "event_id": _id_of(records),
        "ts": _time_of(records),
    }
    posts = [{"when": {"thread_id": {"present": False}}}]
    meaning = f"Each outermost dated record is a post, with its comments in {_named(replies)}."
    return meaning, {"post_prefix": "post:", "comment_prefix": "comment:", "fields": fields, "post": posts}


def _with_replies(outer: Guess, replies: Mapping[str, Object]) -> tuple[str, Content]:
    """The outermost records are read as a table, and those within them join their threads."""
    fields, meaning = dict(outer.fields), outer.meaning
    if replies:
        link = {"parent_id": "$holder.event_id"} if outer.follow_parents else {"thread_id": "$holder.thread_id"}
        for name, spec in link.items():
            fields[name] = either(spec, fields.get(name))
        fields["ts"] = either(fields.get("ts"), _time_of(replies))
        fields["event_id"] = either(_id_of(replies), fields.get("event_id"))
        meaning += f" The records in {_named(replies)} are comments too."
    return meaning, {"follow_parents": outer.follow_parents, "first_is_post": outer.first_is_post, "fields": fields}


def _time_of(records: Mapping[str, Object]) -> object:
    return either(*(found[0] for found in map(creation_time, records.values()) if found))


def _id_of(records: Mapping[str, Object]) -> object:
    """The innermost first, as a reply may also carry the id of what it replies to."""
    return either(*(_own_id(path, record) for path, record in reversed(list(records.items()))))


def _own_id(list_name: str, record: Object) -> str | None:
    """
    >>> _own_id("answers", {"question_id": 1, "answer_id": 2}), _own_id("", {"user_id": 1, "question_id": 1})
    ('answer_id', 'question_id')
    """
    subjects = {path: names.identified_by(path) for path in record if not names.is_about_another(path)}
    item = "".join(names.words_of(list_name)[-1:]).removesuffix("s")
    for wanted in ({item}, names.COMMENT | names.MESSAGE, {""}, names.TALK | names.ITEM):
        if found := next((path for path, subject in subjects.items() if subject in wanted), None):
            return found
    return next((path for path, subject in subjects.items() if subject and subject not in names.GROUP), None)


def _id_of_envelope(top: Object) -> str | None:
    subjects = {path: names.identified_by(path) for path in flattened(top)}
    for wanted in (names.TALK | names.ITEM, names.ROOM, {""}):
        if found := next((path for path, subject in subjects.items() if subject in wanted), None):
            return found
    return None


def _named(lists: Mapping[str, object]) -> str:
    return " and ".join(map(repr, lists))
