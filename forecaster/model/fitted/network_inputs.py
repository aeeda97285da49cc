"""The summary of a thread and its posterior that the calibration reads."""

import math
from typing import NamedTuple

import numpy as np

from forecaster.common.compiled import Floats, compiled, subroutine
from forecaster.model.fitted.arrivals import expected_after, lasting_pace, pool, recent
from forecaster.model.fitted.classes import RATES
from forecaster.model.fitted.effects import POST_EARLY, POST_LATE, SHIFTS, SITE_EARLY, SITE_LATE, SITE_VOLATILITY
from forecaster.model.fitted.posterior import (
    COUNT,
    DIRECTS,
    FIRST,
    LAST,
    MASS_RATE,
    MASS_SHAPE,
    REPLIES,
    TIED,
    WEIGHT,
    XI_RATE,
    XI_SHAPE,
    Prior,
    background_left,
    infer,
    locate,
)
from forecaster.model.fitted.rhythm import DAY, elapsed

RELATIVE_SPANS = (1 / 30, 1 / 10, 1 / 3, 1.0)  # of the thread's age
PACE_SPANS = (1 / 30, 1 / 8, 1 / 2)  # likewise
PROBES = (1, 3, 5, 7)  # cell edges
SHIFT_NAMES = {
    SITE_LATE: "site_late",
    SITE_EARLY: "site_early",
    SITE_VOLATILITY: "site_volatility",
    POST_LATE: "post_late",
    POST_EARLY: "post_early",
}

_NAMES: list[str] = []


def _columns(*names: str) -> range:
    """The next free columns, which get these names."""
    _NAMES.extend(names)
    return range(len(_NAMES) - len(names), len(_NAMES))


# Model files know an input by its name, so a column may be added or moved, but a name must stay and keep its meaning.
BRANCHING, SPREAD, ERA, WALL_AGE = _columns("branching", "spread", "era", "wall_age")
DAY_COS, DAY_SIN, HALF_DAY_COS, HALF_DAY_SIN = _columns("day_cos", "day_sin", "half_day_cos", "half_day_sin")
WEEK_COS, WEEK_SIN = _columns("week_cos", "week_sin")
AGE, SIZE, SMALLNESS, FIRST_AGE = _columns("age", "size", "smallness", "first_age")
DIRECT_SHARE, REPLY_SHARE, BACKGROUND_SHARE = _columns("direct_share", "reply_share", "background_share")
EXPECTED = _columns(*(f"expected_{probe}" for probe in PROBES)).start  # the arrivals expected by then
RECENT = _columns(*(f"recent_{rate}" for rate in range(RATES))).start  # the decayed sum of comments
# Two for each span: the decayed sum, and the direct replies' share of it.
RELATIVE = _columns(*(f"relative{part}_{span:.3g}" for span in RELATIVE_SPANS for part in ("", "_direct"))).start
INFERRED, SILENCE, LASTING, TO_COME, SURPRISE = _columns("inferred", "silence", "lasting", "to_come", "surprise")
PAST_YOUNGEST, PAST_TYPICAL, PAST_OLDEST = _columns("past_youngest", "past_typical", "past_oldest")
FIRST_SHARE, LAST_SHARE, IGNORANCE, REACH = _columns("first_share", "last_share", "ignorance", "reach")
ACTIVITY_NOW, ACTIVITY_NEXT, ACTIVITY_PAST = _columns("activity_now", "activity_next", "activity_past")
# Two for each span: the recent comments, and their ratio to those expected next.
PACE = _columns(*(f"pace{part}_{span:.3g}" for span in PACE_SPANS for part in ("", "_ratio"))).start
SHIFTED = _columns(*(SHIFT_NAMES[shift] for shift in range(SHIFTS))).start
VOLATILITY = SHIFTED + SITE_VOLATILITY
(STRETCH,) = _columns("stretch")  # how much of a polled thread's life its last snapshot alone accounts for
CLASS_WEIGHTS = len(_NAMES)  # one for each class; they come last, as their number depends on the model


def input_names(classes: int) -> list[str]:
    """Of each column, in a model of so many classes."""
    return [*_NAMES, *(f"class_weight_{k}" for k in range(classes))]


class Traits(NamedTuple):
    """What the inputs say of the site as a whole."""

    typical_age: float
    oldest_age: float
    ignorance: float  # from one for a site never seen, towards zero as more of its threads are known
    persistence: float


@compiled
def look_ahead(
    prior: Prior,
    traits: Traits,
    running: Floats,
    start: Floats,
    age: Floats,
    inferred: Floats,
    shifts: Floats,
    stretch: Floats,
    lags: Floats,
) -> tuple[Floats, Floats]:
    """Per thread: the expected arrivals later than each lag, and the inputs. `lags` starts with the cell edges."""
    rates, classes = prior.rates.size, len(prior.classes)
    later, inputs = np.empty((age.size, lags.size)), np.zeros((age.size, CLASS_WEIGHTS + classes))
    posterior, sums = np.empty((classes, 5)), np.empty(2 * rates)
    masses, pending = np.empty(classes), np.empty(rates)
    for row in range(age.size):
        own, values = inputs[row], running[row]
        now = elapsed(prior.clock, start[row], age[row])
        infer(prior, values, now, shifts[row, SITE_LATE] + shifts[row, POST_LATE], posterior, sums)
        pool(prior, posterior, sums, masses, pending)
        lasting, half_by = lasting_pace(prior, values, now)
        lasting *= traits.persistence
        for column in range(lags.size):
            then = max(elapsed(prior.clock, start[row], age[row] + lags[column]), now)
            later[row, column] = expected_after(prior, masses, pending, now, then)
            later[row, column] += lasting / (1 + (then - now) / half_by)
        own[ERA] = start[row]  # held within the trained range, so new threads follow the latest ones
        own[WALL_AGE] = math.sqrt(age[row] / prior.edges[1])  # front pages and closing dates go by this clock
        own[STRETCH] = math.sqrt(stretch[row] / (age[row] + prior.edges[1]))
        _describe_calendar(start[row] + age[row], own)
        _describe(prior, values, now, posterior, sums, later[row], own)
        if traits.persistence > 0:
            own[INFERRED] = inferred[row]
            own[LASTING], own[TO_COME] = math.sqrt(lasting / (later[row, 0] + 1e-9)), math.log(later[row, 0] + 0.01)
            for shift in range(SHIFTS):  # what the post promised fades as comments tell
                own[SHIFTED + shift] = shifts[row, shift] / math.sqrt(1 + values[COUNT])
            own[VOLATILITY] = shifts[row, SITE_VOLATILITY]
            _describe_ages(prior, traits, values, now, own)
            _describe_activity(prior.clock, traits, start[row], age[row], now, own)
            _describe_pace(prior, values, now, masses, pending, own)
    return later, inputs


@subroutine
def _describe_ages(prior: Prior, traits: Traits, running: Floats, now: float, inputs: Floats) -> None:
    """Ages and sizes against the site's own, so that these mean the same on every site."""
    unit, count = prior.edges[1], running[COUNT]
    inputs[PAST_YOUNGEST] = math.log(1 + now / unit)
    inputs[PAST_TYPICAL] = math.log((now + unit) / traits.typical_age)
    inputs[PAST_OLDEST] = math.log((now + unit) / traits.oldest_age)
    inputs[FIRST_SHARE] = math.log((running[FIRST] + unit) / (now + unit)) if count > 0 else 0.0
    inputs[LAST_SHARE] = math.log((max(now - running[LAST], 0.0) + unit) / (now + unit))
    inputs[IGNORANCE], inputs[REACH] = traits.ignorance, math.log(traits.oldest_age / traits.typical_age)
    index, part = locate(prior.edges, now)
    usual = 0.0
    for k in range(len(prior.classes)):
        mass = prior.classes[k, MASS_SHAPE] / prior.classes[k, MASS_RATE]
        usual += prior.classes[k, WEIGHT] * mass * (1 - background_left(prior, k, index, part))
    inputs[SURPRISE] = math.log((count + 1) / (usual + 1))


@subroutine
def _describe_activity(clock: Floats, traits: Traits, start: float, age: float, now: float, inputs: Floats) -> None:
    """How fast the site's clock runs now, will run for a while, and has run for this thread."""
    if clock.size:
        for column, span in ((ACTIVITY_NOW, 900.0), (ACTIVITY_NEXT, DAY / 2)):
            inputs[column] = math.log(elapsed(clock, start + age, span) / span)
        inputs[ACTIVITY_PAST] = math.log((now + traits.typical_age / 4) / (age + traits.typical_age / 4))


@subroutine
def _describe_pace(prior: Prior, running: Floats, now: float, masses: Floats, pending: Floats, inputs: Floats) -> None:
    """Whether the thread does as its class should. These tell one that has stopped dead, and one that goes on."""
    to_come = expected_after(prior, masses, pending, now, now)
    for number, share in enumerate(PACE_SPANS):
        count, span = recent(prior, running, now, share * (now + prior.edges[1]))
        expected = max(to_come - expected_after(prior, masses, pending, now, now + span), 0.0)
        inputs[PACE + 2 * number] = math.log(count + 0.3)
        inputs[PACE + 2 * number + 1] = math.log((count + 0.5) / (expected + 0.5))
    # The comments that the present silence would have held, at the pace just before it.
    missed, _ = recent(prior, running, running[LAST], max(now - running[LAST], 0.0))
    inputs[SILENCE] = math.log(max(missed - running[TIED], 0.0) + 1)


@subroutine
def _describe_calendar(time: float, inputs: Floats) -> None:
    angle = time % DAY * (2 * math.pi / DAY)
    cos, sin = math.cos(angle), math.sin(angle)
    inputs[DAY_COS], inputs[DAY_SIN] = cos, sin
    inputs[HALF_DAY_COS], inputs[HALF_DAY_SIN] = cos * cos - sin * sin, cos * sin
    angle = time % (7 * DAY) * (2 * math.pi / (7 * DAY))
    inputs[WEEK_COS], inputs[WEEK_SIN] = math.cos(angle), math.sin(angle)


@subroutine
def _describe(
    prior: Prior, running: Floats, now: float, posterior: Floats, sums: Floats, later: Floats, inputs: Floats
) -> None:
    """Counts enter as ratios to the thread's size, so that a thread larger than any in training still fits."""
    rates, classes, unit = prior.rates.size, len(prior.classes), prior.edges[1]
    count = running[COUNT]
    index, part = locate(prior.edges, now)
    branching, mean, square, background = 0.0, 1e-100, 0.0, 0.0
    for k in range(classes):
        weight, xi = posterior[k, WEIGHT], posterior[k, XI_SHAPE] / posterior[k, XI_RATE]
        direct = posterior[k, MASS_SHAPE] / posterior[k, MASS_RATE] * background_left(prior, k, index, part)
        replies = 0.0
        for j in range(rates):
            replies += xi * prior.kernels[k, j] * sums[j]
        variance = direct**2 / posterior[k, MASS_SHAPE] + replies**2 / posterior[k, XI_SHAPE]
        branching += weight * (direct + replies + 1e-100) * xi
        background += weight * direct
        mean += weight * (direct + replies)
        square += weight * ((direct + replies) ** 2 + variance)
        inputs[CLASS_WEIGHTS + k] = math.sqrt(weight)
    inputs[BRANCHING] = branching / mean
    inputs[SPREAD] = math.log(max(square / mean**2 - 1, 0.0) + 0.03)

    size = count + 1
    inputs[AGE] = math.log(now + unit)
    inputs[SIZE] = math.log(size)
    inputs[SMALLNESS] = 1 / size
    inputs[FIRST_AGE] = math.log((running[FIRST] if count > 0 else now) + unit)
    inputs[DIRECT_SHARE] = running[DIRECTS] / size
    inputs[REPLY_SHARE] = running[REPLIES] / size
    inputs[BACKGROUND_SHARE] = background / mean
    for number, probe in enumerate(PROBES):
        inputs[EXPECTED + number] = math.log(max(later[0] - later[probe], 0.0) / size + 1e-5)
    for j in range(rates):
        inputs[RECENT + j] = math.log((sums[j] + 0.3) / size)
    step = math.log(prior.rates[0] / prior.rates[1])
    anchor = math.log((now + unit) * prior.rates[0])
    for number, span in enumerate(RELATIVE_SPANS):  # the same sums, on time scales that grow with the thread's age
        position = min(max((anchor + math.log(span)) / step, 0.0), rates - 1.000001)
        j, part = int(position), position % 1
        total = (1 - part) * sums[j] + part * sums[j + 1]
        direct = (1 - part) * sums[rates + j] + part * sums[rates + j + 1]
        inputs[RELATIVE + 2 * number] = (1 - part) * inputs[RECENT + j] + part * inputs[RECENT + j + 1]
        inputs[RELATIVE + 2 * number + 1] = direct / (total + 1)
