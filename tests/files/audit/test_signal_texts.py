import pytest

from forecaster.common.errors import InputError
from forecaster.events import Decoder
from forecaster.files.formats.files import read_events


@pytest.fixture
def read(tmp_path):
    def read(*rows):
        lines = (f"t;{10 + place};{count};{votes}\n" for place, (count, votes) in enumerate(rows))
        (path := tmp_path / "polls.csv").write_text("thread_id;snapshot_ts;thread_count;votes\n" + "".join(lines))
        events = read_events([str(path)], Decoder(signals=["votes"]))
        return [(event.thread_count, (event.totals or {}).get("votes")) for event in events]

    return read


@pytest.mark.parametrize("text", ["12,500", "12 500", "12\xa0500", "12'500"])
def test_thousands_are_read_where_they_can_be_nothing_else(read, text):
    assert read((text, text)) == [(12500, 12500)]


@pytest.mark.parametrize("row", [("2.000", "7"), ("7", "1.250")])
def test_point_that_may_mark_thousands_is_refused(read, row):
    with pytest.raises(InputError, match="whose point may mark thousands"):
        read(("3", "950"), row)


def test_other_fractions_show_that_a_point_is_decimal(read):
    assert read(("1", "0.5"), ("2", "1.125")) == [(1, 0.5), (2, 1.125)]


def test_total_that_is_no_number_is_unknown_and_named(read, caplog):
    assert read(("1", "950"), ("2", "1.2k")) == [(1, 950), (2, None)]
    assert "1 totals of votes are no numbers, such as '1.2k'" in caplog.text
