"""Reading snapshots and votes, which say something of a thread and are none of its comments."""

from collections.abc import Iterable

from forecaster.events.event import (
    AMOUNT,
    FIELDS,
    HIDDEN,
    SIGNAL,
    SIGNAL_TS,
    SNAPSHOT,
    SNAPSHOT_TS,
    STATED_TOTAL,
    THREAD_COUNT,
    VOTE,
    Event,
)
from forecaster.events.rejection import Rejected, shorten
from forecaster.events.signals import is_signal_name, parse_amount, parse_shown_count
from forecaster.events.sources.other_fields import Fields, OtherFields
from forecaster.events.sources.preset import Preset, Rule
from forecaster.events.sources.values import Record, Test, Value, is_empty, missing, parse_test, parse_value
from forecaster.events.times import parse_time

# What `hidden` may be beside true and false. False undoes both hiding and deletion, which few records can vouch for.
RELISTED = "relisted"  # undoes only hiding
REVIVED = "revived"  # likewise, and opens a thread that was hidden
RECOVERED = "recovered"  # undoes only deletion
UNTITLED = "untitled"  # erases the title and link, and leaves the thread in sight
HIDDEN_WORDS = RELISTED, REVIVED, RECOVERED, UNTITLED
_TIMES = {SNAPSHOT: SNAPSHOT_TS, VOTE: SIGNAL_TS}
_IS_TRUE, _IS_FALSE = parse_test(True), parse_test(False)
Tests = list[tuple[Value, Test]]  # of one rule


class Observations:
    """A record with `ts` is a post or a comment, unless the user has said where else these times are."""

    def __init__(self, preset: Preset, date_order: str | None, other: OtherFields) -> None:
        self._preset, self._date_order, self._other = preset, date_order, other
        self._times = [(role, preset.fields[name], preset.fields[name].text != name) for role, name in _TIMES.items()]
        self.come_first = any(is_renamed for _, _, is_renamed in self._times)
        hiding = [rule for rule in preset.rules["snapshot"] if _hides(rule)]
        self._private_rules, self._hiding_rules = _tests(preset.rules["private"], preset), _tests(hiding, preset)

    def role_of(self, view: Record, fields: Fields) -> int | None:
        """If the record is a snapshot or a vote by its own time. `fields` are those that would give its `ts`."""
        for role, time, is_renamed in self._times:
            if not is_empty(time.get(view)) and (is_renamed or is_empty(fields["ts"].get(view))):
                return role
        return None

    def snapshot(self, thread: str, view: Record, fields: Fields, is_post: bool = False) -> Event:
        """Where the record `is_post` by the preset's rules, its own time and its stated total will do."""
        time, start = self._time(view, fields, SNAPSHOT_TS), self._optional_time(view, fields, "thread_ts")
        count = parse_shown_count(fields[THREAD_COUNT].get(view), fields[THREAD_COUNT].text)
        if is_post and start is None and fields["ts"].text != fields[SNAPSHOT_TS].text:
            start = self._optional_time(view, fields, "ts")
        if is_post and count is None and STATED_TOTAL in fields:
            count = parse_shown_count(fields[STATED_TOTAL].get(view), fields[STATED_TOTAL].text)
            count = count and count - self._preset.total_includes_post
        hidden, totals = self._hidden(view, fields), self._other.totals(view, fields)
        return Event(thread, time, None, None, start, None, SNAPSHOT, None, count, totals, hidden)

    def vote(self, thread: str, view: Record, fields: Fields) -> list[Event]:
        """Empty, if it is of a signal that was not asked for."""
        time, name = self._time(view, fields, SIGNAL_TS), fields[SIGNAL].get(view)
        if name not in self._other.signals:
            if is_empty(name):
                raise missing(fields[SIGNAL])
            if not is_signal_name(name):
                raise Rejected("missing_field", f"{fields[SIGNAL].text} is {shorten(name)}, which is no signal's name")
            if not self._other.carry:
                return []
        totals = {name: parse_amount(fields[AMOUNT].get(view), fields[AMOUNT].text)}
        # The named tuple's own constructor is written in Python.
        return [tuple.__new__(Event, (thread, time, None, None, None, None, VOTE, None, None, totals, None))]

    def _hidden(self, view: Record, fields: Fields) -> bool | str | None:
        """True, false, one of `HIDDEN_WORDS` or None. A private record erases the title that earlier ones gave."""
        stated = fields[HIDDEN].get(view)
        leaves_title = is_empty(stated) or stated in (RELISTED, REVIVED)
        # Hiding erases the title too, and can be undone.
        if (
            self._private_rules
            and leaves_title
            and _any_holds(self._private_rules, view)
            and not _any_holds(self._hiding_rules, view)
        ):
            return UNTITLED
        if is_empty(stated):
            return None
        if stated in HIDDEN_WORDS:
            return str(stated)
        if not _IS_TRUE(stated) and not _IS_FALSE(stated):
            raise Rejected("bad_value", f"{fields[HIDDEN].text} is {shorten(stated)}, and neither true nor false")
        return _IS_TRUE(stated)

    def _time(self, view: Record, fields: Fields, name: str) -> float:
        if (time := self._optional_time(view, fields, name)) is None:
            raise missing(fields[name])
        return time

    def _optional_time(self, view: Record, fields: Fields, name: str) -> float | None:
        return parse_time(fields[name].get(view), fields[name].text, self._date_order)


def _hides(rule: Rule) -> bool:
    return HIDDEN in rule.fields and _IS_TRUE(rule.fields[HIDDEN].get({}))


def _tests(rules: Iterable[Rule], preset: Preset) -> list[Tests]:
    ours = {name: preset.fields[name] for name in FIELDS}
    return [[(ours.get(name) or parse_value(name), test) for name, test in rule.when.items()] for rule in rules]


def _any_holds(rules: list[Tests], view: Record) -> bool:
    return any(all(test(value.get(view)) for value, test in tests) for tests in rules)
