"""What `fit` saw and learned, for a person to read."""

import math

import numpy as np

from forecaster.durations import approximately
from forecaster.model.corpus import Corpus
from forecaster.model.learned.classes import Classes


def describe_data(corpus: Corpus) -> str:
    middle, top = np.quantile(corpus.sizes, [0.5, 0.99])
    oldest = corpus.comments[:, 0].max()
    span = approximately(corpus.end - corpus.start[0])
    lines = [
        f"{len(corpus):,} threads and {len(corpus.comments):,} comments over {span}. "
        f"Half of the threads have up to {middle:.0f} comments, and one in a hundred has {top:.0f} or more."
    ]
    if orphans := np.count_nonzero(corpus.posted == 0):
        lines.append(f"{orphans:,} threads have no post; they are left out unless they are the majority.")
    if corpus.watched.max() > 2 * oldest:
        lines.append(f"No comment came after age {approximately(oldest)}. If threads were cut there, pass --max-age.")
    if len(corpus) < 300:
        lines.append("That is few threads, so check the intervals with `forecaster backtest`.")
    return "\n".join(lines)


def describe_model(classes: Classes) -> str:
    lines = [f"Trained on ages up to {approximately(classes.edges[-1])}; older ones are extrapolated."]
    if classes.activity.size:
        hours = classes.activity.reshape(24, -1).mean(axis=1)
        lines.append(
            f"Daily rhythm: busiest at {hours.argmax():02}:00 UTC, "
            f"{hours.max() / hours.min():.1f} times as busy as at {hours.argmin():02}:00."
        )
    else:
        lines.append("No daily rhythm found.")
    lines.append(f"{'share':>7}{'direct replies':>16}{'half of them by':>17}{'branching':>11}{'median reply lag':>18}")
    lags = np.geomspace(0.1 / classes.rates.max(), 10 / classes.rates.min(), 400)
    for k in np.argsort(classes.mass).tolist():
        half = np.interp(0.5, np.cumsum([0, *classes.backgrounds[k]]), classes.edges)
        lag = np.interp(0.5, -np.expm1(-np.outer(lags, classes.rates)) @ classes.kernels[k], lags)
        mass = f"{classes.mass[k]:.1f} ± {classes.mass[k] / math.sqrt(classes.mass_shape[k]):.1f}"
        lines.append(
            f"{classes.share[k]:>7.0%}{mass:>16}{approximately(half):>17}{classes.branching[k]:>11.2f}"
            f"{approximately(lag):>18}"
        )
    return "\n".join(lines)
