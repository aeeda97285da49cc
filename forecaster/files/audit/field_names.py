"""What the name of a field says of its meaning, in any spelling. A name is a dotted path."""

import re
from functools import lru_cache
from itertools import pairwise

Words = frozenset[str]


def _words(text: str) -> Words:
    return frozenset(text.split())


ID = _words("id uuid guid key pk no nr num number ref fullname slug uri")
LABEL = _words("url link permalink title subject")  # these tell threads apart too, but less surely
# What comments gather in: either the talk itself, which begins with its first row, or a thing that is talked about.
TALK = _words("thread topic conversation discussion ticket root")
ITEM = _words("post link story submission article issue question video entry photo product")
COMMENT = _words("comment comments reply replies answer answers response responses")
MESSAGE = _words("event message messages msg tweet note mail")
PARENT = _words("parent replyto inreplyto")
PERSON = _words("user author owner actor account sender creator profile poster member editor recipient from by name")
QUOTED = _words("quote quoted retweeted referenced forwarded")
OTHER_RECORD = _words("first last latest next previous prev accepted") | QUOTED
# What many threads share.
GROUP = _words(
    "forum board category section subreddit site group guild stream team org project repo community tag type kind "
    "status state lang language country page batch session ip day month year"
)
ROOM = _words("channel chat room")
PLACE = _words("forum board stream repo repository project") | ROOM  # within which threads are named or numbered

TIME = _words("ts time timestamp date datetime dateline utc gmt at when epoch unixtime")
CREATED = _words("created creation create published publish posted sent written submitted")
CHANGED = _words(
    "updated update modified edit edited changed deleted removed closed approved banned expires activity bumped locked "
    "resolved merged joined registered"
)
OBSERVED = _words(
    "fetched fetch scraped scrape retrieved crawled crawl polled poll snapshot observed seen collected captured "
    "checked accessed downloaded exported sampled"
)
BODY = _words("body text content html")
UTC = _words("utc gmt")
VOTES = _words("score votes vote points likes like ups upvotes views view favorites stars reactions")
AMOUNT = _words("count total length size depth level rank position") | VOTES

_PARTS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+")
_SHORT = {"tid": ("topic", "id"), "nid": ("entry", "id"), "uid": ("user", "id"), "cid": ("comment", "id")}
_KNOWN = TALK | ITEM | COMMENT | MESSAGE | PARENT | PERSON | GROUP | ROOM | CREATED | CHANGED | OBSERVED


@lru_cache(4096)
def words_of(path: str) -> tuple[str, ...]:
    """
    >>> words_of("comment_post_ID"), words_of("meta.createdAt"), words_of("threadid")
    (('comment', 'post', 'id'), ('meta', 'created', 'at'), ('thread', 'id'))
    """
    return tuple(word for part in _PARTS.findall(path) for word in _split(part.lower()))


def _split(word: str) -> tuple[str, ...]:
    for ending in ("id", "at", "date", "time"):
        if word.endswith(ending) and word.removesuffix(ending) in _KNOWN:
            return word.removesuffix(ending), ending
    return _SHORT.get(word, (word,))


def mentions(path: str, words: Words) -> bool:
    return not words.isdisjoint(words_of(path))


def identified_by(path: str, endings: Words = ID) -> str | None:
    """What the field is an id of. That is empty for a record's own plain id, and None for a field that is no id.

    >>> [identified_by(path) for path in ("comment_post_ID", "id_topic", "issue.id", "id_str", "paid")]
    ['post', 'topic', 'issue', '', None]
    """
    words = [word for word in words_of(path) if word not in ("str", "data", "payload")]
    if words and words[-1] in endings:
        return "".join(words[-2:-1])
    return words[1] if len(words) == 2 and words[0] == "id" and "id" in endings else None


def names_parent(path: str) -> bool:
    words = words_of(path)
    is_reply_to = any(word == "reply" and after == "to" for word, after in pairwise(words))
    return (is_reply_to or mentions(path, PARENT)) and not mentions(path, PERSON | TIME)


def is_about_another(path: str) -> bool:
    """Whether it describes a person or another record, as `user.id` and `last_post_time` do."""
    return mentions(path, PERSON | OTHER_RECORD | PARENT) or names_parent(path)


def names_body(path: str) -> bool:
    """
    >>> list(filter(names_body, ["comment", "comment_id", "post_text", "pagetext", "content_type", "parent_body"]))
    ['comment', 'post_text', 'pagetext']
    """
    words = words_of(path)
    if identified_by(path) is not None or is_about_another(path) or mentions(path, GROUP | AMOUNT):
        return False
    return mentions(path, BODY) or words[-1:] in (("comment",), ("message",)) or path.lower().endswith("text")


def names_place(path: str) -> bool:
    """
    >>> list(filter(names_place, ["stream_id", "repo", "channel.name", "chat_text", "author_channel_id"]))
    ['stream_id', 'repo', 'channel.name']
    """
    words = [word for word in words_of(path) if word not in ID and word != "name"]
    return len(words) == 1 and words[0] in PLACE


def names_thread(path: str) -> bool:
    """A `post_number` is a place within a thread.

    >>> list(filter(names_thread, ["Topic ID", "post_author_id", "last_post_id", "post_number", "thread"]))
    ['Topic ID', 'thread']
    """
    words = words_of(path)
    if is_about_another(path) or (words[-2:-1] == ("post",) and words[-1] in ("no", "nr", "num", "number")):
        return False
    return identified_by(path) in TALK | ITEM or (len(words) == 1 and words[0] in TALK | ITEM)
