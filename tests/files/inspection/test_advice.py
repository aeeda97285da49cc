import json
import re
import shlex

import pytest

from forecaster.cli import main
from tests.files.inspection import awkward_exports
from tests.files.inspection.exports import ALL, COMMENTS, POSTS, SHAPES, by_thread, date, lines, table, word


@pytest.fixture
def inspect(tmp_path, monkeypatch, capsys):
    """It writes the files into the folder `export`, and gives what is said of that."""
    monkeypatch.chdir(tmp_path)

    def inspect(files, *options):
        for name, text in files.items():
            (path := tmp_path / "export" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        main(["inspect", "export", *options])
        return capsys.readouterr().out

    return inspect


def advised(said, label="Try"):
    """The options, after saving any preset."""
    if preset := re.search(r"Save it as site.toml, and give only (.*?):\n\n(.*)", said, re.DOTALL):
        with open("site.toml", "w") as file:
            file.write(preset[2])
        return shlex.split(preset[1])
    return shlex.split(line[1]) if (line := re.search(f"^{label}: (.*)", said, re.MULTILINE)) else None


def counts(capsys, options):
    main(["predict", "export", "--horizons", "1h", *options])
    return sorted(json.loads(line)["observed"] for line in capsys.readouterr().out.splitlines())


def prose(said):
    return " ".join(said.split())


@pytest.mark.parametrize("name", SHAPES)
def test_advice_gives_the_right_counts_and_then_stands(inspect, capsys, name):
    write, expected = SHAPES[name]
    said = inspect(write())
    options = advised(said)
    assert options, said
    assert counts(capsys, options) == expected, said
    assert "`forecaster inspect`" not in prose(said)
    assert advised(again := inspect({}, *options)) is None, again


def test_column_in_utc_is_preferred_even_to_one_that_the_user_named(inspect):
    files = SHAPES["blog_whose_comments_and_posts_are_both_numbered_from_one"][0]()
    assert "ts=comment_date_gmt," in advised(inspect(files))[1]
    given = "thread_id=comment_post_ID,ts=comment_date,event_id=comment_ID,author=comment_author"
    assert {"ts=comment_date_gmt", "author=comment_author"} < set(advised(inspect({}, "--fields", given))[1].split(","))


def test_both_readings_are_shown_where_nothing_says_whether_posts_are_among_the_rows(inspect, capsys):
    said = inspect({"rows.csv": table("id,topic_id,made", [(900 + one.number, one.thread, one.time) for one in ALL])})
    assert f"which rows are posts: there are {len(COMMENTS)} comments, or else {len(ALL)}" in prose(said)
    assert [sum(counts(capsys, advised(said, label))) for label in ("Try", "Or")] == [len(COMMENTS), len(ALL)]


def test_both_orders_of_day_and_month_are_shown_and_the_one_that_keeps_days_together_is_advised(inspect):
    rows = [(word(one.root), word(one.number), date(one.time, "%m/%d/%Y %H:%M:%S")) for one in ALL]
    said = inspect({"rows.csv": table("thread_id,event_id,ts", rows)})
    assert (advised(said), advised(said, "Or")) == (["--date-order", "mdy"], ["--date-order", "dmy"])


POSTS_ALONE = [{"id": one.number, "created_at": one.time, "user_id": one.author} for one in ALL]
REFUSED = {
    "posts alone": (POSTS_ALONE, "No field groups the records"),
    "no parent is filled": ([row | {"parent_id": None} for row in POSTS_ALONE], "No field groups the records"),
    "counts that look like ids": ([row | {"n": row["id"] % 4 or None} for row in POSTS_ALONE], "No field groups"),
    "titled posts that share an id": (
        [row | {"title": f"No. {row['id']}", "feed_id": row["id"] // 9} for row in POSTS_ALONE],
        "No field groups",
    ),
    "posts that share a customer": (
        [{"id": row["id"], "created_at": row["created_at"], "customer_id": row["user_id"]} for row in POSTS_ALONE],
        "No field groups",
    ),
    "older records within": (
        [row | {"context": [{"id": 900 + row["id"], "created_at": row["created_at"] - 500}]} for row in POSTS_ALONE],
        "older than the records that hold them",
    ),
    "only the time of an edit": (
        [{"id": one.number, "topic_id": one.thread, "updated_at": one.time} for one in ALL],
        "No field says when",
    ),
    "ids with two times": (
        [{"id": one.number, "topic_id": one.thread, "time": one.time + late} for one in ALL for late in (0, 99)],
        "gives",
    ),
    "polls with no named count": (
        [
            {"id": key, "seen_at": one.time + 99 * n, "a": n * n, "b": n // 2}
            for key, one in POSTS.items()
            for n in range(6)
        ],
        "thread_count",
    ),
}


@pytest.mark.parametrize(("records", "cause"), REFUSED.values(), ids=REFUSED)
def test_nothing_is_advised_where_no_reading_makes_sense(inspect, records, cause):
    said = inspect({"rows.jsonl": lines(records)})
    assert advised(said) is None, said
    assert cause in prose(said)
    assert "No reading of these records makes sense" in prose(said)


def test_pages_of_one_export_are_not_taken_for_topics(inspect):
    assert advised(inspect({f"page-{n}.jsonl": lines(POSTS_ALONE[n::3]) for n in range(3)})) is None


def test_folder_whose_votes_would_count_as_comments_gets_no_options(inspect):
    votes = table("Id,PostId,CreationDate", [(900 + one.number, one.thread, one.time + 9) for one in COMMENTS])
    comments = table("Id,PostId,CreationDate", [(one.reply, one.thread, one.time) for one in COMMENTS])
    said = inspect({"Comments.csv": comments, "Votes.csv": votes})
    assert (advised(said), "The rows of Votes.csv would be counted" in prose(said)) == (None, True)


def test_long_table_of_comments_does_not_hide_that_of_the_posts(inspect):
    files = SHAPES["blog_with_its_table_of_posts"][0]()
    assert advised(inspect(files, "--records", "80"))[-2:] == ["--posts", "wp_posts.csv"]


def test_shifted_comments_get_their_reading_with_a_word_on_the_zone(inspect):
    rows = [(word(one.number), word(one.root), one.time - 7200 * bool(one.parent)) for one in ALL]
    said = inspect({"rows.csv": table("id,post_id,created", rows)})
    assert "about 2 h behind" in prose(said)
    assert "about 2 h behind" in prose(again := inspect({}, *advised(said)))
    assert "Nothing looks wrong" not in again


def test_table_of_another_shape_is_not_counted_as_comments_whatever_its_name(inspect):
    comments = table("comment_id,post_id,created", [(one.reply, one.thread, one.time) for one in COMMENTS])
    saved = table("saved_id,post_id,created", [(one.reply, one.thread, one.time + 9) for one in COMMENTS])
    said = inspect({"comments.csv": comments, "saved.csv": saved})
    assert (advised(said), "The rows of saved.csv would be counted" in prose(said)) == (None, True)


def test_no_second_reading_counts_the_table_of_posts_as_comments(inspect):
    posts = table("nid,title,created", [(key, f"No. {key}", one.time) for key, one in POSTS.items()])
    comments = table("cid,nid,created", [(one.reply, one.thread, one.time) for one in COMMENTS])
    said = inspect({"node.csv": posts, "comment.csv": comments})
    assert (advised(said)[-1], advised(said, "Or")) == ("node.csv", None)


def newest_comments_first():
    rows = [(n, (n + 1) // 2, 1_710_000_100 + 500 * n) for n in range(1200, 0, -1)]
    return table("id,post_id,created", rows)


def test_table_of_posts_is_found_although_the_samples_share_no_thread(inspect, capsys):
    posts = table("id,created", [(n, 1_710_000_000 + 1000 * n - 500) for n in range(1, 701)])
    said = inspect({"comments.csv": newest_comments_first(), "posts.csv": posts}, "--records", "500")
    assert counts(capsys, advised(said)) == [0] * 100 + [2] * 600


def test_first_comment_is_not_lost_to_a_match_of_ids_beyond_the_sample(inspect, capsys):
    said = inspect({"comments.csv": newest_comments_first()}, "--records", "100")
    assert counts(capsys, advised(said)) == [2] * 600


def test_repeats_beyond_the_sample_count_once_although_the_rows_have_only_an_index(inspect, capsys):
    rows = [(number, *row) for number, row in enumerate(awkward_exports.scraped_twice())]
    said = inspect({"comments.csv": table("Unnamed: 0,video_id,author,published,text", rows)}, "--records", "60")
    assert sum(counts(capsys, advised(said))) == len(COMMENTS)
    assert f"with {len(COMMENTS)} comments" in inspect({}, *advised(said))


def test_post_beside_a_wrapped_comment_gives_the_threads_time(inspect):
    views = [
        {
            "comment": {"id": 500 + one.number, "post_id": one.thread, "published": one.time},
            "post": {"id": one.thread, "published": POSTS[one.thread].time},
        }
        for one in COMMENTS
    ]
    assert (
        'thread_ts = "post.published"' in inspect({"page.jsonl": lines([{"comments": views}])}).split("site.toml")[-1]
    )


def test_quoted_records_get_no_warning(inspect):
    rows = [{"thread_id": word(one.root), "event_id": word(one.number), "ts": one.time} for one in ALL]
    quoting = (row | {"referenced_tweets": [{"id": 1, "created_at": row["ts"] - 9999}]} for row in rows)
    assert "Nothing looks wrong." in inspect({"rows.jsonl": lines(quoting)})


def test_field_with_unusable_values_is_not_said_to_be_lacking(inspect):
    said = prose(inspect({"rows.jsonl": lines([{"thread_id": "x" * 300, "ts": 1_710_000_000}])}))
    assert ("longer than 256 bytes" in said, "No field groups" in said) == (True, False)


def test_spam_is_named_with_a_rule_that_leaves_it_out(inspect, capsys, tmp_path):
    rows = [(one.reply, one.thread, one.time, "spam" if one.reply <= 9 else 1) for one in COMMENTS]
    said = inspect({"wp.csv": table("comment_ID,comment_post_ID,comment_date_gmt,comment_approved", rows)})
    (tmp_path / "skip.toml").write_text(re.search("^skip = .*", said, re.MULTILINE)[0])
    options = [*advised(said), "--preset", "skip.toml"]
    assert sum(counts(capsys, options)) == len(COMMENTS) - 9
    assert "skip.toml" not in inspect({}, *options)


def test_revisions_of_posts_are_named_with_a_rule_that_leaves_them_out(inspect, capsys, tmp_path):
    posts = [(key, f"No. {key}", one.time, "publish") for key, one in POSTS.items()]
    posts += [(100 + key, title, time + 9, "inherit") for key, title, time, _ in posts]
    comments = [(one.reply, one.thread, one.time) for one in COMMENTS]
    files = {
        "wp_posts.csv": table("ID,post_title,post_date_gmt,post_status", posts),
        "wp_comments.csv": table("comment_ID,comment_post_ID,comment_date_gmt", comments),
    }
    said = inspect(files)
    (tmp_path / "skip.toml").write_text(re.search("^skip = .*", said, re.MULTILINE)[0])
    assert len(counts(capsys, [*advised(said), "--preset", "skip.toml"])) == len(POSTS)


def test_pages_of_a_topic_are_not_advised_as_threads(inspect):
    files = {
        f"{word(some[0].thread)}_page{start // 4 + 1}.csv": table(
            "id,date", [(one.number, one.time) for one in some[start : start + 4]]
        )
        for some in by_thread(ALL)
        for start in range(0, len(some), 4)
    }
    assert advised(inspect(files)) is None


def test_table_of_topics_is_not_advised_where_it_would_turn_their_posts_into_comments(inspect):
    said = inspect(awkward_exports.topics_and_their_rows(lambda time: date(time)[:10], "topic_id"))
    assert (advised(said), "The rows of topics.csv would be counted" in prose(said)) == (None, True)


def test_bot_that_answers_in_the_minute_of_the_post_stays_a_comment(inspect, capsys):
    rows = [(word(one.number), one.thread, POSTS[one.thread].time // 60 * 60, one.time) for one in ALL]
    said = inspect({"rows.csv": table("comment_id,post_id,post_date,comment_date", rows)})
    assert sum(counts(capsys, advised(said))) == len(ALL)
    assert "--first-is-post" in advised(said, "Or")
