"""What a sample's records were read as, in words."""

from collections import Counter
from collections.abc import Iterator, Sequence

from forecaster.common.utc import utc_text
from forecaster.events.event import CLOSES, CONNECTS, COUNTS, DELETES, LINK, SNAPSHOT, VOTE, Event
from forecaster.events.rejection import Rejected, shorten
from forecaster.files.inspection.readings import Inspected, Sample

SHOWN_RECORDS, SHOWN_CHARACTERS, SHOWN_EVENTS = 6, 200, 3  # the last two are of each record
SHOWN_FIELDS = 40


def examples(records: Sequence[Inspected]) -> list[str]:
    """The first of each kind, and then the first of all."""
    first_of_kind: dict[str, int] = {}
    for index, record in enumerate(records):
        first_of_kind.setdefault(_kind(record), index)
    by_preference = list(dict.fromkeys([*first_of_kind.values(), *range(len(records))]))
    return [line for index in sorted(by_preference[:SHOWN_RECORDS]) for line in _example(records[index])]


def _example(record: Inspected) -> Iterator[str]:
    if isinstance(record.raw, bytes):
        start = record.raw[: 4 * SHOWN_CHARACTERS].decode(errors="backslashreplace")
        text = repr(start)[1:-1]  # escaped, without the quotes
    else:
        text = repr(record.raw)
    yield f"{record.where}: {text if len(text) <= SHOWN_CHARACTERS else text[:SHOWN_CHARACTERS] + '...'}"
    if isinstance(record.outcome, Rejected):
        yield f"  is unreadable ({record.outcome.reason}): {record.outcome}"
        return
    events = [event for event in record.outcome if event.role != CONNECTS]
    yield from (f"  is {_meaning(event)}" for event in events[:SHOWN_EVENTS])
    if not events:
        yield "  is skipped, as no new post or comment"
    elif len(events) > SHOWN_EVENTS:
        yield f"  and holds {len(events) - SHOWN_EVENTS:,} more events"


def totals(sample: Sample) -> list[str]:
    events = [event for _, event in sample.events if event.role != DELETES]
    kinds = ", ".join(f"{kind} {count:,}" for kind, count in Counter(map(_kind, sample.records)).most_common())
    lines = [f"Of {len(sample.records):,} records: {kinds}."]
    if events:
        times, threads = [event.ts for event in events], len({event.thread_id for event in events})
        comments = sample.comments  # each once, as a forecast counts them
        lines.append(
            f"Threads: {threads:,}, with {comments:,} comments, from {utc_text(min(times))} to {utc_text(max(times))}."
        )
    if names := Counter(name for event in events for name in event.other or ()):
        shown = (name if name.isprintable() else repr(name) for name, _ in names.most_common(SHOWN_FIELDS))
        lines.append(f"The posts also have: {', '.join(shown)}.")
    return lines


def relative_links(sample: Sample) -> list[str]:
    """How to make them whole."""
    links = (str((event.other or {}).get(LINK, "")) for _, event in sample.events)
    if not any(link.startswith("/") for link in links):
        return []
    path = next(iter(sample.decoder.paths(LINK)), LINK)
    return [f"Links are relative. To keep them, name the site: --fields 'link=https://forum.example{{{path}}}'"]


def _kind(record: Inspected) -> str:
    if isinstance(record.outcome, Rejected):
        return "unreadable"
    event = next((event for event in record.outcome if event.role != CONNECTS), None)
    if event is None:
        return "skipped"
    if event.role != COUNTS:
        return {CLOSES: "closings", DELETES: "deletions", SNAPSHOT: "snapshots", VOTE: "votes"}[event.role]
    return "posts" if event.event_id == event.thread_id else "comments"


def _meaning(event: Event) -> str:
    thread, when = f"thread {shorten(event.thread_id)}", utc_text(event.ts)
    if event.role == DELETES:
        return f"the deletion of {thread}"
    if event.role == CLOSES:
        return f"the closing of {thread} at {when}"
    if event.role == VOTE:
        return f"a vote in {thread} at {when}"
    if event.role == SNAPSHOT:
        count = "" if event.thread_count is None else f", with {event.thread_count:,} comments"
        return f"a snapshot of {thread} at {when}{count}"
    if event.event_id == event.thread_id:
        return f"the post of {thread} at {when}"
    parent = "the post" if event.parent_id == event.thread_id else shorten(event.parent_id)
    reply = f", in reply to {parent}" if event.parent_id else ""
    where = f" in {thread}" if event.thread_id else ""
    return f"comment {shorten(event.event_id)}{where} at {when}{reply}"
