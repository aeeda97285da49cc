"""A table of posts beside the table of their comments."""

from collections.abc import Iterator
from dataclasses import replace

from forecaster.files.audit import field_names as names
from forecaster.files.inspection.guess import Guess, either
from forecaster.files.inspection.tables import id_columns, time_columns
from forecaster.files.inspection.tables.columns import Column, Table
from forecaster.files.inspection.tables.openings import Openings
from forecaster.files.inspection.tables.posts import Threaded

MANY_ROWS = 200  # a table with fewer is taken to have been read whole


def with_table_of_posts(comments: Threaded, posts: Table, sources: tuple[str, ...]) -> Iterator[Guess]:
    """The likeliest first, if that table has a row for most of the threads. `sources` name it."""
    if not (time := time_columns.own_time(posts)):
        return
    own = posts.find([comments.thread.path]) or id_columns.own_id(posts, time)
    if not own or len(own.distinct) < own.filled / 2 or not _holds_threads(posts, own, comments):
        return
    are_comments = id_columns.are_comments(comments.table, comments.own)
    if (
        time_columns.is_days(time)
        and not time_columns.is_days(comments.time)
        and comments.is_talk()
        and not are_comments
    ):
        return  # a day cannot show whether a topic's first row is its post, so the rows are better read alone
    fields = comments.fields()
    fields["ts"] = either(fields["ts"], time.spec)
    if own.path != comments.thread.path:
        fields["event_id"] = either(fields.get("event_id"), own.spec)
    apart = Guess(f"The posts are in {', '.join(sources)}.{comments.remark}", fields, posts=sources)
    repeated = replace(apart, meaning=f"{apart.meaning} Each is also its thread's first row.", first_is_post=True)

    posted = dict(zip(own.texts, time.times, strict=True))
    openings = Openings(comments.table, comments.rows, comments.time, posted)
    if openings.are_seen:
        yield from (repeated if is_post else apart for is_post in openings.are_posts(are_comments))
    else:  # --first-is-post does no harm where the first rows prove to be later
        unseen = " Their first records are of other threads than the first comments, so raise --records to be sure."
        yield replace(apart, meaning=apart.meaning + unseen, first_is_post=not are_comments)


def _holds_threads(posts: Table, own: Column, comments: Threaded) -> bool:
    """Both samples may be cut short. They then overlap in part or not at all, and only names can tell."""
    thread = comments.thread
    if len(own.distinct & thread.distinct) >= min(len(own.distinct), len(thread.distinct)) / 2:
        return True
    subject = names.identified_by(thread.path)
    if not subject or len(comments.table) < MANY_ROWS or own.is_numeric != thread.is_numeric:
        return False
    is_named = posts.is_named(frozenset({subject, f"{subject}s", f"{subject[:-1]}ies"}))
    return is_named or (len(posts) >= MANY_ROWS and id_columns.has_a_title_each(posts))
