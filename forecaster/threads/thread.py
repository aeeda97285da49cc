"""One thread, and how an event changes it. No model has any part in this."""

import math
from dataclasses import dataclass, field
from hashlib import blake2b

from forecaster.common.compiled import Floats
from forecaster.events import Event
from forecaster.events.event import CLOSES, COUNTS, NO_TIME, SNAPSHOT, THREAD_COUNT, VOTE
from forecaster.events.features import pack_features, with_title_words, without_title
from forecaster.events.sources.observations import REVIVED
from forecaster.threads import ages, crowd, duplicates
from forecaster.threads.hints import Hint, with_hint
from forecaster.threads.kinds import REPEAT, kind_of
from forecaster.threads.readings import stand_ins
from forecaster.threads.readings.series import EMPTY, Series
from forecaster.threads.unseen import NONE, Unseen, merged
from forecaster.threads.visibility import Visibility

# Where the thread's start comes from, in rising order of trust.
FIRST_COMMENT, THREAD_TS, POST = 0, 1, 2

# What an event has changed. Whoever keeps a summary of the thread's history can tell from this how to update it.
NOTHING = 0  # it was known already
NO_NEWS = 1  # something that must be remembered, but that no forecast would show
SAME_HISTORY = 2  # the count or the state, but not the rows of `history`
NEWEST_ROW = 3  # the history has one more row, at its end
LATE_ROW = 4  # it has one more row, before its end
OTHER_HISTORY = 5  # rows that it already had have moved, come or gone

# So many comments, this many seconds before the post, show that its time is wrong. One alone may itself be misdated.
EARLY_COMMENTS, EARLY_BY = 2, 10.0
INLINE_IDS, ID_BYTES = 500, 6  # the ids of later comments go to `duplicates`
OUTLIERS_AFTER = 4  # so many comments in a row, far behind the newest few, show that those few are misdated


@dataclass(slots=True)
class Thread(Visibility):
    start: float = math.inf  # until it has begun
    source: int = FIRST_COMMENT
    last_comment: float = -math.inf  # not counting outliers
    observed: int = 0
    overtaken: int = 0  # comments in a row that came far behind the last few; see `_find_outliers`
    bucketed: int = 0  # ids in `buckets`
    closed_at: float = -math.inf  # while it is open
    record: bytes = b""  # see `ages`
    inline_ids: bytes = b""  # hashes
    features: bytes = b""  # of the post; see `events.features`
    has_post: bool = False  # the post has come, though its time may have been wrong
    accounts: bytes = b""  # see `crowd`
    repeats: int = 0  # likewise
    unseen: Unseen = NONE
    hints: tuple[Hint, ...] = ()
    buckets: duplicates.Buckets = field(default_factory=dict)  # from Redis, only those that the batch needs
    readings: dict[str, Series] = field(default_factory=dict)  # by signal, and under `thread_count` the snapshots'
    looked: float = -math.inf  # the time of the latest snapshot or vote

    @property
    def has_begun(self) -> bool:
        """Whether a post, a comment or a snapshot with a count or a start has come. Other events may come first."""
        return self.start < math.inf

    @property
    def last_written(self) -> float:
        """The time of the latest comment, or else of the post."""
        return self.start if self.start > self.last_comment else self.last_comment

    @property
    def is_polled(self) -> bool:
        """Whether its comments are known only through snapshots, so that the time after the last is not silence."""
        return not self.record and THREAD_COUNT in self.readings

    @property
    def closed(self) -> bool:
        return self.closed_at > -math.inf

    @property
    def has_outliers(self) -> bool:
        """Whether its newest few comments seem to be misdated."""
        return self.overtaken >= OUTLIERS_AFTER

    @property
    def appeared(self) -> float:
        """When the stream first showed the thread."""
        if self.source != THREAD_TS:
            return self.start
        return max(min([self._first_counted(), *(hint.given_at for hint in self.hints)]), self.start)

    @property
    def implied(self) -> int:
        """The comments in `observed` that a `thread_count` stands for, and that have not come."""
        return self.unseen.comments

    @property
    def seen(self) -> int:
        return self.observed - self.unseen.comments

    @property
    def evidence(self) -> int:
        """The comments that have come and that speak of a crowd."""
        return self.observed - self.unseen.comments - self.repeats

    @property
    def is_merged(self) -> bool:
        """Whether it has too many comments for its record to hold each one's time."""
        return ages.group_count(self.record) != self.seen

    def heeded(self, grades: int) -> int:
        """Its `evidence`, and its repeats of so many grades."""
        if not (self.repeats and grades):
            return self.evidence
        return sum(count for _, kind, count in ages.groups_of(self.record) if kind < REPEAT + grades)

    def add(self, event: Event) -> int:
        """Apply an event, and say what it has changed. The cost does not grow with the thread."""
        role = event.role
        if role == COUNTS:
            if event.event_id == event.thread_id:
                change = self._add_post(event)
            else:
                is_duplicate = event.event_id is not None and not self._is_new(event.event_id)
                change = NOTHING if is_duplicate else self._add_comment(event)
            if change and event.totals:
                self._add_totals(event)
            return change
        if role == VOTE:
            change = self._add_vote(event)
        elif role == SNAPSHOT:
            change = NOTHING if event.is_note else self._add_snapshot(event)
            if event.hidden is not None:
                change = max(change, self._set_hidden(event.ts, event.hidden))
        else:
            change = self._close(self.closing_time(event.ts)) if role == CLOSES else self._delete(event.ts)
        return change if self.has_begun else min(change, NO_NEWS)

    def keep_title_words(self, words: bytes) -> None:
        """Call it once after each event that has given the thread its features, where the title is one."""
        if not self.deleted:
            self.features = with_title_words(self.features, words)

    def closing_time(self, stated: float) -> float:
        """Some sites give a closing no time but the post's own. It then follows all that has come so far."""
        return self.last_written if stated == self.start else stated

    def comments(self) -> Floats:
        """Thread age, kind and count of those that have come, without outliers."""
        comments = ages.comments_of(self.record, self.start)
        return comments[comments[:, 0] <= self.last_written - self.start] if self.has_outliers else comments

    def history(self, spread: bool = False, grades: int = 0) -> Floats:
        """The same rows as a model sees them: with only so many grades of repeats, and stand-ins for the unseen."""
        comments = crowd.without_repeats(self.comments(), grades) if self.repeats else self.comments()
        comments = ages.spread(comments) if spread else comments
        posted = self.source != FIRST_COMMENT
        if self.implied and (counts := self.readings.get(THREAD_COUNT)):
            unseen = self.unseen._replace(until=self.unseen.until - self.start)
            return merged(
                comments, stand_ins.beside_comments(counts.readings(), self.start, posted, self.comments(), unseen)
            )
        return self.unseen.among(comments, self.start) if posted else comments

    def _close(self, time: float) -> int:
        """The thread is closed while its latest closing is not earlier than its last comment."""
        if time < self.last_comment or time <= self.closed_at:
            return NOTHING
        was_closed, self.closed_at = self.closed, time
        return NO_NEWS if was_closed else SAME_HISTORY

    def _delete(self, time: float) -> int:
        """One with no time follows all that has come so far."""
        before, was_deleted = self.visibility, self.deleted
        if time != NO_TIME:
            self.note_deletion(time)
        elif not was_deleted:
            self.note_deletion(max(self.last_comment, self.looked, self.visibility_at, self.restored_at, NO_TIME))
        if self.deleted == was_deleted:
            return NOTHING if self.visibility == before else NO_NEWS
        self.closed_at, self.features = max(time, self.closed_at), without_title(self.features)
        return SAME_HISTORY

    def _set_hidden(self, time: float, value: bool | str) -> int:
        before, was_hidden, was_deleted = self.visibility, self.hidden, self.deleted
        self.note_hidden(time, value)
        is_revived = value == REVIVED and was_hidden and not self.hidden and not self.deleted
        if is_revived or self.deleted != was_deleted:
            self.closed_at = -math.inf
        if (self.hidden, self.deleted) != (was_hidden, was_deleted):
            return SAME_HISTORY
        return NOTHING if self.visibility == before else NO_NEWS

    def _add_post(self, post: Event) -> int:
        if self.has_post:
            return NOTHING
        self.has_post = True
        self._take_features(post)
        if self._contradicts(post.ts):
            return SAME_HISTORY
        moves_rows = self.observed and (post.ts != self.start or self.implied)
        self.start, self.source = post.ts, POST
        if self.hints:  # only an earlier start could stand in for the post's
            self.hints = tuple(hint for hint in self.hints if hint.start < post.ts)
        return OTHER_HISTORY if moves_rows else SAME_HISTORY

    def _take_features(self, event: Event) -> None:
        self.features = pack_features(event.other) if event.other else b""
        if self.deleted:
            self.features = without_title(self.features)

    def _add_vote(self, vote: Event) -> int:
        [(name, amount)] = (vote.totals or {}).items()
        before = self.readings.get(name, EMPTY)
        if (series := before.with_vote(vote.ts, amount)) is before:
            return NOTHING
        self.readings[name] = series
        if vote.ts > self.looked:
            self.looked = vote.ts
        return NO_NEWS if self.closed else SAME_HISTORY

    def _add_totals(self, event: Event) -> bool:
        """Say whether any of them is news."""
        return sum(self._add_reading(name, event.ts, total) for name, total in (event.totals or {}).items()) > 0

    def _add_reading(self, name: str, time: float, total: float) -> bool:
        before = self.readings.get(name, EMPTY)
        self.readings[name] = before.with_total(time, total)
        return self.readings[name] is not before

    def _add_snapshot(self, snapshot: Event) -> int:
        """A thread with no post takes its features from the snapshot that begins it."""
        time, count, had_begun, had_implied = snapshot.ts, snapshot.thread_count, self.has_begun, self.implied
        is_news, self.looked = self._add_totals(snapshot) or time > self.looked, max(time, self.looked)
        has_new_count = count is not None and self._add_reading(THREAD_COUNT, time, count)
        if has_new_count:
            self._recount()
        has_new_hint = snapshot.thread_ts is not None and self._note_hint(time, snapshot.thread_ts)
        beginning = self.start, self.source
        if has_new_hint or has_new_count:
            self._revise_start(time if has_new_count else math.inf)
        if self.has_begun and not had_begun:
            self._take_features(snapshot)
        has_moved = beginning != (self.start, self.source)
        if (has_moved and self.observed) or (has_new_count and (had_implied or self.implied)):
            return OTHER_HISTORY
        return SAME_HISTORY if is_news or has_new_count or has_new_hint else NOTHING

    def _recount(self) -> None:
        """The latest snapshot says how many comments there were. Those that have come count, even if it has fewer."""
        time, count = self.readings[THREAD_COUNT].last
        if time >= self.unseen.until:
            seen = self.seen
            later = ages.count_between(self.record, time, math.inf) if time < self.last_comment else 0
            missing = int(count) - (seen - later)
            self.unseen = Unseen(missing, time, int(count)) if missing > 0 else NONE
            self.observed = seen + self.unseen.comments

    def _first_counted(self) -> float:
        """The time of the first comment, or of the first snapshot with a count."""
        first_comment = ages.earliest(self.record) if self.record else math.inf
        return min(first_comment, self.readings.get(THREAD_COUNT, EMPTY).first_time)

    def _add_comment(self, comment: Event) -> int:
        time = comment.ts
        if time > self.closed_at and not self.deleted:  # so it has been opened again
            self.closed_at = -math.inf
        silence, age = time - self.last_comment, time - self.start
        self.accounts, is_repeat = crowd.with_comment(self.accounts, comment.author, silence, age)
        kind = crowd.kind_of_repeat(self.accounts) if is_repeat else kind_of(comment)
        self.record = ages.with_comment(self.record, time, kind)
        self.observed += 1
        self.repeats += is_repeat
        moves_rows = False
        if comment.thread_count is not None or self.unseen.comments:
            moves_rows |= self._revise_unseen(comment)
        has_new_hint = comment.thread_ts is not None and self._note_hint(time, comment.thread_ts)
        if has_new_hint or self.source == FIRST_COMMENT or time <= self.start - EARLY_BY:
            moves_rows |= self._revise_start(time)
        if time < self.last_comment or self.overtaken:
            moves_rows |= self._find_outliers(time)
        is_late = time < self.last_comment
        if not is_late:
            self.last_comment = time
        if moves_rows:
            return OTHER_HISTORY
        if is_repeat:
            return SAME_HISTORY
        return LATE_ROW if is_late else NEWEST_ROW

    def _revise_unseen(self, comment: Event) -> bool:
        """Count them again, and say whether their stand-ins have changed."""
        before = self.unseen
        seen = by_then = self.seen
        if comment.ts < self.last_comment and not self.is_merged:  # a merged record cannot tell
            by_then -= ages.count_between(self.record, comment.ts, math.inf)
        is_in_snapshot = comment.ts <= self.readings.get(THREAD_COUNT, EMPTY).last[0]
        stated = None if is_in_snapshot else comment.thread_count
        self.unseen = after = before.with_comment(comment.ts, stated, by_then)
        self.observed = seen + after.comments
        if THREAD_COUNT in self.readings:
            return before != after
        return (before.heeded(self.evidence - 1), before.until) != (after.heeded(self.evidence), after.until)

    def _note_hint(self, time: float, start: float) -> bool:
        """Say whether it could come to count. One that its own comment contradicts never does."""
        if time <= start - EARLY_BY or (self.source == POST and start >= self.start):
            return False
        before, self.hints = self.hints, with_hint(self.hints, time, start)
        return self.hints is not before

    def _revise_start(self, time: float) -> bool:
        """Take the best start that the comments allow, and say whether earlier ones now have other ages."""
        before = self.start, self.source
        if self.source == POST and not self._contradicts(self.start):
            return False
        if self.hints:
            self.hints = tuple(hint for hint in self.hints if not self._contradicts(hint.start))
        if self.hints:
            self.start, self.source = self.hints[0].start, THREAD_TS
        elif self.source == FIRST_COMMENT:
            self.start = min(self.start, time)
        else:
            self.start, self.source = self._first_counted(), FIRST_COMMENT
        return before != (self.start, self.source) and self.observed > 1

    def _contradicts(self, start: float) -> bool:
        return bool(self.record) and ages.count_between(self.record, -math.inf, start - EARLY_BY) >= EARLY_COMMENTS

    def _is_new(self, event_id: str) -> bool:
        digest = blake2b(event_id.encode(), digest_size=ID_BYTES).digest()
        if digest in self.inline_ids:
            return False
        if len(self.inline_ids) < INLINE_IDS * ID_BYTES:
            self.inline_ids += digest
            return True
        new = duplicates.add(self.buckets, self.bucketed, event_id)
        self.bucketed += new
        return new

    def _find_outliers(self, time: float) -> bool:
        """Say whether `has_outliers` has changed.

        If comments keep coming in order, far behind the newest few, then those few are probably misdated, and the
        thread is not as silent as they make it look. They still count, and return once the others come near them.
        """
        had_outliers = self.has_outliers
        front = max(time, self.last_comment) if had_outliers else time
        far_behind, latest = ages.far_behind(self.record, front)
        self.overtaken = min(self.overtaken + 1, OUTLIERS_AFTER) if far_behind else 0
        if had_outliers == self.has_outliers:
            return False
        self.last_comment = max(latest, front) if had_outliers else front
        return True
