"""Posts that are hidden, renamed, moved or restored, through a worker and through a `Stream`."""

import itertools
import json

import pytest

import forecaster
from forecaster.events import Decoder, Event, encode
from forecaster.events.event import DELETES, SNAPSHOT
from forecaster.kafka.records import HISTORY, Message
from forecaster.services.ingest.notes import SentNotes
from tests.messy import as_dicts
from tests.rig import T0, thread

LABELS = {"title": "Old", "link": "https://forum.example/t/a", "board": "news"}


def posted(name="a", ages=range(10, 50, 10)):
    post, *comments = thread(name, ages)
    return [post._replace(other=LABELS), *comments]


def note(age, hidden=None, **fields):
    return Event("a", T0 + age, other=fields or None, role=SNAPSHOT, hidden=hidden)


@pytest.mark.parametrize("options", [(), ("--min-change", "35%")], ids=["all ticks", "few"])
def test_hidden_thread_leaves_rankings_and_alerts_and_comes_back_in_its_new_section(rig, tmp_path, options):
    (rules := tmp_path / "rules.toml").write_text(
        '[[threshold]]\nname = "any"\nat_least = 3\nwithin = "1h"\nprobability = 0.9\nagain_after = "1s"\n'
    )
    worker, sent = rig.process("--model", "default", "--titles", "--sections", "board", "--alerts", rules, *options), []

    def send(*events):
        sent.extend(events)
        rig.send(events)
        rig.wait_for(len(sent))

    def titles(section=None):
        return [row.get("title") for row in worker.json(f"/top?section={section}" if section else "/top")["threads"]]

    send(*posted())
    alerts = len(worker.json("/alerts")["alerts"])
    assert (titles("news"), worker.json("/alerts")["alerts"][0]["title"]) == (["Old"], "Old")
    send(note(60, True), Event("a", T0 + 70, "late"), note(80, title="From a reply"), posted()[0])
    assert (titles(), titles("news"), rig.scores(), rig.counts()) == ([], [], {}, {"a": 5})
    assert [alert.keys() & {"title", "link"} for alert in worker.json("/alerts")["alerts"]] == [set()] * alerts
    assert [word in rig.states()["a"] for word in (b"Old", b"From a reply", b"forum.example")] == [False] * 3
    send(note(90, False, title="New", board="help"))
    assert (titles(), titles("help"), titles("news")) == (["New"], ["New"], [])
    assert rig.redis.zcard(rig.key("top:1h:mean:news")) == 0
    send(note(100, board="news"), note(110, board="help"))
    assert (titles("help"), titles("news"), rig.counts()) == (["New"], [], {"a": 5})


def test_the_latest_snapshot_wins_in_any_order():
    titles = note(100, title="First", board="help"), note(200, title="Second"), posted()[0]
    for changes, title in ((titles, "Second"), ((note(90, board="help"), note(150, True), note(180, False)), None)):
        for order in itertools.permutations(changes):
            stream = forecaster.Stream(titles=True, sections="board")
            stream.update(as_dicts([*posted(), *order]))
            [row] = stream.top(section="help")
            assert (title in (None, row.get("title")), row["observed"], stream.top(section="news")) == (True, 4, [])
    stream.update(as_dicts([note(300, title="Third"), note(250, title="Late")]))
    assert stream.top()[0]["title"] == "Third"


def test_later_version_of_a_post_changes_its_title_and_neither_its_count_nor_its_silence():
    stream = forecaster.Stream(titles=True)
    stream.update(as_dicts(posted()))
    stream.advance(T0 + 5000)
    before = stream.forecast("a")
    assert stream.update(as_dicts(posted()[:1])).forecasts == []
    [published] = stream.update(as_dicts([posted()[0]._replace(ts=T0 + 77, other={"title": "New"})])).forecasts
    assert (published["as_of"], published["horizons"]) == (T0 + 5000, before["horizons"])
    assert (stream.top()[0]["title"], stream.top()[0]["link"]) == ("New", LABELS["link"])


def test_note_that_is_dated_years_after_a_backlog_moves_no_time():
    stream = forecaster.Stream(titles=True)
    stream.update(as_dicts([*posted(), *(note(1e8 + n, title=str(n)) for n in range(20))]))
    assert (stream.forecast("a")["as_of"], stream.top()[0]["title"]) == (T0 + 40, "19")


@pytest.mark.parametrize(("restored_at", "is_closed"), [(50, True), (500, False)])
def test_deletion_is_undone_only_by_a_later_snapshot(restored_at, is_closed):
    changes = [Event("a", T0 + 100, role=DELETES), note(restored_at, False, title="Back")]
    for events in (posted() + changes, posted() + changes[::-1]):
        stream = forecaster.Stream(titles=True)
        stream.update(as_dicts(events))
        assert [row["title"] for row in stream.top()] == ([] if is_closed else ["Back"])
        table = forecaster.load().predict(as_dicts(events), age=1000, horizons="1h")
        assert (table["mean"].item() == 4) == is_closed


def test_history_raises_no_alert_and_holds_the_learner_back_while_the_present_is_ahead(rig, rules):
    present = [Event(f"p{n}", T0 + 9000, thread_ts=T0, role=SNAPSHOT, thread_count=1) for n in range(8)]
    rig.send(present)
    worker = rig.worker("--alerts", rules)
    history = [Message(b"old", encode(event), [(HISTORY, b"")]) for event in thread("old", range(5, 400, 5))]
    rig.sink.publish({rig.input: history})
    rig.wait_for(len(present) + len(history))
    assert (rig.store.clocks(1)[0] >= T0 + 9000, rig.store.clocks(1, "complete")) == (True, [T0 + 395])
    rig.send(live := thread("new", range(5, 400, 5), T0 + 9000))
    rig.wait_for(len(present) + len(history) + len(live))
    assert {json.loads(record.value)["thread_id"] for record in rig.records(rig.alerts)} == {"new"}
    assert worker.metric("alerts_dropped_total", rule="big") == 1


def webhook(event, record, written):
    headers = [("X-Discourse-Event", event.encode()), ("X-Discourse-Instance", b"https://forum.example")]
    return Decoder(preset="discourse", carry=True).decode(json.dumps(record).encode(), headers, written=T0 + written)


def reply(place, **more):
    post = {
        "id": place,
        "topic_id": 5,
        "post_number": place,
        "post_type": 1,
        "created_at": T0 + place,
        "user_id": place,
    }
    return {"post": post | {"topic_title": "Timetable", "category_slug": "lounge", "hidden": False, **more}}


@pytest.mark.parametrize(
    ("event", "record", "title"),
    [
        ("topic_edited", {"topic": {"id": 5, "title": "New", "visible": True, "category_id": 4}}, "New"),
        ("post_edited", reply(1, topic_title="New"), "New"),
        ("topic_visible_status_updated", {"topic": {"id": 5, "title": "Timetable", "visible": False}}, None),
        (
            "topic_edited",
            {"topic": {"id": 5, "title": "Timetable", "visible": True, "archetype": "private_message"}},
            None,
        ),
        ("post_created", reply(9, topic_archetype="private_message"), None),
        ("topic_destroyed", {"topic": {"id": 5, "title": "Timetable", "visible": True}}, None),
    ],
)
def test_discourses_webhooks_name_an_unseen_topic_change_it_and_restore_it(event, record, title):
    stream = forecaster.Stream(titles=True, sections="section")

    def after(*arguments):
        stream.update(as_dicts(webhook(*arguments)))
        return [(row.get("title"), row.get("link"), row["observed"]) for row in stream.top(section="lounge")]

    link = "https://forum.example/t/5"
    assert after("post_created", reply(8, topic_posts_count=8), 10) == [("Timetable", link, 7)]
    assert after(event, record, 100) == ([(title, link, 7)] if title else [])
    assert bool(after("post_created", reply(10), 200)) == bool(title)
    assert after("topic_recovered", {"topic": {"id": 5, "title": "Back", "visible": True}}, 300) == [("Back", link, 8)]


def test_githubs_comment_names_its_issue_unless_the_repository_is_private():
    issue = {
        "number": 3,
        "title": "A bug",
        "html_url": "https://git.example/a/b/issues/3",
        "created_at": T0,
        "comments": 9,
    }
    record = {"action": "created", "issue": issue, "comment": {"id": 1, "created_at": T0 + 60, "user": {"id": 7}}}
    for private, title in ((False, "A bug"), (True, None)):
        stream = forecaster.Stream(titles=True, preset="github")
        stream.update(record | {"repository": {"full_name": "a/b", "private": private}})
        assert [(row.get("title"), row["observed"]) for row in stream.top()] == [(title, 9)]


def test_copier_leaves_out_a_note_that_repeats_what_it_has_published_of_late():
    now = [0]
    notes, same, other = SentNotes(lambda: now[0]), note(5, title="Old"), note(6, title="New")
    kept, shown = notes.without_repeats([posted()[0], same, other, other, note(7, True), other])
    assert kept == [posted()[0], other, note(7, True), other]
    assert notes.without_repeats([other])[0] == [other]  # which had not been published yet
    notes.remember(shown)
    assert notes.without_repeats([other])[0] == []
    now[0] = 601
    assert notes.without_repeats([other])[0] == [other]
