"""Ids as text, whatever a database, a data frame or a spreadsheet made of them."""

import re
from decimal import Decimal
from uuid import UUID

from forecaster.events.rejection import MAX_ID_BYTES, Rejected, shorten

SHORT_ID = MAX_ID_BYTES // 4  # characters that are within the limit even at four bytes each
_EXACT_BELOW = 2**53
_WHOLE = re.compile(r"-?[0-9]+\.0+")
# A point or a plus sign is required, because 12e345 is an ordinary hexadecimal or base-36 id.
_EXPONENT = re.compile(r"-?[0-9](?:[.,][0-9]+[eE]\+?|[eE]\+)[0-9]+")
_TYPE_TAGS = ("$oid", "$date", "$numberLong", "$numberInt", "$numberDouble", "$uuid", "$binary", "base64")
_ROUNDED = "has been through a float and may have lost digits; export the ids as text"


def parse_id(value: object, field: str) -> str | None:
    """The id as text, or None if it is empty. Text is kept exactly, as it has to match the record's key.

    >>> [parse_id(value, "id") for value in (" c7", "007", 3, 3.0, "3.0", "")]
    [' c7', '007', '3', '3', '3.0', None]
    """
    if type(value) is str:
        if len(value) <= SHORT_ID and (value.isalnum() or value.isidentifier()):
            return value
        return _from_text(value, field) if value.strip() else None
    if value is None:
        return None
    if type(value) is int:
        return str(value)
    if type(value) is float and value.is_integer():
        if abs(value) >= _EXACT_BELOW:
            raise _bad(field, value, _ROUNDED)
        return str(int(value))
    if isinstance(value, UUID):  # this and Decimal come from typed columns of Avro and Parquet
        return str(value)
    if isinstance(value, Decimal) and value.is_finite() and value == int(value):
        return str(int(value))
    if (inner := untagged(value)) is not value:
        return parse_id(inner, field)
    raise _bad(field, value, "is neither a string nor an integer")


def untagged(value: object) -> object:
    """MongoDB's extended JSON wraps an id, a long number or a date in an object that names its type.

    >>> untagged({"$date": {"$numberLong": "17"}}), untagged({"id": 1})
    ('17', {'id': 1})
    """
    while type(value) is dict and len(value) <= 2 and (tag := next(filter(value.__contains__, _TYPE_TAGS), None)):
        value = value[tag]
    return value


def tidy_cell(text: str) -> str | float:
    """An id from a table, where padding is layout and nothing tells a number from text.

    >>> [tidy_cell(text) for text in (" c7 ", "3.0", "3.10")]
    ['c7', 3.0, '3.10']
    """
    text = text.strip()
    return float(text) if _WHOLE.fullmatch(text) else text


def _from_text(text: str, field: str) -> str:
    try:
        size = len(text[: MAX_ID_BYTES + 1].encode())
    except UnicodeEncodeError:
        cause = "is not valid Unicode; for a file that is not UTF-8, give its --encoding, such as cp1252"
        raise _bad(field, text, cause) from None
    if size > MAX_ID_BYTES:
        raise _bad(field, text, f"is longer than {MAX_ID_BYTES} bytes")
    if _EXPONENT.fullmatch(text):
        raise _bad(field, text, _ROUNDED)
    return text


def _bad(field: str, value: object, cause: str) -> Rejected:
    return Rejected("bad_id", f"{field} {shorten(value)} {cause}")
