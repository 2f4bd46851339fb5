"""What every model shares: array types, compilation, and the error for an input with no answer."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_REGROUPED = {"reassoc", "contract"}  # not all of fastmath: NaN and infinity must keep their meaning


class ModelError(ValueError):
    """The input has no answer. The message names the cause."""


def compiled(function: _Function) -> _Function:
    """Compile on first use. Numba's cache watches one file, so compiled code calls only its own module."""
    return _jit(function, fastmath=False)


def inner(function: _Function) -> _Function:
    """As `compiled`, for a function that only compiled code calls: an entry from Python is slow to compile."""
    return _jit(function, fastmath=False, no_cpython_wrapper=True)


def merged(function: _Function) -> _Function:
    """As `compiled`, but written into its caller first. Each level of calls optimises all that is under it again."""
    return _jit(function, fastmath=False, inline="always")


def vectorised(function: _Function) -> _Function:
    """As `compiled`, but sums may be regrouped and products fused, so the last bits can differ between processors."""
    return _jit(function, fastmath=_REGROUPED)


def inlined(function: _Function) -> _Function:
    """An `inner` step of a `vectorised` function's loop, where a call would cost more than the work."""
    return _jit(function, fastmath=_REGROUPED, forceinline=True, no_cpython_wrapper=True)


def _jit(function: _Function, **options: object) -> _Function:
    compile_it = numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    return cast(_Function, compile_it(function))


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, for compiled loops: a vector that straddles two lines costs double."""
    memory = np.zeros(math.prod(shape) + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip - 8].reshape(shape)


def finite(values: object, what: str, names: Sequence[str] | None = None) -> Floats:
    """`values` as floats, refusing NaN and infinity. `names` label the last axis."""
    try:
        array = np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ModelError(f"{what} must be an array of numbers: {error}") from None
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        place = f"for {names[where[-1]]}" if names else f"at position {', '.join(map(str, where))}"
        raise ModelError(f"{what} must be finite, but there is NaN or infinity {place}")
    return array


def last_true(mask: Mask) -> Ints:
    """For each cell, the latest row up to its own in which its column is true; -1 if there is none."""
    numbers = mask * np.arange(1, len(mask) + 1, dtype=np.int32).reshape(-1, *[1] * (mask.ndim - 1))
    return np.asarray(np.maximum.accumulate(numbers, axis=0, out=numbers) - np.int64(1))


def lagged(values: NDArray[Any], fill: float = np.nan) -> NDArray[Any]:
    """Each row replaced by the one before it."""
    result = np.full_like(values, fill)
    result[1:] = values[:-1]
    return result


def shares(amounts: Floats) -> Floats:
    """Amounts as fractions of their row's total; 0 where the row is all zero."""
    total = amounts.sum(axis=-1, keepdims=True)
    return ratio(amounts, total, 0.0)


def ratio(top: Floats, bottom: Floats, otherwise: float = np.nan) -> Floats:
    """`top / bottom`, or `otherwise` where the bottom is zero."""
    result = np.full(np.broadcast_shapes(top.shape, bottom.shape), otherwise)
    np.divide(top, bottom, out=result, where=bottom != 0)
    return result


def first_known(*choices: Floats | float) -> Floats:
    """In each place, the first of the choices that isn't NaN."""
    result = np.asarray(choices[0], dtype=float)
    for choice in choices[1:]:
        result = np.where(np.isnan(result), choice, result)
    return result


def zero_if_nan(values: Floats) -> Floats:
    """For large arrays, on which `nan_to_num` is several times slower."""
    return np.where(np.isnan(values), 0.0, values)


def any_in_row(values: NDArray[Any]) -> Mask:
    return np.asarray(values.any(axis=1))


def distinct_rows(mask: Mask) -> tuple[Mask, Ints]:
    """The distinct rows in order, and which of them each row is. It is quick where rows come in runs, as days do."""
    starts = np.ones(len(mask), dtype=bool)
    starts[1:] = any_in_row(mask[1:] != mask[:-1])
    patterns, pattern_of_run = np.unique(mask[starts], axis=0, return_inverse=True)
    return patterns, pattern_of_run[np.cumsum(starts) - 1]
