from itertools import permutations

import pytest

from forecaster.threads.gather import gather
from forecaster.threads.thread import FIRST_COMMENT, POST, THREAD_TS
from tests.rig import T0, thread
from tests.threads.both_ways import agreed, streamed

POSTED, *COMMENTS = thread("a", [400, 900, 1500, 2100])


@pytest.mark.parametrize("error", [1000, 5 * 3600, 300 * 86400])
def test_post_dated_after_its_comments_is_as_if_unseen_in_any_order(model, error):
    wrong, right = POSTED._replace(ts=T0 + error), agreed(model, [POSTED, *COMMENTS])[1]
    without = agreed(model, COMMENTS)[1]
    for order in list(permutations([wrong, *COMMENTS]))[::7]:
        state, mean = agreed(model, order)
        assert (state.start, state.source, mean) == (T0 + 400, FIRST_COMMENT, without)
        assert not state.count(wrong, model)
    assert without < 3 * right
    corpus = gather([wrong, *COMMENTS])
    assert (corpus.posted[0], corpus.thread(0)[:, 0].tolist(), corpus.end) == (0, [0, 500, 1100, 1700], T0 + 2100)


def test_wrong_thread_ts_is_not_believed_and_a_right_one_stands_in_for_a_wrong_post(model):
    assert agreed(model, [one._replace(thread_ts=T0 + 18000) for one in COMMENTS])[0].source == FIRST_COMMENT
    wrong, dated = POSTED._replace(ts=T0 + 18000), [one._replace(thread_ts=T0) for one in COMMENTS]
    for events in ([wrong, *dated], [*dated, wrong]):
        state, _ = agreed(model, events)
        assert (state.start, state.source) == (T0, THREAD_TS)


def test_one_misdated_comment_or_a_few_seconds_do_not_move_the_post(model):
    for ages in ([-18000, 400, 900], [-3, -2, -1, 400]):
        assert (streamed(model, thread("a", ages)).source, gather(thread("a", ages)).start[0]) == (POST, T0)
