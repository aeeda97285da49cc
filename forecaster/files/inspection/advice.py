"""The outcome of a search for better options, in words."""

from collections.abc import Iterator

from forecaster.common.utc import utc_text
from forecaster.files.inspection.guess import as_toml
from forecaster.files.inspection.readings import Sample
from forecaster.files.inspection.suggestions import Search, Tried


def advice(given: Tried, search: Search, are_files: bool, encoding: str | None) -> Iterator[str]:
    """Paragraphs, of which only the first line is prose. What to try comes last."""
    bad = given.sample.bad
    if bad:
        yield f"{len(bad):,} of the records cannot be read. The first: {bad[0]}."
    elif not given.sample.events and not given.sample.orphans:
        yield "No record is a post or a comment."
    choice = search.choose()
    if not choice and (not given.sample.events or len(bad) > len(given.sample.records) / 2):
        yield f"No reading of these records makes sense. {search.why_none()}"
        return
    best, other = choice or (given, None)
    if best.sample.bad and are_files:
        yield f"To go on without the {len(best.sample.bad):,} that no option can read, give --bad-rows skip."
    yield from search.unshown_rows(best)
    if strays := best.strays:
        yield (
            f"The rows of {', '.join(strays)} would be counted as comments, but by their name or their fields they are "
            "none. Inspect the other files without them."
        )
    elif isinstance(best.guess.preset, dict) or best.guess.options() != given.guess.options():
        yield from _offers(best, other, set(given.sample.audit.clocks.warnings()), encoding)


def _offers(best: Tried, other: Tried | None, said: set[str], encoding: str | None) -> Iterator[str]:
    yield from (f"With the options below, {text}." for text in best.sample.audit.clocks.warnings() if text not in said)
    if other:
        yield f"Two readings make sense, so check which is yours. They differ in {_difference(best, other)}."
        yield _offer(other, "The less likely", "Or", "other.toml", encoding)
    yield _offer(best, "The likelier" if other else "This reading makes sense", "Try", "site.toml", encoding)


def _offer(tried: Tried, opening: str, label: str, file: str, encoding: str | None) -> str:
    guess, sample = tried
    prose = f"{guess.meaning} {opening} ({_counts(sample)}).".lstrip()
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


def _difference(best: Tried, other: Tried) -> str:
    if best.guess.date_order != other.guess.date_order:
        first, second = (utc_text(max(event.ts for _, event in one.sample.events)) for one in (best, other))
        return f"the order of day and month: the records end at {first}, or else at {second}"
    if best.sample.threads != other.sample.threads:
        return f"what a thread is: there are {best.sample.threads:,}, or else {other.sample.threads:,}"
    return f"which rows are posts: there are {best.sample.comments:,} comments, or else {other.sample.comments:,}"
