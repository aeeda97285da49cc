"""Keeping an alert that a receiver will never take, where an operator can find it."""

import logging
from contextlib import closing

from forecaster.common.errors import InputError, Unavailable
from forecaster.events import Rejected
from forecaster.kafka import topics
from forecaster.kafka.broker import Broker
from forecaster.kafka.producer import Sink
from forecaster.kafka.records import Record, dead_letter

log = logging.getLogger(__name__)


def keep(broker: Broker, record: Record, receiver: str, answer: str) -> None:
    """The topic is made only now, and the log stands in for it, as a notifier may have no right but to read."""
    topic = f"{record.topic}-dead-letter"
    refusal = f"{receiver}: it refuses partition {record.partition}, offset {record.offset} ({answer})"
    try:
        topics.ensure(broker, topic)
        with closing(Sink(broker)) as sink:
            sink.publish({topic: [dead_letter(record, Rejected("refused", f"{receiver}: {answer}"))]})
    except (InputError, Unavailable) as error:
        alert = (record.value or b"").decode(errors="replace")
        on_one_line = alert.replace("\r", " ").replace("\n", " ")  # JSON has these only between its tokens
        log.error("%s, which cannot go to %s: %s. The alert is %s", refusal, topic, error, on_one_line)
    else:
        log.warning("%s, which is now in %s", refusal, topic)
