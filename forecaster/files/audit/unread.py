"""Lists of dated records that a preset does not read, and that may well be comments.

In Parquet and in data frames, only the columns that are read are searched.
"""

import re
from array import array
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from forecaster.events.formats.json_records import DOCUMENT, parse_record
from forecaster.events.rejection import Rejected
from forecaster.events.sources.nesting import Object, branches, lifted, records_in
from forecaster.events.sources.preset import Preset
from forecaster.events.sources.values import bare_name
from forecaster.events.times import parse_time
from forecaster.files.audit import field_names as names
from forecaster.files.first_posts import SAME_MOMENT

WRAPPERS = ("node", "data", "comment", "post", "object")  # in which APIs put each item of a list
_MOST_LISTS, _MOST_ITEMS = 20, 1000  # that are remembered; the items are per list
_DEEPEST_TIME = 3  # objects within a record
_EARLIEST = 1e8  # in 1973; a smaller number is a duration or a position
_LIST_OF_OBJECTS = re.compile(rb"\[\s*\{")
_CONTAINERS = frozenset({dict, list})
_CREATION_TIME = re.compile(
    r"(comment|reply|answer|message|post)?(date)?"
    r"(ts|(creat(ed?|ion)|publish(ed)?|posted|sent|indexed)(at|on)?(date|time|ts|i)?|time(stamp)?(ms)?|date)(utc|gmt)?"
)
# On any site, these are dated and yet no comments.
_NO_COMMENTS = re.compile(
    r"(attachment|file|asset|media|image|embed|label|tag|reaction|like|vote|award(ing)?|badge|mention|user|member"
    r"|participant|assignee|edit|revision|version|history|commit|verification)s?"
)


@dataclass
class UnreadList:
    holder: Object  # the record in which the first item lies
    items: list[Object] = field(default_factory=list)  # the first ones
    times: set[float] = field(default_factory=set)  # of those
    records: int = 0
    older: int = 0  # than the records that hold them
    holders: int = 0
    simultaneous: int = 0  # holders that are as old as their first item, which is then the same post again

    @property
    def is_older(self) -> bool:
        """Then these are no replies. They are quoted, unless their holder is dated by the export."""
        return self.older > self.records / 2


class Unread:
    """Lists are known by the path that `each` would name.

    >>> unread = Unread(Preset())
    >>> unread.look_at({"id": 1, "page": {"answers": [{"created_at": 1700000000}]}, "tags": [{"name": "x"}]})
    >>> list(unread.lists())
    ['page.answers']
    """

    def __init__(self, preset: Preset) -> None:
        self._preset = preset
        self._found: dict[str, UnreadList] = {}
        self.times_read = array("d")  # of all events

    def look_at(self, raw: Any) -> None:
        """A record as its file gave it: JSON, or already parsed."""
        try:  # `suppress` would take a tenth of the time that a table's row needs
            if type(raw) is bytes:
                raw = parse_record(raw, DOCUMENT) if _LIST_OF_OBJECTS.search(raw) else None
            if type(raw) is dict and not _CONTAINERS.isdisjoint(map(type, raw.values())):
                self._search(raw)
        except Rejected:
            return

    def lists(self) -> dict[str, UnreadList]:
        """Without those that only repeat records that were read, as Slack's `replies` do, or are plainly quoted."""
        missing = {time for one in self._found.values() for time in one.times}
        if missing:
            missing.difference_update(self.times_read)
        unread = {path: one for path, one in self._found.items() if not missing.isdisjoint(one.times)}
        return {path: one for path, one in unread.items() if not (one.is_older and names.mentions(path, names.QUOTED))}

    def replies(self) -> dict[str, UnreadList]:
        """Those of the lists that may hold replies to the records around them."""
        return {path: one for path, one in self.lists().items() if not one.is_older}

    def warning(self) -> str | None:
        if not (lists := self.lists()):
            return None
        older = " (older than the records that hold them, and so no replies to those)"
        named = ", ".join(f"{one.records} in {path!r}{older * one.is_older}" for path, one in lists.items())
        return f"dated records are left unread: {named}. If they are comments, a preset must name their list in `each`"

    def _search(self, record: Object) -> None:
        records = [record]
        visited: set[int] = set()  # a lifted object's fields can be reached twice
        while records:
            view, _ = lifted(records.pop(), self._preset)
            records += self._records_within(view, visited)

    def _records_within(self, view: Object, visited: set[int]) -> Iterator[Object]:
        """The items of its lists, read or not. The lists that are not read are noted on the way."""
        read = {id(branch) for branch in branches(view, self._preset)}
        objects = [("", view)]
        while objects:
            prefix, fields = objects.pop()
            for name, value in fields.items():
                if type(value) not in _CONTAINERS or not value or id(value) in visited:
                    continue
                if not prefix and type(value) is dict and name in self._preset.inside:  # its fields are in the view
                    continue
                visited.add(id(value))
                if id(value) in read:
                    yield from records_in(value)
                elif self._is_ignored(prefix, name):
                    continue
                elif type(value) is dict:
                    objects.append((f"{prefix}{name}.", value))
                else:
                    yield from self._note(f"{prefix}{name}", records_in(value), view)

    def _is_ignored(self, prefix: str, name: str) -> bool:
        ignored = self._preset.ignore
        return name in ignored or f"{prefix}{name}" in ignored or _is_named(_NO_COMMENTS, name)

    def _note(self, path: str, items: list[Object], holder: Object) -> list[Object]:
        """Gives the items back, without their wrappers, as they may hold lists in turn."""
        dated = [(item, time[1]) for item in items if (time := creation_time(unwrapped(item)))]
        if dated and (path in self._found or len(self._found) < _MOST_LISTS):
            found = self._found.setdefault(path, UnreadList(holder))
            found.records += len(dated)
            found.holders += 1
            for item, time_of_item in dated[: _MOST_ITEMS - len(found.items)]:
                found.items.append(item)
                found.times.add(time_of_item)
            if own := creation_time(holder):
                ages = [time_of_item - own[1] for _, time_of_item in dated]
                if names.mentions(path, names.COMMENT):
                    # These may seem older where the zones differ, and a bot's may follow within seconds.
                    found.simultaneous += min(ages) == 0 and ages.count(0) == 1 and own[1] % 60 > 0
                else:
                    found.older += sum(age < -SAME_MOMENT for age in ages)
                    found.simultaneous += abs(min(ages)) <= SAME_MOMENT
        return list(map(unwrapped, items))


def unwrapped(item: Object) -> Object:
    inner = next((item[name] for name in WRAPPERS if type(item.get(name)) is dict), None)
    return item if inner is None or creation_time(item, 0) else inner


def creation_time(record: Object, depth: int = _DEEPEST_TIME) -> tuple[str, float] | None:
    """The path and value of the first field that says when a record was made. It may lie in an object within it.

    >>> creation_time({"user": {"created_at": 1500000000}, "meta": {"sent": 1700000000}})
    ('meta.sent', 1700000000.0)
    """
    for name, value in record.items():
        if _is_named(_CREATION_TIME, name):
            with suppress(Rejected):
                if (time := parse_time(value, name) or 0) > _EARLIEST:
                    return name, time
    for name, value in record.items() if depth else ():
        is_own = type(value) is dict and not _is_named(_NO_COMMENTS, name) and not _is_of_another(str(name))
        if is_own and (found := creation_time(value, depth - 1)):
            return f"{name}.{found[0]}", found[1]
    return None


def _is_of_another(name: str) -> bool:
    return names.is_about_another(name) or names.mentions(name, names.GROUP | names.ROOM | names.CHANGED)


@lru_cache(4096)
def _is_named(pattern: re.Pattern[str], name: object) -> bool:
    return bool(pattern.fullmatch(bare_name(str(name))))
