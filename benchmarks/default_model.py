"""Make the built-in model: python -m benchmarks.default_model OUT.json EVENTS...

Each file is one site's threads. A name with `_24h` says that they were watched only to that age, and a name with
`ireland` to 48 hours. The model's classes are those of many made-up sites together. Its network is trained on those
classes, and on each site under its own, fitted to few or many earlier threads. So it is also where every fit starts.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.shared import made_up_sites
from forecaster.events import Decoder
from forecaster.files.formats.files import read_events
from forecaster.learning.calibration.examples import Examples, draw_examples
from forecaster.learning.calibration.orphans import orphans_of
from forecaster.learning.calibration.training import Effort, train_network
from forecaster.learning.em import learn_classes
from forecaster.learning.fit import fit_classes, shortfall, trim
from forecaster.learning.regression import History, learn_effects
from forecaster.model.base import Provenance
from forecaster.model.fitted import network_inputs as column
from forecaster.model.fitted.calibration import CELLS, ODDS, SCALES, SCENARIOS, SHAPE, Network
from forecaster.model.fitted.effects import SHIFTS
from forecaster.model.fitted.runaway import runaway_chance
from forecaster.model.fitted.site import Expectation, SiteModel
from forecaster.model.modelfile import save_model
from forecaster.threads.gather import gather

DAY = 86400.0
SITES = 260
SIMULATED, SELECTED, CROWDED = 0.3, 0.15, 0.6  # shares of the sites
EFFORT = Effort(
    folds=1, units=96, steps=60_000, batch=512, check_every=4000, learning_rate=0.003, decay=0.02, noise=0.05
)
FIRST_BRANCHING_SHIFT = -2.0  # the posterior takes a crowd that arrives at once for comments that excite each other
ABOUT = (
    "Fitted on simulated threads and on threads from Emory NLP's reddit-college (github.com/emorynlp/reddit-college), "
    "the 2017 dump of travel.stackexchange.com (CC BY-SA 3.0, through github.com/gagolews/teaching-data), "
    "a subreddit that github.com/online-archives/redd-archiver-example holds under fair use, and Meagher and Friel's "
    "r/ireland training set (MIT, github.com/jpmeagher/onlineMessageboardActivity). Only the times of posts and "
    "comments, and whether a comment answered the post, were used. The model holds no text, name or id."
)
real_sites = []


def read_site(path):
    corpus = gather(read_events([path], Decoder(features=["author", "section"])), ["author", "section"])
    name = Path(path).name
    corpus = corpus.cut(DAY if "_24h" in name else 2 * DAY if "ireland" in name else 300 * DAY)
    return corpus.select((corpus.posted > 0) & (corpus.watched >= DAY))


def made_up_site(number):
    """The site, and how many of its threads come before the fit."""
    rng = np.random.default_rng(number)
    earlier = int(np.exp(rng.uniform(np.log(25), np.log(3000))))
    if rng.random() < SIMULATED:
        parts = made_up_sites.simulated(earlier + 500, rng)
    else:
        parts = made_up_sites.bent(real_sites[number % len(real_sites)], earlier + 1000, rng)
    if rng.random() < SELECTED and len(parts[0]) >= 400:
        parts = made_up_sites.of_some_sizes(*parts, rng)
    earlier = min(earlier, len(parts[0]) * 2 // 3)
    if rng.random() < CROWDED:
        made_up_sites.add_crowd(parts[0], earlier, rng)
    return made_up_sites.corpus_of(*parts), earlier, rng


def examples_of(site, classes, shifts, each, oldest, rng):
    """Of the site's threads, of its orphans and of odd threads."""

    def unshifted(rows, ages):
        return np.zeros((len(rows), SHIFTS))

    expectation = Expectation(classes)
    odd = made_up_sites.odd(site, 6 + len(site) // 80, classes.typical_age(), rng)
    parts = draw_examples(site, expectation, shifts or unshifted, each, oldest, rng)
    parts += draw_examples(orphans_of(site, len(site) / 8, rng), expectation, unshifted, each, oldest, rng)
    for index in range(len(odd)):
        for part in draw_examples(odd.select([index]), expectation, unshifted, 40, odd.watched[index], rng):
            parts.append(part._replace(thread=part.thread + index))  # whose number decides whether it is held out
    return parts


def with_own_classes(number):
    site, earlier, rng = made_up_site(number)
    reach = np.median(site.watched)
    # The fit may have watched threads for their whole life, for a day, or, on a stream just begun, for minutes.
    watched = rng.choice([reach, min(reach, DAY), min(reach, 7 * DAY), min(reach, DAY) * 0.01 ** rng.random()])
    past = site.select(slice(earlier)).cut(watched)
    if shortfall(past, 20, 20):
        return []
    following = rng.random() < 0.7
    history = learn_effects(past, np.arange(earlier), following)
    classes = fit_classes(trim(past), np.arange(earlier), history)
    later = site.select(slice(earlier, None))
    if following:
        replay = History(site, history.effects)
        shifts = lambda rows, ages: replay.shifts(rows + earlier, ages)  # noqa: E731
    else:
        frozen = history.effects.shifts(
            np.reshape([later.column(one.name) for one in history.effects.features], (-1, len(later))).T
        )
        shifts = lambda rows, ages: frozen[rows]  # noqa: E731
    oldest = min(reach, max(classes.edges[-1] * rng.choice([1, 1, 4, 30]), min(reach, DAY)))
    return examples_of(later, classes, shifts, 4, oldest, rng)


def some_threads(number):
    """Of every site. Those of busy sites are fewer, or their huge threads would set the mean of all new ones."""
    site, _, rng = made_up_site(number)
    count = int(150 / (1 + site.cut(DAY).sizes.mean() / 6) ** 1.1 + rng.random())
    chosen = rng.choice(len(site), count)
    return [(site.thread(index), site.watched[index]) for index in chosen]


def first_guess(inputs):
    """Scenarios start apart, from quiet to busy."""
    outputs = np.zeros((SCENARIOS, SCALES + CELLS))
    outputs[:, ODDS], outputs[:, SHAPE] = [0, 1, 1, -1], 0.5
    outputs[:, SCALES:] = np.array([-0.8, -0.25, 0.15, 0.7])[:, None]
    bias = np.append(outputs, FIRST_BRANCHING_SHIFT)[None]
    return Network(np.arange(inputs), *np.zeros((2, inputs)), np.full(inputs, np.inf), np.zeros((inputs + 1, 0)), bias)


def shared_inputs():
    """Only those that mean the same on every site."""
    used = np.ones(column.CLASS_WEIGHTS)
    used[column.ERA : column.WEEK_SIN + 1] = used[column.RECENT : column.RELATIVE] = 0
    used[[column.AGE, column.FIRST_AGE, column.STRETCH]] = 0
    return used


def classes_and_examples(rng):
    with ProcessPoolExecutor(2) as pool:
        parts = [part for some in pool.map(with_own_classes, range(SITES)) for part in some]
        threads, watched = zip(*(one for some in pool.map(some_threads, range(SITES)) for one in some), strict=True)
    everywhere = made_up_sites.corpus_of(threads, np.zeros(len(threads)), np.array(watched))
    classes = learn_classes(everywhere.cut(DAY), np.zeros(len(threads)), np.empty(0), 5)
    classes = replace(classes, threads=0.0, runaway=runaway_chance(0), automatic_within=10.0)
    for oldest, each in ((DAY, 8), (30 * DAY, 3)):
        parts += examples_of(everywhere, classes, None, each, oldest, rng)
    return classes, Examples.joined([part._replace(inputs=part.inputs[:, : column.CLASS_WEIGHTS]) for part in parts])


def main(out, *paths):
    real_sites.extend(map(read_site, paths))
    rng = np.random.default_rng(0)
    classes, examples = classes_and_examples(rng)
    print(f"training on {len(examples.thread):,} examples", file=sys.stderr)
    start, used = first_guess(column.CLASS_WEIGHTS), shared_inputs()
    network = train_network(examples, [start], used, start.trusted, EFFORT, rng)
    network.output[-1] += start.output[0]
    save_model(SiteModel(classes, [network], provenance=Provenance(ABOUT)), out)


if __name__ == "__main__":
    main(*sys.argv[1:])
