"""Whether a thread is hidden, deleted or shown without its title. Each is kept apart, and a repeat changes none."""

import math
from dataclasses import dataclass

from forecaster.events.sources.observations import RECOVERED, RELISTED, REVIVED, UNTITLED

CLOCKS_DIFFER = 60.0  # seconds by which a snapshot may be dated later than what it shows


@dataclass(slots=True, kw_only=True)
class Visibility:
    """The part of a `Thread` that says how much of it may be shown."""

    hidden: bool = False
    visibility_at: float = -math.inf  # when a snapshot last said whether it is
    deleted: bool = False
    deleted_at: float = -math.inf  # of the latest deletion, even if that has been undone
    restored_at: float = -math.inf  # of the latest snapshot that could undo one
    untitled: bool = False  # for good, since a record that is not private may merely lack what the rule looks for

    @property
    def is_withheld(self) -> bool:
        """Whether its title and link must not be kept."""
        return self.hidden or self.deleted or self.untitled

    @property
    def visibility(self) -> tuple[bool | float, ...]:
        """All of it, to tell whether an event has changed any."""
        return self.hidden, self.visibility_at, self.deleted, self.deleted_at, self.restored_at, self.untitled

    def note_deletion(self, time: float) -> None:
        """In doubt about whether it came before the latest restoration, the deletion wins."""
        if time > self.deleted_at and time >= self.restored_at - CLOCKS_DIFFER:
            self.deleted, self.deleted_at = True, time

    def note_hidden(self, time: float, value: bool | str) -> None:
        """Take a snapshot's `hidden`.

        Of `true` and `false` for one moment, `true` wins. Presets date their words by the record, and the records of
        one batch can share a time, so there the last to come wins.
        """
        if value == UNTITLED:
            self.untitled = True
        elif value in (True, RELISTED, REVIVED) and time >= self.visibility_at:
            self.hidden, self.visibility_at = value is True, time
        elif value is False and time > self.visibility_at:
            self.hidden, self.visibility_at = False, time
        if value in (False, RECOVERED) and time > self.restored_at:
            self.restored_at = time
            self.deleted = self.deleted and time <= self.deleted_at
