"""Posts that are hidden, made private, deleted and recovered, as the sites' own records tell it."""

import json
import re
import tomllib

import pytest

import forecaster
from forecaster.events import Decoder, encode
from forecaster.events.event import CONNECTS
from tests.rig import T0
from tests.test_docs import PAGES

TITLED, UNTITLED, GONE = [("Secret", True)], [(None, False)], []


class Site:
    """Raw records are copied as `repartition` does, into a stream that is restored from a checkpoint each time."""

    def __init__(self, preset):
        self._decoder, self.stream = Decoder(preset=preset, carry=True), forecaster.Stream(titles=True)

    def send(self, record, written, hook=None):
        """Gives each ranked thread's title, and whether it has a link."""
        headers = [("X-Discourse-Event", hook.encode()), ("X-Discourse-Instance", b"https://f.example")] if hook else []
        events = self._decoder.decode(json.dumps(record).encode(), headers, written=T0 + written)
        self.copies = [encode(event) for event in events if event.thread_id and event.role != CONNECTS]
        self.stream.update(self.copies, now=T0 + written)
        self.stream = forecaster.Stream.loads(self.stream.dumps())
        return [(row.get("title"), "link" in row) for row in self.stream.top()]

    def keeps_title(self):
        return b"Secret" in b"".join([*self.stream._host.store.states.values(), *self.copies])


def post(place, **more):
    ids = {"id": place, "topic_id": 5, "post_number": place, "user_id": place, "category_id": 4}
    return ids | {"post_type": 1, "created_at": T0 + place, "topic_title": "Secret", "hidden": False, **more}


def topic(**more):
    return {"topic": {"id": 5, "title": "Secret", "visible": True, "archetype": "regular", **more}}


def topic_file(**more):
    posts = [post(place, post_url=f"https://f.example/t/a/5/{place}") for place in (1, 2)]
    return topic(**more)["topic"] | {"post_stream": {"posts": posts}}


def forum(preset="discourse"):
    site = Site(preset)
    for place in (1, 2, 3):
        shown = site.send({"post": post(place)}, place, "post_created")
    assert shown == TITLED
    return site


OUT_OF_SIGHT = {
    "unlisted file": (topic_file(visible=False), None),
    "private message's file": (topic_file(archetype="private_message"), None),
    "flagged": ({"post": post(1, hidden=True)}, "post_edited"),
    "notice": ({"post": post(4, post_type=3, action_code="visible.disabled")}, "post_created"),
}
LISTED = {
    "webhook": (topic(), "topic_visible_status_updated"),
    "file": (topic_file(), None),
    "notice": ({"post": post(6, post_type=3, action_code="visible.enabled")}, "post_created"),
}
DELETIONS = {
    "undated": (topic(), "topic_destroyed"),
    "dated": (topic(deleted_at=T0 + 100), "topic_destroyed"),
    "of the post": ({"post": post(1)}, "post_destroyed"),
    "withdrawn": ({"post": post(1, user_deleted=True)}, "post_edited"),
}


@pytest.mark.parametrize("listed", LISTED)
@pytest.mark.parametrize("was_seen", [True, False])
@pytest.mark.parametrize("how", OUT_OF_SIGHT)
def test_topic_out_of_sight_is_not_named_by_a_reply_until_it_is_listed_again(how, was_seen, listed):
    site, (record, hook) = forum() if was_seen else Site("discourse"), OUT_OF_SIGHT[how]
    assert (site.send(record, 100, hook), site.keeps_title()) == (GONE, False)
    assert site.send({"post": post(5)}, 110, "post_created") == GONE
    record, hook = LISTED[listed]
    assert site.send(record, 120, hook) == TITLED


def test_flagged_reply_hides_nothing():
    assert forum().send({"post": post(2, hidden=True)}, 100, "post_edited") == TITLED


@pytest.mark.parametrize("recovery", [(topic(), "topic_recovered"), ({"post": post(1)}, "post_recovered")])
@pytest.mark.parametrize("how", DELETIONS)
def test_only_a_recovery_undoes_a_deletion_and_no_repeat_changes_either(how, recovery):
    site, (deletion, hook) = forum(), DELETIONS[how]
    site.send(topic(), 50, "topic_edited")
    assert (site.send(deletion, 100, hook), site.keeps_title()) == (GONE, False)
    for written, other in ((50, "topic_edited"), (105, "topic_edited"), (106, "topic_visible_status_updated")):
        assert site.send(topic(), written, other) == GONE
    assert site.send(recovery[0], 110, recovery[1]) == TITLED
    assert site.send(deletion, 100, hook) == TITLED
    assert site.send(topic(), 120, "topic_destroyed") == GONE
    assert site.send(recovery[0], 110, recovery[1]) == GONE


def test_recovered_post_leaves_its_topic_unlisted_and_a_relisting_leaves_it_closed():
    site = forum()
    site.send({"post": post(4, post_type=3, action_code="closed.enabled")}, 50, "post_created")
    site.send(topic(visible=False), 60, "topic_visible_status_updated")
    assert site.send(topic(), 70, "topic_visible_status_updated") == GONE
    site.send(topic(visible=False), 80, "topic_visible_status_updated")
    site.send({"post": post(1, user_deleted=True)}, 90, "post_destroyed")
    assert site.send({"post": post(1)}, 100, "post_recovered") == GONE


def test_own_private_rule_erases_the_title_for_good_and_the_manuals_rule_hides():
    private = forum({"extends": "discourse", "private": [{"when": {"category_id": 9}}]})
    assert private.send({"post": post(4, category_id=9)}, 100, "post_created") == UNTITLED
    assert not private.keeps_title()
    assert private.send(topic(category_id=9), 110, "topic_edited") == UNTITLED  # which the rule overlooks
    example = re.search(r'    extends = "discourse"\n(?:(?:    .*)?\n)+', PAGES["sources"].read_text())[0]
    hiding = forum(tomllib.loads(example))
    assert (hiding.send(topic(category_id=9), 100, "topic_edited"), hiding.keeps_title()) == (GONE, False)
    assert hiding.send(topic(category_id=4), 110, "topic_edited") == TITLED


STATUS = {"id": "1", "created_at": T0, "visibility": "public", "spoiler_text": "Secret", "url": "https://m.example/1"}
ISSUE = {"number": 3, "title": "Secret", "html_url": "https://g.example/a/b/issues/3", "created_at": T0}
OPENED = {"action": "opened", "issue": ISSUE, "repository": {"full_name": "a/b", "private": False}}
PRIVATE_REPOSITORY = {"repository": {"full_name": "a/b", "private": True}}
SUBMISSION = {"id": "x", "created_utc": T0, "title": "Secret", "permalink": "/r/a/x", "subreddit_type": "public"}
STORY = {"id": 1, "type": "story", "time": T0, "title": "Secret"}


@pytest.mark.parametrize(
    ("preset", "record", "change", "shown"),
    [
        ("mastodon", STATUS, {"event": "status.update", "visibility": "private"}, UNTITLED),
        ("mastodon", STATUS, {"event": "status.update", "visibility": "direct"}, GONE),
        ("mastodon", STATUS, {"event": "status.update", "spoiler_text": ""}, [(None, True)]),
        ("github", OPENED, {"action": "labeled", **PRIVATE_REPOSITORY}, UNTITLED),
        ("github", OPENED, {"action": "transferred", "changes": {"new_repository": {"private": True}}}, GONE),
        ("reddit", SUBMISSION, {"subreddit_type": "private"}, UNTITLED),
        ("reddit", SUBMISSION | {"approved_at_utc": T0}, {"removed_by_category": "moderator"}, GONE),
        ("hackernews", STORY, {"deleted": True}, GONE),
    ],
)
def test_later_version_erases_the_title_and_a_repeat_of_the_first_does_not_bring_it_back(preset, record, change, shown):
    site = Site(preset)
    assert site.send(record, 1) == TITLED
    assert (site.send(record | change, 50), site.keeps_title()) == (shown, False)
    assert [site.send(record, written) for written in (1, 60)] == [shown, shown]


def test_issue_of_a_private_repository_is_ranked_and_alerted_on_without_its_title(tmp_path):
    (rules := tmp_path / "rules.toml").write_text(
        '[[threshold]]\nname = "any"\nat_least = 3\nwithin = "1h"\nprobability = 0.9\n'
    )
    stream, opened = forecaster.Stream(titles=True, preset="github", alerts=rules), OPENED | PRIVATE_REPOSITORY
    comments = [opened | {"action": "created", "comment": {"id": n, "created_at": T0 + n}} for n in range(1, 5)]
    forecasts, [alert] = stream.update([opened, *comments], now=T0 + 5)
    assert (len(forecasts), "title" in alert, ["title" in row for row in stream.top()]) == (5, False, [False])


def test_removed_reddit_post_returns_when_a_moderator_approves_it():
    site = Site("reddit")
    site.send(SUBMISSION | {"removed_by_category": "moderator"}, 50)
    assert site.send(SUBMISSION | {"approved_at_utc": T0 + 80}, 100) == TITLED


@pytest.mark.parametrize("in_one_call", [True, False])
def test_story_that_is_vouched_for_opens_at_once_in_a_stream_that_is_told_no_time(in_one_call):
    stream = forecaster.Stream(titles=True, preset="hackernews")
    records = [STORY, {"id": 2, "type": "comment", "time": T0 + 2, "parent": 1}, STORY | {"dead": True}, STORY]
    for some in [records] if in_one_call else records:
        stream.update(some)
    assert [row["title"] for row in stream.top()] == ["Secret"]
    stream.update(STORY | {"dead": True})
    assert stream.top() == []


def test_polled_story_that_was_dead_gets_its_title_back():
    site, polled = Site("hackernews"), {"id": 1, "type": "story", "title": "Secret", "thread_ts": T0, "thread_count": 2}
    assert site.send(polled | {"snapshot_ts": T0 + 100, "dead": True}, 100) == GONE
    assert site.send(polled | {"snapshot_ts": T0 + 200}, 200) == TITLED


def shows(age, hidden):
    return {"snapshot_ts": T0 + age, "hidden": hidden}


@pytest.mark.parametrize(
    ("changes", "is_closed"),
    [
        ([shows(10, False), {"deleted_ts": 0}, shows(10, False)], True),
        ([{"deleted_ts": 0}, shows(10, "recovered")], True),
        ([{"deleted_ts": T0 + 550}, shows(600, "relisted")], True),
        ([{"deleted_ts": T0 + 550}, shows(600, "recovered"), {"deleted_ts": T0 + 550}], False),
        ([{"deleted_ts": T0 + 550}, {"deleted_ts": T0 + 700}, shows(600, False)], True),
        ([shows(550, True), {"closed_ts": T0}, shows(600, "revived")], False),
        ([{"closed_ts": T0}, shows(600, "revived")], True),
    ],
)
def test_file_and_stream_agree_on_what_undoes_a_deletion_or_a_closing(changes, is_closed):
    records = [{"thread_id": "t", **one} for one in ({"event_id": "t", "ts": T0}, {"ts": T0 + 500}, *changes)]
    stream = forecaster.Stream()
    stream.update(records)
    table = forecaster.load().predict(records, age=1000, horizons="1h")
    assert (stream.top() == [], table["mean"].item() == 1) == (is_closed, is_closed)


def test_stream_undoes_a_deletion_of_unknown_time_on_a_snapshot_later_than_all_before_it():
    stream = forecaster.Stream()
    for change in ({"event_id": "t", "ts": T0}, {"ts": T0 + 500}, {"deleted_ts": 0}, shows(600, False)):
        stream.update({"thread_id": "t", **change})
    assert [row["observed"] for row in stream.top()] == [1]
