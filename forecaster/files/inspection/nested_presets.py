"""Presets under which lists of dated records, so far unread, might be read."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from forecaster.events.sources.nesting import Object
from forecaster.events.sources.preset import FILE, load_preset
from forecaster.events.sources.values import follow, optional, parse_value
from forecaster.files.audit import field_names as names
from forecaster.files.audit.flat_records import flattened
from forecaster.files.audit.unread import WRAPPERS, UnreadList, creation_time, unwrapped
from forecaster.files.inspection.guess import Guess, either
from forecaster.files.inspection.tables import id_columns
from forecaster.files.inspection.tables.columns import Column, Table
from forecaster.files.inspection.tables.layouts import guesses_for_one, is_chat
from forecaster.files.inspection.tables.time_columns import own_time

Content = dict[str, Any]  # of a preset's file
Lists = Mapping[str, UnreadList]  # by path, the outermost first
_KEYS = (  # the last word of a field's name, and the one before it
    (names.ID, names.TALK | names.ITEM),
    (names.ID, names.ROOM),
    (names.ID, {""}),
)
_LABELS = names.LABEL, {"", *names.TALK, *names.ITEM}


def extended(site: Guess, lists: Lists) -> Guess:
    """A built-in preset that reads these lists too."""
    content = {"extends": site.preset, "each": [*load_preset(site.preset).each, *lists]}
    return replace(site, meaning=f"The records in {_named(lists)} are read too.", preset=content)


def presets_for(lists: Lists, records: Sequence[Object], ignored: Sequence[str], per_file: bool) -> Iterator[Guess]:
    """The likeliest first. `records` hold the lists, and may be one `per_file`. `ignored` lists are no replies."""
    items = {path: unwrapped(one.items[0]) for path, one in lists.items()}
    inside = [name for name in WRAPPERS if any(one.items[0].get(name) is items[path] for path, one in lists.items())]
    settings = {"inherit": False, "inside": inside, "ignore": list(ignored), "each": list(lists)}
    path, outer = next(iter(lists.items()))
    if creation_time(outer.holder) and not outer.is_older:
        contents = _of_outermost(("", outer.holder), records, lists)
    else:
        inner = {name: one for name, one in lists.items() if name != path}
        rows = list(map(_with_wrapper_lifted, outer.items))
        by_rows = _of_outermost((path, items[path]), rows, inner)
        by_envelope = _envelope_as_thread(outer.holder, items, per_file)
        are_topics = by_rows and _are_topics(records, rows, by_rows[0][1], per_file)
        contents = [*by_envelope, *by_rows] if are_topics else [*by_rows, *by_envelope]
        if outer.is_older:  # the envelope's own time is that of the export, and no event's
            if any(path in one for one in outer.items):
                return  # no rule can tell it from the records within it
            settings["skip"] = [{"when": {path: {"present": True}}}]
    left_out = f" The records in {_named(ignored)} are taken for no comments." if ignored else ""
    for meaning, content in contents:
        content["fields"] = {name: spec for name, spec in content["fields"].items() if spec}
        wanted = {name: value for name, value in (settings | content).items() if value or name == "inherit"}
        yield Guess(meaning + left_out, preset=wanted)


def _with_wrapper_lifted(item: Object) -> Object:
    """An API may put a comment's post beside it, with that post's time."""
    inner = unwrapped(item)
    return inner | {name: value for name, value in item.items() if value is not inner and name not in inner}


def _are_topics(envelopes: Sequence[Object], rows: Sequence[Object], by_rows: Content, per_file: bool) -> bool:
    """Whether the envelopes have keys of their own, and hold a chat in which few messages name a parent."""
    key = _key_of_envelope(envelopes[0], per_file)
    if not key or not by_rows.get("follow_parents") or len({str(follow(one, key)) for one in envelopes}) < 2:
        return False
    parent = parse_value(by_rows["fields"]["parent_id"])
    return is_chat(Column(parent.text, [optional(row, parent) for row in rows]))


def _of_outermost(example: tuple[str, Object], records: Sequence[Object], inner: Lists) -> list[tuple[str, Content]]:
    """The outermost dated `records` are posts if they have titles, and otherwise may be comments themselves."""
    path, record = example
    replies = {name: unwrapped(one.items[0]) for name, one in inner.items()}
    table = Table([(path, flattened(one)) for one in records])
    as_table = [_with_replies(guess, replies) for guess in guesses_for_one(table)]
    if not inner:
        return as_table
    first = next(iter(inner.values()))
    repeats_post = first.simultaneous > 0.8 * first.holders
    as_posts = [_replies_within_posts({path: record}, replies, repeats_post)]
    if repeats_post and names.mentions(next(iter(inner)), names.COMMENT):  # it may also be a bot's
        as_posts.append(_replies_within_posts({path: record}, replies, False))
    title = table.find(id_columns.TITLES)
    are_posts = title.is_full if title else not _may_be_comments(table, path)
    return [*as_posts, *as_table] if are_posts else [*as_table, *as_posts]


def _may_be_comments(table: Table, path: str) -> bool:
    """Records that hold replies are posts, unless they are called comments or name a thread or a parent."""
    if not (time := own_time(table)) or names.mentions(path, names.COMMENT):
        return True
    own = id_columns.own_id(table, time)
    has_parent = own is not None and id_columns.parent_id(table, time, own) is not None
    return has_parent or id_columns.are_comments(table, own) or bool(id_columns.named_threads(table, time, own))


def _envelope_as_thread(envelope: Object, items: Mapping[str, Object], per_file: bool) -> list[tuple[str, Content]]:
    """A list of comments lacks its post, and so does a channel. A topic's list of posts or messages begins with it."""
    path, key = next(iter(items)), _key_of_envelope(envelope, per_file)
    if not key and not per_file:
        return []
    fields = {"thread_id": f"$.{key}" if key else FILE, "ts": _time_of(items), "event_id": _id_of(items)}
    meaning = f"Each {repr(key) if key else 'file'} is a thread, with its comments in {path!r}."
    as_comments = meaning, {"fields": fields}
    by_first = f"{meaning} The earliest is its post.", {"fields": fields, "first_is_post": True}
    if names.mentions(path, names.COMMENT):
        return [as_comments]
    is_topic = names.mentions(key or "", names.TALK | names.LABEL) or names.mentions(path, frozenset({"posts"}))
    return [by_first, as_comments] if is_topic or not key else [as_comments, by_first]


def _replies_within_posts(
    post: Mapping[str, Object], replies: Mapping[str, Object], repeats_post: bool
) -> tuple[str, Content]:
    records = {**post, **replies}
    fields = {
        "thread_id": "$holder.thread_id",
        "parent_id": "$holder.event_id",
        "event_id": _id_of(records),
        "ts": _time_of(records),
    }
    posts = [{"when": {"thread_id": {"present": False}}}]
    settings = {"post_prefix": "post:", "comment_prefix": "comment:", "first_is_post": repeats_post}
    meaning = f"Each outermost dated record is a post, with its comments in {_named(replies)}."
    meaning += " The first of those is the post again." * repeats_post
    return meaning, {**settings, "fields": fields, "post": posts}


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


def _key_of_envelope(envelope: Object, per_file: bool) -> str | None:
    """Its id, or failing that its link or title. Titles may repeat, so a file of its own is better."""
    paths = list(flattened(envelope))
    for endings, subjects in _KEYS if per_file else (*_KEYS, _LABELS):
        if found := next((path for path in paths if names.identified_by(path, endings) in subjects), None):
            return found
    return None


def _named(lists: Iterable[str]) -> str:
    return " and ".join(map(repr, lists))
