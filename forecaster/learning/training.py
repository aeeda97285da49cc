"""Training the calibration: several small networks, each stopped on threads it has not seen, then averaged."""

from collections.abc import Callable

import numpy as np

from forecaster.compiled import Floats, Ints
from forecaster.learning.examples import Examples
from forecaster.learning.loss import log_loss
from forecaster.model.learned.calibration import CELLS, ODDS, OUTPUTS, SCALES, SCENARIOS, SHAPE, Calibration

FOLDS, UNITS = 5, 24
BATCH, STEPS, CHECK_EVERY, PATIENCE = 256, 3000, 200, 3
LEARNING_RATE, DECAY, NOISE, AVERAGING = 0.004, 0.1, 0.2, 0.99
HELD_OUT = 15_000  # examples scored at each check, at most


def train_calibration(
    examples: Examples, used: Floats, rng: np.random.Generator, progress: Callable[[str], None]
) -> Calibration:
    """`used` scales each feature, from zero to leave it out up to one."""
    low, high = np.quantile(examples.features, [0.001, 0.999], axis=0)
    inputs = np.clip(examples.features, low, high)
    centre, spread = inputs.mean(axis=0), inputs.std(axis=0)
    scale = used * (spread > 1e-6) / np.maximum(spread, 0.1)
    inputs = (inputs - centre) * scale
    hidden, output, bias = [], [], []
    for fold in range(FOLDS):
        progress(f"calibrating, part {fold + 1} of {FOLDS}")
        network = _Network(examples, inputs, rng)
        first, first_bias, second, second_bias = network.train(examples.thread % FOLDS == fold)
        hidden.append(np.vstack([scale[:, None] * first, first_bias - (centre * scale) @ first]))
        output.append(second @ _BASIS / FOLDS)
        bias.append(_START + second_bias @ _BASIS)
    return Calibration(low, high, np.hstack(hidden), np.vstack([*output, np.mean(bias, axis=0)]))


def _basis() -> Floats:
    """Moves that shift many outputs together come cheaper than those that shift one, which keeps scenarios smooth."""
    lag = np.linspace(-1, 1, CELLS)
    within = np.zeros((SCALES + 2 + CELLS, SCALES + CELLS))
    within[0, ODDS], within[1, SHAPE] = 1, 1
    within[SCALES:, SCALES:] = np.vstack([np.ones(CELLS), lag, 0.5 * np.eye(CELLS)])
    return np.asarray(np.kron(np.vstack([np.ones(SCENARIOS), 0.5 * np.eye(SCENARIOS)]), within))


def _start() -> Floats:
    """Scenarios start apart, from quiet to busy, so that those of all networks correspond and can be averaged."""
    start = np.zeros((SCENARIOS, SCALES + CELLS))
    start[:, ODDS] = [0, 1, 1, -1]
    start[:, SHAPE] = 0.5
    start[:, SCALES:] = np.array([-0.8, -0.25, 0.15, 0.7])[:, None]
    return start.reshape(OUTPUTS)


_BASIS, _START = _basis(), _start()


class _Network:
    def __init__(self, examples: Examples, inputs: Floats, rng: np.random.Generator) -> None:
        self.examples, self.inputs, self.rng = examples, inputs, rng
        features = inputs.shape[1]
        self.shapes = [(features, UNITS), (1, UNITS), (UNITS, len(_BASIS)), (1, len(_BASIS))]
        self.cuts = np.cumsum([0] + [rows * columns for rows, columns in self.shapes])

    def train(self, held_out: np.ndarray) -> list[Floats]:
        """Adam with weight decay. Returns the running average of the weights at its best held-out score."""
        weights = np.zeros(self.cuts[-1])
        weights[: self.cuts[1]] = self.rng.normal(0, self.inputs.shape[1] ** -0.5, self.cuts[1])
        decay = np.repeat([DECAY, 0, DECAY, 0], np.diff(self.cuts))
        momentum, energy, average = np.zeros_like(weights), np.zeros_like(weights), weights.copy()
        checked = self.rng.permutation(np.flatnonzero(held_out))[:HELD_OUT]
        best, best_loss, best_step = average.copy(), self._loss(average, checked), 0
        for step, rows in enumerate(self.rng.choice(np.flatnonzero(~held_out), (STEPS, BATCH)), 1):
            gradient = self._gradient(weights, rows)
            momentum += 0.1 * (gradient - momentum)
            energy += 0.01 * (gradient**2 - energy)
            stride = momentum / (np.sqrt(energy / (1 - 0.99**step)) + 1e-4)
            weights -= LEARNING_RATE * (stride + decay * weights)
            average += max(1 - AVERAGING, 2 / (step + 1)) * (weights - average)
            if step % CHECK_EVERY == 0:
                loss = self._loss(average, checked)
                if loss < best_loss:
                    best, best_loss, best_step = average.copy(), loss, step
                elif step - best_step >= PATIENCE * CHECK_EVERY:
                    break
        return self._layers(best)

    def _layers(self, weights: Floats) -> list[Floats]:
        return [weights[a:b].reshape(shape) for a, b, shape in zip(self.cuts, self.cuts[1:], self.shapes, strict=False)]

    def _forward(self, weights: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        first, first_bias, second, second_bias = self._layers(weights)
        hidden = np.maximum(inputs @ first + first_bias, 0)
        return hidden, hidden @ (second @ _BASIS) + (_START + second_bias @ _BASIS)

    def _loss(self, weights: Floats, rows: Ints) -> float:
        _, outputs = self._forward(weights, self.inputs[rows])
        return float(log_loss(outputs, self.examples, rows)[0].sum())

    def _gradient(self, weights: Floats, rows: Ints) -> Floats:
        inputs = self.inputs[rows]
        inputs += NOISE * 12**0.5 * (self.rng.random(inputs.shape) - 0.5)
        hidden, outputs = self._forward(weights, inputs)
        slope = log_loss(outputs, self.examples, rows)[1] / len(rows)
        inner = slope @ (self._layers(weights)[2] @ _BASIS).T * (hidden > 0)
        parts = inputs.T @ inner, inner.sum(axis=0), hidden.T @ slope @ _BASIS.T, slope.sum(axis=0) @ _BASIS.T
        return np.concatenate([part.ravel() for part in parts])
