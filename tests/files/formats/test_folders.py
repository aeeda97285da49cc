import gzip
import json

import pytest

from forecaster.cli import main
from forecaster.common.errors import InputError
from forecaster.events import Decoder
from forecaster.files.formats.files import read_events


def event(name):
    return json.dumps({"thread_id": name, "ts": 1}).encode()


def make(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return str(folder)


def test_data_files_are_read_at_any_depth_and_the_rest_passed_over_in_silence(tmp_path, caplog):
    data = {"a.json": event("a"), "b/c.jsonl.gz": gzip.compress(event("c")), "b/part-0": event("d"), "e/2.json": b"[]"}
    beside = {"README": b"a,b\n", "logo.png": b"\x89PNG", ".git/x.json": event("hidden")}
    folder, steps = make(tmp_path, data | beside), []
    (tmp_path / "b/loop").symlink_to(tmp_path)
    assert [one.thread_id for one in read_events([folder], Decoder(), progress=steps.append)] == ["a", "c", "d"]
    assert (caplog.messages, steps[-1]) == ([], f"reading {folder}, file 4 of 4")


def test_files_without_events_get_one_warning_that_names_the_folder(tmp_path, caplog):
    others = {"users.json": b'[{"id": 1}]', "tags.csv": b"tag,count\nx,1\n", "0.json": b"", "posts.xml": b"<?xml?>"}
    folder = make(tmp_path, {"a.json": event("a")} | others)
    assert len(list(read_events([folder], Decoder()))) == 1
    [warning] = caplog.messages
    assert warning.startswith(f"warning: {folder}: 4 of 5 files are left out")
    assert "XML" in warning


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.json": b'{"id": 1}'}, "no file in this folder holds events; see .*a.json: line 1: thread_id is missing"),
        ({"a.json": event("a"), "b.json": b'{"id": 1}\n' + event("b")}, "b.json: line 1: thread_id is missing"),
        ({"a.json": event("a"), "b.json": b"[" + event("b")}, "b.json: line 1: the JSON array is truncated"),
    ],
)
def test_folder_with_no_events_or_a_damaged_file_is_refused(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        list(read_events([make(tmp_path, files)], Decoder()))


def test_posts_may_be_named_by_their_folder(tmp_path):
    files = {"posts/1.json": b'{"event_id": 7, "ts": 1}', "replies/1.json": b'{"event_id": 7, "thread_id": 7, "ts": 2}'}
    events = read_events([make(tmp_path, files)], Decoder(posts=["posts"]))
    assert [one.event_id for one in events] == ["7", "comment:7"]


def test_output_may_not_replace_a_file_in_an_input_folder(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["predict", make(tmp_path, {"a.json": event("a")}), "--out", str(tmp_path / "a.json")])
    assert (tmp_path / "a.json").read_bytes() == event("a")


def test_data_whose_name_begins_with_a_dot_is_read_or_named(tmp_path, caplog):
    litter = {"._a.json": b"\0\5\26\7", ".DS_Store": b"\0", ".ipynb_checkpoints/a.json": event("copy")}
    folder = make(tmp_path, {"a.json": event("a"), ".NET.json": event("net"), ".old/b.json": event("b")} | litter)
    assert [one.thread_id for one in read_events([folder], Decoder())] == ["net", "a"]
    [warning] = caplog.messages
    assert "1 of 3 files are left out" in warning
    assert ".old: this is a hidden folder" in warning


@pytest.mark.parametrize("paths", [["."], ["help", "news"], ["help/hi.csv", "news/hi.csv", "news/bye.csv"]])
def test_files_that_are_threads_stay_apart_where_they_share_a_name(tmp_path, monkeypatch, paths):
    monkeypatch.chdir(make(tmp_path, dict.fromkeys(["help/hi.csv", "news/hi.csv", "news/bye.csv"], b"ts,by\n5,al\n")))
    events = read_events(paths, Decoder({"thread_id": "$file"}))
    assert sorted(event.thread_id for event in events) == ["bye.csv", "help/hi.csv", "news/hi.csv"]
