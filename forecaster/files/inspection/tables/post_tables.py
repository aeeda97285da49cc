"""A table of posts beside the table of their comments."""

from collections.abc import Iterator
from dataclasses import replace

from forecaster.files.audit import field_names as names
from forecaster.files.first_posts import SAME_MOMENT
from forecaster.files.inspection.guess import Guess, either
from forecaster.files.inspection.tables import id_columns, time_columns
from forecaster.files.inspection.tables.columns import Column, Table, share
from forecaster.files.inspection.tables.posts import Threaded

MANY_ROWS = 200  # a table with fewer is taken to have been read whole
_MOST = 0.8


def with_table_of_posts(comments: Threaded, posts: Table, sources: tuple[str, ...]) -> Iterator[Guess]:
    """The likeliest first, if that table has a row for most of the threads. `sources` name it."""
    if not (time := time_columns.own_time(posts)):
        return
    own = posts.find([comments.thread.path]) or id_columns.own_id(posts, time)
    if not own or len(own.distinct) < own.filled / 2 or not _holds_threads(posts, own, comments):
        return
    fields = comments.fields()
    fields["ts"] = either(fields["ts"], time.spec)
    if own.path != comments.thread.path:
        fields["event_id"] = either(fields.get("event_id"), own.spec)
    apart = Guess(f"The posts are in {', '.join(sources)}.{comments.remark}", fields, posts=sources)
    repeated = replace(apart, meaning=f"{apart.meaning} Each is also its thread's first row.", first_is_post=True)

    posted = dict(zip(own.texts, time.times, strict=True))
    delays, later_delays = _delays(comments, posted, 0), _delays(comments, posted, -1)
    are_comments = id_columns.are_comments(comments.table, comments.own)
    if not delays:  # --first-is-post does no harm where the first rows prove to be later
        unseen = " Their first records are of other threads than the first comments, so raise --records to be sure."
        yield replace(apart, meaning=apart.meaning + unseen, first_is_post=not are_comments)
    elif len(delays) >= id_columns.MANY_MATCHES and share(map(time_columns.is_zone_offset, delays)) > _MOST:
        # Unless all times are rounded, these are the first rows again in another zone, and are better left out.
        if share(map(time_columns.is_zone_offset, later_delays)) > _MOST:
            yield apart
    elif share(abs(delay) <= SAME_MOMENT for delay in delays) <= _MOST:
        yield apart
    elif not are_comments:  # a forum's table of topics only describes the first of each topic's rows
        yield repeated
    else:  # a tracker stores a ticket's text as its first comment, but a bot answers at once too
        is_rounded = share(delay == 0 for delay in later_delays) > 0.3
        is_text = share(delay == 0 for delay in delays) > _MOST and not is_rounded and not _has_greeter(comments)
        yield from [repeated, apart] if is_text else [apart, repeated]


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


def _delays(comments: Threaded, posted: dict[str | None, float | None], place: int) -> list[float]:
    """From each post to its thread's first row, or to its last where it has several."""
    threads = ((thread, rows) for thread, rows in comments.rows.items() if place == 0 or len(rows) > 1)
    pairs = ((comments.time.times[rows[place]], posted.get(thread)) for thread, rows in threads)
    return [time - post for time, post in pairs if time and post]


def _has_greeter(comments: Threaded) -> bool:
    """Whether one account wrote the first row of nearly every thread."""
    authors = (one for one in comments.table.columns if names.mentions(one.path, names.PERSON) and one.is_full)
    firsts = [rows[0] for rows in comments.rows.values()]
    openers = ({one.texts[row] for row in firsts} for one in authors if len(one.distinct) > id_columns.MANY_MATCHES)
    return any(len(some) <= 1 + len(firsts) // 10 for some in openers)
