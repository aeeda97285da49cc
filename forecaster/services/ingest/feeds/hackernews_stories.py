"""What becomes of Hacker News's stories after they are posted: their scores, titles, deaths and merges."""

import math
import time
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from forecaster.common.durations import DAY
from forecaster.events.event import HIDDEN, SNAPSHOT_TS, THREAD_COUNT
from forecaster.services.ingest.feeds.feed import Position, SiteRecord, SiteTrouble
from forecaster.services.ingest.feeds.totals import Totals

KINDS, SCORE = ("story", "job", "poll"), "score"
WATCHED = 4000  # of the latest stories, about three days' worth
# A dead story has no time of death, so its earlier comments reopen it if they are read later, as in a backlog.
# Its closing is therefore sent again once the feed has caught up, and again a round later.
CLOSINGS = 2
LEFT_BY_MERGE = 2  # comments that a duplicate may keep, such as the moderator's
MOST_DUPLICATES = 200  # of the latest are remembered
POLLED_FOR = 2 * DAY  # after a story has left the leaders. A worker has then retired it
_IN_SNAPSHOT = "id", "type", "by", "url", "title", SCORE, "dead", "deleted"
Item = dict[str, Any]


class Stories:
    """`watched` are those whose comments have all been read, each with how often it has been sent again as dead."""

    def __init__(self, source: str, position: Position, read_item: Callable[[int], Item | None]) -> None:
        self.watched: dict[int, int] = dict(position.get("stories", ()))
        self._read_item = read_item
        self._scores = Totals(source, "thread_id", SCORE)
        self._round: list[int] = []  # the stories that are still to be read again in this round
        # A checksum of each one's title and state, as last sent.
        self._versions: dict[int, int | None] = dict(zip(self.watched, position.get("versions", ()), strict=False))
        self._first_replies: dict[int, list[int]] = {}  # one more than a merge may leave behind
        self._duplicates: set[int] = set(position.get("duplicates", ()))  # whose comments a merge has taken
        self._merged_into: set[int] = set(position.get("merged_into", ()))  # with comments counted for a duplicate
        self._polled: dict[int, float] = dict(position.get("polled", ()))  # leaders not watched, and when they last led

    def position(self) -> Position:
        return {
            "stories": list(self.watched.items()),
            "versions": list(map(self._versions.get, self.watched)),
            "duplicates": sorted(self._duplicates),
            "merged_into": sorted(self._merged_into),
            "polled": list(self._polled.items()),
        }

    def former_leaders(self) -> list[int]:
        """Those that may still be ranked, and whose death nothing else would show."""
        oldest = time.time() - POLLED_FOR
        self._polled = {
            one: led_at for one, led_at in self._polled.items() if led_at > oldest and one not in self.watched
        }
        return list(self._polled)

    def news_of_leader(self, story: Item, still_leads: bool) -> list[Item]:
        """The records to send of a story that is polled. Of a former leader, only its end is news."""
        number = story["id"]
        if story.get("dead") or story.get("deleted"):
            self._polled.pop(number, None)
            return [snapshot_of({"type": "story"} | story)]  # a deleted item may have lost all else
        if not still_leads or number in self._duplicates or story.get("type") not in KINDS:
            return []
        self._polled[number] = time.time()
        return [snapshot_of(story)]

    def take_scores(self) -> list[SiteRecord]:
        return self._scores.take()

    def to_read_again(self, changed: Iterable[int], in_turn: int) -> list[int]:
        self._round = self._round or sorted(self.watched, reverse=True)
        next_ones, self._round = self._round[:in_turn], self._round[in_turn:]
        return [number for number in dict.fromkeys([*changed, *next_ones]) if number in self.watched]

    def note_new(self, item: Item) -> None:
        if type(parent := item.get("parent")) is int and parent in self.watched:
            replies = self._first_replies.setdefault(parent, [])
            if len(replies) <= LEFT_BY_MERGE:
                replies.append(item["id"])
        elif item.get("type") in KINDS and not item.get("deleted"):
            self.watched[item["id"]] = 0
            self._note_version(item)
            if item.get("dead") and item.get("kids"):  # its comments are about to reopen it
                self._round.insert(0, item["id"])
            for number in sorted(self.watched)[:-WATCHED] if len(self.watched) > WATCHED + 100 else ():
                self._forget(number)

    def news_of(self, story: Item) -> list[Item]:
        """The records to send of a watched story that has been read again."""
        number = story["id"]
        if story.get("deleted"):
            self._forget(number)
            return [{"type": "story"} | story]  # a deleted item may have lost all else
        if target := self._moved_to(story):
            self._forget(number)
            self._duplicates = {*sorted(self._duplicates)[-MOST_DUPLICATES:], number}
            self._merged_into.add(target["id"])
            return [{"id": number, SNAPSHOT_TS: time.time(), HIDDEN: True}, snapshot_of(target)]
        is_new = self._note_version(story)
        closes_again = bool(story.get("dead")) and self.watched[number] < CLOSINGS
        self.watched[number] = self.watched[number] + closes_again if story.get("dead") else 0
        return [story] * (is_new or closes_again) + [snapshot_of(story)] * (number in self._merged_into)

    def _note_version(self, story: Item) -> bool:
        """Say whether it is another than the last that was sent."""
        if not story.get("dead"):
            self._scores.note(story["id"], made_at(story), story.get(SCORE))
        version = zlib.crc32(ascii([story.get("title"), story.get("dead")]).encode())
        before, self._versions[story["id"]] = self._versions.get(story["id"]), version
        return before != version

    def _moved_to(self, story: Item) -> Item | None:
        """The story that a moderator has moved its comments to, if any."""
        replies, kids = self._first_replies.get(story["id"], []), story.get("kids")
        kids = kids if type(kids) is list else []
        missing = [reply for reply in replies if reply not in kids]
        if not missing or len(kids) > LEFT_BY_MERGE:
            return None
        with suppress(SiteTrouble):
            parent = (self._read_item(missing[0]) or {}).get("parent")
            if type(parent) is int and parent != story["id"] and (target := self._read_item(parent)):
                return target if target.get("type") in KINDS else None
            if kids or len(missing) > 1:  # this reply is merely not in the list, so try another next time
                replies.remove(missing[0])
        return None

    def _forget(self, number: int) -> None:
        for known in (self.watched, self._versions, self._first_replies):
            known.pop(number, None)
        self._merged_into.discard(number)


def snapshot_of(story: Item) -> Item:
    """With the site's own count, for a story whose comments have not all been read."""
    count = story.get("descendants", 0)
    known = {SNAPSHOT_TS: round(time.time(), 3), "thread_ts": made_at(story), THREAD_COUNT: count}
    return {name: story[name] for name in _IN_SNAPSHOT if name in story} | known


def made_at(item: Item) -> float | None:
    return item["time"] if type(item.get("time")) in (int, float) and math.isfinite(item["time"]) else None
