import bz2
import gzip
import io
import json
import lzma
import tracemalloc
import zipfile
from datetime import UTC, datetime
from types import SimpleNamespace

import pyarrow
import pyarrow.parquet
import pytest
import zstandard

from forecaster.common.errors import InputError
from forecaster.events import Decoder, Event, encode
from forecaster.events.formats.json_records import Limits
from forecaster.files.formats.files import read_events

EVENTS = [Event("é", 1.0, "é"), Event("é", 2.5, "3", "é")]
HEADER = "thread_id,event_id,parent_id,ts\n"
CSV = HEADER + "é,é,,1\né,3,é,2.5\n"
JSONL = "".join(encode(event).decode() + "\n" for event in EVENTS)


@pytest.fixture
def read(tmp_path):
    def read(*contents, decoder=None, encoding=None, skip=False):
        paths = [tmp_path / f"file{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return list(read_events(list(map(str, paths)), decoder or Decoder(), encoding, skip))

    return read


def long_window_zstd(data):
    parameters = zstandard.ZstdCompressionParameters(window_log=31, hash_log=10, chain_log=10)
    frame = zstandard.ZstdCompressor(compression_params=parameters).compressobj()
    return frame.compress(data) + frame.flush()


def zipped(**members):
    with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
        for name, text in members.items():
            file.writestr(name, text)
    return archive.getvalue()


def parquet(**columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), file := io.BytesIO())
    return file.getvalue()


TABLES = {
    "clean": CSV,
    "tabs": CSV.replace(",", "\t"),
    "semicolons and decimal commas": CSV.replace(",", ";").replace(".", ","),
    "declared separator": "sep=:\n" + CSV.replace(",", ":"),
    "title rows": "Export of 2024,,,\n\n# thread_id is the post\n" + CSV,
    "header case and spacing": CSV.replace(HEADER, "Thread ID, eventId ,PARENT_ID,TS\n"),
    "blank rows": CSV.replace("1\n", "1\n\n,,,\n  \n") + "\x1a",
    "ragged rows": "ts,thread_id,event_id,parent_id\n1,é,é\n2.5,é,3,é,,\n",
    "index column and float ids": "," + HEADER + "0,é,é,,1\n1,é,3.0,é,2.5\n",
    "word for null": CSV.replace(",,", ",NA,"),
    "repeated header": CSV.replace("1\n", "1\n\ufeff" + HEADER),
    "unread column twice": "x,x," + CSV.replace("\né", '\n"a,\nb",,é'),
    "long text": "body," + CSV.replace("\né", f"\n{'x' * 200_000},é"),
}


@pytest.mark.parametrize("name", TABLES)
def test_table_as_people_save_it_gives_the_clean_events(read, name):
    assert read(TABLES[name]) == EVENTS


@pytest.mark.parametrize("text", [CSV, JSONL], ids=["csv", "jsonl"])
class TestEitherFormat:
    @pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
    def test_unicode_encoding_is_detected(self, read, text, encoding):
        assert read(text.encode(encoding)) == EVENTS

    @pytest.mark.parametrize("end", ["\r\n", "\r", "\n\n"])
    def test_any_line_end_is_read_and_the_last_is_optional(self, read, text, end):
        assert read(end + text.strip().replace("\n", end)) == EVENTS

    def test_code_page_is_refused_until_named(self, read, text):
        with pytest.raises(InputError, match=r"line [12]: thread_id .* --encoding"):
            read(text.encode("cp1252"))
        assert read(text.encode("cp1252"), encoding="cp1252") == EVENTS

    @pytest.mark.parametrize(
        "compress", [gzip.compress, zstandard.compress, long_window_zstd, bz2.compress, lzma.compress]
    )
    def test_archive_of_several_frames_is_read_whole_and_refused_when_cut(self, read, text, compress):
        archive = compress(text.encode()[:40]) + compress(text.encode()[40:])
        assert read(archive) == EVENTS
        with pytest.raises(InputError, match="truncated"):
            read(archive[:-3])


def test_rows_across_chunks_are_read_in_file_order(read):
    events = [Event(f"é{number}", 20_000.0 - number) for number in range(20_000)]
    text = "thread_id,ts\r\n" + "".join(f"{event.thread_id},{event.ts}\r\n" for event in events)
    assert read(gzip.compress(text.encode()), text, JSONL) == events + events + EVENTS


def test_stray_byte_in_an_unread_column_is_harmless(read):
    assert read(b"thread_id,ts,body\nt,1,caf\xe9\n") == [Event("t", 1.0)]


def test_reddit_submissions_and_comments_join_from_separate_tables(read):
    posts, comments = "id,created_utc\nab,1\n", "id,link_id,parent_id,created_utc\nx,t3_ab,t3_ab,2\n"
    events = read(posts, comments, decoder=Decoder(preset="reddit"))
    assert events == [Event("ab", 1.0, "ab"), Event("ab", 2.0, "t1_x", "ab")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (" \n", "the file is empty"),
        (HEADER, "there is a header but no events"),
        ("link,created\n1,2\n", "line 1: no header names the columns thread_id and ts.*--fields"),
        ("thread_id,ts,ts\n1,2,3\n", "line 1: columns 2 and 3 are both ts"),
        ('\nTitle\nthread_id,ts,body\nt,1,"a\nb"\n\nt,soon,c\n', "line 7: ts 'soon' is not a time"),
        (CSV + "t,c,p,1,5\n", "line 4: the row has 5 cells"),
        (CSV + "t,c\n", "line 4: ts is missing"),
        (CSV + 't,"c,p,1\nt,d,p,2\n', "line 4: a quote is misplaced or left open"),
        (CSV + "1.23E+18,c,p,1\n", "line 4: thread_id .* lost digits"),
        ("thread_id,ts\nt,45293.12\nt,45294.5\n", "line 2: every ts looks like a spreadsheet's day number"),
        (JSONL + '\n{"thread_id": ', "line 4: .* not one JSON object"),
        ('{"id": 1}', r"line 1: thread_id is missing.*\['id'\].*--fields"),
        ("// export\n" + JSONL, "line 1: '// export' is not a JSON object"),
        ('[\n{"thread_id": 1, "ts": 1}\n', "line 3: the JSON array is truncated"),
        ('[{"thread_id": 1, "ts": 1},\n{"thread_id": 1, "t', "line 2: the JSON value that begins here is truncated"),
        (b"PK\x03\x04rest", "the archive is damaged"),
        pytest.param(zipped(a=CSV, b=CSV), "the zip archive holds 2 files", id="zip of two"),
        pytest.param(zipped(**{"[Content_Types].xml": ""}), "this is an Excel workbook", id="workbook"),
        ("<?xml version='1.0'?>\n<posts/>".encode("utf-16"), "this is XML"),
        (gzip.compress(b"SQLite format 3\0" + bytes(99), mtime=0), "this is a SQLite database"),
        (b"a.csv".ljust(257, b"\0") + b"ustar", "this is a tar archive"),
        (b"PAR1 and no more", "the Parquet file is damaged"),
        (b"\x1f\x8bnot gzip at all", "the archive is damaged"),
        (CSV.encode("utf-16")[:-1], "the text is not valid utf-16"),
    ],
)
def test_bad_file_stops_with_its_name_line_and_cause(read, content, message):
    with pytest.raises(InputError, match=f"file1: {message}"):
        read(CSV, content)


def test_seconds_that_pass_through_the_range_of_day_numbers_are_read(read):
    assert [event.ts for event in read("thread_id,ts\nt,45293.5\nt,0\nt,45294\n")] == [45293.5, 0, 45294]


def test_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        list(read_events([str(tmp_path / "absent.csv")], Decoder()))


def test_unknown_encoding_is_refused(read):
    with pytest.raises(InputError, match="no text encoding 'hex'"):
        read(CSV, encoding="hex")


def test_mapped_field_that_no_event_has_is_reported(read):
    with pytest.raises(InputError, match="parent_id=parnet"):
        read(CSV, JSONL, decoder=Decoder({"parent_id": "parnet", "event_id": "event_id"}))


def test_huge_line_on_standard_input_is_refused_before_it_is_read_whole(monkeypatch):
    stream = io.BytesIO(CSV.encode() + b"x" * (8 << 20))
    monkeypatch.setattr("sys.stdin", SimpleNamespace(buffer=stream))
    with pytest.raises(InputError, match="standard input: line 4: longer than 1048576 bytes"):
        list(read_events(["-"], Decoder()))
    assert stream.tell() < 2 << 20


@pytest.mark.parametrize("indent", [None, 2])
def test_json_array_of_any_size_and_objects_spread_over_lines_are_read(read, indent):
    records = [{"thread_id": "t]", "ts": number, "body": 'a "}," b' * 20} for number in range(8000)]
    assert [event.ts for event in read(json.dumps(records, indent=indent))] == list(range(8000))
    assert read("".join(json.dumps(record, indent=1) for record in records[:2])) == [Event("t]", 0.0), Event("t]", 1.0)]


@pytest.mark.parametrize("form", ["{}", "[{}]", "[]\n[[{}]]"])
def test_document_is_read_up_to_its_limit_and_refused_past_it(read, monkeypatch, form):
    for module in ("files", "json_files"):
        monkeypatch.setattr(f"forecaster.files.formats.{module}.DOCUMENT", Limits(3 << 20, 1000))

    def document(size):
        return form.format(json.dumps({"thread_id": "t", "ts": 1, "body": "x" * size}))

    assert read(document(2 << 20)) == [Event("t", 1.0)]
    with pytest.raises(InputError, match="3 MiB"):
        read(document(4 << 20))


def test_zip_of_one_file_is_read_from_a_file_and_from_a_pipe(read, monkeypatch):
    archive = zipped(**{"export/": "", "export/events.csv": CSV, "__MACOSX/._events.csv": "x"})
    assert read(archive) == EVENTS
    pipe = io.BytesIO(archive)
    monkeypatch.setattr("sys.stdin", SimpleNamespace(buffer=SimpleNamespace(read=pipe.read, seekable=lambda: False)))
    assert list(read_events(["-"], Decoder())) == EVENTS


def test_parquet_keeps_large_ids_zones_and_nested_fields(read):
    when = datetime(2023, 11, 14, 22, 13, 20, 500_000, UTC)
    content = parquet(
        link=[{"id": 2**62 + 1}] * 2,
        TS=pyarrow.array([when] * 2, pyarrow.timestamp("ns", "Asia/Tokyo")),
        event_id=[2**62 + 1, None],
        score=[0.5, float("nan")],
    )
    name, decoder = str(2**62 + 1), Decoder({"thread_id": "link.id"}, features=["score"])
    assert read(content, decoder=decoder) == [
        Event(name, when.timestamp(), name, other={"score": 0.5}),
        Event(name, when.timestamp()),
    ]
    with pytest.raises(InputError, match="thread_id and ts are needed, but there are link, TS"):
        read(content)


@pytest.mark.parametrize("shape", ["dictionary", "nested", "deltas"])
def test_parquet_that_repeats_a_huge_id_is_refused_for_it_without_unpacking_every_row(read, shape):
    rows = 200 if shape == "deltas" else 1000
    ids = pyarrow.DictionaryArray.from_arrays([0] * rows, ["x" * 2**20])
    column = {"dictionary": ids, "nested": pyarrow.StructArray.from_arrays([ids], ["id"])}.get(shape)
    options = {"use_dictionary": False, "column_encoding": {"t": "DELTA_BYTE_ARRAY"}} if column is None else {}
    table = pyarrow.table({"t": ids.dictionary_decode() if column is None else column, "ts": [5] * rows})
    options |= {"store_schema": False, "dictionary_pagesize_limit": 2**22, "compression": "zstd"}
    pyarrow.parquet.write_table(table, file := io.BytesIO(), **options)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"line 1: .* is longer than 256 bytes"):
            read(file.getvalue(), decoder=Decoder({"thread_id": "t.id|t"}))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 100 << 20
    cause = "none of the 1000 rows" if shape == "dictionary" else "its rows repeat a text of about 1,04"
    with pytest.raises(InputError, match=cause):
        read(file.getvalue(), decoder=Decoder({"thread_id": "t.id|t"}), skip=True)


@pytest.mark.parametrize("field", ["thread_id", "ts", "parent_id"])
@pytest.mark.parametrize("brackets", [("[", "]"), ('{"a":', "}")])
def test_field_that_is_nested_almost_to_the_limit_is_refused_by_name(read, field, brackets):
    opening, closing = brackets
    record = json.dumps({"thread_id": "t", "ts": 1, field: "?"}).replace('"?"', opening * 990 + "1" + closing * 990)
    with pytest.raises(InputError, match=f"line 1: {field} .* is neither"):
        read(record + "\n")


def test_bad_rows_can_be_skipped_and_are_then_counted_by_reason(read, caplog):
    assert read(CSV + "t,c,p,soon\nt,c,p,1,5\nt,c,p,later\n", "{oops\n" + JSONL, skip=True) == EVENTS * 2
    assert [message.partition(";")[0] for message in caplog.messages] == [
        "warning: 2 bad rows are skipped as bad_time",
        "warning: 1 bad rows are skipped as bad_row",
        "warning: 1 bad rows are skipped as not_json",
    ]
    assert "file0: line 4: ts 'soon'" in caplog.messages[0]
    with pytest.raises(InputError, match="none of the 1 rows"):
        read(HEADER + "t,c,p,soon\n", skip=True)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress, zstandard.compress])
def test_archive_that_expands_without_events_is_refused_early(monkeypatch, compress):
    stream = io.BytesIO(compress(CSV.encode()) + compress(b"\n" * (1 << 20)) * 20_000)
    monkeypatch.setattr("sys.stdin", SimpleNamespace(buffer=stream))
    with pytest.raises(InputError, match="keeps expanding"):
        list(read_events(["-"], Decoder()))
    assert stream.tell() < 20_000


def test_posts_and_comments_in_separate_files_may_share_ids(read):
    decoder = Decoder({"thread_id": "post_id", "event_id": "id"}, posts=["file0"])
    assert read("id,ts\n7,1\n", "id,post_id,parent_id,ts\n7,7,,2\n8,7,7,3\n", decoder=decoder) == [
        Event("7", 1.0, "7"),
        Event("7", 2.0, "comment:7", "7"),
        Event("7", 3.0, "comment:8", "comment:7"),
    ]


def test_parents_are_followed_at_any_depth_in_any_order_and_orphans_are_reported(read, caplog):
    chain = "".join(f"{number + 1},{number},{number}\n" for number in reversed(range(5000)))
    events = read(f"event_id,parent_id,ts\n{chain}a,b,1\nb,a,1\n0,,0\n", decoder=Decoder(follow_parents=True))
    assert (len(events), {event.thread_id for event in events}) == (5001, {"0"})
    assert caplog.messages[0].startswith("warning: 2 comments are left out")


@pytest.mark.parametrize("form", ["%s\n", "[\n%s\n]"])
def test_json_in_cp932_is_refused_with_the_option_that_reads_it(read, form):
    content = (form % '{"thread_id": "t", "ts": 5, "text": "表"}').encode("cp932")  # its second byte is a backslash
    with pytest.raises(InputError, match="not UTF-8, so give its --encoding"):
        read(content)
    assert read(content, encoding="cp932") == [Event("t", 5.0)]
    with pytest.raises(InputError) as damaged:
        read(form % '{"thread_id": "表" "ts": 5}')
    assert "--encoding" not in str(damaged.value)


def test_header_in_cp932_is_refused_with_the_option_that_reads_it(read):
    content, fields = "スレッド,時刻\nt,5\n".encode("cp932"), {"thread_id": "スレッド", "ts": "時刻"}
    with pytest.raises(InputError, match=r"no header names.*not UTF-8, so give its --encoding"):
        read(content, decoder=Decoder(fields))
    assert read(content, decoder=Decoder(fields), encoding="cp932") == [Event("t", 5.0)]


def test_name_in_posts_that_matches_nothing_is_reported(read, caplog):
    posts, comments = "id,ts\n1,10\n", "id,post_id,ts\n1,1,20\n"
    fields = {"thread_id": "post_id", "event_id": "id"}
    assert len(read(posts, comments, decoder=Decoder(fields, posts=["file0"]))) == 2
    assert not caplog.text
    assert len(read(posts, comments, decoder=Decoder(fields, posts=["file0", "stories"]))) == 2
    assert "file or folder 'stories', which --posts names" in caplog.text
    with pytest.raises(InputError, match=r"post_id is missing.*'flie0', which --posts names"):
        read(posts, comments, decoder=Decoder(fields, posts=["flie0"]))
