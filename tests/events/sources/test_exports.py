"""Invented exports in the shapes that each site gives, through to their counts and warnings."""

import json
from collections import Counter

import pytest

from forecaster.common.errors import InputError
from forecaster.events import Decoder, Rejected
from forecaster.events.decoder import parse_fields
from forecaster.events.event import CLOSES, COUNTS
from forecaster.files.formats.files import read_events

T = 1_700_000_000


@pytest.fixture
def read(tmp_path, caplog):
    def read(preset, *documents, fields=""):
        """The distinct comments of each thread, and all that was said but for the count of skipped records."""
        paths = [tmp_path / f"{number}.json" for number in range(len(documents))]
        for path, document in zip(paths, documents, strict=True):
            path.write_text(document if isinstance(document, str) else json.dumps(document))
        caplog.clear()
        events = read_events(list(map(str, paths)), Decoder(parse_fields(fields), preset))
        distinct = {(event.thread_id, event.event_id) for event in events if event.role == COUNTS}
        comments = Counter(thread for thread, own in distinct if own != thread)
        said = [message for message in caplog.messages if "are skipped as no" not in message]
        return {thread: comments[thread] for thread, _ in distinct}, " ".join(said)

    return read


def listing(*things):
    return {"kind": "Listing", "data": {"after": None, "children": list(things)}}


def submission(total, **more):
    return {"kind": "t3", "data": {"id": "aa", "created_utc": T, "num_comments": total, **more}}


def reddit_comment(name, *replies):
    data = {"id": name, "link_id": "t3_aa", "created_utc": T + 9, "replies": listing(*replies) if replies else ""}
    return {"kind": "t1", "data": data}


def item(number, parent, *children, **more):
    kind = "comment" if parent else "story"
    own = {"id": number, "type": kind, "author": "u", "parent_id": parent, "story_id": 1, "created_at_i": T + number}
    return own | {"children": list(children), **more}


def hit(number, tag, **more):
    return {"objectID": str(number), "_tags": [tag], "story_id": 1, "created_at_i": T + number, "children": [7], **more}


def skeet(key, replies=0):
    root = {"uri": "at://d/app.bsky.feed.post/a"}
    record = {"reply": {"root": root, "parent": root}} if key != "a" else {}
    return {"uri": f"at://d/app.bsky.feed.post/{key}", "record": record, "indexedAt": T, "replyCount": replies}


def topic(numbers, total, notices=(), **more):
    posts = [
        {"id": n, "topic_id": 7, "post_number": n, "post_type": 3 if n in notices else 1, "created_at": T + n}
        for n in numbers
    ]
    return {"id": 7, "created_at": T, "posts_count": total, "post_stream": {"posts": posts}, **more}


def status(number, parent=None, replies=0):
    return {"id": str(number), "in_reply_to_id": parent, "created_at": T + number, "replies_count": replies}


def change(op, row):
    return {"op": op, "source": {"table": "comments"}, "after": row}


PAGE, SKEET = "https://github.com/o/r/issues/4", "at://d/app.bsky.feed.post/a"
ISSUE = {"html_url": PAGE, "number": 4, "created_at": T, "comments": 1, "milestone": {"created_at": T - 9}}
REMARK = {"id": 8, "html_url": f"{PAGE}#issuecomment-8", "created_at": T + 9}
MORE = {"kind": "more", "data": {"id": "x", "count": 40, "parent_id": "t3_aa", "children": ["x", "y"]}}
BARE = {"id": "c", "created_utc": T + 9}
REDDIT_TREE = listing(reddit_comment("b", reddit_comment("c", reddit_comment("d"))))
WHOLE = {
    "reddit, thread": ([[listing(submission(3)), REDDIT_TREE]], {"aa": 3}),
    "reddit, list of threads": ([[[listing(submission(3)), REDDIT_TREE]]], {"aa": 3}),
    "reddit, crosspost": ([listing(submission(0, crosspost_parent_list=[{"created_utc": T - 9}]))], {"aa": 0}),
    "reddit, morechildren and an empty page": (
        [listing(submission(1)), {"json": {"data": {"things": [reddit_comment("b")]}}}, listing()],
        {"aa": 1},
    ),
    "reddit, archive's answer": ([{"data": [submission(1)["data"], reddit_comment("b")["data"]]}], {"aa": 1}),
    "hackernews, tree with a deleted comment": ([item(1, None, item(2, 1, item(3, 2), author=None))], {"1": 1}),
    "reddit, search with a subreddit, and a post in a collection": (
        [listing({"kind": "t5", "data": {"id": "s", "created_utc": T}}, submission(0, collections=[{"created": 2e8}]))],
        {"aa": 0},
    ),
    "reddit, comments that only lie within their post": (
        [submission(2)["data"] | {"comments": [{"id": "b", "created_utc": T, "replies": [BARE]}]}],
        {"aa": 2},
    ),
    "hackernews, tree without authors": ([item(1, None, item(2, 1, author=None), author=None)], {"1": 1}),
    "hackernews, tree with only written dates": (
        [item(1, None, item(2, 1, created_at_i=None, created_at="2023-11-14T22:14:00.000Z"))],
        {"1": 1},
    ),
    "hackernews, tables without a type, and with dead rows": (
        [
            f"id,time,title,dead,descendants\n1,{T},Hi,,1\n8,{T},,true,-1\n",
            f"id,time,dead,parent\n2,{T},,1\n3,{T},true,1\n",
        ],
        {"1": 1, "8": 0},
    ),
    "hackernews, hits": ([{"hits": [hit(2, "comment", parent_id=1), hit(1, "story", num_comments=1)]}], {"1": 1}),
    "hackernews, booleans from PostgreSQL": (
        [f"id,type,time,dead,parent\n1,story,{T},f,\n2,comment,{T},f,1\n3,comment,{T},t,1\n"],
        {"1": 1},
    ),
    "bluesky, thread from its middle": (
        [
            {
                "thread": {
                    "post": skeet("b", 1),
                    "parent": {"post": skeet("a", 1)},
                    "replies": [{"post": skeet("c"), "replies": []}, {"uri": SKEET + "x", "notFound": True}],
                }
            }
        ],
        {SKEET: 2},
    ),
    "bluesky, feed": ([{"feed": [{"post": skeet("b"), "reply": {"root": skeet("a", 1)}}]}], {SKEET: 1}),
    "bluesky, gate with a list": (
        [{"thread": {"post": skeet("a")}, "threadgate": {"lists": [{"indexedAt": T - 9}]}}],
        {SKEET: 0},
    ),
    "discourse, pages with a notice": (
        [topic([1, 2], 4, suggested_topics=[{"created_at": T - 9}]), topic([2, 3, 4], 4, notices=[4])],
        {"7": 2},
    ),
    "mastodon, status and context": (
        [status(1, None, 1), {"ancestors": [], "descendants": [status(2, "1")]}, []],
        {"1": 1},
    ),
    "github, search and comments": ([{"items": [ISSUE]}, [REMARK]], {"o/r#4": 1}),
    "github, backup": (
        [{"type": "issue", "issue": ISSUE, "events": [REMARK, {"id": 9, "created_at": T}]}],
        {"o/r#4": 1},
    ),
    "github, gh": (
        [[{"url": PAGE, "createdAt": T, "comments": [{"id": "IC_a", "url": REMARK["html_url"], "createdAt": T + 9}]}]],
        {"o/r#4": 1},
    ),
}
SHORT = {
    "reddit, more": ([[listing(submission(41)), listing(reddit_comment("b"), MORE)]], 41, 1),
    "hackernews, story alone": ([{"id": 1, "type": "story", "time": T, "descendants": 5}], 5, 0),
    "bluesky, depth cut": ([{"thread": {"post": skeet("a", 1), "replies": [{"post": skeet("b", 6)}]}}], 7, 1),
    "discourse, one page twice": ([topic([1, 2, 3], 5)] * 2, 4, 2),
    "discourse, latest posts": (
        [{"latest_posts": [{"id": 9, "topic_id": 7, "post_number": 57, "posts_count": 50, "created_at": T}]}],
        49,
        1,
    ),
    "github, issue beside a page of comments": ([{"issue": ISSUE | {"comments": 40}, "comments": [REMARK]}], 40, 1),
    "mastodon, timeline": ([[status(1, None, 2), status(2, "1", 3)]], 5, 1),
    "github, issue alone": ([ISSUE | {"comments": 12}], 12, 0),
}


@pytest.mark.parametrize("name", WHOLE)
def test_whole_export_gives_its_counts_and_no_warning(read, name):
    documents, counts = WHOLE[name]
    assert read(name.partition(",")[0], *documents) == (counts, "")


@pytest.mark.parametrize("name", SHORT)
def test_export_that_lacks_comments_is_warned_of_with_both_numbers(read, name):
    documents, stated, found = SHORT[name]
    assert f"has {stated} comments, and the input holds {found}." in read(name.partition(",")[0], *documents)[1]


def test_stated_total_reaches_no_event():
    [post] = Decoder(preset="reddit").decode(json.dumps(listing(submission(41))).encode())
    assert (post.thread_count, post.other) == (None, None)


def test_topic_closed_at_an_unknown_time_is_open_until_the_inputs_end(tmp_path):
    closed = topic([1, 2], 2, closed=True, last_posted_at=T + 2)
    later = {"id": 9, "topic_id": 8, "post_number": 1, "created_at": T + 500}
    (path := tmp_path / "a.json").write_text(json.dumps([closed, later]))
    for carry, time in ((False, T + 500), (True, T + 2)):
        events = read_events([str(path)], Decoder(preset="discourse", carry=carry))
        assert [event.ts for event in events if event.role == CLOSES] == [time]


def test_list_of_dated_records_that_is_left_unread_is_named(read):
    post = {
        "thread_id": "a",
        "event_id": "a",
        "ts": T,
        "files": [{"created": T + 1}],
        "page": {"notes": [{"ts": T + 5}]},
    }
    assert "left unread: 1 in 'page.notes'." in read(None, post)[1]


def test_slack_list_that_repeats_messages_is_not_unread_and_its_total_is_checked(read):
    first = {"ts": f"{T}.1", "thread_ts": f"{T}.1", "reply_count": 2, "replies": [{"ts": f"{T}.2"}]}
    day, fields = [first, {"ts": f"{T}.2", "thread_ts": f"{T}.1"}], "thread_id=thread_ts|ts,event_id=ts"
    assert read(None, day, fields=fields) == ({f"{T}.1": 1}, "")
    assert "has 2 comments" in read(None, day, fields=f"{fields},stated_total=reply_count")[1]


def test_comments_taken_for_posts_are_warned_of_with_the_likely_column(read):
    table = f"id,submission_id,created_utc\nb,aa,{T}\nc,aa,{T}\n"
    assert "'submission_id'" in read("reddit", table)[1]
    assert read("reddit", table, fields="thread_id=submission_id") == ({"aa": 2}, "")


def test_debezium_rows_without_id_count_once_even_if_made_in_one_second(read):
    rows = [change(op, {"no": number, "thread_id": 5, "ts": T}) for op in "cr" for number in (1, 2)]
    counts, said = read("debezium", rows)
    assert (counts, "event_id=NAME" in said) == ({"5": 2}, True)
    assert read("debezium", rows, fields="event_id=no") == ({"5": 2}, "")


def test_debezium_warns_of_flattened_rows_without_id_and_knows_one_in_capitals(read):
    assert "event_id=NAME" in read("debezium", [{"no": 1, "thread_id": 5, "ts": T}] * 2)[1]
    assert read("debezium", [{"ID": 1, "thread_id": 5, "ts": T}] * 2) == ({"5": 1}, "")


def test_debezium_reads_mongodb_documents():
    document = {"_id": {"$oid": "ab"}, "thread_id": {"$numberLong": "5"}, "ts": {"$date": 1000 * T}}
    [event] = Decoder(preset="debezium").decode(json.dumps(change("c", json.dumps(document))).encode())
    assert event[:3] == ("5", T, "comment:ab")


def test_discourse_link_is_made_whole_by_a_header_or_by_fields():
    post = json.dumps({"topic_id": 7, "post_number": 1, "created_at": T, "post_url": "/t/hi/7/1"}).encode()
    [hooked] = Decoder(preset="discourse", features=["link"]).decode(
        post, [("X-Discourse-Instance", b"https://f.example")]
    )
    [mapped] = Decoder(parse_fields("link=https://f.example{post_url}"), "discourse", features=["link"]).decode(post)
    assert (hooked.other["link"], mapped.other["link"]) == ("https://f.example/t/7", "https://f.example/t/hi/7/1")


def test_column_with_a_bar_in_its_name_can_still_be_mapped():
    assert Decoder({"ts": "a|b"}).decode(b'{"thread_id": "t", "a|b": 5}')[0].ts == 5


def chain_of(depth):
    heads = (json.dumps(item(number, number - 1)).removesuffix("]}") for number in range(1, depth + 1))
    return "".join(heads) + "]}" * depth


@pytest.mark.parametrize("form", ["{}", "[{}]"])
def test_tree_as_deep_as_a_real_thread_is_read_and_a_deeper_one_refused(read, form):
    assert read("hackernews", form.format(chain_of(400))) == ({"1": 399}, "")
    for depth in (600, 50_000):
        with pytest.raises(InputError, match="nested more than 1000 levels"):
            read("hackernews", form.format(chain_of(depth)))


def test_tree_that_holds_itself_is_refused():
    record = item(1, None)
    record["children"].append(record)
    with pytest.raises(Rejected, match="nested"):
        Decoder(preset="hackernews").read(record)
