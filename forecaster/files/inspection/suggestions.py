"""Other options, tried on the same records. The likeliest that makes sense is chosen, whatever it counts."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

from forecaster.common.errors import InputError
from forecaster.events.dates import DATE_ORDERS
from forecaster.events.event import COUNTS
from forecaster.events.sources import BUILT_IN
from forecaster.events.sources.preset import FILE
from forecaster.files.audit import field_names as names
from forecaster.files.audit.talk import beside_the_talk
from forecaster.files.inspection.guess import Guess
from forecaster.files.inspection.nested_presets import extended, presets_for
from forecaster.files.inspection.readings import Read, Sample
from forecaster.files.inspection.survey import Survey
from forecaster.files.inspection.tables import time_columns
from forecaster.files.inspection.tables.columns import Column, Table
from forecaster.files.inspection.tables.layouts import guesses_for, is_named_as_other_data, why_none
from forecaster.files.inspection.tables.polls import as_snapshots
from forecaster.files.inspection.tables.posts import Threaded
from forecaster.files.inspection.unshown import unshown_rows

SLIGHT_DOUBT = 0.1  # which a few bad rows cause, and which is no reason to prefer a less likely reading
MOST_SOURCES = 4  # each of which is tried as that of the posts
MOST_RIVALS = 3  # that are tried in search of a second reading
_KEY_FIELDS = "thread_id", "ts", "event_id"
_CONTENTS = names.MESSAGE | {"posts", "items", "data", "results", "records", "rows", "threads", "topics"}


class Tried(NamedTuple):
    guess: Guess
    sample: Sample

    @property
    def contradiction(self) -> str | None:
        return self.sample.contradiction(self.guess.copies_drift)

    @property
    def strays(self) -> list[str]:
        """The files whose rows it wrongly counts. A table of votes may have the fields of a table of comments."""
        if FILE in self.sample.decoder.paths("thread_id"):
            return []
        counted = ((record, event) for record, event in self.sample.events if event.role == COUNTS)
        # A row that becomes the post only by coming first turns the real post into a comment.
        by_order = self.guess.first_is_post and not self.guess.posts
        sources = {record.source for record, event in counted if by_order or event.event_id != event.thread_id}
        strays = {one for one in sources if one in self.guess.unrelated or is_named_as_other_data(one)}
        return sorted(set(map(os.path.basename, strays))) if strays < sources else []


class Choice(NamedTuple):
    best: Tried
    other: Tried | None = None  # which makes sense too, and gives other forecasts


class Search:
    """`given` is how the user asked for the records to be read."""

    def __init__(self, given: Tried, read: Read, are_files: bool, schema_registry: str | None) -> None:
        self._given, self._read, self._are_files, self._registry = given, read, are_files, schema_registry
        self._survey = Survey(read, schema_registry)
        self._nearest: Tried | None = None  # the first guess from the records' fields that made no sense

    def choose(self) -> Choice | None:
        """None if no reading makes sense."""
        choice = _best_of(self._rounds())
        if choice and not choice.best.sample.audit.unread.replies():
            return choice
        nested = _best_of([self._sensible(self._nested(choice and choice.best))])
        if nested and (not choice or len(nested.best.sample.times) > len(choice.best.sample.times)):
            return nested
        return choice

    def unshown_rows(self, reading: Tried) -> Iterator[str]:
        """A preset has its own rules for those."""
        return unshown_rows([] if reading.guess.preset else self._survey.tables)

    def why_none(self) -> str:
        bad = self._given.sample.bad
        if not self._nearest and bad and all(one.reason in ("bad_id", "bad_time", "too_deep") for one in bad):
            return "The fields are found, so mend their values."
        if not self._nearest:
            return why_none(self._survey.tables)
        guess = self._nearest.guess
        options = guess.options() or "with no options"
        return f"The nearest is {options}, but it {self._nearest.contradiction}. {guess.meaning}"

    def _rounds(self) -> Iterator[Iterator[Tried]]:
        """The readings that make sense, from the most trusted kind to the least. Those of one round are rivals."""
        given = self._given
        refined = list(self._sensible(self._refinements()))
        if refined and refined[0].sample.outcome != given.sample.outcome:
            yield iter(refined)
        # Then the user's own options, and then none at all.
        yield (one for one in self._in_each_date_order(given) if not one.contradiction)
        yield self._sensible([Guess()] if given.guess.preset or given.guess.fields else [])
        sites = self._survey.sites()
        for site in sites:
            yield self._sensible([Guess(f"The records are like those of {site}.", preset=site)])
        has_changes = self._survey.has_changes
        guesses = guesses_for(self._survey.tables, self._are_files and not has_changes)
        yield self._sensible(map(_of_changes, guesses) if has_changes else guesses, is_own=True)
        yield self._sensible(self._with_posts_apart())
        # A preset that is not recognised must at least find both posts and their comments.
        others = self._sensible(Guess(preset=site) for site in BUILT_IN if site not in sites)
        yield (one for one in others if one.sample.posts > one.sample.threads / 2 and not one.sample.orphans)

    def _refinements(self) -> Iterator[Guess]:
        """With the thread and the time that the user gave, unless the user has also said where the posts are."""
        guess, sample = self._given
        is_settled = guess.preset or guess.posts or guess.follow_parents or guess.first_is_post or sample.readings
        if is_settled or len(self._survey.tables) != 1:
            return
        [table] = self._survey.tables
        thread, time, own = (self._column_given(table, name) for name in _KEY_FIELDS)
        has_our_posts = own is not None and own.path == "event_id" and sample.posts >= sample.threads / 2
        if not thread or not time or not time.times or has_our_posts:
            return
        snapshots = as_snapshots(table)
        guesses = [snapshots] if snapshots else Threaded(table, thread, time_columns.in_utc(time, table), own).guesses()
        kept = {name: spec for name, spec in guess.fields.items() if name not in _KEY_FIELDS}
        yield from (replace(one, fields={**one.fields, **kept}) for one in guesses)

    def _column_given(self, table: Table, name: str) -> Column | None:
        """None also for a field that is composed of several, or cut from one."""
        guess, sample = self._given
        paths = sample.decoder.paths(name)
        return table.find(paths) if paths == [guess.fields.get(name, name)] else None

    def _with_posts_apart(self) -> Iterator[Guess]:
        """For sources that have the same fields."""
        sources = list(dict.fromkeys(record.source for record in self._given.sample.records))
        if 1 < len(sources) <= MOST_SOURCES:
            yield from (replace(self._given.guess, meaning=f"The posts are in {one}.", posts=(one,)) for one in sources)

    def _nested(self, best: Tried | None) -> Iterator[Guess]:
        """A site's own preset is only extended, since a guessed one would count what it rightly skips."""
        has_comments = bool(best and best.sample.comments)
        if best and best.guess.preset in BUILT_IN:
            replies = best.sample.audit.unread.replies()
            others = beside_the_talk(replies, has_comments)
            if wanted := {path: one for path, one in replies.items() if path not in others}:
                yield extended(best.guess, wanted)
            return
        lists = self._survey.lists()
        per_file = self._are_files and self._survey.has_one_per_source
        older = [path for path, one in lists.items() if one.is_older]
        # A file's only record may be an envelope that is dated by the export, if its list is named so.
        if per_file and not best:
            older = [path for path in older if not names.mentions(path, _CONTENTS)]
        newer = {path: one for path, one in lists.items() if path not in older}
        ignored = [*older, *beside_the_talk(newer, has_comments)]
        if wanted := {path: one for path, one in lists.items() if path not in ignored}:
            yield from presets_for(wanted, self._survey.objects, ignored, per_file)

    def _sensible(self, guesses: Iterable[Guess], is_own: bool = False) -> Iterator[Tried]:
        for guess in guesses:
            tried = self._try(replace(guess, date_order=self._given.guess.date_order))
            for one in self._in_each_date_order(tried) if tried else ():
                if not one.contradiction:
                    yield one
                elif is_own and not self._nearest:
                    self._nearest = one

    def _in_each_date_order(self, tried: Tried) -> list[Tried]:
        """Where dates like 01/02/2024 are unread, the orders that read most. A wrong one scatters days over months."""
        if not self._are_files or not any("--date-order" in str(rejection) for rejection in tried.sample.bad):
            return [tried]
        ordered = [one for order in DATE_ORDERS if (one := self._try(replace(tried.guess, date_order=order)))]
        fewest = min((len(one.sample.bad) for one in ordered), default=0)
        return sorted((one for one in ordered if len(one.sample.bad) == fewest), key=_span) or [tried]

    def _try(self, guess: Guess) -> Tried | None:
        needs_files = guess.first_is_post or (isinstance(guess.preset, dict) and guess.preset.get("first_is_post"))
        if self._are_files or not needs_files:
            with suppress(InputError):
                return Tried(guess, Sample(guess.decoder(self._registry), self._read))
        return None


def _of_changes(guess: Guess) -> Guess:
    """Debezium's preset keeps the ids of comments apart from those of posts, unless it is told otherwise."""
    if not guess.shares_ids:
        return replace(guess, preset="debezium")
    return Guess(guess.meaning, preset={"extends": "debezium", "comment_prefix": "", "fields": dict(guess.fields)})


def _best_of(rounds: Iterable[Iterator[Tried]]) -> Choice | None:
    """The first that leaves only slight doubt, or else the first that leaves about the least."""
    seen: list[tuple[Tried, list[Tried]]] = []  # each with the later ones of its round
    for rivals in rounds:
        in_round: list[Tried] = []
        for tried in rivals:
            if tried.sample.doubt <= SLIGHT_DOUBT:
                return _with_rival(tried, chain(rivals, in_round))
            in_round.append(tried)
        seen += [(tried, in_round[place + 1 :]) for place, tried in enumerate(in_round)]
    least = min((tried.sample.doubt for tried, _ in seen), default=0.0)
    return next((_with_rival(*one) for one in seen if one[0].sample.doubt <= least + 2 * SLIGHT_DOUBT), None)


def _with_rival(best: Tried, rivals: Iterable[Tried]) -> Choice:
    for rival in islice(rivals, MOST_RIVALS):
        is_as_sound = rival.sample.doubt <= best.sample.doubt + SLIGHT_DOUBT and not rival.strays
        reads_as_much = _rows_read(rival.sample) >= _rows_read(best.sample)
        if is_as_sound and reads_as_much and rival.sample.outcome != best.sample.outcome:
            return Choice(best, rival)
    return Choice(best)


def _rows_read(sample: Sample) -> int:
    return len(sample.events) + sample.orphans


def _span(tried: Tried) -> float:
    times = [event.ts for _, event in tried.sample.events]
    return max(times, default=0.0) - min(times, default=0.0)
