import math

import pytest

from forecaster.events import Decoder, encode
from forecaster.events.features import TEXT_FROM, feature_value
from forecaster.files.formats.files import read_events
from forecaster.threads.gather import gather

TABLE = "Thread ID,event_id,ts,Author,Is Question,followers,body\nt,t,5,57,TRUE,NA,{}\nt,c,9,58,,3,x\n"
RECORD = b'{"thread_id":"t","event_id":"t","ts":5,"user":{"id":57},"is_question":true,"followers":null}'
NAMES = ["author", "is_question", "followers"]


def test_table_and_json_give_the_posts_own_values_alike(tmp_path):
    (table := tmp_path / "events.csv").write_text(TABLE.format("text"))
    from_table = gather(read_events([str(table)], Decoder(features=NAMES)), NAMES).features
    from_json = gather(Decoder({"author": "user.id"}, features=NAMES).decode(RECORD), NAMES).features
    assert from_table.tobytes() == from_json.tobytes()
    assert (from_json[0, 0] >= TEXT_FROM, from_json[0, 1], math.isnan(from_json[0, 2])) == (True, 1, True)


def test_other_fields_are_ignored_unless_named_or_carried(tmp_path):
    (table := tmp_path / "events.csv").write_text(TABLE.format("long " * 500))
    assert Decoder().decode(RECORD)[0].other is None
    post, comment = read_events([str(table)], Decoder({"author": "Author"}, carry=True))
    assert (post.other, comment.other) == ({"author": "57", "Author": "57", "Is Question": "TRUE"}, None)
    assert Decoder(features=["author"]).decode(encode(post))[0].other == {"author": "57"}


@pytest.mark.parametrize(
    ("one", "other"), [(2**60, 2**60 + 1), ("1_0", "10"), ("ann", "Ann"), ("\ud83d", "\ud83e"), ("9" * 5000 + "x", "x")]
)
def test_values_that_differ_stay_apart(one, other):
    assert abs(feature_value("x", one) - feature_value("x", other)) > 0
