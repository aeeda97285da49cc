"""Which lists of dated records hold what people wrote, and which a history, a log or the like."""

from collections.abc import Mapping

from forecaster.events.sources.values import follow
from forecaster.files.audit import field_names as names
from forecaster.files.audit.flat_records import flattened
from forecaster.files.audit.unread import UnreadList, unwrapped

_WRITINGS = (names.COMMENT | names.MESSAGE | names.TALK | {"post", "child", "children", "kid", "review"}) - {"event"}
_LOOKED_AT = 20  # items of a list


def beside_the_talk(lists: Mapping[str, UnreadList], has_comments: bool) -> list[str]:
    """The paths of those that show no sign of being comments, where others do or the reading `has_comments`."""
    talk = [path for path, one in lists.items() if _is_talk(path, one)]
    if not talk and not has_comments:
        return []
    return [path for path, one in lists.items() if path not in talk and not _holds_any(one, list(lists))]


def _is_talk(path: str, found: UnreadList) -> bool:
    """By its name, by the words in its records, or because those are like the record that holds them."""
    if any(word in _WRITINGS or word.removesuffix("s") in _WRITINGS for word in names.words_of(path)):
        return True
    fields = {field for item in found.items[:_LOOKED_AT] for field in flattened(unwrapped(item))}
    if any(names.names_body(field) or field == "title" for field in fields):
        return True
    return fields <= flattened(found.holder).keys() and len(fields) > len(found.holder) / 2


def _holds_any(found: UnreadList, paths: list[str]) -> bool:
    return any(type(follow(unwrapped(item), path)) is list for item in found.items for path in paths)
