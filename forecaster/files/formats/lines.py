"""Text and its lines from bytes, whatever the encoding and the line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain

from forecaster.common.errors import InputError
from forecaster.events.rejection import MAX_RECORD_BYTES

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_UTF8 = re.compile("[\udc80-\udcff]")  # what such a byte is decoded to


def lines_of(texts: Iterator[str], longest: int = MAX_RECORD_BYTES) -> Iterator[str]:
    """Every line, with its end."""
    return chain.from_iterable(_split(texts, longest))


def text_of(chunks: Iterator[bytes], declared: str | None) -> Iterator[str]:
    """A byte-order mark overrides the declared encoding."""
    head = b""
    while len(head) < 4 and (chunk := next(chunks, b"")):
        head += chunk
    encoding = _encoding(head, declared)
    # A byte that is not UTF-8 matters only in a field that is read, which then refuses it with its line.
    errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    try:
        yield from map(decoder.decode, chain([head], chunks))
        yield decoder.decode(b"", final=True)
    except UnicodeError as error:
        raise InputError(f"the text is not valid {encoding} ({error}); check --encoding") from None


def encoding_hint(text: str) -> str:
    """To add to a complaint about this text. It is empty if the text was valid UTF-8."""
    return "; the text is not UTF-8, so give its --encoding, such as cp932 or cp1252" if _NOT_UTF8.search(text) else ""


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


def _split(texts: Iterator[str], longest: int) -> Iterator[list[str]]:
    """Lines in batches, which spares each line a step of Python."""
    count = size = 0
    pieces: list[str] = []  # of a line that began in earlier chunks
    for text in filter(None, texts):
        lines = io.StringIO(text).readlines()
        # A chunk is far below the limit, so only a line carried over from earlier chunks can pass it.
        size += len(lines[0].removesuffix("\n").encode(errors="replace"))
        if size > longest:
            raise InputError(
                f"line {count + 1}: longer than {longest} bytes ({longest >> 20} MiB); give one event a line"
            )
        pieces.append(lines[0])
        if lines[0].endswith("\n"):
            lines[0] = "".join(pieces)
            pieces = [] if lines[-1].endswith("\n") else [lines.pop()]
            size = len("".join(pieces).encode(errors="replace"))
            count += len(lines)
            yield lines
    if pieces:
        yield ["".join(pieces)]


def is_blank(text: str) -> bool:
    """Whether there is only space, the byte-order mark of a joined file, or the end-of-file mark of DOS."""
    return not text.strip().strip("\ufeff\x1a")
