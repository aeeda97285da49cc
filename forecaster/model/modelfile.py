"""Model files: the JSON that `fit` writes, and fixed parameters written by hand."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from forecaster.compiled import Floats
from forecaster.errors import InputError
from forecaster.model.base import Model
from forecaster.model.fixed import FixedModel
from forecaster.model.learned.calibration import OUTPUTS, Calibration
from forecaster.model.learned.classes import BINS, MOST_BRANCHING, RATES, Classes
from forecaster.model.learned.network_inputs import CLASS_WEIGHTS
from forecaster.model.learned.rhythm import STEPS
from forecaster.model.learned.site import SiteModel

VERSION = 1
DEFAULT = Path(__file__).with_name("default.json")


def load_model(path: str | Path | None = None) -> Model:
    """The model in a file, or the built-in one."""
    file = DEFAULT if path is None else Path(path)
    try:
        content = json.loads(file.read_bytes())
        if not isinstance(content, dict):
            raise InputError("expected a JSON object")
        return _site_model(content) if "version" in content else FixedModel(content)
    except OSError as error:
        raise InputError(f"cannot read the model file {file}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"model file {file}: {error}") from None


def save_model(model: SiteModel, path: str | Path, about: str) -> None:
    """Replace the file in one step, so that a reader never sees half a model."""
    content = {
        "version": VERSION,
        "about": about,
        "classes": {name: value.tolist() for name, value in dataclasses.asdict(model.classes).items()},
        "calibration": {name: value.tolist() for name, value in model.calibration._asdict().items()},
    }
    partial = Path(f"{path}.{os.getpid()}.partial")
    try:
        partial.write_text(json.dumps(content, allow_nan=False) + "\n")
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise InputError(f"cannot write the model file {path}: {error.strerror}") from None


def _site_model(content: dict[str, Any]) -> SiteModel:
    """Compiled code trusts these shapes, so each is checked."""
    if content["version"] != VERSION:
        raise InputError(f"it has version {content['version']!r} and this release reads {VERSION}; upgrade forecaster")
    count = len(_array(content, "classes", "share", (None,)))
    shapes: dict[str, tuple[int | None, ...]] = {field.name: (count,) for field in dataclasses.fields(Classes)}
    shapes |= {"backgrounds": (count, BINS), "kernels": (count, RATES), "edges": (BINS + 1,), "rates": (RATES,)}
    shapes["activity"] = (None,)
    classes = Classes(**{name: _array(content, "classes", name, shape) for name, shape in shapes.items()})
    for name, value in dataclasses.asdict(classes).items():
        if ((np.diff(value) if name == "edges" else value) <= 0).any():
            raise InputError(f"classes.{name} must be {'ascending' if name == 'edges' else 'positive'}")
    if count == 0 or classes.activity.size not in (0, STEPS) or classes.branching.max() > MOST_BRANCHING:
        raise InputError(f"classes needs a class, 0 or {STEPS} values of activity and branching up to {MOST_BRANCHING}")
    features = CLASS_WEIGHTS + count
    hidden = _array(content, "calibration", "hidden", (features + 1, None))
    low, high = (_array(content, "calibration", name, (features,)) for name in ("low", "high"))
    output = _array(content, "calibration", "output", (hidden.shape[1] + 1, OUTPUTS))
    return SiteModel(classes, Calibration(low, high, hidden, output))


def _array(content: dict[str, Any], section: str, name: str, shape: tuple[int | None, ...]) -> Floats:
    try:
        value = np.array(content[section][name], dtype=float)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{section}.{name} is missing or is not an array of numbers") from None
    fits = value.ndim == len(shape) and all(want in (None, got) for want, got in zip(shape, value.shape, strict=True))
    if not fits or not np.isfinite(value).all():
        raise InputError(f"{section}.{name} must be finite numbers of shape {shape}, where None is any length")
    return value
