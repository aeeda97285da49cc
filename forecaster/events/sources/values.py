"""How a preset picks a value out of a record, and how it tests one."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from forecaster.common.errors import InputError
from forecaster.events.ids import parse_id
from forecaster.events.rejection import Rejected, shorten
from forecaster.events.sources.conversions import CONVERSIONS

Record = Mapping[str, Any]
Test = Callable[[object], bool]
_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
# As databases and spreadsheets write booleans.
_BOOLEANS = {True: {"true", "t", "yes", "y", "1", "1.0"}, False: {"false", "f", "no", "n", "0", "0.0"}}


class Value(NamedTuple):
    get: Callable[[Record], object]
    paths: tuple[str, ...]
    text: str  # for messages


NOTHING = Value(lambda _: None, (), "nothing")


def follow(record: Any, path: str, absent: object = None) -> object:
    """The value at a dotted path. A flattened record has the whole path as one key.

    >>> follow({"a": [{"b": 1}]}, "a.0.b"), follow({"a.b": 2}, "a.b"), follow({"a": 3}, "a.b")
    (1, 2, None)
    """
    while type(record) is not dict or path not in record:
        first, dotted, path = path.partition(".")
        if type(record) is list and first.isdecimal() and int(first) < len(record):
            record = record[int(first)]
            if not dotted:
                return record
        elif dotted and type(record) is dict and first in record:
            record = record[first]
        else:
            return absent
    return record[path]


def is_empty(value: object) -> bool:
    return value is None or (type(value) is str and not value.strip())


def optional(view: Record, value: Value) -> object:
    """A malformed feature never loses its event."""
    try:
        return value.get(view)
    except Rejected:
        return None


def missing(value: Value) -> Rejected:
    return Rejected("missing_field", f"{value.text} is missing or empty")


def bare_name(name: str) -> str:
    """One spelling for Thread ID, threadId and thread_id."""
    return re.sub(r"[\W_]", "", name.casefold())


def at_path(path: str) -> Value:
    first = path.partition(".")[0]

    def nested(record: Record) -> object:
        return follow(record, path) if first in record else record.get(path)  # most paths are of some other shape

    return Value(nested if "." in path else lambda record: record.get(path), (path,), path)


def parse_value(spec: object) -> Value:
    """A path, paths to try in turn, a template of those, a table that cuts, converts or states one, or a list of those.

    >>> record = {"repo": "a/b", "number": 7, "url": "https://x.example/y"}
    >>> [parse_value(spec).get(record) for spec in ("id|number", "{repo}#{number}", "{repo}#{id}")]
    [7, 'a/b#7', None]
    >>> parse_value({"from": "url", "pattern": "//([^/]+)", "as": "site:{1}"}).get(record)
    'site:x.example'
    """
    if isinstance(spec, dict) and spec.keys() == {"from", "pattern", "as"}:
        return _cut(parse_value(spec["from"]), _pattern(spec["pattern"]), str(spec["as"]))
    if isinstance(spec, dict) and len(spec) == 1 and spec.keys() <= CONVERSIONS.keys():
        [(name, inner)] = spec.items()
        return _converted(parse_value(inner), CONVERSIONS[name])
    if isinstance(spec, dict) and spec.keys() == {"value"}:
        constant = spec["value"]
        return Value(lambda _: constant, (), repr(constant))
    if isinstance(spec, list) and spec:
        values = list(map(parse_value, spec))
        return first_of(values, values[0].text)
    if not isinstance(spec, str) or not spec.strip():
        raise InputError(f"{shorten(spec)} is not a path, a template, or a table of from, pattern and as")
    pieces = _PLACEHOLDER.split(spec)
    if any(brace in piece for piece in pieces for brace in "{}"):
        raise InputError(f"the braces in {shorten(spec)} do not match")
    if len(pieces) > 1:
        return _template(pieces, spec)
    return first_of([at_path(path.strip()) for path in spec.split("|")], spec)


def parse_test(spec: object) -> Test:
    """A value, a list of values, or a table with `present`, `empty`, `not` or `matches`. Values compare as text.

    >>> [parse_test(spec)("1") for spec in (1, [2, 3], {"present": True}, {"not": 1}, {"matches": "^[0-9]$"})]
    [True, False, True, False, True]
    """
    if isinstance(spec, bool):
        words = _BOOLEANS[spec]
        return lambda value: value is not None and (_as_text(value) or "").strip().lower() in words
    if not isinstance(spec, dict):
        allowed = set(map(_as_text, spec if isinstance(spec, list) else [spec]))
        return lambda value: value is not None and _as_text(value) in allowed
    match list(spec.items()):
        case [("present", bool(wanted))]:
            return lambda value: is_empty(value) != wanted
        case [("empty", True)]:
            return lambda value: value in ([], {})
        case [("not", other)]:
            test = parse_test(other)
            return lambda value: not is_empty(value) and not test(value)
        case [("matches", text)]:
            pattern = _pattern(text)
            return lambda value: bool((text := _as_text(value)) and pattern.search(text))
    raise InputError(
        f"{shorten(spec)} is no test; the tests are present, empty, not and matches, and a dotted path needs quotes"
    )


def first_of(values: list[Value], text: str) -> Value:
    if len(values) == 1:
        return values[0]
    getters = [value.get for value in values]

    def get(record: Record) -> object:
        for getter in getters:
            if (found := getter(record)) is not None and not is_empty(found):
                return found
        return None

    return Value(get, tuple(path for value in values for path in value.paths), text)


def _converted(source: Value, convert: Callable[[object], object]) -> Value:
    def get(record: Record) -> object:
        return None if is_empty(value := source.get(record)) else convert(value)

    return Value(get, source.paths, source.text)


def _template(pieces: list[str], text: str) -> Value:
    """`pieces` are literal text and placeholders in turn."""
    inner = list(map(parse_value, pieces[1::2]))

    def get(record: Record) -> str | None:
        filled = pieces[0]
        for value, literal in zip(inner, pieces[2::2], strict=True):
            part = value.get(record)
            if is_empty(part):
                return None
            filled += f"{part if type(part) is str else parse_id(part, value.text)}{literal}"
        return filled

    return Value(get, tuple(path for value in inner for path in value.paths), text)


def _cut(source: Value, pattern: re.Pattern[str], template: str) -> Value:
    groups = _PLACEHOLDER.findall(template)
    if not all(group.isdecimal() and int(group) <= pattern.groups for group in groups):
        raise InputError(f"{shorten(template)} may name only the pattern's groups, as {{1}}")

    def get(record: Record) -> str | None:
        found = pattern.search(_as_text(source.get(record)) or "")
        return found and _PLACEHOLDER.sub(lambda group: found[int(group[1])] or "", template)

    return Value(get, source.paths, f"a match in {source.text}")


def _pattern(text: object) -> re.Pattern[str]:
    try:
        return re.compile(str(text))
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"{shorten(text)} is not a regular expression: {error}") from None


def _as_text(value: object) -> str | None:
    """A table holds only text, where JSON has numbers and booleans."""
    if type(value) is str:
        return value.lower() if value in ("True", "TRUE", "False", "FALSE") else value
    if type(value) is float and value.is_integer():
        return str(int(value))
    return str(value).lower() if isinstance(value, int | float) else None
