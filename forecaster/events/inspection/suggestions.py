"""Other options, tried on the same records. Only those that read more are advised."""

import shlex
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from forecaster.common.errors import InputError
from forecaster.events.dates import DATE_ORDERS
from forecaster.events.inspection.nested_presets import presets_for
from forecaster.events.inspection.readings import Sample
from forecaster.events.sources import BUILT_IN
from forecaster.events.sources.guesses import SLACK, guess_fields, paths_in, tables_in

Change = dict[str, Any]  # to the command's options
_PRESET_TEXT = "preset_text"  # in a change, in place of a preset's file


def suggestions(
    given: Sample, sample_with: Callable[[Change], Sample], options: Change, sources: Sequence[str]
) -> Iterator[str]:
    """Paragraphs. Only the first line of each is prose."""
    if given.bad:
        yield f"{len(given.bad):,} records are unreadable. The first: {given.bad[0]}."
    elif (
        given.comments or given.orphans or given.audit.snapshots or given.readings
    ) and not given.audit.unread.lists():
        return
    elif given.score == 0:
        yield "No record is a post or a comment."
    best, most = _best_of(_changes(given, options["preset"], sources), sample_with, {}, given)
    if not most.is_read_in_full:
        # A preset that finds comments is the site's own, and is only extended. Failing that, any list may hold them.
        base, preset = (most, (options | best)["preset"]) if most.comments else (given, options["preset"])
        texts = presets_for(base.audit.unread.lists(), preset)
        best, most = _best_of(({_PRESET_TEXT: text} for text in texts), sample_with, best, most)
    if best:
        yield _advice(best, most)
    elif given.bad and not options["brokers"] and given.score > 0:
        yield "To go on without them, give --bad-rows skip."


def _best_of(
    changes: Iterable[Change], sample_with: Callable[[Change], Sample], best: Change, most: Sample
) -> tuple[Change, Sample]:
    """The change that reads most, with its reading, unless none beats `best`."""
    for change in changes:
        with suppress(InputError):
            tried = _try(change, sample_with)
            # Where there are lists of dated records, a suggestion must find comments.
            is_futile = not (tried.comments or tried.orphans) and (_PRESET_TEXT in change or tried.audit.unread.lists())
            if tried.score > max(most.score, 0) and not is_futile:
                best, most = change, tried
                if tried.is_read_in_full:
                    break
    return best, most


def _changes(given: Sample, preset: str | None, sources: Sequence[str]) -> Iterator[Change]:
    """The simplest first. `sources` are the names of the files or topics."""
    yield {"preset": None, "fields": None}
    yield from ({"preset": name, "fields": None} for name in BUILT_IN)
    if given.bad:
        yield from ({"date_order": order} for order in DATE_ORDERS)
        yield {"preset": preset, "follow_parents": True}
    records = [record.raw for record in given.records]
    paths = paths_in(records)
    columns = [path.partition("after.")[2] for path in paths if "after." in path]  # of a table that Debezium follows
    fields = guess_fields(columns or paths)
    if columns and len(sources) == 1:
        sources = tables_in(records)
    if preset and "thread_id" in fields:
        yield {"preset": preset, "fields": f"thread_id={fields['thread_id']}"}
    # A guessed id may prove to be shared by many events, and is then better left out.
    for some in (fields, {name: path for name, path in fields.items() if name != "event_id"}):
        mapped = {
            "preset": "debezium" if columns else None,
            "fields": _as_option(some),
            "follow_parents": "thread_id" not in some,
        }
        yield mapped
        yield from (mapped | {"posts": [name]} for name in sources if len(sources) > 1)
    if "thread_ts" in paths and "ts" in paths:
        yield {"preset": None, "fields": _as_option(SLACK)}


def _as_option(fields: dict[str, str]) -> str:
    return ",".join(f"{ours}={theirs}" for ours, theirs in fields.items() if ours != theirs)


def _try(change: Change, sample_with: Callable[[Change], Sample]) -> Sample:
    if _PRESET_TEXT not in change:
        return sample_with(change)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "site.toml")).write_text(change[_PRESET_TEXT], encoding="utf-8")
        return sample_with({"preset": str(path), "fields": None})


def _advice(change: Change, tried: Sample) -> str:
    counts = [f"posts {tried.posts:,}", f"comments {tried.comments:,}"]
    if tried.orphans:
        counts.append(f"comments with no post {tried.orphans:,}")
    if tried.bad:
        counts.append(f"unreadable {len(tried.bad):,}")
    result = ", ".join([*counts, *(f"{path!r} still unread" for path in tried.audit.unread.lists())])
    if _PRESET_TEXT in change:
        advice = (
            f"This preset reads more ({result}). Save it as site.toml, and give --preset site.toml and no --fields:"
        )
        return f"{advice}\n\n{change[_PRESET_TEXT]}"
    words = [
        f"--{name.replace('_', '-')}" + ("" if value is True else f" {shlex.quote(''.join(value))}")
        for name, value in change.items()
        if value
    ]
    return f"These options read more ({result}).\nTry: {' '.join(words) or 'no --preset and no --fields'}"
