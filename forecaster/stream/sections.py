"""Rankings within each value of one field of the posts, such as a subreddit."""

from collections.abc import Mapping

import orjson

from forecaster.stream.batch import Batch
from forecaster.stream.redis.state import Tracked

MOST_SECTIONS = 200  # in a partition at one time; a section leaves when its last thread retires
LONGEST_NAME = 100  # characters


def label(batch: Batch, thread: Tracked, field: str, fields: Mapping[str, object]) -> None:
    """Note a post's section in its thread."""
    value = fields.get(field)
    if type(value) not in (str, int, float, bool):
        return
    name = (str(value).lower() if type(value) is bool else str(value)).strip()
    if name and len(name) <= LONGEST_NAME and name.isprintable():
        thread.labels = orjson.dumps({field: name})
        if _has_room(batch, name):
            return
    batch.unranked += 1


def group(batch: Batch, field: str) -> None:
    """Sort the batch's changed threads by section."""
    for thread_id in batch.changed:
        labels = batch.threads[thread_id].labels
        if labels and (name := orjson.loads(labels).get(field)) and _has_room(batch, name):
            batch.sections.setdefault(name, []).append(thread_id)
    if batch.missing:  # their sections were lost with their states
        batch.sections = {name: [] for name in batch.partition.sections} | batch.sections


def _has_room(batch: Batch, name: str) -> bool:
    known = batch.partition.sections
    if len(known) < MOST_SECTIONS:
        known.add(name)
    return name in known
