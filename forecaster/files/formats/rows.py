"""What each format gives for a row, and how named columns become a record."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from forecaster.common.errors import InputError
from forecaster.events.decoder import Decoder
from forecaster.events.event import SIGNAL_TS, SNAPSHOT_TS, Event
from forecaster.events.rejection import Rejected
from forecaster.events.sources.values import Record, bare_name

# The line or row's number, the record as it was written, and what it was read as.
Row = tuple[int, Any, list[Event] | Rejected]
HINT = "Give other names with --fields or --preset; `forecaster inspect` suggests some"
_NO_COLUMNS = frozenset({"$file", "$folder"})


class NoEvents(InputError):
    """A file or folder that is not damaged, but holds nothing like an event."""


class NoHeader(NoEvents):
    def __init__(self, message: str, first_line: str) -> None:
        super().__init__(message)
        self.first_line = first_line


def plain(name: str) -> str:
    """The spelling by which a column is matched."""
    letters = bare_name(name) or name.strip()
    return f"__{letters}" if name.startswith("__") else letters  # Debezium's __table is not a column `table`


def has_required(header: Iterable[str], decoder: Decoder, nested: bool = False) -> bool:
    """With `nested`, a column may hold the objects that a path leads into."""
    names = set(map(plain, header))
    if nested and not names.isdisjoint(map(plain, decoder.preset.containers)):
        return True
    return all(
        any(plain(path) in names or (nested and plain(path.partition(".")[0]) in names) for path in paths)
        for paths in required_columns(decoder)
    )


def required_columns(decoder: Decoder) -> list[list[str]]:
    """A table needs one of each list. A field that is a constant, or the file's name, needs none."""
    return [paths for paths in decoder.required if paths and _NO_COLUMNS.isdisjoint(paths)]


def required_names(decoder: Decoder) -> str:
    usual = ([path for path in paths if path not in (SNAPSHOT_TS, SIGNAL_TS)] for paths in required_columns(decoder))
    return " and ".join(" or ".join(paths[:2]) for paths in usual)


def columns(header: Sequence[str], decoder: Decoder) -> dict[str, int]:
    """The index of each column that is read, under the name that the decoder looks for."""
    spelt, found = list(map(plain, header)), {}
    paths = [path.removeprefix("$.") for path in decoder.paths()]
    outermost = [path.partition(".")[0] for path in paths]  # a column may hold the object that a path leads into
    for path in dict.fromkeys([*paths, *outermost, *decoder.preset.containers]):
        indices = [index for index, name in enumerate(spelt) if name == plain(path)]
        if len(indices) > 1:
            indices = [index for index in indices if header[index].strip() == path] or indices
        if len(indices) > 1:
            raise InputError(f"columns {indices[0] + 1} and {indices[1] + 1} are both {path}; rename one")
        if indices and path not in (*_NO_COLUMNS, "$topic", "$holder", "$written"):
            found[path] = indices[0]
    if decoder.carry:
        others = {name.strip(): index for index, name in enumerate(header) if index not in found.values()}
        return others | found
    return found


def typed_columns(header: Sequence[str], decoder: Decoder) -> dict[str, int]:
    """Of a Parquet file or a data frame."""
    if not has_required(header, decoder, nested=True):
        found = ", ".join(header)
        raise NoHeader(f"the columns {required_names(decoder)} are needed, but there are {found}. {HINT}", found)
    return columns(header, decoder)


def typed_rows(names: Sequence[str], rows: Iterable[Iterable[Any]], decoder: Decoder, context: Record) -> Iterator[Row]:
    # Only NaN and NaT differ from themselves.
    records = (
        {name: value if value == value else None for name, value in zip(names, row, strict=True)} for row in rows
    )
    return parsed_rows(records, decoder, context)


def parsed_rows(records: Iterable[Any], decoder: Decoder, context: Record) -> Iterator[Row]:
    for number, record in enumerate(records, 1):
        try:
            yield number, record, decoder.read(record, context)
        except Rejected as rejection:
            yield number, record, rejection
