"""All that is checked while files are read, as warnings."""

from collections.abc import Iterator
from typing import Any

from forecaster.events.decoder import Decoder
from forecaster.events.event import COUNTS, SNAPSHOT, Event
from forecaster.events.totals import Totals
from forecaster.files.audit.clocks import Clocks
from forecaster.files.audit.field_names import names_thread
from forecaster.files.audit.flat_records import flattened
from forecaster.files.audit.signal_texts import SignalTexts
from forecaster.files.audit.unread import Unread

MANY_POSTS = 10  # with fewer, a file of nothing but new posts is ordinary


class Audit:
    """Make it before the decoder reads anything. Show it each record, and each event once its thread is known."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder, self._totals, self.unread = decoder, Totals(), Unread(decoder.preset)
        self.clocks, self.signal_texts = Clocks(), SignalTexts()
        self._of_rules = decoder.report_to(self._totals, self.signal_texts.note)
        self._has_totals = decoder.preset.states_totals
        self._first: Any = None
        self._posts = self._comments = self.snapshots = 0
        self._has_counts = False

    def record(self, raw: Any) -> None:
        if self._first is None:
            self._first = raw
        self.unread.look_at(raw)

    def event(self, event: Event) -> None:
        self.clocks.note(event)
        if event.role == SNAPSHOT:
            self.snapshots += 1
            self._has_counts |= event.thread_count is not None
        if event.role != COUNTS:
            return
        if event.event_id == event.thread_id:
            self._posts += 1
        else:
            self._comments += 1
        self.unread.times_read.append(event.ts)
        if self._has_totals:
            self._totals.count(event)

    def warnings(self, whole: bool = True) -> Iterator[str]:
        """Totals are compared only if the `whole` input was read."""
        short = self._totals.warning() if whole else None
        yield from filter(None, [self.unmatched_posts(), short, self._only_posts(), self.unread.warning()])
        yield from self._of_rules
        yield from self.signal_texts.warnings()
        yield from self.clocks.warnings()
        if self.snapshots >= MANY_POSTS and not self._has_counts and not self._comments:
            yield "there is no comment, and no snapshot has a count of them; name it with --fields thread_count=NAME"

    def unmatched_posts(self) -> str | None:
        names = ", ".join(map(repr, sorted(self._decoder.preset.unmatched_posts)))
        return f"no record read is from a table, topic, file or folder {names}, which --posts names" if names else None

    def _only_posts(self) -> str | None:
        if self._comments or self._has_counts or self._posts < 2:
            return None
        used = self._decoder.paths("thread_id", "event_id", "parent_id")
        unused = next((path for path in flattened(self._first) if path not in used and names_thread(path)), None)
        if not unused and self._posts < MANY_POSTS:
            return None
        hint = f"; the records have {unused!r}, which is not read" if unused else ""
        return (
            f"every one of the {self._posts} events was taken for a post. If some are comments, --fields must name "
            f"their thread_id and event_id{hint}"
        )
