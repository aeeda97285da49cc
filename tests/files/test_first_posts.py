import pytest

import forecaster
from forecaster.cli import main
from forecaster.events import Decoder, Event
from forecaster.files.formats.files import read_events
from tests.rig import T0


def read(tmp_path, table, **options):
    (path := tmp_path / "posts.csv").write_text(table)
    return list(read_events([str(path)], Decoder(first_is_post=True, **options)))


def test_earliest_row_is_the_post_wherever_it_stands_and_alone_keeps_its_fields(tmp_path):
    table = "thread_id,event_id,parent_id,ts,author\n7,7,3,20,bo\n7,3,,10,al\n7,9,7,30,cy\n7,3,,10,al\n"
    post = Event("7", 10, "7", other={"author": "al"})
    assert read(tmp_path, table, features=["author"]) == [
        Event("7", 20, "comment:7", "7", author="bo"),
        post,
        Event("7", 30, "comment:9", "comment:7", author="cy"),
        post,
    ]


def test_of_rows_with_no_id_in_one_instant_only_one_is_the_post(tmp_path):
    assert [event.event_id for event in read(tmp_path, "thread_id,ts\na,5\na,5\nb,6\n")] == ["a", None, "b"]


def test_thread_that_began_before_its_earliest_row_keeps_that_row_as_a_comment(tmp_path):
    events = read(tmp_path, "thread_id,event_id,ts,thread_ts\na,1,500,100\nb,2,600,599\n")
    assert [event.event_id for event in events] == ["comment:1", "b"]


def test_row_from_1970_does_not_become_the_post():
    rows = [{"thread_id": "a", "ts": time} for time in (0, T0, T0 + 5, T0 + 9)]
    forecast = forecaster.load().predict(rows, horizons="1h", first_is_post=True)
    assert (forecast.observed.tolist(), forecast.age.tolist()) == ([2], [9])


def test_streams_refuse_it_even_from_a_preset(tmp_path):
    (preset := tmp_path / "site.toml").write_text("first_is_post = true")
    for options in ({"first_is_post": True}, {"preset": preset}):
        with pytest.raises(forecaster.InputError, match="is for files"):
            forecaster.Stream(**options)
    with pytest.raises(SystemExit, match="is for files"):
        main(["inspect", "--brokers", "127.0.0.1:1", "--preset", str(preset)])


def test_start_without_its_seconds_allows_a_first_row_within_that_minute(tmp_path):
    events = read(tmp_path, "thread_id,event_id,ts,thread_ts\na,1,645,600\nb,2,660,600\nc,3,645,601\n")
    assert [event.event_id for event in events] == ["a", "comment:2", "comment:3"]
