"""All the fields of a sample's records, whatever they mean, and the sites whose records they look like."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

from forecaster.events.decoder import Decoder
from forecaster.events.sources.preset import READ, Preset
from forecaster.events.sources.values import bare_name, parse_value
from forecaster.files.audit.flat_records import as_object, flattened
from forecaster.files.audit.unread import Unread, UnreadList
from forecaster.files.inspection.readings import Read
from forecaster.files.inspection.tables.columns import Row, Table, tables_of

# Fields that give a site away. A preset can often read another site's records too, and then gets them wrong.
_MARKS = {
    "reddit": {"linkid", "subreddit", "selftext"},
    "hackernews": {"kids", "descendants", "by", "dead", "createdati", "objectid"},
    "bluesky": {"did", "cid", "indexedat"},
    "mastodon": {"visibility", "spoilertext", "reblog", "acct", "ancestors"},
    "discourse": {"postnumber", "poststream", "archetype"},
    "github": {"repo", "repository", "nodeid", "htmlurl", "issueurl", "authorassociation", "login"},
    "debezium": {"op", "tsms"},
}
_MOST_OBJECTS = 5000  # in which marks are looked for
_TABLE = parse_value("source.table|source.collection|payload.source.table|payload.source.collection|__table")


class Survey:
    def __init__(self, read: Read, schema_registry: str | None) -> None:
        # It needs no field and carries all, so a table of any columns is read whole.
        decoder = Decoder({name: {"value": ""} for name in READ}, carry=True, schema_registry=schema_registry)
        found = ((one.source, as_object(one.raw)) for one in read(decoder))
        self._records = [(source, record) for source, record in found if record]
        self.objects = [record for _, record in self._records]
        self.has_one_per_source = len(self._records) == len({source for source, _ in self._records})
        self.has_changes = any(_TABLE.get(record) for record in self.objects)  # Debezium's, to a database's tables

    @cached_property
    def tables(self) -> list[Table]:
        if self.has_changes:
            return tables_of((str(_TABLE.get(record)), _changed_row(record)) for record in self.objects)
        return tables_of((source, flattened(record)) for source, record in self._records)

    def sites(self) -> list[str]:
        """The names of their presets."""
        fields = set(map(bare_name, _field_names(self.objects)))
        return [site for site, marks in _MARKS.items() if not marks.isdisjoint(fields)]

    def lists(self) -> dict[str, UnreadList]:
        """All the lists of dated records."""
        unread = Unread(Preset())
        for record in self.objects:
            unread.look_at(record)
        return unread.lists()


def _changed_row(change: dict[str, Any]) -> Row:
    envelope = as_object(change.get("payload")) or change
    return flattened(envelope["after"]) if "after" in envelope else flattened(change)


def _field_names(records: Iterable[Any]) -> Iterator[str]:
    """At any depth, the outer ones first."""
    waiting = list(records)
    for place, record in enumerate(waiting):
        if place >= _MOST_OBJECTS:
            return
        for name, value in record.items():
            yield str(name)
            waiting += filter(None, map(as_object, value[:2] if type(value) is list else [value]))
