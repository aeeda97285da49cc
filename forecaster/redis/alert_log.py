"""A partition's recent alerts and their outcomes. `scripts/commit.lua` writes them.

They are kept without titles and links, which are taken from the thread when asked for. So hiding it erases them.
"""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import orjson

from forecaster.alerts.outcome import OPEN
from forecaster.engine.alerts.open_alerts import OpenAlert, OpenAlerts
from forecaster.engine.asking.reader import ALERTS_KEPT_FOR
from forecaster.events.event import LINK, TITLE
from forecaster.redis.connection import Command, Connection
from forecaster.redis.held import HeldBatch
from forecaster.redis.keys import Keys

MOST_ALERTS = 20_000  # in a partition, beside those that are open
# By id: sorted sets of when each was raised and when settled, and hashes of the messages and of the known outcomes.
NAMES = {f"alert_{part}": [f"alerts:{part}"] for part in ("times", "settled", "messages", "outcomes")}
RELEASED = "alerts"  # up to release 0.3.0, a list of the last 50


def arguments_of(batch: HeldBatch) -> dict[str, Sequence[Any]]:
    now = batch.partition.clock.now
    opened = list(zip(batch.opened, (_untitled(alert.json) for _, alert in batch.alerts), strict=True))
    return {
        "alert_times": [part for one, _ in opened for part in (one.as_of, one.alert_id)],
        "alert_messages": [part for one, message in opened for part in (one.alert_id, message)],
        "alert_settled": [part for one, _ in batch.settled for part in (max(now, one.as_of), one.alert_id)],
        "alert_outcomes": [part for one, outcome in batch.settled for part in (one.alert_id, outcome)],
        "alerts_kept": [MOST_ALERTS, max(now - ALERTS_KEPT_FOR, 0)],
    }


def open_alerts(connection: Connection, keys: Keys, numbers: Sequence[int]) -> list[OpenAlerts]:
    """Of partitions that have just been claimed."""
    _take_over_released(connection, keys, numbers)
    asked = [("HKEYS", keys.of(number, f"alerts:{part}")) for number in numbers for part in ("messages", "outcomes")]
    replies = connection.run(asked)
    unsettled = [set(known) - set(settled) for known, settled in zip(replies[::2], replies[1::2], strict=True)]
    asked_for = [
        ("HMGET", keys.of(number, "alerts:messages"), "", *ids) for number, ids in zip(numbers, unsettled, strict=True)
    ]
    return [OpenAlerts(map(OpenAlert.unpack, filter(None, messages))) for messages in connection.run(asked_for)]


def latest(connection: Connection, keys: Keys, partitions: int, count: int, until: float) -> list[tuple[bytes, str]]:
    """As `SiteReader.alerts`."""
    commands = [
        ("ZREVRANGEBYSCORE", keys.of(number, "alerts:times"), until, "-inf", "WITHSCORES", "LIMIT", 0, count)
        for number in range(partitions)
    ]
    times = [
        (float(time), alert_id, number)
        for number, reply in enumerate(connection.run(commands))
        for alert_id, time in zip(reply[::2], reply[1::2], strict=True)
    ]
    newest = sorted(times, reverse=True)[:count]
    asked = [
        ("HGET", keys.of(number, f"alerts:{part}"), name)
        for _, name, number in newest
        for part in ("messages", "outcomes")
    ]
    replies = iter(connection.run(asked))
    pairs = (islice(replies, 2) for _ in newest)
    return [(message, outcome.decode() if outcome else OPEN) for message, outcome in pairs if message]


def _take_over_released(connection: Connection, keys: Keys, numbers: Sequence[int]) -> None:
    """It does no harm if this is cut short, or done twice."""
    commands: list[Command] = []
    lists = connection.run([("LRANGE", keys.of(number, RELEASED), 0, -1) for number in numbers])
    for number, messages in zip(numbers, lists, strict=True):
        for message in messages:
            alert = OpenAlert.unpack(message)
            commands.append(("HSETNX", keys.of(number, "alerts:messages"), alert.alert_id, _untitled(message)))
            commands.append(("ZADD", keys.of(number, "alerts:times"), "NX", alert.as_of, alert.alert_id))
        commands += [("UNLINK", keys.of(number, RELEASED))] if messages else []
    connection.run(commands)


def _untitled(message: bytes) -> bytes:
    return orjson.dumps({name: value for name, value in orjson.loads(message).items() if name not in (TITLE, LINK)})
