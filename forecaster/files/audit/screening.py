"""From the rows of files or frames to events, with an account of every row that gives none."""

import logging
import time
from collections import Counter
from collections.abc import Iterable, Iterator

from forecaster.common.errors import InputError
from forecaster.events.decoder import Decoder
from forecaster.events.event import CLOSES, CONNECTS, DELETES, FIELDS, NO_TIME, THREAD_COUNT, Event
from forecaster.events.parents import with_threads
from forecaster.events.rejection import Rejected
from forecaster.files.audit.auditor import Audit
from forecaster.files.audit.outliers import NO_DATES, Placed, Trusted, without_outliers
from forecaster.files.first_posts import with_first_as_post
from forecaster.files.formats.rows import HINT, Row

log = logging.getLogger(__name__)

MOST_BAD_IN_A_ROW = 50_000  # after which the input is of the wrong kind, and may be endless


def screened(
    inputs: Iterable[tuple[str, Iterable[Row]]], decoder: Decoder, skip_bad_rows: bool, trusted: Trusted = NO_DATES
) -> Iterator[Event]:
    """`inputs` are names, each with its rows."""
    orphans: list[Placed] = []
    audit = Audit(decoder)
    rows = _events(inputs, decoder, skip_bad_rows, audit)
    events = _dated(with_threads(rows, orphans) if decoder.preset.follow_parents else rows, trusted)
    for event in with_first_as_post(events) if decoder.preset.first_is_post else events:
        audit.event(event)
        yield event
    audit.signal_texts.refuse_if_ambiguous()
    for warning in audit.warnings():
        log.warning("warning: %s", warning)
    if orphans:
        (name, line), event = min(orphans, key=lambda entry: entry[0])
        log.warning(
            "warning: %d comments are left out, as their parents lead to no post; "
            "the first is in %s, line %d, with parent %r",
            *(len(orphans), name, line, event.parent_id),
        )


def _with_hint(rejection: Rejected, audit: Audit) -> str:
    if rejection.reason != "missing_field":
        return str(rejection)
    unmatched = audit.unmatched_posts()  # a post that is taken for a comment lacks its thread
    return f"{rejection}. {HINT}. So far, {unmatched}" if unmatched else f"{rejection}. {HINT}"


def _dated(rows: Iterable[Placed], trusted: Trusted) -> Iterator[Event]:
    """Without outlying dates. A deletion or closing with no time is put at the end, by when it had surely happened."""
    undated: list[Event] = []

    def with_times() -> Iterator[Placed]:
        for place, event in rows:
            if event.role in (DELETES, CLOSES) and event.ts == NO_TIME:
                undated.append(event)
            else:
                yield place, event

    end = NO_TIME
    for event in without_outliers(with_times(), time.time(), trusted):
        end = max(end, event.ts)
        yield event
    yield from (event._replace(ts=end) for event in undated)


def _events(
    inputs: Iterable[tuple[str, Iterable[Row]]], decoder: Decoder, skip_bad_rows: bool, audit: Audit
) -> Iterator[Placed]:
    unseen = decoder.fields.keys() & {*FIELDS, THREAD_COUNT}  # named in --fields, and with no value so far
    bad: Counter[str] = Counter()
    examples: dict[str, str] = {}
    used = skipped = bad_in_a_row = 0
    for name, rows in inputs:
        try:
            for line, raw, events in rows:
                if isinstance(events, Rejected):
                    cause = f"line {line}: {_with_hint(events, audit)}"
                    if not skip_bad_rows:
                        raise InputError(cause)
                    bad_in_a_row += 1
                    if bad_in_a_row > MOST_BAD_IN_A_ROW:
                        raise InputError(f"{MOST_BAD_IN_A_ROW} rows in a row are unreadable, up to {cause}")
                    bad[events.reason] += 1
                    examples.setdefault(events.reason, f"{name}: {cause}")
                    continue
                audit.record(raw)
                bad_in_a_row, is_used = 0, False
                for event in events:
                    is_used |= event.role != CONNECTS
                    if unseen:
                        unseen = {field for field in unseen if getattr(event, field) is None}
                    yield (name, line), event
                used += is_used
                skipped += not is_used
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    total = used + skipped + bad.total()
    if not total:
        raise InputError("the input holds no events")
    if not used:
        cause = f"the first bad one is {next(iter(examples.values()))}" if bad else "see `forecaster inspect`"
        raise InputError(f"none of the {total} rows is a post or a comment; {cause}")
    # A misspelt name for an optional field would otherwise pass as a field left out.
    if unseen:
        field = min(unseen)
        raise InputError(f"no event has a value for {field}={decoder.fields[field]}; correct or drop it in --fields")
    if skipped:
        log.warning("%d of %d records are skipped as no new post or comment", skipped, total)
    for reason, count in bad.most_common():
        log.warning("warning: %d bad rows are skipped as %s; the first is %s", count, reason, examples[reason])
