"""Meagher and Friel's r/ireland test (arXiv:2501.13823): python -m benchmarks.ireland TRAIN TEST

The CRPS skill for a thread's size at 48 hours, against the distribution of the training sizes.
"""

import sys

import numpy as np

from forecaster.events import Decoder
from forecaster.files.formats.files import read_events
from forecaster.learning.fit import fit
from forecaster.model.predict import moments_at
from forecaster.threads.gather import gather

HOUR, COUNTS = 3600.0, np.arange(1500.0)


def crps(cdf, outcomes):
    return ((cdf - (outcomes[:, None] <= COUNTS)) ** 2).sum(axis=1).mean()


def main(*paths):
    train, test = (gather(read_events([path], Decoder())).cut(48 * HOUR) for path in paths)
    model, threads = fit(train), np.arange(len(test))
    baseline = crps((train.sizes[:, None] <= COUNTS).mean(axis=0), test.sizes)
    for hours in (1, 2, 4, 8):
        [(_, moments, observed)] = moments_at(model, test, threads, np.full(len(test), hours * HOUR))
        [(inverter, mixture)] = model.futures(moments, [(48 - hours) * HOUR])
        score = crps(inverter.cdf(mixture, np.tile(COUNTS, (len(test), 1))), test.sizes - observed)
        print(f"seen at {hours} h: skill {1 - score / baseline:.3f}, against a CRPS of {baseline:.4f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
