"""Training the calibration's networks, by Adam on the log probability of what followed in past threads."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from forecaster.common.compiled import Floats, Ints
from forecaster.learning.calibration.examples import CHUNK, Examples
from forecaster.learning.calibration.loss import log_loss
from forecaster.model.fitted.calibration import (
    BRANCHING_SHIFT,
    CELLS,
    OUTPUTS,
    SCALES,
    SCENARIOS,
    Network,
    influence_of,
    outputs_of,
)

AVERAGING = 0.995  # of the weights over the steps
HELD_OUT = 6_000  # examples scored at each check, at most
# Where no outcome speaks, as of lags longer than a thread was watched, these keep the scales from running wild.
SMOOTHNESS, MODESTY = 0.004, 0.001
BRANCHING_STEP = 2.0  # how readily the branching number moves, beside the other outputs
DIGITS = 6


class Effort(NamedTuple):
    folds: int  # networks whose outputs are averaged, each stopped on threads that it has not seen
    units: int
    steps: int
    batch: int
    check_every: int
    learning_rate: float
    decay: float
    noise: float  # on the inputs, in standard deviations


def train_network(
    examples: Examples,
    under: Sequence[Network],
    used: Floats,
    trusted: Floats,
    effort: Effort,
    rng: np.random.Generator,
) -> Network:
    """A correction to the networks `under` it, which starts at nothing and is drawn back to that.

    `used` scales each input, from zero to leave it out.
    """
    low, high, centre, spread = _ranges(examples.inputs[:, : len(used)])
    scale = used * (spread > 1e-6) / np.maximum(spread, 0.1)
    inputs = np.empty((len(examples.inputs), np.count_nonzero(scale)), np.float32)
    given, influence = np.empty((len(inputs), OUTPUTS), np.float32), np.empty(len(inputs))
    for rows in (slice(first, first + CHUNK) for first in range(0, len(inputs), CHUNK)):
        raw = examples.inputs[rows].astype(float)
        inputs[rows] = ((raw[:, : len(used)].clip(low, high) - centre) * scale)[:, scale > 0]
        given[rows], influence[rows] = outputs_of(under, raw), influence_of(trusted, raw)
    trainer = _Trainer(examples, inputs, given, influence, effort, rng)
    hidden, output, bias, discounts = [], [], [], []
    for fold in range(effort.folds):
        held_out = examples.thread % max(effort.folds, 5) == fold
        first, first_bias, second, second_bias, discount = trainer.train(held_out)
        weights = np.zeros((len(used), effort.units))
        weights[scale > 0] = scale[scale > 0, None] * first
        hidden.append(np.vstack([weights, first_bias - centre @ weights]))
        output.append(second @ _BASIS / effort.folds)
        bias.append(second_bias @ _BASIS + discount * trainer.usual)
        discounts.append(discount)
    layers = _rounded(np.hstack(hidden)), _rounded(np.vstack([*output, np.mean(bias, axis=0)]))
    # An input that is left out is held at zero, which the forecast then skips.
    low, high = low * (scale > 0), high * (scale > 0)
    return Network(np.arange(len(used)), low, high, trusted, *layers, round(float(np.mean(discounts)), DIGITS))


def _ranges(inputs: np.ndarray) -> tuple[Floats, Floats, Floats, Floats]:
    """Each input's lowest and highest usual value, and its mean and standard deviation when held between those."""
    sample = inputs[:: 1 + len(inputs) // 100_000].astype(float)
    low, high = np.quantile(sample, [0.0002, 0.9998], axis=0)
    sample.clip(low, high, out=sample)  # in place, as this is where a fit takes most memory
    return low, high, sample.mean(axis=0), sample.std(axis=0)


def _rounded(values: Floats) -> Floats:
    """To fewer significant digits, for a smaller file."""
    return np.array([float(f"{value:.{DIGITS}g}") for value in values.ravel().tolist()]).reshape(values.shape)


def _basis() -> Floats:
    """Moves that shift many outputs together come cheaper than those that shift one, which keeps scenarios smooth."""
    within = np.zeros((SCALES + 2 + CELLS, SCALES + CELLS))
    within[:SCALES, :SCALES] = np.eye(SCALES)
    within[SCALES:, SCALES:] = np.vstack([np.ones(CELLS), np.linspace(-1, 1, CELLS), 0.5 * np.eye(CELLS)])
    moves = np.kron(np.vstack([np.ones(SCENARIOS), 0.5 * np.eye(SCENARIOS)]), within)
    return np.asarray(block_diag(moves, BRANCHING_STEP))


_BASIS = _basis().astype(np.float32)


def _penalty_slope(outputs: Floats) -> Floats:
    """The gradient of a cost on the steps between neighbouring cells' log scales, and on log scales above zero."""
    slope = np.zeros((len(outputs), SCENARIOS, SCALES + CELLS))
    scales = outputs[:, :BRANCHING_SHIFT].reshape(slope.shape)[:, :, SCALES:]
    steps = SMOOTHNESS * np.diff(scales)
    slope[:, :, SCALES:] = MODESTY * np.maximum(scales, 0)
    slope[:, :, SCALES + 1 :] += steps
    slope[:, :, SCALES:-1] -= steps
    return np.column_stack([slope.reshape(len(outputs), -1), np.zeros(len(outputs))])


class _Trainer:
    def __init__(
        self,
        examples: Examples,
        inputs: np.ndarray,
        given: np.ndarray,
        influence: Floats,
        effort: Effort,
        rng: np.random.Generator,
    ) -> None:
        self._examples, self._inputs, self._given, self._influence = examples, inputs, given, influence[:, None]
        self._effort, self._rng = effort, rng
        self.usual = given.mean(axis=0, dtype=float)  # the discount draws the given outputs towards these
        self._shapes = [
            (inputs.shape[1], effort.units),
            (1, effort.units),
            (effort.units, len(_BASIS)),
            (1, len(_BASIS)),
            (1, 1),
        ]
        self._cuts = np.cumsum([0] + [rows * columns for rows, columns in self._shapes])

    def train(self, held_out: np.ndarray) -> list[Floats]:
        """The two layers, their biases and the discount, as they were at the best score on the examples held out."""
        checked = self._rng.permutation(np.flatnonzero(held_out))[: HELD_OUT * self._effort.batch // 128]
        best, best_loss, worse = np.empty(0), np.inf, 0
        for weights in self._descend(np.flatnonzero(~held_out)):
            outputs = self._forward(weights, self._inputs[checked], checked)[-1]
            loss = log_loss(outputs, self._examples, checked)[0].sum()
            best, best_loss, worse = (weights.copy(), loss, 0) if loss < best_loss else (best, best_loss, worse + 1)
            if worse == 3:
                break
        return self._layers(best.astype(float))

    def _descend(self, rows: Ints) -> Iterator[np.ndarray]:
        """The running average of the weights: at the start, and at each check."""
        effort, weights = self._effort, np.zeros(self._cuts[-1], np.float32)
        weights[: self._cuts[1]] = self._rng.normal(0, self._inputs.shape[1] ** -0.5, self._cuts[1])
        decay = np.repeat(np.array([effort.decay, 0, effort.decay, 0, 0], np.float32), np.diff(self._cuts))
        momentum, energy, average = np.zeros_like(weights), np.zeros_like(weights), weights.copy()
        yield average
        for step in range(1, effort.steps + 1):
            gradient = self._gradient(weights, self._rng.choice(rows, effort.batch))
            momentum += 0.1 * (gradient - momentum)
            energy += 0.01 * (gradient**2 - energy)
            stride = momentum / (np.sqrt(energy / (1 - 0.99**step)) + 1e-4)
            weights -= effort.learning_rate * min(1, 2.1 - 2 * step / effort.steps) * (stride + decay * weights)
            average += max(1 - AVERAGING, 4 / (step + 3)) * (weights - average)
            if step % effort.check_every == 0:
                yield average

    def _layers(self, weights: np.ndarray) -> list[np.ndarray]:
        return [weights[a:b].reshape(shape) for (a, b), shape in zip(pairwise(self._cuts), self._shapes, strict=True)]

    def _forward(self, weights: np.ndarray, inputs: np.ndarray, rows: Ints) -> tuple[np.ndarray, Floats, Floats]:
        """The hidden layer, what this network adds to the outputs, and the outputs."""
        first, first_bias, second, second_bias, discount = self._layers(weights)
        hidden = np.maximum(inputs @ first + first_bias, 0)
        given, influence = self._given[rows], self._influence[rows]
        own = influence * ((hidden @ second + second_bias) @ _BASIS)
        return hidden, own, given - influence * discount * (given - self.usual) + own

    def _gradient(self, weights: np.ndarray, rows: Ints) -> np.ndarray:
        inputs = self._inputs[rows]
        inputs += self._effort.noise * 12**0.5 * (self._rng.random(inputs.shape, np.float32) - 0.5)
        hidden, own, outputs = self._forward(weights, inputs, rows)
        by_output, share = log_loss(outputs, self._examples, rows)[1], self._influence[rows] / len(rows)
        by_discount = np.sum(by_output * share * (self.usual - self._given[rows]), dtype=np.float32)
        slope = ((by_output + _penalty_slope(own)) * share).astype(np.float32) @ _BASIS.T
        inner = slope @ self._layers(weights)[2].T * (hidden > 0)
        parts = inputs.T @ inner, inner.sum(axis=0), hidden.T @ slope, slope.sum(axis=0), by_discount
        return np.concatenate([part.ravel() for part in parts])
