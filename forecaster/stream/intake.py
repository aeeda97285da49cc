"""From a partition's records to events and dead letters."""

import zlib
from collections.abc import Sequence

from forecaster.errors import InputError
from forecaster.events import Rejected
from forecaster.stream.batch import Batch, Message
from forecaster.stream.broker import Record
from forecaster.stream.settings import Settings
from forecaster.stream.state import RESET

LARGEST_DEAD_LETTER = 900_000  # bytes; under Kafka's default limit on a message


def take_in(batch: Batch, records: Sequence[Record], settings: Settings, keyed: bool, wall: float) -> None:
    """Decode the records and move the clock. `keyed` says that the topic has partitions to scatter a thread over."""
    partition, decoder, clock = batch.partition, settings.decoder, batch.partition.clock
    if records and partition.landmark and records[0].offset == partition.landmark[0]:
        # A newly taken partition is read from the last record that its state has counted.
        if _landmark(records[0]) != partition.landmark:
            raise InputError(f"topic {settings.input_topic} is not the one that the state was built from. {RESET}")
        records = records[1:]
    for record in records:
        if record.value is None:
            batch.outcomes["tombstone"] += 1
            continue
        try:
            event = decoder.decode(record.value)
            if event.ts > wall + settings.max_future and event.ts > clock.now + settings.max_future:
                raise Rejected("future", f"ts {event.ts} is further ahead than --max-future allows")
            if keyed and not decoder.names_thread(record.key, event.thread_id):
                raise Rejected(
                    "wrong_key",
                    "the record's key is not its thread_id, which scatters a thread over partitions; "
                    "key records by thread_id, or put `forecaster repartition` in front",
                )
        except Rejected as rejection:
            batch.outcomes["rejected"] += 1
            batch.dead_letters.append(dead_letter(record, rejection))
        else:
            clock.observe(event.ts, event.thread_id)
            batch.events.append((record.offset, event))
    if records:
        partition.landmark = _landmark(records[-1])


def dead_letter(record: Record, rejection: Rejected) -> Message:
    """The record as it came, with the reason and its place in headers. One too large to send again is only named."""
    notes = {
        "reason": rejection.reason,
        "error": str(rejection),
        "topic": record.topic,
        "partition": record.partition,
        "offset": record.offset,
    }
    key, value = record.key, record.value
    if len(key or b"") + len(value or b"") > LARGEST_DEAD_LETTER:
        key, value, notes["omitted"] = None, b"", "too large to copy; read it from the input topic"
    return Message(key, value, [(name, str(note).encode(errors="backslashreplace")) for name, note in notes.items()])


def _landmark(record: Record) -> tuple[int, int]:
    return record.offset, zlib.crc32(record.value or b"")
