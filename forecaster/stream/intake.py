"""From a partition's records to events and dead letters."""

import zlib
from collections.abc import Sequence

from forecaster.errors import InputError
from forecaster.events import Rejected
from forecaster.stream.batch import Batch
from forecaster.stream.kafka.records import Message, Record
from forecaster.stream.redis.state import RESET
from forecaster.stream.settings import Settings


def take_in(batch: Batch, records: Sequence[Record], settings: Settings, keyed: bool, wall: float) -> None:
    """Decode the records and move the clock. `keyed` says that the topic has partitions to scatter a thread over."""
    partition, decoder, clock = batch.partition, settings.decoder, batch.partition.clock
    if records and partition.last_record and records[0].offset == partition.last_record[0]:
        # A newly taken partition is read from the last record that its state has counted.
        if _checksum(records[0]) != partition.last_record:
            raise InputError(f"topic {settings.input_topic} is not the one that the state was built from. {RESET}")
        records = records[1:]
    for record in records:
        if record.value is None:
            batch.outcomes["tombstone"] += 1
            continue
        try:
            event = decoder.decode(record.value)
            latest = event.ts if event.thread_ts is None else max(event.ts, event.thread_ts)
            if latest > wall + settings.max_future and latest > clock.now + settings.max_future:
                raise Rejected("future", f"the time {latest} is further ahead than --max-future allows")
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
            clock.observe(event.ts, event.thread_id, wall)
            batch.events.append((record.offset, event))
    if records:
        partition.last_record = _checksum(records[-1])


def dead_letter(record: Record, rejection: Rejected) -> Message:
    """The record as it came, with the reason and its place in headers. If Kafka refuses that, the headers alone."""
    notes = {
        "reason": rejection.reason,
        "error": str(rejection),
        "topic": record.topic,
        "partition": record.partition,
        "offset": record.offset,
    }
    headers = [(name, str(note).encode(errors="backslashreplace")) for name, note in notes.items()]
    stub = Message(b"", b"", [*headers, ("omitted", b"Kafka refused a copy; read it from the input topic")])
    return Message(record.key, record.value, headers, stub)


def _checksum(record: Record) -> tuple[int, int]:
    return record.offset, zlib.crc32(record.value or b"")
