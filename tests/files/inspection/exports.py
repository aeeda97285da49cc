"""One invented forum, written out as many programs would. Each shape gives its files by name."""

import csv
import io
import json
from datetime import UTC, datetime
from email.utils import format_datetime
from itertools import groupby
from typing import NamedTuple

import numpy as np

HOUR = 3600


class Message(NamedTuple):
    thread: int  # from 1
    number: int  # among all messages, from 1
    reply: int  # among comments alone, from 1; 0 for a post
    parent: "Message | None"
    root: int  # the number of its post
    time: int
    author: int


def _forum():
    rng, drafts = np.random.default_rng(11), []
    for thread in range(1, 25):
        posted = 1_710_000_000 + 9000 * thread + int(rng.integers(3000))
        ages = rng.lognormal(7.5, 1.2, 0 if thread % 6 == 0 else rng.integers(1, 12)).astype(int) + 30
        drafts += [(posted + age, thread) for age in [0, *set(ages.tolist())]]
    messages, replies = [], 0
    for number, (time, thread) in enumerate(sorted(drafts), 1):
        earlier = [one for one in messages if one.thread == thread]
        parent = earlier[rng.integers(len(earlier)) * (rng.random() < 0.5)] if earlier else None
        replies += bool(earlier)
        root, author = earlier[0].number if earlier else number, int(rng.integers(1, 15))
        messages.append(Message(thread, number, replies if earlier else 0, parent, root, time, author))
    return messages


ALL = _forum()
POSTS = {one.thread: one for one in ALL if not one.parent}
COMMENTS = [one for one in ALL if one.parent]
COUNTS = sorted(sum(one.thread == thread for one in COMMENTS) for thread in POSTS)
WITH_COMMENTS = [count for count in COUNTS if count]
SHAPES = {}


def shape(counts=COUNTS):
    def add(write):
        SHAPES[write.__name__] = write, counts

    return add


def date(time, pattern="%Y-%m-%d %H:%M:%S"):
    return datetime.fromtimestamp(time, UTC).strftime(pattern)


def table(header, rows, delimiter=","):
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows([header.split(","), *rows])
    return text.getvalue()


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def by_thread(messages):
    return [list(some) for _, some in groupby(sorted(messages, key=lambda one: one.thread), lambda one: one.thread)]


def word(number):
    return np.base_repr(70_000 + 37 * number, 36).lower()


def subject(one):
    return f"{'Re: ' if one.parent else ''}On matter {word(one.thread)}"


@shape(WITH_COMMENTS)
def blog_whose_comments_and_posts_are_both_numbered_from_one():
    header = (
        "comment_ID,comment_post_ID,comment_author,comment_date,comment_date_gmt,comment_karma,comment_parent,user_id"
    )
    rows = [
        (one.reply, one.thread, f"u{one.author}", date(one.time - 5 * HOUR), date(one.time), 0, one.parent.reply, 0)
        for one in COMMENTS
    ]
    return {"wp.csv": table(header, rows)}


@shape()
def blog_with_its_table_of_posts():
    posts = [(thread, one.author, date(one.time + HOUR), date(one.time), "A title") for thread, one in POSTS.items()]
    rows = [(one.reply, one.thread, date(one.time + HOUR), date(one.time)) for one in COMMENTS]
    return {
        "wp_posts.csv": table("ID,post_author,post_date,post_date_gmt,post_title", posts),
        "wp_comments.csv": table("comment_ID,comment_post_ID,comment_date,comment_date_gmt", rows),
        "wp_users.csv": table("ID,user_login,user_registered", [(n, f"u{n}", date(1.6e9 + n)) for n in range(1, 30)]),
    }


@shape()
def bulletin_board():
    rows = [(one.number, one.thread, one.thread % 3, one.author, one.time, 0, subject(one)) for one in ALL]
    return {"dump.csv": table("post_id,topic_id,forum_id,poster_id,post_time,post_edit_time,post_subject", rows)}


@shape()
def bulletin_board_with_its_table_of_topics():
    topics = [(thread, 1, subject(one), one.time, one.number) for thread, one in POSTS.items()]
    return {
        "posts.csv": table("post_id,topic_id,post_time", [(one.number, one.thread, one.time) for one in ALL]),
        "topics.csv": table("topic_id,forum_id,topic_title,topic_time,topic_first_post_id", topics),
    }


@shape()
def bulletin_board_with_short_names_and_newest_first():
    rows = [(one.number, one.thread, 2, one.author, one.time) for one in reversed(ALL)]
    return {"dump.tsv": "Exported for the board, in full\n\n" + table("pid,tid,fid,uid,dateline", rows, "\t")}


@shape()
def bulletin_board_that_puts_id_first():
    rows = [(one.number, one.thread, 1, one.time, one.author, one.number) for one in ALL]
    return {"smf.csv": table("id_msg,id_topic,id_board,poster_time,id_member,id_msg_modified", rows)}


@shape()
def forum_in_another_language():
    rows = [(one.number + 500, one.root + 500, one.author, date(one.time, "%d.%m.%Y %H:%M:%S")) for one in ALL]
    return {"forum.csv": table("Beitrag,Thema,Verfasser,Erstellt", rows, ";")}


@shape()
def forum_with_the_day_and_the_hour_apart():
    rows = [(subject(POSTS[one.thread]), one.number, date(one.time)[:10], date(one.time)[11:]) for one in ALL]
    return {"sheet.csv": table("Topic Title,Post ID,Date,Time", rows)}


@shape()
def image_board_whose_posts_have_the_parent_zero():
    return {
        "b.jsonl": lines({"no": one.number, "resto": one.root if one.parent else 0, "time": one.time} for one in ALL)
    }


@shape()
def scraper_that_joins_each_comment_to_its_post():
    def row(one):
        post = POSTS[one.thread]
        of_post = word(one.root), subject(post), float(post.time), sum(other.root == one.root for other in COMMENTS)
        if not one.parent:
            return *of_post, "", "", "", "", 1_720_000_000
        parent = f"t{1 if one.parent.parent else 3}_{word(one.parent.number)}"
        return *of_post, word(one.number), parent, float(one.time), one.number % 7, 1_720_000_000 + one.number

    header = "post_id,title,post_created_utc,num_comments,comment_id,parent_id,comment_created_utc,score,scraped_at"
    lonely = [one for one in POSTS.values() if all(other.root != one.root for other in COMMENTS)]
    return {"scrape.csv": table(header, map(row, [*COMMENTS, *lonely, *COMMENTS[:40]]))}


@shape()
def scraper_with_posts_and_comments_in_one_table():
    def row(one):
        links = (
            (f"t3_{word(one.root)}", f"t{1 if one.parent.parent else 3}_{word(one.parent.number)}")
            if one.parent
            else ("", "")
        )
        return word(one.number), "comment" if one.parent else "post", *links, "cats", date(one.time)

    return {"scrape.csv": table("id,dataType,postId,parentId,subreddit,createdAt", map(row, ALL))}


@shape()
def scraper_with_two_files_and_its_own_names():
    posts = [(word(one.number), subject(one), "cats", one.time) for one in POSTS.values()]
    rows = [(word(one.number), f"t3_{word(one.root)}", "cats", one.time) for one in COMMENTS + COMMENTS[:50]]
    return {
        "submissions.csv": table("id,title,subreddit,created_utc", posts),
        "comments.csv": table("comment_id,link_id,subreddit,created_utc", rows),
    }


@shape()
def two_sequences_of_ids_in_one_table():
    rows = [(one.reply or one.thread, one.thread if one.parent else "", date(one.time)) for one in ALL]
    return {"all.csv": table("id,story_id,created", rows)}


@shape()
def questions_and_answers():
    rows = [
        (one.number, 2 if one.parent else 1, one.root if one.parent else "", one.author, date(one.time)) for one in ALL
    ]
    return {"Posts.csv": table("Id,PostTypeId,ParentId,OwnerUserId,CreationDate", rows)}


@shape()
def mailing_list_by_month():
    def row(one):
        sent = format_datetime(datetime.fromtimestamp(one.time, UTC))
        return f"<{one.number}@a.example>", f"<{one.parent.number}@a.example>" if one.parent else "", sent, subject(one)

    header = "Message-ID,In-Reply-To,Date,Subject"
    return {"2024-March.csv": table(header, map(row, ALL[:70])), "2024-April.csv": table(header, map(row, ALL[70:]))}


@shape()
def short_messages_that_name_their_conversation():
    def record(one):
        own, root = 1_765_000_000_000_000_000 + one.number, 1_765_000_000_000_000_000 + one.root
        user = {"id": one.author, "created_at": date(1.5e9 + one.author)}
        quoted = [{"id": own - 10**9, "created_at": date(one.time - 4000)}] if one.number % 2 else []
        return {"id": own, "conversation_id": root, "user": user, "created_at": date(one.time), "context": quoted}

    return {"search.jsonl": lines(map(record, ALL))}


@shape()
def chat_with_a_file_for_each_topic_in_each_stream():
    def messages(some):
        return json.dumps([{"id": one.number, "sender_id": one.author, "timestamp": one.time} for one in some])

    return {f"s{some[0].thread % 2}/{word(some[0].thread // 2)}.json": messages(some) for some in by_thread(ALL)}


@shape()
def sheet_for_each_topic_with_no_ids():
    return {
        f"{word(some[0].thread)}.csv": table("Author,Posted", [(f"u{one.author}", date(one.time)) for one in some])
        for some in by_thread(ALL)
    }


@shape(WITH_COMMENTS)
def pages_of_comments_on_videos_with_nested_times():
    def comment(one):
        return {"id": word(one.number), "snippet": {"videoId": word(one.root), "publishedAt": date(one.time)}}

    def top(one):
        return one if not one.parent.parent else top(one.parent)

    def item(one):
        replies = [comment(other) for other in COMMENTS if other is not one and top(other) is one]
        outer = {"id": word(one.number), "snippet": {"videoId": word(one.root), "topLevelComment": comment(one)}}
        return outer | ({"replies": {"comments": replies}} if replies else {})

    items = [item(one) for one in COMMENTS if top(one) is one]
    return {"1.json": json.dumps({"items": items[:40]}), "2.json": json.dumps({"items": items[30:]})}


@shape()
def posts_that_hold_their_replies_and_quote_older_posts():
    def post(some):
        first, *others = [{"id": one.number, "meta": {"created": one.time}} for one in some]
        older = [{"id": 9000 + some[0].number, "meta": {"created": some[0].time - 900}}]
        return first | {"title": subject(some[0]), "topic_id": some[0].thread % 2, "see": older, "answers": others}

    return {"posts.json": json.dumps(list(map(post, by_thread(ALL))))}


@shape()
def topics_whose_list_of_posts_begins_with_their_own():
    def topic(some):
        posts = [{"id": one.number, "created_at": one.time} for one in some]
        return json.dumps({"id": some[0].thread, "title": "Help", "created_at": some[0].time, "posts": posts})

    return {f"{some[0].thread}.json": topic(some) for some in by_thread(ALL)}


@shape()
def conversations_with_only_a_title_and_the_day_of_the_export():
    def conversation(some):
        messages = [{"id": one.number, "date": date(one.time)} for one in some]
        return json.dumps({"title": "Untitled", "date": date(1_720_000_000), "messages": messages})

    return {f"{word(some[0].thread)}.json": conversation(some) for some in by_thread(ALL)}


@shape(WITH_COMMENTS)
def two_visits_that_each_count_back_from_hours_ago():
    def row(one, visit):
        time = visit - (visit - one.time) // HOUR * HOUR
        return {"id": word(one.number), "video_id": word(one.root), "text": f"Remark {one.number}", "time": time}

    return {"c.jsonl": lines(row(one, visit) for visit in (1_711_000_000, 1_711_000_777) for one in COMMENTS)}


@shape()
def changes_to_one_table_of_posts_and_comments():
    rows = ({"id": one.number, "root_id": one.root, "created_at": one.time} for one in ALL)
    return {"feed.jsonl": lines({"op": "c", "source": {"table": "items"}, "after": row} for row in rows)}


@shape([5, 5])
def first_comments_of_a_blog_that_have_the_numbers_of_their_posts():
    rows = [(one.reply, 2 - one.reply % 2, one.time) for one in COMMENTS[:10]]
    return {"wp.csv": table("comment_id,post_id,date", rows)}


@shape(WITH_COMMENTS)
def comments_on_videos_that_each_answer_the_one_before():
    rows = [
        (word(one.number), word(one.root), word(some[place - 1].number) if place else "", one.time)
        for some in by_thread(COMMENTS)
        for place, one in enumerate(some)
    ]
    return {"rows.csv": table("id,video_id,parent_id,published", rows)}


def _polls():
    for thread, post in POSTS.items():
        for seen in range(post.time // 1800 * 1800 + 1800, post.time + 30 * HOUR, 1800):
            yield thread, post.time, seen, sum(one.thread == thread and one.time <= seen for one in COMMENTS)


@shape()
def snapshots_under_our_own_names():
    rows = [(*poll, 3 * poll[-1] + 1) for poll in _polls()]
    return {"polls.csv": table("thread_id,thread_ts,ts,comments,votes", rows)}


@shape()
def snapshots_of_a_listing():
    rows = [
        (word(thread), "al", count + 2, count, date(posted), date(seen)) for thread, posted, seen, count in _polls()
    ]
    return {"front.csv": table("id,author,score,num_comments,created_utc,fetched_at", rows)}


@shape(WITH_COMMENTS)
def comments_that_carry_their_place_and_are_no_snapshots():
    rows = [
        (one.thread, one.time, place, place % 3) for some in by_thread(COMMENTS) for place, one in enumerate(some, 1)
    ]
    return {"rows.csv": table("article_id,time,comment_count,likes", rows)}
