"""Record where a release's `follow` leaves off in each kind of site, and what it copies when it goes on:

    PYTHONPATH=CHECKOUT python -m tests.releases.record_following tests/releases/VERSION/following

CHECKOUT holds the release, which runs in processes of its own. `test_following.py` holds later commits to the result.
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

from tests.releases.deployment import Deployment
from tests.releases.dump import dump, restore
from tests.releases.record import NOW
from tests.rig import until
from tests.services.ingest.stand_ins import DiscourseSite, HackerNewsSite, JetstreamSite, Post, simulated_site

SITES = {kind.source: kind for kind in (HackerNewsSite, JetstreamSite, DiscourseSite)}
EARLY, ALL = 40, 60  # posts before the dump, and in the end
DELETED = 1  # the first story, which Hacker News deletes after the dump
# The site is years old, so a follower that has lost its position, and goes by this, copies nothing.
JUST_NOW = "1s"


def made_up_posts():
    """The one numbered `EARLY - 1` has no replies, so that nothing waits for it while it is hidden."""
    posts = [post._replace(ts=NOW + 60 * post.number) for post in simulated_site(ALL, first=1)]
    return [post._replace(parent=post.thread) if post.parent == EARLY - 1 else post for post in posts]


def early_site(source, posts):
    """A post may become readable only after later ones, except on Bluesky. The position must remember that gap."""
    return SITES[source]([post for post in posts[:EARLY] if post.number != EARLY - 1 or source == "bluesky"])


def later_site(source, posts):
    site = SITES[source]([Post(*post) for post in posts])
    if source == "hackernews":
        site.items[DELETED]["deleted"] = True
    return site


def copied(deployment, source, url, since, is_done):
    """The events that one run of `follow` adds to the topic."""
    earlier, follower = len(deployment.records("copied")), deployment.follow(source, url, since)
    until(lambda: is_done(deployment.messages("copied")[earlier:]))
    follower.terminate()
    return deployment.messages("copied")[earlier:]


def going_on(deployment, source, recorded, is_done):
    """What `follow` copies from the later site, when Redis is as it was recorded."""
    with later_site(source, recorded["posts"]).serving() as url:
        # A forum's position is kept under its address, and a stand-in takes any free port.
        old, new = recorded["address"], url.partition("://")[2]
        restore(deployment.redis, {key.replace(old, new): entry for key, entry in recorded["redis"].items()})
        return copied(deployment, source, url, JUST_NOW, is_done)


def record_site(source, posts, folder):
    readable = EARLY if source == "bluesky" else EARLY - 1
    with Deployment(folder) as deployment, early_site(source, posts).serving() as url:
        before = copied(deployment, source, url, "9000d", lambda events: len(events) == readable)
        recorded = {"posts": posts, "address": url.partition("://")[2], "redis": dump(deployment.redis)}

    def has_all(events):
        has_deletion = source != "hackernews" or any("deleted_ts" in event for event in events)
        return has_deletion and len({event.get("event_id") for event in before + events} - {None}) == ALL

    with Deployment(folder) as deployment:
        return recorded | {"after": going_on(deployment, source, recorded, has_all)}


def record(target):
    with tempfile.TemporaryDirectory() as name:
        files = {source: record_site(source, made_up_posts(), Path(name)) for source in SITES}
    target.mkdir(exist_ok=True)
    (target / "recorded.json.gz").write_bytes(gzip.compress(json.dumps(files).encode(), mtime=0))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
