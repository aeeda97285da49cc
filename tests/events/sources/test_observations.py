"""Reading snapshots, votes and totals."""

import json

import pytest

from forecaster.common.errors import InputError
from forecaster.events import Decoder, Event, Rejected, encode
from forecaster.events.event import SNAPSHOT, VOTE
from forecaster.events.sources.preset import named_signals
from forecaster.files.formats.files import read_events
from tests.rig import T0

SNAPSHOT_OF = {"snapshot_ts": T0 + 600, "thread_ts": T0, "thread_count": 0, "votes": "48", "title": "Hello"}


def read(record, **options):
    return Decoder(**{"signals": ["votes"], **options}).decode(json.dumps(record).encode())


@pytest.mark.parametrize("name", ["t1", "not-a-plain-id"])
@pytest.mark.parametrize("preset", [None, "hackernews", "discourse"])
def test_snapshot_is_read_and_comes_back_from_its_json(name, preset):
    key = "topic_id" if preset == "discourse" else "thread_id"
    [found] = read({key: name, **SNAPSHOT_OF}, features=["title"], preset=preset)
    assert found == Event(name, T0 + 600, None, None, T0, {"title": "Hello"}, SNAPSHOT, None, 0, {"votes": 48})
    assert Decoder(features=["title"], signals=["votes"]).decode(encode(found)) == [found]


@pytest.mark.parametrize("name", ["t1", "not-a-plain-id"])
def test_vote_adds_its_amount_and_one_of_another_signal_is_skipped_or_passed_on(name):
    vote = {"thread_id": name, "signal_ts": T0, "signal": "votes"}
    assert read(vote) == [Event(name, T0, role=VOTE, totals={"votes": 1})]
    assert read(vote | {"amount": -2})[0].totals == {"votes": -2}
    assert read(vote | {"signal": "views"}) == []
    [copied] = read(vote | {"signal": "views", "amount": 3}, carry=True)
    assert read(json.loads(encode(copied)), signals=["views"]) == [Event(name, T0, role=VOTE, totals={"views": 3})]


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ({"signal_ts": T0}, "signal is missing"),
        ({"signal_ts": T0, "signal": ["votes"]}, "no signal's name"),
        ({"signal_ts": T0, "signal": "votes", "amount": "many"}, "amount is 'many'"),
        ({"snapshot_ts": T0, "thread_count": "1.234"}, "thread_count is '1.234'"),
        ({"snapshot_ts": T0, "thread_count": T0}, "whole number from 0"),
        ({"snapshot_ts": "soon"}, "snapshot_ts"),
    ],
)
def test_bad_one_is_refused_with_its_cause(record, cause):
    with pytest.raises(Rejected, match=cause):
        read({"thread_id": "t1", **record})


def test_total_stands_on_a_post_or_a_comment_and_a_malformed_one_loses_no_event():
    assert read({"thread_id": "t", "event_id": "t", "ts": T0, "votes": 1})[0].totals == {"votes": 1}
    assert read({"thread_id": "t-", "ts": T0, "votes": 7})[0] == Event("t-", T0, totals={"votes": 7})
    assert read({"thread_id": "t", "ts": T0, "votes": "1.2k"}) == [Event("t", T0)]


def test_record_with_both_times_stays_a_comment_unless_the_user_has_named_the_snapshots():
    record = {"thread_id": "t", "ts": T0, "snapshot_ts": T0 + 5, "read": T0 + 9}
    assert read(record) == [Event("t", T0)]
    assert read(record, fields={"snapshot_ts": "read"}) == [Event("t", T0 + 9, role=SNAPSHOT)]


def test_table_of_snapshots_is_read_under_its_own_names(tmp_path):
    (path := tmp_path / "polls.csv").write_text(f"thread_id,ts,comments,score\na,{T0},12,\n")
    fields = {"snapshot_ts": "ts", "thread_count": "comments", "votes": "score"}
    assert list(read_events([str(path)], Decoder(fields, signals=["votes"]))) == [
        Event("a", T0, role=SNAPSHOT, thread_count=12)
    ]


def test_presets_post_becomes_a_snapshot_and_a_comments_own_score_is_no_total():
    post = {"id": "a", "created_utc": T0, "num_comments": 7, "score": 30, "read": T0 + 60}
    options = {"preset": "reddit", "signals": named_signals(["preset"], "reddit")}
    assert read(post, fields={"snapshot_ts": "read"}, **options) == [
        Event("a", T0 + 60, thread_ts=T0, role=SNAPSHOT, thread_count=7, totals={"score": 30})
    ]
    assert read({"id": "c", "link_id": "t3_a", "created_utc": T0, "score": 2}, **options)[0].totals is None


def test_rules_give_snapshots_and_give_votes_only_on_request():
    subject = {"uri": "at://did:plc:a/app.bsky.feed.post/1"}
    commit = {"operation": "create", "collection": "app.bsky.feed.like", "rkey": "k", "record": {"subject": subject}}
    like = {"did": "did:plc:b", "time_us": int(T0 * 1e6), "commit": commit}
    assert read(like, preset="bluesky", carry=True) == []
    assert read(like, preset="bluesky", signals=["likes"]) == [
        Event(subject["uri"], T0, role=VOTE, totals={"likes": 1})
    ]
    preset = {
        "signals": ["votes"],
        "snapshot": [{"when": {"kind": "reply"}, "snapshot_ts": "ts", "votes": "topic.votes"}],
    }
    comment, snapshot = read({"thread_id": "t", "ts": T0, "kind": "reply", "topic": {"votes": 4}}, preset=preset)
    assert (comment, snapshot) == (Event("t", T0), Event("t", T0, role=SNAPSHOT, totals={"votes": 4}))


@pytest.mark.parametrize("names", [list("abcde"), ["thread_count"], ["ts"], [""], ["x" * 61]])
def test_signals_are_few_and_have_names_of_their_own(names):
    with pytest.raises(InputError, match="signal"):
        named_signals(names, None)
