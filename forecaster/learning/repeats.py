"""How much of what `threads/crowd.py` takes for a flood is simply how people write on a site."""

import numpy as np

from forecaster.threads.corpus import Corpus
from forecaster.threads.crowd import LONGEST_RUNS

LARGEST, FEWEST = (
    0.05,
    10,
)  # the share of the threads that is looked at, as alerts are about those; and at least so many
MOST_IGNORED = 0.08  # of the comments in a typical one of them


def usual_repeats(corpus: Corpus) -> int:
    """The fewest grades that a model must heed. A few flooded threads change nothing, as it goes by the median."""
    # By their size without the worst floods, or a wave of those would be the largest.
    sizes = corpus.without_repeats(len(LONGEST_RUNS)).sizes
    largest = np.argsort(sizes, kind="stable")[-max(int(LARGEST * len(corpus)), FEWEST) :]
    for grades in range(len(LONGEST_RUNS)):
        ignored = 1 - corpus.without_repeats(grades).sizes[largest] / sizes[largest].clip(1)
        if np.median(np.where(sizes[largest] > 0, ignored, 0)) <= MOST_IGNORED:
            return grades
    return len(LONGEST_RUNS)
