"""A learned model: a site's classes of thread, the effects that shift their prior, and the calibration."""

import copy
import hashlib
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from forecaster.common.compiled import Floats, Ints
from forecaster.model.base import IN_ROUNDS, Model, Moments, Provenance
from forecaster.model.fitted import posterior
from forecaster.model.fitted.calibration import BRANCHINGS, CELLS, Network, outputs_of, scenarios
from forecaster.model.fitted.cells import Cells
from forecaster.model.fitted.classes import MOST_BRANCHING, Classes
from forecaster.model.fitted.effects import SHIFTS, Effects
from forecaster.model.fitted.network_inputs import Traits, look_ahead
from forecaster.model.fitted.released_inputs import released_names
from forecaster.model.fitted.rhythm import elapsed, wall_ages
from forecaster.model.fitted.runaway import with_runaway
from forecaster.model.fitted.signals import Signals
from forecaster.theory import ExponentialSum, Hawkes, Piecewise
from forecaster.theory.numerics.inversion import Inverter, Mixture

BEYOND = 4.0 ** np.array([1, 2, 4, 10])  # the cells past the trained ages, as multiples of the oldest


class Expectation:
    """The posterior's view of the future, before calibration."""

    def __init__(self, classes: Classes) -> None:
        self.prior, self._has_posts = classes.prior(), classes.has_posts
        oldest = float(classes.edges[-1])
        self.edges = np.concatenate([[0], np.geomspace(4 * classes.edges[1], oldest, CELLS - 1), oldest * BEYOND])
        self.cells = Cells(classes.rates, classes.pooled_kernel(), BRANCHINGS, self.edges)
        ignorance = (1 + classes.threads / 10) ** -0.5
        self._traits = Traits(classes.typical_age(), oldest, ignorance, float(classes.persistence))

    def __call__(self, moments: Moments, horizons: Sequence[float]) -> tuple[Floats, list[Floats]]:
        """Per thread: the calibration's inputs, and per horizon the arrivals in each cell."""
        threads = len(moments.age)
        inferred = moments.inferred if moments.inferred.size and self._has_posts else np.zeros(threads)
        shifts = moments.shifts if moments.shifts.size else np.zeros((threads, SHIFTS))
        stretch = moments.stretch if moments.stretch.size else np.zeros(threads)
        lags = np.concatenate([self.edges, horizons])
        later, inputs = look_ahead(self.prior, self._traits, *moments[:3], inferred, shifts, stretch, lags)
        arrivals = []
        for column, horizon in enumerate(horizons, len(self.edges)):
            cells = min(int(self.edges.searchsorted(horizon)), len(self.edges) - 1)
            ends = later[:, 1 : cells + 1].copy()
            ends[:, -1] = later[:, column]
            arrivals.append(np.maximum(later[:, :cells] - ends, 0))
        return inputs, arrivals


class SiteModel:
    needs_ages = False

    def __init__(
        self,
        classes: Classes,
        networks: Sequence[Network],
        effects: Effects | None = None,
        provenance: Provenance | None = None,
        heeded: Signals | None = None,
        usual_repeats: int = 0,
    ) -> None:
        self.heeded, self.usual_repeats = heeded or Signals(), usual_repeats
        self.signals = self.heeded.names
        self.classes, self.networks = classes, tuple(networks)
        self.provenance = provenance or Provenance()
        # Where comments are approved in rounds, a crowd after a silence is what every thread shows.
        self.heeds_late_starts = not self.provenance.about.endswith(IN_ROUNDS)
        self._expectation = Expectation(classes)
        self._prior = self._expectation.prior
        self._parts = self._prior[:]
        self.width = posterior.width(self._prior)
        self.filter_id = digest(*vars(classes).values(), usual_repeats or "")
        of_networks = chain(*(_identity(one, len(classes.share)) for one in networks))
        self.fit_id = digest(self.filter_id, *of_networks, *_identity_of_signals(self.heeded, len(classes.share)))
        self.ignored: frozenset[str] = frozenset()  # features and signals that count as unknown just now
        self.version_1: Any = None  # the file's content, if it had that version
        self._take(effects or Effects())

    def with_effects(self, effects: Effects) -> "SiteModel":
        """The same classes and networks. It shares this model's tables, so use both from one thread only."""
        model = copy.copy(self)
        model._take(effects)
        return model

    def _take(self, effects: Effects) -> None:
        self.effects, self.features = effects, tuple(feature.name for feature in effects.features)
        self.id = digest(self.fit_id, effects.level, *chain(*(one.identity for one in effects.features)))

    def absorb(self, running: Floats, start: float, age: float, kind: int, count: float) -> None:
        posterior.absorb_unpacked(self._parts, running, start, age, kind, count)

    def fold(self, start: float, comments: Floats, marks: Floats) -> Floats:
        first, starts = np.zeros(len(marks), np.int64), np.full(len(marks), float(start))
        return posterior.fold(self._prior, starts, comments, first, first + len(comments), marks)

    def shifts(self, values: Floats, titles: Sequence[bytes] = ()) -> Floats:
        if self.ignored:
            values = np.where([name in self.ignored for name in self.features], np.nan, values)
        return self.effects.shifts(values, titles)

    def futures(self, moments: Moments, horizons: Sequence[float]) -> list[tuple[Inverter, Mixture]]:
        inputs, arrivals = self._expectation(moments, horizons)
        outputs = outputs_of(self.networks, inputs)
        self.heeded.correct(outputs, inputs, moments.signals, moments.age, self.ignored)
        table, weight, shape, scales = scenarios(outputs, inputs)
        if self.classes.runaway:
            weight, shape, scales = with_runaway(weight, shape, scales, inputs, self.classes.runaway)
        # The cells past the trained ages share the last scale.
        scales = scales.take(np.arange(max(mass.shape[1] for mass in arrivals)), axis=2, mode="clip")
        return [
            (
                self._expectation.cells.inverter(horizon),
                Mixture(table, weight, shape, scales[:, :, : mass.shape[1]] * mass[:, None, :]),
            )
            for horizon, mass in zip(horizons, arrivals, strict=True)
        ]

    def sample(self, rng: np.random.Generator, start: float, until: float) -> tuple[Floats, Ints]:
        """A thread from the prior over classes. The calibration corrects forecasts and plays no part here."""
        prior = self._prior
        k = rng.choice(len(prior.classes), p=self.classes.share / self.classes.share.sum())
        _, mass_shape, mass_rate, xi_shape, xi_rate = prior.classes[k]
        density = -np.diff(prior.remaining[:, k]) / np.diff(prior.edges)
        process = Hawkes(
            Piecewise(prior.edges, rng.gamma(mass_shape, 1 / mass_rate) * density),
            ExponentialSum(prior.rates.tolist(), prior.kernels[k].tolist()),
            min(rng.gamma(xi_shape, 1 / xi_rate), MOST_BRANCHING),
        )
        ages, parents = process.simulate(elapsed(prior.clock, start, until), seed=rng)
        return wall_ages(prior.clock, start, ages), parents


def _identity(network: Network, classes: int, further: Sequence[str] = ()) -> list[Any]:
    """What an id takes from a network. What earlier files could not state is left out, so that they keep their ids."""
    parts: list[Any] = [network.low, network.high, network.trusted, network.hidden, network.output]
    if network.discount:
        parts.append(network.discount)
    names = network.names(classes, further)
    if names != released_names(3, classes)[: len(names)]:
        parts.append(" ".join(names))
    return parts


def _identity_of_signals(signals: Signals, classes: int) -> list[Any]:
    parts = [part for signal in signals.each for part in vars(signal).values()]
    return parts + _identity(signals.network, classes, signals.input_names) if signals.network else parts


def successor(old: Model | None, new: Model) -> Model:
    """`new`, on the tables that `old` has built if they differ only in their effects."""
    if isinstance(old, SiteModel) and isinstance(new, SiteModel) and old.fit_id == new.fit_id:
        return old.with_effects(new.effects)
    return new


def ignoring(model: Model, features: frozenset[str]) -> Model:
    """The same model, with the same id and tables, which takes these features and signals as unknown."""
    if not isinstance(model, SiteModel) or model.ignored == features:
        return model
    model = copy.copy(model)
    model.ignored = features
    return model


def ignored_by(model: Model) -> frozenset[str]:
    return model.ignored if isinstance(model, SiteModel) else frozenset()


def digest(*parts: Any) -> str:
    """An id for texts, numbers and arrays."""
    encoded = (part.encode() if isinstance(part, str) else np.asarray(part, float).tobytes() for part in parts)
    return hashlib.sha256(b"".join(encoded)).hexdigest()[:12]
