"""The fields of a post that are kept as text: its section, such as a subreddit, and its title and link."""

import logging
import math
import re
from collections.abc import Mapping
from functools import cache

import orjson

from forecaster.engine.batch import Batch
from forecaster.engine.settings import Settings
from forecaster.engine.tracked import Tracked
from forecaster.events.event import LINK, SNAPSHOT, TITLE, Event
from forecaster.events.features import feature_value
from forecaster.threads.thread import NO_NEWS, NOTHING, SAME_HISTORY

log = logging.getLogger(__name__)

MOST_SECTIONS = 200  # in a partition at one time; a section leaves when its last thread retires
LONGEST_NAME, LONGEST_TITLE = 100, 200  # characters
_LINK = re.compile(r"https?://[^\s/]\S{0,1000}", re.IGNORECASE)
_SECTION = "section:"  # and the field's name, so that none can be taken for a title or a link
_SINCE = "since:"  # and a label's name, for the time of the snapshot that gave it
_REMOVED = ""  # the title of a post that says `false`, as it no longer has one


def label(batch: Batch, thread: Tracked, settings: Settings, event: Event) -> int:
    """From a post or a snapshot. Says what has changed, as `Thread.add` does.

    For each label the latest snapshot wins. Where none has given it, the post does, in the version that came last.
    """
    before, fields = orjson.loads(thread.labels) if thread.labels else {}, event.other or {}
    given = _title_and_link(fields) if settings.titles and not thread.is_withheld else {}
    if settings.sections and (section := _text(fields.get(settings.sections))):
        fits = len(section) <= LONGEST_NAME and section.isprintable()
        if fits:
            given[_SECTION + settings.sections] = section
        if event.role != SNAPSHOT and (not before or section != before.get(_SECTION + settings.sections)):
            batch.unranked += not (fits and _has_room(batch, section))
    time = event.ts if event.role == SNAPSHOT else -math.inf
    given = {name: text for name, text in given.items() if time >= before.get(_SINCE + name, -math.inf)}
    after = before | given | {_SINCE + name: time for name in given if event.role == SNAPSHOT}
    after = {name: value for name, value in after.items() if value != _REMOVED}
    if after == before:
        return NOTHING
    thread.labels, new = orjson.dumps(after), [name for name in given if after.get(name) != before.get(name)]
    for name in new:
        if name.startswith(_SECTION) and name in before:
            batch.left.setdefault(before[name], []).append(event.thread_id)
    return SAME_HISTORY if new and thread.has_begun else NO_NEWS


def _title_and_link(fields: Mapping[str, object]) -> dict[str, str]:
    given, title, link = {}, " ".join(_text(fields.get(TITLE)).split()), _text(fields.get(LINK))
    if fields.get(TITLE) is False:
        given[TITLE] = _REMOVED
    elif title:
        given[TITLE] = title if len(title) <= LONGEST_TITLE else f"{title[: LONGEST_TITLE - 1]}…"
    if _LINK.fullmatch(link) and link.isprintable():
        given[LINK] = link
    elif link.startswith("/"):
        _warn_of_relative_links()
    return given


def erase(thread: Tracked) -> None:
    """Its title and link. Its section is still needed, to take it out of that ranking."""
    kept = {name: text for name, text in orjson.loads(thread.labels or b"{}").items() if name not in (TITLE, LINK)}
    thread.labels = orjson.dumps(kept) if kept else b""


def section_of(thread: Tracked, field: str) -> str | None:
    return orjson.loads(thread.labels).get(_SECTION + field) if thread.labels else None


def section_value(thread: Tracked, field: str | None) -> float:
    """As the value of a feature."""
    return feature_value(field, section_of(thread, field)) if field else math.nan


def shown(thread: Tracked, settings: Settings) -> dict[str, str]:
    """Its title, link and section. It may still hold a title from a time when titles were on."""
    section = settings.sections and section_of(thread, settings.sections)
    return (thread.shown() if settings.titles else {}) | ({"section": section} if section else {})


def group(batch: Batch, field: str) -> None:
    """Sort the threads that the batch has forecast or scored by section."""
    for thread_id in {**batch.changed, **batch.scores}:
        if (name := section_of(batch.threads[thread_id], field)) and _has_room(batch, name):
            batch.sections.setdefault(name, []).append(thread_id)
    for name, ids in batch.left.items():
        ids[:] = [thread_id for thread_id in ids if section_of(batch.threads[thread_id], field) != name]  # or are back
        if name in batch.partition.sections:
            batch.sections.setdefault(name, [])
    if batch.missing:  # their sections were lost with their states
        batch.sections = {name: [] for name in batch.partition.sections} | batch.sections


@cache  # so that it is said once
def _warn_of_relative_links() -> None:
    log.warning(
        "relative links are not kept; name the site where the raw records are read, as in "
        "--fields 'link=https://forum.example/t/{topic_id}'"
    )


def _has_room(batch: Batch, name: str) -> bool:
    known = batch.partition.sections
    if len(known) < MOST_SECTIONS:
        known.add(name)
    return name in known


def _text(value: object) -> str:
    if type(value) not in (str, int, float, bool):
        return ""
    return (str(value).lower() if type(value) is bool else str(value)).strip().encode(errors="replace").decode()
