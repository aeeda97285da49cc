import pytest

from forecaster.cli import main
from forecaster.events import encode
from tests.events.sources.feeds import EXPECTED, SAMPLES, options
from tests.rig import thread


@pytest.fixture
def inspect(capsys):
    def inspect(*arguments):
        main(["inspect", *map(str, arguments)])
        return " ".join(capsys.readouterr().out.split())

    return inspect


@pytest.mark.parametrize("preset", EXPECTED)
def test_raw_feed_is_recognised_and_is_fine_under_its_preset(inspect, preset):
    assert f"Try: --preset {preset}" in inspect(SAMPLES / f"{preset}.jsonl")
    assert inspect(SAMPLES / f"{preset}.jsonl", *options(preset)).endswith("Nothing looks wrong.")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "Topic ID;id;Created At\n1;1;1700000000\n1;2;1700000060\n",
            "--fields 'thread_id=Topic ID,ts=Created At,event_id=id'",
        ),
        ("thread_id,event_id,ts\n1,2,1700000000\n", "Posts are missing: 1 of 1"),
        ("thread_id,event_id,ts\n1,1,19675\n1,2,19676\n", "the unit is misread"),
        ("thread_id,event_id,ts\n1,1,1700000000\n1,1,1700000060\n", "with --posts"),
        ("thread_id,event_id,ts\n1,1,01/02/2024\n1,2,25/02/2024\n", "Try: --date-order dmy"),
        ("thread_id,ts\n1,1700000000\n1,1700000001\n1,soon\n", "--bad-rows skip"),
    ],
)
def test_fault_in_a_file_is_named_with_its_cure(inspect, tmp_path, text, said):
    (tmp_path / "events.csv").write_text(text)
    assert said in inspect(tmp_path / "events.csv")


def test_scattered_keys_on_a_topic_are_named(inspect, make_rig):
    rig = make_rig(partitions=3)
    rig.send_raw((event.event_id.encode(), encode(event)) for event in thread("a", range(1, 30)))
    said = inspect(*rig.kafka_options, "--topic", rig.input)
    assert "Of 30 records: comments 29, posts 1." in said
    assert "29 keys do not name their thread" in said
    assert "forecaster repartition" in said


def test_posts_and_comments_in_two_files_get_the_options_that_count_them(inspect, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "posts.csv").write_text("id,created_at\n1,1700000000\n")
    (tmp_path / "comments.csv").write_text("id,post_id,created_at\n1,1,1700000050\n2,1,1700000060\n")
    fields = "--fields thread_id=post_id,ts=created_at,event_id=id"
    assert f"Try: {fields} --posts posts.csv" in inspect("posts.csv", "comments.csv")
    assert "comments 2, posts 1" in inspect("posts.csv", "comments.csv", *fields.split(), "--posts", "posts")


def test_wrong_preset_that_finds_no_comment_is_corrected(inspect):
    assert "Try: --preset github" in inspect(SAMPLES / "github.jsonl", "--preset", "mastodon")
