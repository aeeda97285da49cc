"""Rows of a Parquet file."""

import os
from collections.abc import Callable, Iterator
from typing import IO, Any

import pyarrow
import pyarrow.parquet

from forecaster.common.errors import InputError
from forecaster.events.decoder import Decoder
from forecaster.events.sources.values import Record
from forecaster.files.formats.rows import Row, typed_columns, typed_rows

BATCH, SMALLEST_BATCH = 20_000, 8  # rows
BATCH_BYTES = 64 << 20
# A file is refused once it has unpacked to so many bytes, if its rows are this large and it is this much smaller.
MANY_BYTES, LARGE_ROW, GREATEST_RATIO = 100 << 20, 256 << 10, 1000


def read_parquet(stream: IO[bytes], decoder: Decoder, context: Record, done: Callable[[float], None]) -> Iterator[Row]:
    """Only the columns that are needed. `done` is told the share so far."""
    size = stream.seek(0, os.SEEK_END)
    try:
        layout = pyarrow.parquet.ParquetFile(stream)
        header = layout.schema_arrow.names
        chosen = {name: header[index] for name, index in typed_columns(header, decoder).items()}
        shared, batch_size = _within_memory(layout.metadata, set(chosen.values()))
        file = pyarrow.parquet.ParquetFile(stream, read_dictionary=shared, coerce_int96_timestamp_unit="us")

        def rows() -> Iterator[tuple[Any, ...]]:
            count = unpacked = 0
            for batch in file.iter_batches(batch_size, columns=list(set(chosen.values()))):
                if unpacked > max(MANY_BYTES, LARGE_ROW * count, GREATEST_RATIO * size):
                    raise InputError(f"its rows repeat a text of about {unpacked // count:,} bytes, which is too large")
                done(count / file.metadata.num_rows)
                count, unpacked = count + len(batch), unpacked + batch.nbytes
                yield from zip(*(_values(batch.column(column)) for column in chosen.values()), strict=True)

        yield from typed_rows(list(chosen), rows(), decoder, context)
    except (pyarrow.ArrowException, OverflowError) as error:
        raise InputError(f"the Parquet file is damaged or truncated: {' '.join(str(error).split())}") from None


def _within_memory(metadata: Any, columns: set[str]) -> tuple[list[str], int]:
    """The columns of text whose rows can share their values, and the rows in a batch.

    Parquet stores a repeated text once, so a tiny file can unpack to gigabytes. Where rows cannot share a text, a
    batch must fit even if each row is as large as all that its column stores.
    """
    shared, unshared, largest = set(), set(), 1
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for chunk in map(group.column, range(group.num_columns)):
            path = chunk.path_in_schema
            is_read = path in columns or path.partition(".")[0] in columns
            if not is_read or not chunk.physical_type.endswith("BYTE_ARRAY"):
                continue
            has_deltas = any(encoding.startswith("DELTA") for encoding in chunk.encodings)
            if path in columns and chunk.physical_type == "BYTE_ARRAY" and not has_deltas:
                shared.add(path)
            else:
                unshared.add(path)
                largest = max(largest, chunk.total_uncompressed_size)
    return sorted(shared - unshared), max(SMALLEST_BATCH, min(BATCH, BATCH_BYTES // largest))


def _values(column: Any) -> list[Any]:
    if pyarrow.types.is_dictionary(column.type):
        used = column.indices.unique().drop_null()
        by_index = dict(zip(used.to_pylist(), _values(column.dictionary.take(used)), strict=True))
        return list(map(by_index.get, column.indices.to_pylist()))
    if pyarrow.types.is_timestamp(column.type):  # Python has no nanoseconds, and zones are slow
        column = column.cast(pyarrow.timestamp("us", column.type.tz), safe=False).cast(pyarrow.timestamp("us"))
    values: list[Any] = column.to_pylist()
    if pyarrow.types.is_binary(column.type):  # text, from writers that do not say so
        return [value and value.decode(errors="surrogateescape") for value in values]
    return values
