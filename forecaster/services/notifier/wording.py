"""The message that a person reads. A thread's title is never in the subject, which may become a mail header."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

from forecaster.common.durations import format_duration
from forecaster.services.notifier.notices import Alert, Notice, Summary
from forecaster.services.notifier.plain_text import inert, inert_link

PREFERRED_LEVEL = 0.8


class Text(NamedTuple):
    subject: str
    body: str


def word(notice: Notice, room: int) -> Text:
    """A summary lists as many threads as fit in `room` characters."""
    if isinstance(notice, Summary):
        return _summary(notice, room)
    lines = _name(notice), _size(notice), _if_readable(_reason, notice), _link(notice)
    return Text(f"Alert: {inert(notice.rule)}", "\n".join(filter(None, lines)))


def _summary(summary: Summary, room: int) -> Text:
    rules = ", ".join(f"{inert(rule)} {count:,}" for rule, count in summary.by_rule.most_common())
    entries = ["\n".join(filter(None, (_name(one), _size(one), _link(one)))) for one in summary.largest]

    def bodies() -> Iterator[str]:
        for listed in range(len(entries), -1, -1):
            unlisted = summary.count - listed
            ending = [f"{unlisted:,} of them are not listed here."] if unlisted else []
            yield "\n\n".join([f"By rule: {rules}.", *entries[:listed], *ending])

    body = next((body for body in bodies() if len(body) <= room), "They are too many to list here.")
    return Text(f"{summary.count:,} alerts", body)


def _name(alert: Alert) -> str:
    """The quotes show where the stranger's words end, and keep them from the start of a line, where markup is."""
    title = inert(str(alert.fields.get("title") or ""))
    return f"“{title}”" if title else f"Thread “{inert(alert.thread_id)}”"


def _link(alert: Alert) -> str | None:
    return inert_link(str(alert.fields.get("link")))


def _size(alert: Alert) -> str:
    return f"{alert.observed:,} comments so far. {_if_readable(_forecast, alert)}".rstrip()


def _forecast(fields: dict[str, Any]) -> str:
    """At the rule's own horizon if the alert has it, and else at the last."""
    horizons = fields["forecast"]["horizons"]
    horizon = next((one for one in horizons if one["seconds"] == fields.get("within")), horizons[-1])
    level = min(horizon["intervals"], key=lambda level: abs(float(level) - PREFERRED_LEVEL))
    low, high = map(_count, horizon["intervals"][level])
    median = _count(horizon["median"])
    return f"Forecast {_when(horizon['seconds'])}: {median} ({100 * float(level):g}% interval {low} to {high})."


def _reason(fields: dict[str, Any]) -> str:
    time = f"At {datetime.fromtimestamp(fields['as_of'], UTC):%Y-%m-%d %H:%M} UTC"
    if fields["kind"] == "surge":
        came = f" The surge brought {_count(fields['new'])} new comments." if "new" in fields else ""
        return f"{time} it had outrun its forecast, which allowed for {_count(fields['bound'])}.{came}"
    chance = f"{fields['probability']:.0%}"
    return f"{time} its chance of reaching {_count(fields['at_least'])} {_when(fields['within'])} was {chance}."


def _if_readable(sentence: Callable[[dict[str, Any]], str], alert: Alert) -> str:
    """A later release may bring another kind of alert, which should still get through."""
    try:
        return sentence(alert.fields)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, OSError):
        return ""


def _count(count: float | None) -> str:
    return "unbounded" if count is None else f"{count:,.0f}"


def _when(seconds: float | None) -> str:
    return "in the end" if seconds is None else f"in {format_duration(seconds)}"
