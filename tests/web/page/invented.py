"""A week of an invented site, with a thread for each thing that the page has to get right."""

from typing import Any, NamedTuple

from forecaster.common.durations import DAY, HOUR
from forecaster.events import Event
from forecaster.events.event import VOTE
from tests.rig import thread
from tests.sites import by_time

MARKUP = '<img src=x onerror="document.title=1"> & "é"/#'
ARABIC = "هل يمكن زراعة الطماطم على الشرفة في فصل الشتاء من دون إضاءة إضافية أو تدفئة؟"
LONG_TITLE = "Which of these three sourdough starters would you keep, and what would you feed it over a long holiday?"
LONG_ID = "b" * 200
BURST = list(range(5, 200, 5))  # 39 comments, which raise an alert of each rule
OLD_BURSTS = 12
RULES = """
[[threshold]]
name = "big"
at_least = 60
within = "6h"
probability = 0.8

[[surge]]
name = "surge"
within = "1h"
"""
OPTIONS = "--titles", "--sections", "board", "--signals", "votes", "--score-sample", "1"


class Site(NamedTuple):
    rig: Any
    worker: Any


def posted(name, ages, start, **fields):
    post, *comments = thread(name, ages, start)
    return [post._replace(other=fields), *comments]


def empty_threads(start, end, every=1800):
    """They move the clock, and give the site a pace."""
    return [event for time in range(int(start), int(end), every) for event in thread(f"p{time}", [], time)]


def a_week(now):
    late_comments = range(16 * 3600, 16 * 3600 + 300, 10)
    events = [
        *empty_threads(now - 7 * DAY, now - HOUR),
        *posted("late", [*BURST, *late_comments], now - 20 * HOUR, title="Slow to get there", board="help"),
        *posted("hit", [*BURST, *range(300, 3000, 100)], now - 3 * HOUR, title="Quick to get there", board="help"),
        *posted(MARKUP, range(10, 900, 10), now - 900, title=MARKUP, board=MARKUP, link="https://site.example/a"),
        *posted(
            "4711", range(100, 900, 100), now - 900, title=LONG_TITLE, board="food", link="https://site.example/t/x9"
        ),
        *posted("arabic", range(150, 900, 150), now - 900, title=ARABIC, board="food"),
        *posted(LONG_ID, [200, 500, 800], now - 900, link="javascript:alert(1)"),
        *posted("one", [60], now - 120, title="A single reply to Node.js/npm’s “news”", board="quiet"),
        Event("one", now - 30, role=VOTE, totals={"votes": 1}),
        Event("4711", now - 30, role=VOTE, totals={"votes": 48}),
    ]
    for number in range(OLD_BURSTS):
        events += posted(f"old{number}", BURST, now - 6.9 * DAY + number * 10 * HOUR, board="old")
    return by_time(events)
