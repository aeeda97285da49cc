"""How fast the theory forecasts: against simulation, by thread length, by expected count, and on mixtures.

    pip install hawkesbook the-hawkes-package
    python benchmarks/theory.py

Times are CPU times of one thread, the best of several repeats, with numba's code already loaded on every side.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import json
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import hawkes_package
import hawkesbook
import numpy as np

from forecaster.common.compiled import Floats
from forecaster.model.base import Moments
from forecaster.model.fitted.cells import Cells
from forecaster.model.fixed import FixedModel
from forecaster.theory import Hawkes
from forecaster.theory.numerics.inversion import Mixture
from forecaster.threads.kinds import UNKNOWN

CASES = json.loads((Path(__file__).parents[1] / "tests" / "theory" / "cases.json").read_text())
CASE = next(case for case in CASES if case["name"] == "even_history_xi0.8")
SPEC = {field: CASE[field] for field in ("background", "kernel", "xi")}
COMMENTS, NOW, HORIZON = np.array(CASE["comments"], float), float(CASE["now"]), float(CASE["horizon"])
ENDS = np.array([0.025, 0.975])
PATHS, BATCH = 100_000, 1000
KERNELS = [{"family": "exponential", "rate": 1 / 600}, {"family": "power_law", "beta": 0.6, "c": 300}]


def seconds(work: Callable[[], object], repeats: int = 7) -> float:
    """The quickest of several runs; the first pays for any tables."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def threads(model: FixedModel, comments: Floats, now: float, size: int) -> Moments:
    """A batch of copies of one thread."""
    rows = np.column_stack([comments, np.full(len(comments), UNKNOWN), np.ones(len(comments))])
    running = np.tile(model.fold(0.0, rows, np.array([now])), (size, 1))
    return Moments(running, np.zeros(size), np.full(size, now), [rows[:, ::2]] * size)


def intervals(model: FixedModel, moments: Moments, horizon: float) -> Floats:
    """Each thread's 95% interval, computed on its own."""
    [(inverter, law)] = model.futures(moments, [horizon])
    return inverter.quantiles(law, ENDS)


def against_simulation() -> None:
    """A 95% interval from the PGF and from 100,000 paths of each peer."""
    rate = SPEC["kernel"]["rate"]
    parameters = np.array([SPEC["background"]["rate"], SPEC["xi"] * rate, rate])

    def by_hawkesbook() -> list[int]:
        # It cannot start from a history, so its paths are those of a new thread: fewer events, and less work.
        return [len(hawkesbook.exp_simulate_by_thinning(parameters, HORIZON)) for _ in range(PATHS)]

    def by_hawkes_package() -> list[int]:
        process, counts = hawkes_package.ExponentialHawkes(parameters, rng=0), []
        for _ in range(PATHS):
            process.events = COMMENTS
            process.simulate_until(NOW + HORIZON, start=NOW)
            counts.append(len(process.events) - len(COMMENTS))
        return counts

    def peer(name: str, simulate: Callable[[], list[int]], repeats: int) -> float:
        found: list[Floats] = []
        taken = seconds(lambda: found.append(np.quantile(simulate(), ENDS, method="inverted_cdf")), repeats)
        print(f"  {name:<42}{taken * 1e3:12.1f} ms  {found[-1]}")
        return taken

    print(f"95% interval for {CASE['name']}")
    faster = min(
        peer("hawkesbook, without the history", by_hawkesbook, 5), peer("the-hawkes-package", by_hawkes_package, 1)
    )
    model = FixedModel(SPEC)
    batch, one = (threads(model, COMMENTS, NOW, size) for size in (BATCH, 1))
    answer = intervals(model, one, HORIZON)[0]
    assert answer.tolist() == [CASE["expected"]["quantiles_new"][str(end)] for end in ENDS]
    for name, taken in {
        f"warm, in a batch of {BATCH}": seconds(lambda: intervals(model, batch, HORIZON)) / BATCH,
        "warm, alone": seconds(lambda: intervals(model, one, HORIZON), 200),
        "cold: new parameters, no tables": seconds(
            lambda: Hawkes.from_spec(SPEC).forecast(HORIZON, COMMENTS, NOW).interval(0.95)
        ),
    }.items():
        print(f"  {name:<42}{taken * 1e6:12.2f} µs  {answer}  {faster / taken:,.0f}x the faster peer")

    print("The same from a new interpreter, imports and numba's loading or compiling included (wall time)")
    for name, script in {
        "this library": "from forecaster.theory import Hawkes;"
        f"Hawkes.from_spec({SPEC}).forecast({HORIZON}, {COMMENTS.tolist()}, {NOW}).interval(0.95)",
        "hawkesbook": f"import hawkesbook, numpy; p = numpy.array({parameters.tolist()});"
        f"[len(hawkesbook.exp_simulate_by_thinning(p, {HORIZON})) for _ in range({PATHS})]",
    }.items():
        began = time.perf_counter()
        subprocess.run([sys.executable, "-c", script], check=True)
        print(f"  {name:<42}{time.perf_counter() - began:12.2f} s")


def update_cost(kernel: dict[str, object], length: int) -> float:
    """One more comment and a forecast, on each of a batch of threads that gathered `length` comments in a day."""
    model = FixedModel({"background": {"family": "constant", "rate": 0.01}, "kernel": kernel, "xi": 0.8})
    moments = threads(model, np.linspace(0, 86400, length), 86400.0, BATCH)

    def step() -> None:
        moments.age[:] += 86400 / length
        for running, age in zip(moments.running, moments.age.tolist(), strict=True):
            model.absorb(running, 0.0, age, UNKNOWN, 1.0)
        intervals(model, moments, 3600.0)

    return seconds(step) / BATCH


def count_cost(kernel: dict[str, object], expected: float) -> float:
    """A forecast whose mean is `expected`."""

    def spec(rate: float) -> dict[str, object]:
        return {"background": {"family": "constant", "rate": rate}, "kernel": kernel, "xi": 0.8}

    model = FixedModel(spec(expected / Hawkes.from_spec(spec(1)).forecast(3600).mean()))
    return seconds(partial(intervals, model, threads(model, np.zeros(0), 0.0, BATCH), 3600.0)) / BATCH


def scaling() -> None:
    """How the cost grows."""
    for title, cost, sizes in [
        ("Update and forecast, by comments on the thread", update_cost, (1000, 100_000)),
        ("Forecast, by expected count", count_cost, (10, 100_000)),
    ]:
        print(title)
        for kernel in KERNELS:
            small, large = (cost(kernel, size) * 1e6 for size in sizes)
            times = f"{sizes[0]:,}: {small:.2f} µs, {sizes[1]:,}: {large:.2f} µs"
            print(f"  {kernel['family']:<14}{times}, ratio {large / small:.2f}")
    print("Forecast from comment ages: lognormal kernel, Weibull background")
    case = next(case for case in CASES if case["name"] == "forum_lognormal_24h")
    model = FixedModel({field: case[field] for field in SPEC})
    for groups in (10, 256):
        moments = threads(model, np.linspace(0, 3600, groups), 3600.0, 100)
        print(f"  {groups} groups: {seconds(partial(intervals, model, moments, 86400.0)) * 1e4:.0f} µs")


def mixtures() -> None:
    """Seven quantiles of four Gamma components with shapes from 0.05 to 500 and means up to 100-fold apart."""
    print("Seven quantiles of a four-component mixture, by the largest mean a component may have")
    rng, levels = np.random.default_rng(0), np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
    edges = np.append(0, np.geomspace(60, 1e9, 13))
    inverter = Cells(np.geomspace(1e-7, 1, 9), np.full(9, 1 / 9), np.linspace(0, 0.95, 12), edges).inverter(86400)
    for mean in (1, 10, 100, 10_000, 1_000_000):
        table = rng.uniform(0, 11, BATCH)
        rows = rng.dirichlet(np.ones(inverter.mean.shape[1]), (BATCH, 4))
        rows /= (rows * inverter.mean[np.ceil(table).astype(int), None]).sum(axis=2, keepdims=True)
        mass = rows * mean * 10 ** rng.uniform(-2, 0, (BATCH, 4, 1))
        law = Mixture(table, rng.dirichlet(np.ones(4), BATCH), 0.05 * 10 ** rng.uniform(0, 4, (BATCH, 4)), mass)
        print(f"  {mean:>9,}: {seconds(partial(inverter.quantiles, law, levels)) / BATCH * 1e6:.1f} µs")


if __name__ == "__main__":
    against_simulation()
    scaling()
    mixtures()
