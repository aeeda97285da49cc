"""What `follow` asks of a site's feed."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from forecaster.common.errors import Unavailable
from forecaster.common.http_client import LONGEST_RETRY_AFTER
from forecaster.events import Decoder, Event
from forecaster.events.sources.preset import load_preset

Position = dict[str, Any]  # as JSON, all that a feed needs to go on in another process


@dataclass
class SiteRecord:
    """In the form of a Kafka record, so that a dead letter names the site and the site's own number for it."""

    topic: str
    offset: int
    value: bytes | None
    partition: int = 0
    leader_epoch: int = -1
    timestamp: int = field(default_factory=lambda: int(1000 * time.time()))
    key: bytes | None = None
    headers: list[tuple[str, bytes]] = field(default_factory=list)


class Page(NamedTuple):
    records: Sequence[SiteRecord]  # oldest first
    position: Position | None  # just after them; None while the feed still looks for where to begin
    unread: int = 0  # records known to be left
    pause: float = 0.0  # seconds until the next read
    missed: Sequence[str] = ()  # a sentence for each thing that the site no longer has
    too_old: Sequence[SiteRecord] = ()  # from before `since`; the replies below them are skipped too


class SiteTrouble(Unavailable):
    """The site failed or refused. `status` is HTTP's, and `retry_after` the seconds that it asked us to wait."""

    def __init__(self, message: str, status: int | None = None, retry_after: float | None = None) -> None:
        super().__init__("site", message)
        self.status, self.retry_after = status, min(retry_after or 0.0, LONGEST_RETRY_AFTER)


class Feed(ABC):
    """Making one only checks its URL. The site is first asked by `read`."""

    name: ClassVar[str]

    def __str__(self) -> str:
        """Two feeds with the same text have the same records, and so share a position and a lock."""
        return self.name

    def decoder(self) -> Decoder:
        """For its records."""
        return Decoder(preset=self.name, carry=True, signals=load_preset(self.name).signals)

    @abstractmethod
    def start(self, position: Position | None, since: float) -> None:
        """Go on from a saved position, or without one begin at that Unix time."""

    @abstractmethod
    def read(self) -> Page:
        """Takes seconds at most. After `SiteTrouble`, the next call goes on from the same place."""

    def copied(self, events: Sequence[Event]) -> None:  # noqa: B027
        """What its last page came to, should it want to know."""

    @abstractmethod
    def close(self) -> None:
        """Drop any connection. The feed can be started again."""
