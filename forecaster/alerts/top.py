"""The size that a given share of a site's threads reach, and how soon, by the site's model."""

import math
from contextlib import suppress
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtri

from forecaster.common.compiled import Floats
from forecaster.common.durations import DAY, HOUR
from forecaster.common.errors import InputError
from forecaster.model.base import Model, Moments
from forecaster.model.fitted.effects import LARGEST_SHIFT, POST_EARLY, POST_LATE, TOP_SHARES
from forecaster.model.fitted.rhythm import elapsed
from forecaster.model.fitted.site import SiteModel, ignored_by
from forecaster.model.forecast import forecast, means_to_come
from forecaster.theory.numerics.inversion import Inverter, Mixture

WEEK, POST_EVERY = 7 * DAY, 3 * HOUR
# The posts go through a week that is later than any fit, since a model takes a later post for one of today.
POSTED_AT = 10_000 * WEEK + np.arange(0, WEEK, POST_EVERY)
# Slices of the posts, ranked by their features' effect. They narrow towards the top, where the large threads are.
RANK_EDGES = np.array([0, 0.3, 0.6, 0.8, 0.9, 0.96, 0.99, 0.998, 1])
MOST_EXPLAINED = 0.9  # of the variance of log size
EFFECT_STEP = 0.1  # a section's effect is rounded to this, so that many sections share one count
WINDOWS = [*(HOUR * hours for hours in (1, 2, 4, 8, 12)), *(DAY * days for days in (1, 2, 4, 7, 14, 30, 60, 90))]
WINDOW_SHARE, PLAIN_WINDOW = 0.85, 8 * HOUR
Section = tuple[str, float]  # the name of a feature, and its value

_counts: WeakKeyDictionary[Model, dict[tuple[float, str, float, float], int]] = WeakKeyDictionary()
_windows: WeakKeyDictionary[Model, float] = WeakKeyDictionary()


def top_count(model: Model, share: float, section: Section = ("", math.nan)) -> int:
    """The smallest count that no more than `share` of threads reach. It is worked out once for each model.

    A section of which the model knows nothing is like the whole site, and one of few threads nearly so.
    """
    counts, (name, late, early) = _counts.setdefault(model, {}), _effect_of(model, section)
    if (key := (share, name, late, early)) not in counts:
        counts[key] = _site_count(model, *key) if isinstance(model, SiteModel) else _fixed_count(model, share)
    return counts[key]


def usual_window(model: Model) -> float:
    """The first of `WINDOWS` within which the site's posts get most of their comments."""
    if not isinstance(model, SiteModel):
        return PLAIN_WINDOW
    if model not in _windows:
        *within, in_all = means_to_come(model, _new_posts(model, POSTED_AT), [*WINDOWS, _oldest(model)]).mean(axis=0)
        _windows[model] = WINDOWS[min(int(np.searchsorted(within, WINDOW_SHARE * in_all)), len(WINDOWS) - 1)]
    return _windows[model]


def _oldest(model: SiteModel) -> float:
    """The age that it was fitted to, and a day at least. A learner's first models have seen only young threads."""
    return max(float(model.classes.edges[-1]), DAY)


def _effect_of(model: Model, section: Section) -> tuple[str, float, float]:
    """The feature's name, and what its value adds late and early."""
    name, value = section
    if math.isnan(value) or name not in model.features or name in ignored_by(model):
        return "", 0.0, 0.0
    shifts = model.shifts(np.array([[value if one == name else np.nan for one in model.features]]))[0]
    late, early = (EFFECT_STEP * np.rint(shifts[[POST_LATE, POST_EARLY]] / EFFECT_STEP)).tolist()
    return name, late, early


def _fixed_count(model: Model, share: float) -> int:
    """By final size, or by the size after a day if threads may never end."""
    post = _new_posts(model, np.zeros(1))
    with suppress(InputError):
        if (size := forecast(model, post, [math.inf], [1 - share]).quantiles.item()) < math.inf:
            return int(size) + 1
    return int(forecast(model, post, [DAY], [1 - share]).quantiles.item()) + 1


def _site_count(model: SiteModel, share: float, feature: str, late: float, early: float) -> int:
    """By the size at its oldest age, over posts of all hours and all kinds, to which a feature adds these effects."""
    if len(model.effects.sizes):
        size = np.interp(math.log(share), np.log(TOP_SHARES), model.effects.sizes)
        return int(max(size + math.expm1(late) * (1 + size), 0)) + 1
    posts, oldest = _new_posts(model, POSTED_AT), _oldest(model)
    posts.shifts[:, [POST_LATE, POST_EARLY]] = late, early
    clock = model.classes.prior().clock
    # Busy hours have more posts.
    weights = np.array([elapsed(clock, start - POST_EVERY / 2, POST_EVERY) for start in POSTED_AT])
    if explained := _explained(model, feature):
        spread = math.sqrt(explained / (1 - explained) * _variance_of_log_size(model, posts, oldest))
        posts, weights = _with_features(posts, weights, spread)
    [(inverter, mixture)] = model.futures(posts, [oldest])
    return _pooled_quantile(inverter, mixture, weights / weights.sum(), 1 - share) + 1


def _new_posts(model: Model, times: Floats) -> Moments:
    shifts = model.shifts(np.full((len(times), len(model.features)), np.nan))
    comments = [np.empty((0, 2))] * len(times) if model.needs_ages else ()
    return Moments(np.zeros((len(times), model.width)), times, np.zeros(len(times)), comments, shifts=shifts)


def _explained(model: SiteModel, known: str) -> float:
    """The share of the variance of log size that lies between posts of different features, but for the known one."""
    return min(max(sum(one.gain for one in model.effects.features if one.name != known), 0.0), MOST_EXPLAINED)


def _variance_of_log_size(model: Model, posts: Moments, age: float) -> float:
    """Among posts with the same features."""
    some = posts.take(np.arange(0, len(posts.age), 7))  # one of each time of day, over the week
    even_levels = np.arange(0.025, 1, 0.05).tolist()
    sizes = forecast(model, some, [age], even_levels)
    return float(np.log1p(sizes.quantiles).var())


def _with_features(posts: Moments, weights: Floats, spread: float) -> tuple[Moments, Floats]:
    """A model does not keep how often each value came, so the features' summed effect is taken to be normal."""
    middle_ranks = (RANK_EDGES[1:] + RANK_EDGES[:-1]) / 2
    effects = np.clip(spread * ndtri(middle_ranks), -LARGEST_SHIFT, LARGEST_SHIFT)
    varied = posts.take(np.repeat(np.arange(len(weights)), len(effects)))
    varied.shifts[:, [POST_LATE, POST_EARLY]] += np.tile(effects, len(weights))[:, None]
    return varied, np.outer(weights, np.diff(RANK_EDGES)).ravel()


def _pooled_quantile(inverter: Inverter, mixture: Mixture, weights: Floats, probability: float) -> int:
    """Of the rows' distributions taken together, by bisection between the least and the greatest of their own."""
    own = inverter.quantiles(mixture, np.array([probability]))
    low, high = int(own.min()), int(own.max())
    while low < high:
        middle = (low + high) // 2
        each_cdf = inverter.cdf(mixture, np.full((len(weights), 1), middle))[:, 0]
        if weights @ each_cdf >= probability:
            high = middle
        else:
            low = middle + 1
    return low
