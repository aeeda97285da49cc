"""The array types and how this package compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Complexes = NDArray[np.complex128]

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, *, parallel: bool = False) -> Function:
    """Compile on first use and cache on disk.

    Sums may be reordered and fused so that loops vectorise; infinities and NaN keep their meaning. numba checks its
    cache against the function's own file only, so after editing a compiled function that another file calls, delete
    the caller's `__pycache__`. A `parallel` function lets other threads run, which pays only if it runs for long.
    """
    options = {"cache": True, "nogil": parallel, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}
    return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """A step of a compiled function, which is pasted into its caller and so costs no call."""
    return cast(Function, numba.njit(inline="always")(function))
