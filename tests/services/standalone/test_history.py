import json
import time

import pytest

from forecaster.events.event import VOTE, Event
from tests.rig import until, write_events
from tests.services.ingest.stand_ins import DiscourseSite, HackerNewsSite, Post, simulated_site, true_counts
from tests.services.notifier.stand_ins import Service
from tests.sites import DAY, site


def exported(posts, name):
    """`name` gives a comment's id in the export."""
    return [
        Event(str(thread), ts // 1, name(number), str(parent)) if parent else Event(str(thread), ts // 1, str(thread))
        for number, ts, thread, parent in posts
    ]


@pytest.mark.parametrize(
    ("kind", "name"),
    [(DiscourseSite, lambda _: None), (DiscourseSite, "row {}".format), (HackerNewsSite, str)],
    ids=["no ids", "other ids", "parents in the export"],
)
def test_follower_carries_on_from_an_export_with_no_gap_and_no_double_count(kind, name, folder_rig, tmp_path, stack):
    posts = [post._replace(ts=post.ts - 3600) for post in simulated_site(300, span=3 * DAY)]
    cut = next(index for index in range(200, 300) if posts[index - 1].parent)
    posts[cut:] = [
        Post(posts[cut].number, posts[cut - 1].ts, posts[cut - 1].thread, posts[cut - 1].number),  # in the same second
        *(post for post in posts[cut + 1 :] if post.thread != posts[cut].number),
    ]
    posts = [post._replace(ts=post.ts // 1) for post in posts]
    receiver, truth = Service(stack), true_counts(posts)
    export = write_events(tmp_path / "export.jsonl", exported(posts[:cut], name))
    following = "--follow", kind.source, "--url", stack.enter_context(kind(posts).serving())
    for _ in range(2):
        worker = folder_rig.start(*following, "--events", export, "--model", "default", "--to", receiver.url)
        until(lambda: worker.ready() and worker.json("/status")["state"] != "catching_up", 300)  # noqa: B023
        assert folder_rig.counts(truth) == truth
        assert worker.json("/alerts")["alerts"] == receiver.tries == []
        assert worker.terminate() == 0


@pytest.mark.parametrize("first", ["a wrong address", "following", "nothing"])
def test_export_to_the_minute_joins_the_follower_whatever_was_tried_first(first, folder_rig, tmp_path, stack):
    posts = simulated_site(400, span=3 * 3600)
    export = [event._replace(ts=event.ts // 60 * 60) for event in exported(posts[:200], lambda _: None)]
    forum, elsewhere = (stack.enter_context(one.serving()) for one in (DiscourseSite(posts), HackerNewsSite()))
    importing = "--events", write_events(tmp_path / "export.jsonl", export), "--preset", "discourse"
    if first == "a wrong address":
        folder_rig.process("--follow", "discourse", "--url", elsewhere, *importing).terminate()
    elif first == "following":
        worker = folder_rig.process("--follow", "discourse", "--url", forum, "--since", "10m")
        until(lambda: worker.json("/status")["state"] == "live")
        worker.terminate()
    worker = folder_rig.process("--follow", "discourse", "--url", forum, *importing)
    until(lambda: worker.json("/status")["state"] == "live")
    assert folder_rig.counts(true_counts(posts)) == true_counts(posts)


def test_it_starts_out_learned_and_the_same_or_a_longer_export_counts_nothing_twice(folder_rig, tmp_path):
    events = site(150, 2, days=4, start=time.time() - 5 * DAY)
    events = [event._replace(event_id=None) if event.parent_id else event for event in events]
    events.append(Event(events[0].thread_id, events[1].ts, role=VOTE, totals={"votes": 1.0}))
    truth = {event.thread_id: -1 for event in events}
    for event in events[:-1]:
        truth[event.thread_id] += 1
    seen = []
    for some in (events[:2000] + events[-1:], events[:2000] + events[-1:], events[:-1]):
        worker = folder_rig.start("--events", write_events(tmp_path / "export.jsonl", some), "--signals", "votes")
        until(worker.ready, 400)
        seen.append((worker.json("/models")["in_use"], worker.metric("events_total"), folder_rig.counts(truth)))
        worker.terminate()
    (model, taken, counts), (same_model, taken_again, same_counts), (_, _, last_counts) = seen
    assert (model["threads"] > 40, taken, taken_again) == (True, 2001, 0)
    assert (same_model["id"], same_counts, last_counts) == (model["id"], counts, truth)


def test_site_that_fails_is_named_in_the_status_and_its_bad_record_is_kept(folder_rig, stack):
    posts = simulated_site(30, span=600)
    forum = DiscourseSite(posts)
    forum.posts[posts[-1].number]["created_at"] = "soon"
    worker = folder_rig.start("--follow", "discourse", "--url", stack.enter_context(forum.serving()), "--no-learn")
    until(lambda: worker.ready() and worker.json("/status")["state"] == "live", 300)
    [letter] = map(json.loads, (folder_rig.folder / "dead-letters.jsonl").read_text().splitlines())
    assert ("'soon'" in letter["error"], json.loads(letter["record"])["id"]) == (True, posts[-1].number)
    assert worker.json("/top?section=4")["threads"][0]["title"].startswith("Story ")
    forum.faults = [(502, b"")] * 1000
    until(lambda: "the site cannot be read" in worker.json("/status")["reason"])
    assert (worker.json("/status")["state"], worker.ready()) == ("feed_silent", True)
    assert worker.metric("follow_server_errors_total", server="site") > 0
