"""Handing kafka-python many messages for one partition at a time.

Its `send` checks the topic, takes several locks and makes a future for every message, which costs many times as
much as encoding it. So only the first message of a batch goes through `send`, and the others are written behind it.
Kafka takes or refuses a batch as a whole, so that one future speaks for all of them.

This reaches into the client, which is why its minor version is pinned. Where the client is not laid out as expected,
every message goes through `send`.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

from kafka import errors
from kafka.future import Future
from kafka.record.util import encode_varint
from kafka.structs import TopicPartition

from forecaster.kafka.records import Message

log = logging.getLogger(__name__)

RECORD_FORMAT = 2  # Kafka's since 0.11
_NO_ATTRIBUTES = _NO_HEADERS = b"\0"


class Sent(NamedTuple):
    """Messages that lie together in one of the client's batches."""

    topic: str
    messages: Sequence[Message]
    future: Any  # of the first message
    batch: Any  # the client's, if there are more messages

    @property
    def was_split(self) -> bool:
        """The client halves a batch that Kafka finds too large. The future then no longer speaks for all."""
        return self.batch is not None and self.future._produce_future is not self.batch.produce_future


def send_all(producer: Any, place: TopicPartition, messages: Sequence[Message]) -> Iterator[Sent]:
    """Queue the messages in order."""
    start = 0
    while start < len(messages):
        key, value, headers, _ = messages[start]
        try:
            future = producer.send(place.topic, value, key, headers, place.partition)
        except errors.MessageSizeTooLargeError as error:
            future, batch, added = Future().failure(error), None, 0
        else:
            batch, added = _write_behind(producer, place, future, messages, start + 1)
        yield Sent(place.topic, messages[start : start + 1 + added], future, batch if added else None)
        start += 1 + added


def _write_behind(
    producer: Any, place: TopicPartition, future: Any, messages: Sequence[Message], start: int
) -> tuple[Any, int]:
    """Add plain messages from `start` on to the batch of `future`, while they fit. Returns it, and how many did."""
    try:
        lock, waiting = producer._accumulator._tp_lock(place), producer._accumulator._batches[place]
    except (AttributeError, TypeError, KeyError) as error:
        return _fall_back(error)
    with lock:
        try:  # all that is private is read before anything is written
            if not waiting or waiting[-1].produce_future is not future._produce_future:  # it has left already
                return None, 0
            records = waiting[-1].records
            builder, first = records._builder, records._next_offset
            if records._closed or records._magic != RECORD_FORMAT:
                return None, 0
            buffer, limit, numbers = builder._buffer, builder._batch_size, (builder._num_records, builder._last_offset)
            delay = builder._max_timestamp - builder._first_timestamp  # so each has the time of the message before it
        except (AttributeError, TypeError) as error:
            return _fall_back(error)
        if type(buffer) is not bytearray or numbers != (first, first - 1):
            return _fall_back("it counts a batch's records in another way")
        added = _encode((messages[index] for index in range(start, len(messages))), first, delay, buffer, limit)
        builder._num_records = records._next_offset = first + added
        builder._last_offset = first + added - 1
        return waiting[-1], added


def _fall_back(cause: object) -> tuple[None, int]:
    _warn_once(str(cause))
    return None, 0


@cache
def _warn_once(cause: str) -> None:
    log.warning("this kafka-python is not laid out as expected (%s), so publishing takes the slower way", cause)


def _encode(messages: Iterable[Message], first: int, delay: int, buffer: bytearray, limit: int) -> int:
    """Append records to a batch's buffer, numbered from `first`, up to `limit` bytes. Returns how many."""
    head, number = _NO_ATTRIBUTES + _varint(delay), first
    for key, value, headers, instead in messages:
        # Anything unusual is left to `send`, which also checks the size of a message that may be refused.
        if key is None or value is None or headers or instead:
            break
        body = b"".join((head, _varint(number), _varint(len(key)), key, _varint(len(value)), value, _NO_HEADERS))
        record = _varint(len(body)) + body
        if len(buffer) + len(record) > limit:
            break
        buffer += record
        number += 1
    return number - first


@lru_cache(maxsize=32768)
def _varint(number: int) -> bytes:
    encoded = bytearray()
    encode_varint(number, encoded.append)
    return bytes(encoded)
