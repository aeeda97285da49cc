"""Redraw the paper's result figures, theory as lines over simulation as dots.

python -m forecaster.theory.figures DIRECTORY [--paths 100000]
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from forecaster.theory import Constant, Exponential, Hawkes, PowerLaw, Shaped

COLOURS = ("#0072b2", "#d55e00", "#009e73")
BRANCHINGS = (0.2, 0.5, 0.8)
EVEN, YOUNG = [1.0, 2, 3, 4, 5, 6, 7, 8, 9], [1, 2, 3, 5, 8, 9, 9.5, 9.6, 9.8]
DOTS = {"marker": "o", "markersize": 4, "linestyle": "", "markerfacecolor": "white"}


class Panel:
    """One set of axes, with one history seen up to `now`. Sizes count the post, as the paper's do."""

    def __init__(self, axes: Any, paths: int, title: str, comments: Sequence[float] = (), now: float = 0) -> None:
        self._axes, self._paths, self._comments, self._now = axes, paths, comments, now
        self._seen = len(comments) + 1
        axes.set_title(title, loc="left", fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)

    def means(self, processes: Sequence[Hawkes], band: bool = False) -> None:
        """The mean size over the next ten units of time, with the 95% interval if `band`."""
        axes, fine, coarse = self._axes, np.linspace(0, 10, 101), np.arange(1.0, 11)
        if self._now:
            sizes = [*range(1, self._seen + 1), self._seen]
            axes.step(
                [0, *self._comments, self._now], sizes, where="post", color="black", linewidth=1, label="observed"
            )
        for process, colour in zip(processes, COLOURS, strict=False):
            theory, sample = process.forecast(fine, self._comments, self._now), self._sample(process, coarse)
            label = "mean" if band else f"ξ = {process.xi}"
            axes.plot(self._now + fine, self._seen + theory.mean(), color=colour, label=label)
            axes.plot(self._now + coarse, sample.mean(axis=1), color=colour, **DOTS)
            if band:
                low, high = self._seen + np.array(theory.interval(0.95))
                axes.fill_between(self._now + fine, low, high, color=colour, alpha=0.15, lw=0, label="95% interval")
                ends = np.quantile(sample, [0.025, 0.975], axis=1, method="inverted_cdf")
                axes.plot(self._now + coarse, ends.T, color="grey", **DOTS)
        self._finish("time", "size")

    def tails(self, process: Hawkes, horizons: Sequence[float]) -> None:
        """P(size ≥ m), down to where the simulation has twenty paths left."""
        for horizon, sample, colour in zip(horizons, self._sample(process, horizons), COLOURS, strict=True):
            sizes = np.arange(self._seen, np.sort(sample)[-20] + 1)
            tail = process.forecast(horizon, self._comments, self._now).sf(sizes - self._seen - 1)
            self._axes.semilogy(sizes, tail, color=colour, label=f"t = {self._now + horizon:g}")
            shown = sizes[:: len(sizes) // 20 + 1]
            self._axes.plot(shown, (sample >= shown[:, None]).mean(axis=1), color=colour, **DOTS)
        self._axes.locator_params(axis="x", integer=True)
        self._finish("size m", "P(size ≥ m)")

    def silence(self, processes: Sequence[Hawkes]) -> None:
        """The probability of no further comment."""
        fine, coarse = np.linspace(0, 10, 101), np.arange(1.0, 11)
        for process, colour in zip(processes, COLOURS, strict=True):
            theory = process.forecast(fine, self._comments, self._now).p_no_new()
            self._axes.plot(fine, theory, color=colour, label=f"ξ = {process.xi}")
            self._axes.plot(coarse, (self._sample(process, coarse) == self._seen).mean(axis=1), color=colour, **DOTS)
        self._finish("horizon", "P(no further comment)")

    def _sample(self, process: Hawkes, horizons: Any) -> Any:
        return self._seen + process.forecast(horizons, self._comments, self._now).rvs(self._paths, seed=0)

    def _finish(self, across: str, up: str) -> None:
        self._axes.set(xlabel=across, ylabel=up)
        self._axes.legend(frameon=False, loc="upper left" if up == "size" else "upper right")


def new_threads(axes: Any, paths: int) -> None:
    for column, (name, kernel) in enumerate([("Exponential", Exponential(3)), ("Power-law", PowerLaw(0.3, 0.01))]):
        processes = [Hawkes(Constant(0.1), kernel, xi) for xi in BRANCHINGS]
        Panel(axes[0, column], paths, f"{name} kernel").means(processes)
        Panel(axes[1, column], paths, f"{name} kernel, ξ = 0.5").tails(processes[1], [2, 5, 10])


def self_exciting(axes: Any, paths: int) -> None:
    process = Hawkes(Shaped(Exponential(3), 0.8), Exponential(3), 0.8)
    Panel(axes[0, 0], paths, "Purely self-exciting, ξ = 0.8").means([process], band=True)
    Panel(axes[0, 1], paths, "Its tail").tails(process, [2, 5, 8])


def prediction(axes: Any, paths: int) -> None:
    processes = {
        "Exponential kernel, ξ = 0.8": Hawkes(Constant(1.5), Exponential(1 / 3), 0.8),
        "Power-law kernel, ξ = 0.5": Hawkes(Constant(1), PowerLaw(1, 0.01), 0.5),
    }
    for each, (title, process) in zip(axes[0], processes.items(), strict=True):
        Panel(each, paths, title, process.simulate(10, seed=0).times.tolist(), 10).means([process], band=True)


def histories(axes: Any, paths: int) -> None:
    process = Hawkes(Constant(0.1), Exponential(1 / 3), 0.8)
    axes[0, 1].sharey(axes[0, 0])
    for column, (title, comments) in enumerate([("Evenly spaced comments", EVEN), ("Younger comments", YOUNG)]):
        Panel(axes[0, column], paths, title, comments, 10).means([process], band=True)
        Panel(axes[1, column], paths, title, comments, 10).tails(process, [2, 5, 10])


def branching(axes: Any, paths: int) -> None:
    processes = [Hawkes(Constant(0.1), Exponential(1 / 3), xi) for xi in BRANCHINGS]
    Panel(axes[0, 0], paths, "Mean size", EVEN, 10).means(processes)
    Panel(axes[0, 1], paths, "Chance of silence", EVEN, 10).silence(processes)


# Each with its rows of two panels.
FIGURES: dict[Callable[[Any, int], None], int] = {
    new_threads: 2,
    self_exciting: 1,
    prediction: 1,
    histories: 2,
    branching: 1,
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Write one PNG for each figure and print its path."""
    parser = argparse.ArgumentParser("python -m forecaster.theory.figures", description="Redraw the paper's figures.")
    parser.add_argument("directory", type=Path)
    parser.add_argument("--paths", type=int, default=100_000, help="simulated threads for each curve")
    options = parser.parse_args(arguments)
    if options.paths < 100:
        parser.error("--paths must be at least 100")
    try:
        from matplotlib.figure import Figure

        options.directory.mkdir(parents=True, exist_ok=True)
    except ImportError:
        parser.error("the figures need matplotlib: install this package with its [figures] extra")
    except OSError as error:
        parser.error(str(error))
    for draw, rows in FIGURES.items():
        figure = Figure((9, 3.1 * rows + 0.3), layout="constrained")
        draw(figure.subplots(rows, 2, squeeze=False), options.paths)
        figure.supxlabel(f"Lines: theory. Dots: {options.paths:,} simulated threads.", fontsize=9, color="dimgrey")
        path = options.directory / f"{draw.__name__}.png"
        figure.savefig(path, dpi=90)
        print(path)


if __name__ == "__main__":
    main()
