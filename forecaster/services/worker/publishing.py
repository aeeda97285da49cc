"""Sending a round's forecasts, alerts and dead letters to Kafka."""

from collections.abc import Iterable, Sequence

from forecaster.engine.batch import Output
from forecaster.engine.update import Update
from forecaster.kafka.producer import Sink, blocked
from forecaster.kafka.records import Message
from forecaster.redis.held import HeldBatch
from forecaster.services.worker.assignment import Assignment
from forecaster.services.worker.settings import WorkerSettings


def publish(
    batches: list[HeldBatch], update: Update, sink: Sink, assignment: Assignment, settings: WorkerSettings
) -> list[HeldBatch]:
    """Returns the batches that Kafka has acknowledged.

    A partition whose messages Kafka cannot take just now is frozen, rather than have all wait for it.
    """
    health = assignment.source.health
    if health.unwritable:
        list(update.forecasts())
        for batch in batches:
            if needed := blocked(_outgoing([batch], settings), health):
                assignment.freeze(batch.partition, "output", needed)
        batches = [batch for batch in batches if batch.partition in assignment.partitions]
        sink.publish(_outgoing(batches, settings))
    else:
        for forecasts in update.forecasts():
            sink.begin({settings.output_topic: _messages(forecasts)})
        sink.publish({settings.output_topic: []} | _beside_forecasts(batches, settings))
    return batches


def _outgoing(batches: Sequence[HeldBatch], settings: WorkerSettings) -> dict[str, list[Message]]:
    """What the batches publish, by topic."""
    forecasts = _messages(forecast for batch in batches for forecast in batch.forecasts)
    return {settings.output_topic: forecasts} | _beside_forecasts(batches, settings)


def _beside_forecasts(batches: Sequence[HeldBatch], settings: WorkerSettings) -> dict[str, list[Message]]:
    return {
        settings.alerts_topic: _messages(alert for batch in batches for _, alert in batch.alerts),
        settings.dead_letter_topic: [letter for batch in batches for letter in batch.dead_letters],
    }


def _messages(outputs: Iterable[Output]) -> list[Message]:
    return [Message(thread_id.encode(), json) for thread_id, json in outputs]
