"""Rows of JSON: one a line, or in an array, or each spread over lines."""

import json
import re
from collections.abc import Iterator

from forecaster.common.errors import InputError
from forecaster.events.decoder import Decoder
from forecaster.events.formats.json_records import DOCUMENT, too_deep
from forecaster.events.rejection import Rejected
from forecaster.events.sources.values import Record
from forecaster.files.formats.lines import encoding_hint, is_blank
from forecaster.files.formats.rows import Row

_SPACE = re.compile(r"[\s\ufeff]*")
_PARSER = json.JSONDecoder(parse_int=str, parse_float=str, object_pairs_hook=len)  # only finds where a value ends
_LONGEST_TOKEN = 12  # characters; an error further from the end of the text is not for want of more


def read_json(values: Iterator[tuple[int, str]], decoder: Decoder, context: Record) -> Iterator[Row]:
    """From each value's line and text."""
    for number, text in values:
        if not text.isspace():
            value = text.strip().encode(errors="surrogateescape")
            try:
                yield number, value, decoder.decode_json(value, context, DOCUMENT)
            except Rejected as rejection:
                if not is_blank(text):
                    # In cp932, GBK and Big5 a character's second byte may be a backslash, which breaks the JSON.
                    hint = encoding_hint(text) if rejection.reason == "not_json" else ""
                    yield number, value, Rejected(rejection.reason, f"{rejection}{hint}")


def json_values(texts: Iterator[str]) -> Iterator[tuple[int, str]]:
    """The elements of arrays at any depth, and objects outside any, with no need for the whole file in memory.

    >>> list(json_values(iter(['[{"a":', '1},\\nnull] {\\n}'])))
    [(1, '{"a":1}'), (2, 'null'), (2, '{\\n}')]
    """
    text, depth = _Text(texts), 0
    while (first := text.peek()) or depth:
        if first == "[":
            text.skip()
            depth += 1
            if depth > DOCUMENT.depth:
                raise InputError(f"line {text.line}: {too_deep(DOCUMENT)}")
            continue
        if first == "]" and depth:
            text.skip()
            depth -= 1
        else:
            yield text.value()
        if text.peek() == ",":
            text.skip()
        elif depth and text.peek() != "]":
            raise InputError(f"line {text.line}: the JSON array is truncated, or lacks a comma")


class _Text:
    """A place in text that comes in chunks."""

    def __init__(self, texts: Iterator[str]) -> None:
        self._texts, self._buffer, self._at = texts, "", 0
        self.line = 1

    def peek(self) -> str:
        """The next character that is not space; nothing at the end."""
        while True:
            space = _SPACE.match(self._buffer, self._at)
            self._advance(space.end() if space else self._at)
            if self._at < len(self._buffer) or not self._extend():
                return self._buffer[self._at : self._at + 1]

    def skip(self) -> None:
        self._at += 1

    def value(self) -> tuple[int, str]:
        self.peek()
        while True:
            try:
                end = _PARSER.raw_decode(self._buffer, self._at)[1]
                if end < len(self._buffer) or not self._extend():  # a number may go on in the next chunk
                    found = self.line, self._buffer[self._at : end]
                    self._advance(end)
                    return found
            except RecursionError:
                raise InputError(f"line {self.line}: {too_deep(DOCUMENT)}") from None
            except json.JSONDecodeError as error:
                begins, size = f"line {self.line}: the JSON value that begins here", len(self._buffer) - self._at
                is_cut = error.msg.startswith("Unterminated") or error.pos > len(self._buffer) - _LONGEST_TOKEN
                if is_cut and size > DOCUMENT.size:
                    raise InputError(f"{begins} is over {DOCUMENT.size >> 20} MiB; give one event a line") from None
                # Doubling the text at each try keeps the time in proportion to the value's size.
                if not is_cut or not self._extend(min(size, DOCUMENT.size - size)):
                    cause = error.msg.removesuffix(" at") + encoding_hint(self._buffer[self._at :])
                    raise InputError(f"{begins} is truncated or damaged: {cause}") from None

    def _advance(self, to: int) -> None:
        self.line += self._buffer.count("\n", self._at, to)
        self._at = to

    def _extend(self, characters: int = 0) -> bool:
        """By more than so many, if the file has them."""
        more, size = [], 0
        while size <= characters and (text := next(filter(None, self._texts), "")):
            more.append(text)
            size += len(text)
        if more:
            self._buffer, self._at = "".join([self._buffer[self._at :], *more]), 0
        return bool(more)
