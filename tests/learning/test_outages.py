import numpy as np
import pytest

from forecaster.learning.fit import usable
from forecaster.learning.outages import find_outages
from forecaster.model.gather import gather
from tests.sites import DAY, HOUR, site


def test_threads_are_watched_only_up_to_a_silence_of_the_whole_feed():
    events = site(3000, 1)
    assert len(find_outages(gather(events))) == 0
    corpus = usable(gather(event for event in events if not 5 * DAY < event.ts < 5 * DAY + 8 * HOUR))
    before = corpus.start < 5 * DAY
    assert (corpus.start + corpus.watched)[before] == pytest.approx(5 * DAY, abs=120)
    assert (corpus.start + corpus.watched)[~before] == pytest.approx(corpus.end)


def test_nights_of_a_site_that_closes_are_no_outages():
    corpus = gather(event for event in site(6000, 2, 20, xi=0) if event.ts % DAY < 9 * HOUR)
    assert len(find_outages(corpus.select(corpus.posted > 0))) == 0
    assert np.median(usable(corpus).watched) > 5 * DAY
