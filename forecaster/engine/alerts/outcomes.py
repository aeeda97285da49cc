"""The steps of a batch that settle alerts: at the event that fulfils one, or once its deadline has passed."""

import math

from forecaster.alerts.outcome import OPEN, count_until
from forecaster.engine.alerts.open_alerts import OpenAlert
from forecaster.engine.batch import Batch

GRACE = 60.0  # seconds after a deadline, beyond its thread's usual delay, for the last comments to come


def choose(batch: Batch) -> None:
    """Note the threads that the store is to give because a deadline has passed."""
    if (alerts := batch.partition.open_alerts) is not None:
        batch.judged = alerts.threads_due(_watched_until(batch))


def judge(batch: Batch) -> None:
    """Once the batch has its alerts. One for the final size has missed when its thread retires."""
    if (alerts := batch.partition.open_alerts) is None:
        return
    for _, message in batch.alerts:
        batch.opened.append(alert := OpenAlert.unpack(message.json))
        alerts.add(alert)
    if not alerts.by_thread:
        return
    for name in [name for name in dict.fromkeys([*batch.changed, *batch.judged]) if name in alerts.by_thread]:
        thread = batch.threads[name]
        for alert in list(alerts.by_thread[name].values()):
            has_ended = thread.retired and alert.goal.deadline == math.inf
            watched_until = math.inf if has_ended else _watched_until(batch) - thread.delay.seconds
            if (outcome := alert.goal.outcome(count_until(thread, alert.goal.deadline), watched_until)) != OPEN:
                batch.settled.append((alert, outcome))
                alerts.remove(alert)


def _watched_until(batch: Batch) -> float:
    """While the feed has stalled, nothing is missed."""
    return min(batch.partition.clock.now, batch.partition.heard_until) - GRACE
