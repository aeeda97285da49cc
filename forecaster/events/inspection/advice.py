"""The outcome of a search for better options, in words."""

import os
from collections.abc import Iterator

from forecaster.common.utc import utc_text
from forecaster.events.inspection.guess import as_toml
from forecaster.events.inspection.readings import Sample
from forecaster.events.inspection.suggestions import Search, Tried

NAMED_SOURCES = 6


def advice(given: Tried, search: Search, are_files: bool, encoding: str | None) -> Iterator[str]:
    """Paragraphs, of which only the first line is prose. What to try comes last."""
    bad = given.sample.bad
    if bad:
        yield f"{len(bad):,} records are unreadable. The first: {bad[0]}."
    elif not given.sample.events and not given.sample.orphans:
        yield "No record is a post or a comment."
    if not (choice := search.choose()):
        if not given.sample.events or len(bad) > len(given.sample.records) / 2:
            yield f"No reading of these records makes sense. {search.why_none()}"
            return
        best, other = given, None
    else:
        best, other = choice
    if best.sample.bad and are_files:
        yield f"To go on without the {len(best.sample.bad):,} that no option can read, give --bad-rows skip."
    if best is given:
        return
    known = set(given.sample.audit.clocks.warnings())
    yield from (f"With the options below, {text}." for text in best.sample.audit.clocks.warnings() if text not in known)
    if other:
        yield f"Two readings make sense, so check which is yours. They differ in {_difference(best, other)}."
        yield _offer(other, "The less likely", "Or", "other.toml", encoding)
    yield _offer(best, "The likelier" if other else "This reading makes sense", "Try", "site.toml", encoding)


def _offer(tried: Tried, opening: str, label: str, file: str, encoding: str | None) -> str:
    guess, sample = tried
    prose = " ".join(filter(None, [guess.meaning, _sources(tried), f"{opening} ({_counts(sample)})."]))
    options = guess.options(encoding, file)
    if isinstance(guess.preset, dict):
        return f"{prose}\nSave it as {file}, and give only {options}:\n\n{as_toml(guess.preset)}"
    return f"{prose}\n{label}: {options or 'no --preset and no --fields'}"


def _counts(sample: Sample) -> str:
    if sample.readings and not sample.times:
        counts = {"threads": sample.threads, "snapshots": sample.audit.snapshots}
    else:
        counts = {"posts": sample.posts, "comments": sample.comments}
    extra = {
        "threads with no post": sample.threads - sample.posts if sample.times else 0,
        "repeats": sample.repeats,
        "comments with no post": sample.orphans,
        "unreadable": len(sample.bad),
    }
    counts |= {name: count for name, count in extra.items() if count}
    unread = (f"{path!r} still unread" for path in sample.audit.unread.lists())
    return ", ".join([*(f"{name} {count:,}" for name, count in counts.items()), *unread])


def _sources(tried: Tried) -> str:
    """A table of votes beside one of comments has the same fields, and no option leaves it out."""
    found = (record.source for record, event in tried.sample.events if event.event_id != event.thread_id)
    sources = list(dict.fromkeys(map(os.path.basename, found)))
    if not 1 < len(sources) <= NAMED_SOURCES or "$file" in tried.guess.fields.values():
        return ""
    return f"It takes comments from {', '.join(sources)}; leave out any of those that holds something else."


def _difference(best: Tried, other: Tried) -> str:
    if best.guess.date_order != other.guess.date_order:
        first, second = (utc_text(max(event.ts for _, event in one.sample.events)) for one in (best, other))
        return f"the order of day and month: the records end at {first}, or else at {second}"
    if best.sample.threads != other.sample.threads:
        return f"what a thread is: there are {best.sample.threads:,}, or else {other.sample.threads:,}"
    return f"which rows are posts: there are {best.sample.comments:,} comments, or else {other.sample.comments:,}"
