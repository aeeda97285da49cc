"""The ways in which tables of records might hold threads, the likeliest first."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from forecaster.files.audit import field_names as names
from forecaster.files.inspection.guess import Guess
from forecaster.files.inspection.tables import id_columns, time_columns
from forecaster.files.inspection.tables.columns import Column, Table, share
from forecaster.files.inspection.tables.polls import as_snapshots
from forecaster.files.inspection.tables.post_tables import with_table_of_posts
from forecaster.files.inspection.tables.posts import Threaded

# A message's time is its id, and one without replies names no thread.
SLACK = {"thread_id": "thread_ts|ts", "event_id": "ts", "stated_total": "reply_count"}
_MOST_TABLES = 12
_OTHER_DATA = {
    *("users", "members", "accounts", "people", "forums", "boards", "categories", "tags", "votes", "likes", "views"),
    *("reactions", "badges", "flags", "history", "revisions", "edits", "links", "attachments", "meta", "commentmeta"),
}


def guesses_for(tables: Sequence[Table], are_files: bool) -> Iterator[Guess]:
    """A table of posts with one of comments beats either alone."""
    tables = sorted(tables[:_MOST_TABLES], key=lambda table: not table.is_named(names.COMMENT | names.MESSAGE))
    for table in tables:
        others = [other for other in tables if other is not table]
        for threaded in _threaded(table) if others else ():
            for other in _posts_first(others):
                yield from _beside(table, with_table_of_posts(threaded, other, _names_of(other, table)), tables)
    for table in tables:
        yield from _beside(table, guesses_for_one(table, are_files), tables)


def guesses_for_one(table: Table, are_files: bool = False) -> Iterator[Guess]:
    if snapshots := as_snapshots(table):
        yield snapshots
        return
    if table.find(["thread_ts"]) and table.find(["ts"]) and not table.find(["thread_id"]):
        yield Guess("The messages are Slack's, in which a time is also an id.", SLACK)
    if not (time := time_columns.own_time(table)):
        return
    own = id_columns.own_id(table, time)
    if threads := id_columns.named_threads(table, time, own):
        for thread in threads[:2]:
            yield from Threaded(table, thread, time).guesses()
        return

    parent = own and id_columns.parent_id(table, time, own)
    by_parents = [_by_parents(time, own, parent)] if own and parent else []
    if not parent and id_columns.has_a_title_each(table):
        return
    file = id_columns.file_as_thread(table, own, time) if are_files else None
    by_file = list(Threaded(table, file, time).guesses()) if file else []
    others = (one for one in id_columns.unnamed_threads(table, time, own) if one is not parent)
    by_others = [guess for thread in others for guess in Threaded(table, thread, time).guesses()]
    # A comment with no parent is no post, and nor is a message in a chat, where few name one.
    if (parent and is_chat(parent)) or id_columns.are_comments(table, own):
        yield from [*by_file, *by_others, *by_parents]
    else:
        yield from [*by_parents, *by_file, *by_others]


def is_chat(parent: Column) -> bool:
    """Whether so few rows name a parent that the others cannot all be posts."""
    return share(text in id_columns.NO_PARENT for text in parent.texts) > 0.6


def why_none(tables: Sequence[Table]) -> str:
    """What the records lack, for when nothing is guessed."""
    dated = ((table, time) for table in tables if (time := time_columns.own_time(table)))
    if not (found := next(dated, None)):
        return "No field says when a record was written. If one does, name it with --fields ts=NAME,thread_id=NAME."
    table, time = found
    own = id_columns.own_id(table, time)
    whole = Guess(fields={"thread_id": "$file", "ts": time.spec, **({"event_id": own.spec} if own else {})})
    return (
        "No field groups the records into threads, or names a parent among them. They may be posts without their "
        f"comments. If each file is one thread, give {whole.options()}, with --first-is-post if it holds the post."
    )


def is_named_as_other_data(source: str) -> bool:
    """Than posts or comments, as a database's tables of users and of votes are."""
    words = names.words_of(os.path.basename(source).partition(".")[0])
    return bool(words) and words[-1] in _OTHER_DATA


def _beside(table: Table, guesses: Iterable[Guess], tables: Sequence[Table]) -> Iterator[Guess]:
    """Guesses that take their comments from this table, each with the files that must then give none."""
    stems = set(map(_stem, table.sources))
    files = {one.sources[0] for one in tables if len(set(one.sources)) == 1 and not _may_be_comments(one)}
    unrelated = frozenset(file for file in files if _stem(file) not in stems)
    return (replace(guess, unrelated=unrelated) for guess in guesses)


def _may_be_comments(table: Table) -> bool:
    """A site may keep its answers in one table, and the comments on them in another."""
    has_words = any(names.names_body(column.path) for column in table.columns)
    return table.is_named(names.COMMENT | names.MESSAGE) or (has_words and not id_columns.has_a_title_each(table))


def _stem(source: str) -> str:
    """What the pieces of one export have in common."""
    return re.sub("[0-9]", "", os.path.basename(source).partition(".")[0])


def _threaded(table: Table) -> Iterator[Threaded]:
    """Beside a table of posts, any column of ids may name them."""
    if time := time_columns.own_time(table):
        own = id_columns.own_id(table, time)
        columns = [one for one in table.columns if one is not own and one.could_be_ids]
        named = [one for one in columns if names.names_thread(one.path)]
        by_parent = [one for one in columns if names.names_parent(one.path) and one.is_full]
        if not named and own and id_columns.parent_id(table, time, own):
            return  # the parents are comments as well as posts
        for thread in named or by_parent or id_columns.unnamed_threads(table, time, own, has_posts=True):
            yield Threaded(table, thread, time)


def _posts_first(tables: Sequence[Table]) -> list[Table]:
    """Those with titles or links. A list of users has ids and dates too, which may match the threads' by chance."""
    kept = (table for table in tables if not all(map(is_named_as_other_data, table.sources)))
    return sorted(kept, key=lambda table: not any(names.mentions(one.path, names.LABEL) for one in table.columns))


def _names_of(posts: Table, comments: Table) -> tuple[str, ...]:
    """As --posts takes them: by their folder, if it holds no comments."""
    sources = list(dict.fromkeys(posts.sources))
    folders = {os.path.dirname(source) for source in sources}
    if len(sources) > 1 and folders.isdisjoint(map(os.path.dirname, comments.sources)):
        sources = sorted(folders)
    return tuple(dict.fromkeys(map(os.path.basename, sources)))


def _by_parents(time: Column, own: Column, parent: Column) -> Guess:
    spec = parent.spec
    if not parent.distinct.isdisjoint(id_columns.NO_PARENT):
        spec = {"from": parent.path, "pattern": "^[^-0].*", "as": "{0}"}
    fields = {"ts": time.spec, "event_id": own.spec, "parent_id": spec}
    return Guess(f"A row with no {parent.path!r} is a post, and the others lead to one.", fields, follow_parents=True)
