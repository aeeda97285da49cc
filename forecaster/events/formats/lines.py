"""Lines of text from a stream of bytes, whatever its compression, encoding and line ends."""

import codecs
import io
import re
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Any, BinaryIO

import zstandard

from forecaster.errors import InputError
from forecaster.events.rejection import MAX_RECORD_BYTES

_CHUNK = 1 << 16
# A decompressor returns all that its input holds, and a KiB of zstd can hold 32 MiB.
_COMPRESSED_CHUNK = 1 << 10
_GZIP = b"\x1f\x8b"
# A frame, or the skippable frame that parallel compressors write first.
_ZSTD = re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18")
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zX": "an xz archive",
}
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_lines(stream: BinaryIO, encoding: str | None) -> Iterator[str]:
    """Every line, with its end. A byte-order mark overrides `encoding`."""
    return chain.from_iterable(_split(_decode(_unpack(stream), encoding)))


def _unpack(stream: BinaryIO) -> Iterator[bytes]:
    head = stream.read(4)
    chunks = chain([head], iter(partial(stream.read, _COMPRESSED_CHUNK), b""))
    if head.startswith(_GZIP):
        return _decompress(chunks, partial(zlib.decompressobj, wbits=31))
    if _ZSTD.match(head):
        # Reddit's dumps use the longest window, 2 GiB.
        return _decompress(chunks, zstandard.ZstdDecompressor(max_window_size=1 << 31).decompressobj)
    if head in _NOT_TEXT:
        raise InputError(f"this is {_NOT_TEXT[head]}; give CSV, TSV or JSON Lines, plain or as .gz or .zst")
    return chain([head], iter(partial(stream.read, _CHUNK), b""))


def _decompress(chunks: Iterator[bytes], new_frame: Callable[[], Any]) -> Iterator[bytes]:
    """Frame by frame, because zstandard's stream reader takes a cut archive for a whole one."""
    frame = new_frame()
    for chunk in chunks:
        while chunk:
            if frame.eof:
                frame = new_frame()
            try:
                data = frame.decompress(chunk)
            except (zlib.error, zstandard.ZstdError) as error:
                raise InputError(f"the archive is damaged: {error}") from None
            for start in range(0, len(data), _CHUNK):
                yield data[start : start + _CHUNK]
            chunk = frame.unused_data
    if not frame.eof:
        raise InputError("the archive is truncated")


def _decode(chunks: Iterator[bytes], declared: str | None) -> Iterator[str]:
    head = b""
    while len(head) < 4 and (chunk := next(chunks, b"")):
        head += chunk
    encoding = _encoding(head, declared)
    # A stray byte matters only in a field that is read, which then refuses it with its line.
    errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    try:
        yield from map(decoder.decode, chain([head], chunks))
        yield decoder.decode(b"", final=True)
    except UnicodeError as error:
        raise InputError(f"the text is not valid {encoding} ({error}); check --encoding") from None


def _encoding(head: bytes, declared: str | None) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if declared:
        try:
            "".encode(declared)  # Unlike `lookup` alone, this refuses codecs such as hex and zip.
        except (LookupError, UnicodeError):
            raise InputError(f"there is no text encoding {declared!r}; try utf-8 or cp1252") from None
        return codecs.lookup(declared).name
    # Without a mark, UTF-16 shows in the zero half of an ASCII character.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(head.find(0), "utf-8")


def _split(texts: Iterator[str]) -> Iterator[list[str]]:
    """Lines in batches, which spares each line a step of Python."""
    count, rest = 0, ""
    for text in texts:
        lines = io.StringIO(rest + text).readlines()
        # A chunk is far below the limit, so only a line carried over from earlier chunks can pass it.
        if rest and len(lines[0].removesuffix("\n").encode(errors="replace")) > MAX_RECORD_BYTES:
            raise InputError(f"line {count + 1}: longer than {MAX_RECORD_BYTES} bytes; give one event a line")
        rest = lines.pop() if lines and not lines[-1].endswith("\n") else ""
        count += len(lines)
        yield lines
    if rest:
        yield [rest]


def is_blank(text: str) -> bool:
    """Whether there is only space, the byte-order mark of a joined file, or the end-of-file mark of DOS."""
    return not text.strip().strip("\ufeff\x1a")
