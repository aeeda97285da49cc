"""What following Bluesky costs: a stand-in for Jetstream on loopback sends 500 posts a second, and then a backlog.

python -m benchmarks.bluesky [SECONDS]
"""

import sys
import time
from contextlib import contextmanager

from benchmarks.shared.harness import cpu_seconds, servers
from forecaster.services.embedded import HOST, free_port
from tests.loopback.guard import keep_to_loopback
from tests.rig import FORECASTER, Process, until
from tests.services.ingest.stand_ins import JetstreamSite, simulated_site

RATE = 500
WARM = 10  # seconds of posts before the clock starts


@contextmanager
def following(site):
    with servers() as rig, site.serving() as url:
        port = free_port()
        options = "--url", url, *rig.kafka_options, "--redis", rig.redis_url, "--topic", rig.input
        with Process([*FORECASTER, "follow", "bluesky", *options, "--http", f"{HOST}:{port}"], port) as follower:
            yield follower


def reading(follower):
    copied = follower.metric("follow_events_total", outcome="copied")
    return copied, cpu_seconds([follower.process]), time.time()


def live(seconds):
    span = WARM + seconds + 10
    site = JetstreamSite([post._replace(ts=post.ts + span) for post in simulated_site(RATE * span, span)])
    with following(site) as follower:
        time.sleep(WARM)
        before = reading(follower)
        time.sleep(seconds)
        after = reading(follower)
        behind = time.time() - follower.metric("follow_last_event_timestamp_seconds")
    posts, cpu, wall = (end - start for start, end in zip(before, after, strict=True))
    print(
        f"live: {posts / wall:.0f} posts/s on {cpu / wall:.1%} of a core, {1e6 * cpu / posts:.0f} µs each; "
        f"{behind:.1f} s behind at the end"
    )


def backlog(count):
    with following(JetstreamSite(simulated_site(count, count / RATE))) as follower:
        before = reading(follower)
        until(lambda: time.sleep(1) or reading(follower)[0] >= count, 600)
        after = reading(follower)
    posts, cpu, _ = (end - start for start, end in zip(before, after, strict=True))
    print(f"backlog: {1e6 * cpu / posts:.0f} µs of CPU a post, or {posts / cpu / RATE:.0f} times the live rate")


if __name__ == "__main__":
    keep_to_loopback()
    seconds = int(sys.argv[1]) if sys.argv[1:] else 60
    live(seconds)
    backlog(RATE * seconds)
