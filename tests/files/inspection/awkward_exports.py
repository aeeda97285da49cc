"""The invented forum in shapes that tempt a wrong reading. Importing this adds them to `SHAPES`."""

import json

from tests.files.inspection.exports import ALL, COMMENTS, POSTS, WITH_COMMENTS, by_thread, date, lines, shape, table


def text(message):
    return f"These are the words of message {message.number}"


def replies_to(thread):
    return [one for one in COMMENTS if one.thread == thread]


def scraped_twice(pattern="%Y-%m-%d %H:%M:%S"):
    again = COMMENTS + COMMENTS[:50]
    return [(f"v{one.thread}", f"u{one.author}", date(one.time, pattern), text(one)) for one in again]


@shape(WITH_COMMENTS)
def repeated_rows_with_no_id():
    return {"comments.csv": table("video_id,author,published,text", scraped_twice())}


@shape(WITH_COMMENTS)
def repeated_rows_whose_id_is_their_number():
    rows = [(number, *row) for number, row in enumerate(scraped_twice(), 1)]
    return {"comments.csv": table("id,video_id,author,published,text", rows)}


@shape(WITH_COMMENTS)
def repeated_rows_that_only_their_words_tell_apart():
    return {"comments.csv": table("video_id,author,published,text", scraped_twice("%Y-%m-%d"))}


@shape()
def scraped_forum_that_numbers_the_posts_of_each_thread():
    rows = [
        (f"https://forum.example/t/{one.thread}", place, f"u{one.author}", date(one.time, "%Y-%m-%d %H:%M"))
        for some in by_thread(ALL)
        for place, one in enumerate(some, 1)
    ]
    return {"forum.csv": table("thread_url,post_number,username,date", rows)}


@shape()
def ids_that_begin_anew_in_each_topic():
    rows = [(place, one.thread, one.time) for some in by_thread(ALL) for place, one in enumerate(some, 1)]
    return {"posts.csv": table("id,topic_id,created", rows)}


@shape()
def issues_with_a_history_beside_their_comments():
    def issue(thread, post):
        comments = [{"id": one.reply, "created": one.time, "body": text(one)} for one in replies_to(thread)]
        changes = [{"id": 900 + 3 * thread + n, "created": post.time + 70 * n, "field": "status"} for n in (1, 2)]
        return {"id": thread, "created": post.time, "comments": comments, "changelog": {"histories": changes}}

    return {"search.json": json.dumps({"issues": [issue(*pair) for pair in POSTS.items()]})}


@shape()
def tickets_that_share_customers_and_repeat_their_text_as_a_comment():
    def ticket(thread, post):
        comments = [{"id": 500 + one.number, "created_at": one.time} for one in [post, *replies_to(thread)]]
        return {"id": thread, "requester_id": post.author, "created_at": post.time, "comments": comments}

    return {"tickets.jsonl": lines(ticket(*pair) for pair in POSTS.items())}


def tickets():
    return table("id,subject,created_at", [(thread, text(post), post.time) for thread, post in POSTS.items()])


@shape()
def table_of_comments_that_begins_with_each_tickets_text():
    rows = [(500 + one.number, one.thread, one.author, one.time) for one in ALL]
    return {"tickets.csv": tickets(), "comments.csv": table("id,ticket_id,author_id,created_at", rows)}


@shape(sorted(len(replies_to(thread)) + 1 for thread in POSTS))
def table_of_comments_that_begins_with_a_bots_greeting():
    rows = [(500 + one.number, one.thread, one.author if one.parent else 99, one.time) for one in ALL]
    return {"tickets.csv": tickets(), "comments.csv": table("id,ticket_id,author_id,created_at", rows)}


@shape()
def table_of_topics_in_another_zone_than_their_first_posts():
    topics = [(thread, text(post), date(post.time - 7200)) for thread, post in POSTS.items()]
    return {
        "topics.csv": table("topic_id,topic_title,topic_time", topics),
        "posts.csv": table("post_id,topic_id,post_time", [(one.number, one.thread, one.time) for one in ALL]),
    }


@shape()
def chat_threads_in_which_few_messages_name_a_parent():
    def message(one):
        reference = {"reference": {"messageId": f"m{one.parent.number}"}} if one.parent and one.number % 4 == 0 else {}
        return {"id": f"m{one.number}", "timestamp": one.time, **reference}

    return {
        f"help {some[0].thread}.json": json.dumps(
            {"channel": {"id": f"m{some[0].root}"}, "messages": list(map(message, some))}
        )
        for some in by_thread(ALL)
    }


@shape(WITH_COMMENTS)
def repeated_rows_whose_authors_have_long_links():
    link = "https://social.example/people/profile/view.php?from=comments&id="
    rows = [(video, link + author, *rest) for video, author, *rest in scraped_twice("%Y-%m-%d")]
    return {"comments.csv": table("video_id,author_url,published,text", rows)}


@shape(WITH_COMMENTS)
def people_who_say_thanks_twice_in_a_day():
    rows = [
        (500 + one.number, f"v{one.thread}", one.author % 2, date(one.time)[:10], text(one) if one.number % 3 else "Ta")
        for one in COMMENTS
    ]
    return {"comments.csv": table("id,video_id,author,published,text", rows)}


@shape()
def tickets_with_an_owner_and_a_customer():
    def ticket(thread, post):
        replies = [{"id": one.reply, "created_at": one.time} for one in replies_to(thread)]
        people = {"customer_id": post.author % 7, "owner": f"u{thread % 3}"}
        return {"id": thread, "created_at": post.time, **people, "replies": replies}

    return {"tickets.jsonl": lines(ticket(*pair) for pair in POSTS.items())}


def topics_and_their_rows(topic_time, key="id"):
    topics = [(thread, f"Topic {thread}", topic_time(post.time)) for thread, post in POSTS.items()]
    rows = [(one.number, one.thread, date(one.time)) for one in ALL]
    return {"topics.csv": table(f"{key},title,created", topics), "posts.csv": table("id,topic_id,created", rows)}


@shape()
def topics_dated_to_the_minute():
    return topics_and_their_rows(lambda time: date(time - time % 60), "topic_id")


@shape()
def topics_dated_just_before_their_first_rows():
    return topics_and_their_rows(lambda time: date(time - 2), "topic_id")


@shape()
def topics_dated_to_the_day():
    return topics_and_their_rows(lambda time: date(time)[:10])


@shape()
def videos_dated_to_the_day():
    videos = [(thread, f"Video {thread}", date(post.time)[:10]) for thread, post in POSTS.items()]
    rows = [(one.reply, one.thread, date(one.time)) for one in COMMENTS]
    return {"videos.csv": table("id,title,created", videos), "rows.csv": table("id,video_id,created", rows)}


def rows_with_their_topics_time(topic_time):
    rows = [(one.number, one.thread, date(topic_time(POSTS[one.thread].time)), date(one.time)) for one in ALL]
    return {"rows.csv": table("post_id,topic_id,topic_created,posted", rows)}


@shape()
def rows_with_their_topics_minute():
    return rows_with_their_topics_time(lambda time: time - time % 60)


@shape()
def rows_with_their_topics_time_in_another_zone():
    return rows_with_their_topics_time(lambda time: time - 7200)


@shape()
def chat_whose_streams_have_topics_of_one_name():
    rows = [(one.number, one.thread % 2, f"topic {(one.thread + 1) // 2}", one.time) for one in ALL]
    return {"messages.csv": table("id,stream_id,subject,timestamp", rows)}


@shape(WITH_COMMENTS)
def issues_numbered_within_their_repositories():
    rows = [(500 + one.reply, f"o/r{one.thread % 2}", (one.thread + 1) // 2, one.time) for one in COMMENTS]
    return {"comments.csv": table("id,repository,issue_number,created", rows)}


@shape()
def snapshots_that_name_their_topic_in_words():
    rows = [
        (f"About {thread}", sum(one.time <= post.time + age for one in replies_to(thread)), date(post.time + age))
        for thread, post in POSTS.items()
        for age in (600, 3600, 14_400, 900_000)
    ]
    return {"listing.csv": table("topic,replies,date", rows)}
