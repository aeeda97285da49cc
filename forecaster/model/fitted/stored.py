"""A learned model as JSON, in each version. Compiled code trusts the shapes of the arrays, so each is checked."""

import base64
import dataclasses
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from forecaster.common.compiled import Floats, Ints
from forecaster.common.errors import InputError
from forecaster.events.event import TITLE
from forecaster.events.signals import checked_signals
from forecaster.events.title_words import HASHES
from forecaster.model.base import Provenance
from forecaster.model.fitted.calibration import BRANCHING_SHIFT, CELLS, OUTPUTS, SCALES, SCENARIOS, Network
from forecaster.model.fitted.classes import BINS, MOST_BRANCHING, RATES, Classes
from forecaster.model.fitted.effects import CATEGORY, KINDS, TOP_SHARES, WORDS, Effects, Feature
from forecaster.model.fitted.network_inputs import input_names
from forecaster.model.fitted.released_inputs import released_names
from forecaster.model.fitted.rhythm import STEPS
from forecaster.model.fitted.signals import MEASURES, TERMS, Signal, Signals
from forecaster.model.fitted.site import SiteModel, digest
from forecaster.model.fitted.spread import Spread, count_of_parts
from forecaster.model.fitted.word_effects import STORED_AS, WordEffects
from forecaster.threads.crowd import LONGEST_RUNS

VERSION = 4
ANY = None  # a length
LARGEST_WEIGHT = 1e30  # in a network; far above any that is learned, and far below any that overflows


def content_of(model: SiteModel) -> Any:
    if model.version_1:
        return model.version_1
    classes, signals = len(model.classes.share), model.heeded
    networks = [_content_of_network(network, network.names(classes)) for network in model.networks]
    learned = {"classes": model.classes, "networks": networks, "effects": model.effects, "signals": signals.each}
    learned["usual_repeats"] = model.usual_repeats
    if signals.network:
        learned["signal_network"] = _content_of_network(
            signals.network, signals.network.names(classes, signals.input_names)
        )
    return _plain({"version": VERSION, **vars(model.provenance), **learned})


def _content_of_network(network: Network, inputs: list[str]) -> dict[str, Any]:
    content = {"inputs": inputs, **network._asdict()}
    del content["columns"]  # another release may have others
    # JSON has no infinity, so this lists only the inputs whose trust has a limit, by their place in `inputs`.
    content["trusted"] = [pair for pair in enumerate(network.trusted) if pair[1] < np.inf]
    return content


def read(content: dict[str, Any]) -> SiteModel:
    if (version := content["version"]) not in (1, 2, 3, VERSION):
        raise InputError(f"it has version {version!r} and this release reads up to {VERSION}; upgrade forecaster")
    file = _Section(content, "")
    if version == 1:
        return _from_version_1(file)
    section = file.section("classes")
    arrays = _class_arrays(section)
    names = "threads", "automatic_within", "runaway", "most_evidence", "coarse_from", "persistence"
    numbers: dict[str, Any] = {name: section.number(name) for name in names}
    if min(numbers.values()) < 0 or numbers["runaway"] > 1 or 0 in map(numbers.get, names[3:]):
        raise InputError(f"one of classes.{', '.join(names)} is out of its range")
    slopes = section.array("slopes", len(arrays["share"]), 2)
    classes = Classes(**arrays, slopes=slopes, has_posts=section.typed("has_posts", bool), **numbers)
    networks = [_network(one, version, len(classes.share)) for one in file.sections("networks")]
    until = None if content.get("until") is None else file.number("until")
    provenance = Provenance(file.typed("about", str), file.typed("threads", int), file.typed("comments", int), until)
    if type(repeats := content.get("usual_repeats", 0)) is not int or not 0 <= repeats <= len(LONGEST_RUNS):
        raise InputError(f"usual_repeats must be a whole number from 0 to {len(LONGEST_RUNS)}")
    return SiteModel(classes, networks, _effects(file.section("effects")), provenance, _signals(file, classes), repeats)


class _Section:
    """A JSON object whose errors name the field."""

    def __init__(self, content: dict[str, Any], prefix: str) -> None:
        self.content, self.prefix = content, prefix

    def typed(self, name: str, kind: type) -> Any:
        if not isinstance(value := self.content.get(name), kind):
            raise InputError(f"{self.prefix}{name} is missing or is not of type {kind.__name__}")
        return value

    def section(self, name: str) -> "_Section":
        value = self.content.get(name)
        return _Section(value if isinstance(value, dict) else {}, f"{self.prefix}{name}.")

    def sections(self, name: str) -> list["_Section"]:
        items = _Section({f"{name}[{index}]": item for index, item in enumerate(self.typed(name, list))}, self.prefix)
        return list(map(items.section, items.content))

    def number(self, name: str) -> float:
        return float(self.array(name))

    def array(self, name: str, *shape: int | None) -> Floats:
        try:
            value = np.array(self.content[name], dtype=float)
        except (KeyError, TypeError, ValueError, OverflowError):
            raise InputError(f"{self.prefix}{name} is missing or is not an array of numbers") from None
        if value.shape == (0,) and len(shape) == 2:
            value = value.reshape(0, shape[1] or 0)
        fits = value.ndim == len(shape) and all(
            want in (ANY, got) for want, got in zip(shape, value.shape, strict=True)
        )
        if not fits or not np.isfinite(value).all():
            raise InputError(f"{self.prefix}{name} must be finite numbers of shape {shape}, where None is any length")
        return value


def _class_arrays(section: _Section) -> dict[str, Any]:
    """Those that both versions have."""
    count = len(section.array("share", ANY))
    shapes: dict[str, tuple[int | None, ...]]
    shapes = dict.fromkeys(("share", "mass", "mass_shape", "branching", "branching_shape"), (count,))
    shapes |= {"backgrounds": (count, BINS), "kernels": (count, RATES), "edges": (BINS + 1,), "rates": (RATES,)}
    arrays = {name: section.array(name, *shape) for name, shape in (shapes | {"activity": (ANY,)}).items()}
    for name, value in arrays.items():
        if ((np.diff(value) if name == "edges" else value) <= 0).any():
            raise InputError(f"classes.{name} must be {'ascending' if name == 'edges' else 'positive'}")
    if not count or arrays["activity"].size not in (0, STEPS, 7 * STEPS) or arrays["branching"].max() > MOST_BRANCHING:
        raise InputError(
            f"classes needs a class, 0, {STEPS} or {7 * STEPS} values of activity and branching up to {MOST_BRANCHING}"
        )
    return arrays


def _columns(names: list[str], classes: int, further: Sequence[str] = ()) -> Ints:
    """Where this release has each of these inputs."""
    known = [*input_names(classes), *further]
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"it needs the input {unknown[0]!r}, which this release does not know; upgrade forecaster")
    return np.array([known.index(name) for name in names], np.int64)


def _input_names(network: _Section, version: int, classes: int) -> list[str]:
    if version < 4:
        return released_names(version, classes)[: len(network.array("low", ANY))]
    names: list[str] = network.typed("inputs", list)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f"{network.prefix}inputs must be names, with none repeated")
    return names


def _network(section: _Section, version: int, classes: int, further: Sequence[str] = ()) -> Network:
    """A network may leave out any input, as the one that is shared by all sites does the class weights."""
    columns = _columns(_input_names(section, version, classes), classes, further)
    low, limits = section.array("low", len(columns)), section.array("trusted", ANY, 2)
    if not np.isin(limits[:, 0], np.arange(len(low))).all():
        raise InputError(f"{section.prefix}trusted names an input past the {len(low)} that there are")
    trusted = np.full(len(low), np.inf)
    trusted[limits[:, 0].astype(int)] = limits[:, 1]
    hidden = section.array("hidden", len(low) + 1, ANY)
    output = section.array("output", hidden.shape[1] + 1, ANY)
    if output.shape[1] not in (BRANCHING_SHIFT, OUTPUTS):
        raise InputError(f"{section.prefix}output must have {OUTPUTS} columns")
    discount = section.number("discount") if "discount" in section.content else 0.0  # version 2 has none
    network = Network(columns, low, section.array("high", len(low)), trusted, hidden, output, discount)
    for name in ("low", "high", "hidden", "output", "discount"):
        if np.any(np.abs(getattr(network, name)) > LARGEST_WEIGHT):
            raise InputError(f"{section.prefix}{name} must be within ±{LARGEST_WEIGHT:g}")
    return network


def _signals(file: _Section, classes: Classes) -> Signals:
    """Versions 2 and 3 have none."""
    signals = Signals(tuple(map(_signal, file.sections("signals"))) if "signals" in file.content else ())
    if len(checked_signals(signals.names)) < len(signals.each):
        raise InputError("signals must each have a name of their own")
    if not any(signal.has_effect for signal in signals.each):
        return signals
    network = _network(file.section("signal_network"), VERSION, len(classes.share), signals.input_names)
    return Signals(signals.each, network)


def _signal(section: _Section) -> Signal:
    usual, ranges = section.array("usual", ANY, MEASURES), section.array("ranges", 2, 2)
    spreads, limits = section.array("spreads", MEASURES), section.array("limits", MEASURES)
    if (
        len(usual) not in (0, TERMS)
        or min(*spreads, *limits) <= 0
        or np.abs([*usual.flat, *ranges.flat]).max() > LARGEST_WEIGHT
    ):
        raise InputError(
            f"{section.prefix}usual needs 0 or {TERMS} rows within ±{LARGEST_WEIGHT:g}, and positive spreads"
        )
    name, leaks = section.typed("name", str), section.typed("leaks", bool)
    return Signal(name, usual, ranges, spreads, limits, section.number("gain"), leaks)


def _effects(section: _Section) -> Effects:
    features = tuple(map(_feature, section.sections("features")))
    ages, means, variances = (section.array(name, 2) for name in ("ages", "means", "variances"))
    half_lives = section.array("half_lives", ANY)
    weights = section.array("weights", 2 * len(half_lives), 2)
    sizes = section.array("sizes", len(TOP_SHARES)) if section.content.get("sizes") else np.empty(0)
    return Effects(section.array("level", 3), features, sizes, ages, means, variances, half_lives, weights)


def _feature(section: _Section) -> Feature:
    kind, name, keys = section.typed("kind", str), section.typed("name", str), section.array("keys", ANY)
    if kind not in KINDS or (np.diff(keys) <= 0).any():
        raise InputError(f"{section.prefix}kind must be one of {', '.join(KINDS)}, and its keys ascending")
    if kind == WORDS and name != TITLE:
        raise InputError(f"{section.prefix}kind can be {WORDS} only for the feature {TITLE}")
    words = _words(section.section("words")) if kind == WORDS and section.content.get("words") is not None else None
    effects, unseen = section.array("effects", len(keys), 2), section.array("unseen", 2)
    weights = section.array("weights", 2 if words else ANY, 2)
    return Feature(name, kind, keys, effects, unseen, weights, section.number("gain"), _spread(section, kind), words)


def _words(section: _Section) -> WordEffects:
    text, size = section.typed("steps", str), HASHES * 2 * STORED_AS.itemsize
    decompressor = zlib.decompressobj()
    try:
        steps = decompressor.decompress(base64.b64decode(text, validate=True), size + 1)
    except (ValueError, zlib.error):
        steps = b""
    if len(steps) != size or not decompressor.eof:
        raise InputError(f"{section.prefix}steps must be {size:,} bytes, compressed by zlib and written in base64")
    if (prior := section.number("prior")) <= 0:
        raise InputError(f"{section.prefix}prior must be positive")
    return WordEffects(np.frombuffer(steps, STORED_AS).reshape(HASHES, 2), prior)


def _spread(feature: _Section, kind: str) -> Spread:
    """Version 2 has none."""
    if "spread" not in feature.content:
        return Spread(kind == CATEGORY)
    section = feature.section("spread")
    marks = section.array("marks", ANY)
    shares = section.array("shares", count_of_parts(marks, kind == CATEGORY) if len(marks) else 0)
    if (np.diff(marks) <= 0).any():
        raise InputError(f"{section.prefix}marks must be ascending")
    return Spread(kind == CATEGORY, marks, shares)


def _from_version_1(file: _Section) -> SiteModel:
    """It forecasts as it did and keeps its id: the inputs added since get no weight, and its last cell goes on."""
    arrays, section = _class_arrays(file.section("classes")), file.section("calibration")
    count = len(arrays["share"])
    columns = _columns(released_names(1, count), count)
    hidden = section.array("hidden", len(columns) + 1, ANY)
    low, high = (section.array(name, len(columns)) for name in ("low", "high"))
    output = section.array("output", hidden.shape[1] + 1, BRANCHING_SHIFT - SCENARIOS)
    by_scenario = output.reshape(len(output), SCENARIOS, -1).take(np.arange(SCALES + CELLS), axis=2, mode="clip")
    network = Network(columns, low, high, np.full(len(low), np.inf), hidden, by_scenario.reshape(len(output), -1))
    classes = Classes(**arrays, slopes=np.zeros((count, 2)))
    model = SiteModel(classes, [network], provenance=Provenance(str(file.content.get("about", ""))))
    model.id = model.fit_id = model.filter_id = digest(*arrays.values(), low, high, hidden, output)
    model.version_1 = file.content
    return model


def _plain(value: Any) -> Any:
    if isinstance(value, WordEffects):
        return {"prior": value.prior, "steps": base64.b64encode(zlib.compress(value.steps.tobytes(), 1)).decode()}
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {name: _plain(inner) for name, inner in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
