"""A compiled search for the minimum of any model's loss.

It calls the loss by its address. So it is compiled once for all the models, and each model's code has its own file.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from sov_pipeline.models.numerics.arrays import Floats, aligned_zeros, compiled, inner

_STRETCHES = 64
_VECTOR, _BLOCKS = numba.float64[::1], numba.float64[:, :, ::1]
_ARGUMENTS = (_VECTOR, _BLOCKS, _VECTOR, _VECTOR)


@dataclass(frozen=True)
class Loss:
    """`function` takes the parameters, the data `in_stretches`, what else is fixed, and a gradient to write."""

    function: Callable[[Floats, Floats, Floats, Floats], float]
    working_blocks: int
    fewest_rows: int = 1

    @cached_property
    def _compiled(self) -> Any:
        return numba.cfunc(numba.float64(*_ARGUMENTS), cache=True, error_model="numpy")(self.function)

    @property
    def address(self) -> int:
        """It is compiled on first use."""
        return int(self._compiled.address)


def in_stretches(loss: Loss, series: Floats) -> Floats:
    """The data for a model's loss: its series × days, cut into stretches of days that stand side by side as columns.

    A recursion waits on each day before the next; across stretches it fills the processor's vectors instead. The result
    is blocks × (rows + 1) × stretches. Its blocks are the series, then 1 for a real day or 0 for padding, and then the
    loss's working space. Each stretch keeps its own sums, so that their order, and with it the search's path, is the
    same on every processor.
    """
    n_series, n_days = series.shape
    rows = max(-(-n_days // _STRETCHES), loss.fewest_rows)
    padded = np.zeros((n_series + 1, rows * _STRETCHES))
    padded[:-1, :n_days], padded[-1, :n_days] = series, 1
    blocks = aligned_zeros(len(padded) + loss.working_blocks, rows + 1, _STRETCHES)
    blocks[: len(padded), :rows] = padded.reshape(-1, _STRETCHES, rows).transpose(0, 2, 1)
    return blocks


@intrinsic  # type: ignore[untyped-decorator]
def _call(typing_context: Any, address: Any, p: Any, data: Any, fixed: Any, gradient: Any) -> Any:
    """Numba can pass a function itself, but then each search would spend longer starting than a step takes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in values[1:]])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])

    return numba.float64(numba.int64, *_ARGUMENTS), generate


@compiled
def evaluate(address: int, p: Floats, data: Floats, fixed: Floats, gradient: Floats) -> float:
    """The `Loss` at an address, at `p`. It writes `gradient`."""
    return float(_call(address, p, data, fixed, gradient))


@compiled
def search(
    address: int,
    p: Floats,
    bounds: Floats,
    curvature: Floats,
    data: Floats,
    fixed: Floats,
    known: Floats,
    tolerance: float,
    iterations: int,
) -> tuple[float, bool]:
    """BFGS within bounds (2 × parameters), moving `p`. Returns the loss, and whether it has settled.

    It has if ten iterations together gain less than `tolerance`, or if no step downhill is left. It gives up when it
    is about to find a `known` minimum again: each row is one's parameters and then its loss.
    `curvature` is a first guess at the Hessian's diagonal.
    """
    n = len(p)
    gradient, trial, trial_gradient, direction, curved = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    hessian, work, losses = np.empty((n, n)), np.empty((n, n)), np.empty(10)
    loss, fresh = _call(address, p, data, fixed, gradient), True
    if not np.isfinite(loss):
        return np.inf, False
    for iteration in range(iterations):
        if iteration >= 10 and losses[iteration % 10] - loss < tolerance:
            return loss, True
        if _is_near_known(p, loss, known, bounds):
            return loss, False
        losses[iteration % 10] = loss
        for i in range(n if fresh else 0):
            for j in range(n):
                hessian[i, j] = curvature[i] * (i == j)
        _newton_direction(hessian, gradient, p, bounds, work, direction)
        step, improved, trial_loss = 1.0, False, loss
        while not improved and step > 1e-9:
            promised = 0.0
            for i in range(n):
                trial[i] = min(max(p[i] + step * direction[i], bounds[0, i]), bounds[1, i])
                promised += gradient[i] * (trial[i] - p[i])
            if promised < -1e-14:  # a smaller gain would be lost in the loss's rounding
                trial_loss = _call(address, trial, data, fixed, trial_gradient)
                improved = np.isfinite(trial_loss) and trial_loss < loss + 1e-4 * promised
            step *= 0.3
        if not improved:
            if fresh:
                return loss, True
            fresh = True
            continue
        along = expected = 0.0
        for i in range(n):
            curved[i] = 0.0
            for j in range(n):
                curved[i] += hessian[i, j] * (trial[j] - p[j])
            along += (trial_gradient[i] - gradient[i]) * (trial[i] - p[i])
            expected += curved[i] * (trial[i] - p[i])
        mix = 1.0 if along > 0.2 * expected else 0.8 * expected / (expected - along)  # Powell's damping
        for i in range(n):
            direction[i] = mix * (trial_gradient[i] - gradient[i]) + (1 - mix) * curved[i]
            p[i], gradient[i] = trial[i], trial_gradient[i]
        along = mix * along + (1 - mix) * expected
        for i in range(n):
            for j in range(n):
                hessian[i, j] += direction[i] * direction[j] / along - curved[i] * curved[j] / expected
        loss, fresh = trial_loss, False
    return loss, False


@inner
def _is_near_known(p: Floats, loss: float, known: Floats, bounds: Floats) -> bool:
    """Whether `p` is close to a minimum that it doesn't beat. Near a bound, a small distance counts for more."""
    for row in range(len(known)):
        near = loss >= known[row, -1]
        for i in range(len(p)):
            room = min(known[row, i] - bounds[0, i], bounds[1, i] - known[row, i], 1.0)
            near &= abs(p[i] - known[row, i]) <= 0.3 * room
        if near:
            return True
    return False


@inner
def _newton_direction(hessian: Floats, gradient: Floats, p: Floats, bounds: Floats, work: Floats, out: Floats) -> None:
    """Solve H·d = −g for the free parameters. One at a bound is held there if the step would take it across."""
    n = len(p)
    held = np.zeros(n, dtype=np.bool_)
    for i in range(n):
        out[i] = -gradient[i]
    for attempt in range(n + 1):
        more = attempt == 0
        for i in range(n):
            if not held[i] and ((p[i] <= bounds[0, i] and out[i] < 0) or (p[i] >= bounds[1, i] and out[i] > 0)):
                held[i] = more = True
        if not more:
            return
        for i in range(n):
            out[i] = 0.0 if held[i] else -gradient[i]
            for j in range(n):
                work[i, j] = 1.0 * (i == j) if held[i] or held[j] else hessian[i, j]
        for k in range(n):
            for i in range(n):
                if i != k:
                    factor = work[i, k] / work[k, k]
                    out[i] -= factor * out[k]
                    for j in range(k, n):
                        work[i, j] -= factor * work[k, j]
        for i in range(n):
            out[i] /= work[i, i]
