"""The user's file of client settings."""

import tomllib
from pathlib import Path
from typing import Any

import kafka

from forecaster.errors import InputError

CLIENTS = {"consumer": kafka.KafkaConsumer, "producer": kafka.KafkaProducer, "admin": kafka.KafkaAdminClient}
# The guarantees rest on these.
_RESERVED = {"bootstrap_servers", "group_id", "enable_auto_commit", "auto_offset_reset", "transactional_id", "acks"}


def read_settings(path: str | None) -> dict[str, Any]:
    """Checked here, because kafka-python's own complaint would quote the values, passwords among them."""
    try:
        settings = tomllib.loads(Path(path).read_text(encoding="utf-8-sig")) if path else {}
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the Kafka settings {path}: {error}") from None
    unknown = settings.keys() - CLIENTS.keys()
    for client in CLIENTS.values():
        unknown -= client.DEFAULT_CONFIG.keys() - _RESERVED
    for kind, client in CLIENTS.items():
        if not isinstance(settings.setdefault(kind, {}), dict):
            raise InputError(f"Kafka settings {path}: {kind} must be a table")
        unknown |= settings[kind].keys() - (client.DEFAULT_CONFIG.keys() - _RESERVED)
    if unknown:
        raise InputError(f"Kafka settings {path}: unknown to kafka-python, or not yours to set: {sorted(unknown)}")
    return settings
