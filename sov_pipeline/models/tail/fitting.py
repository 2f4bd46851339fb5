"""What the time-series estimators share: checking returns, and a search that doesn't depend on their unit."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sov_pipeline.models.numerics.arrays import Floats, ModelError, finite
from sov_pipeline.models.tail.recursions import search

SHORTEST = 100
_GRID = 2.0**24


class NotConverged(ModelError):
    """The search for a model's parameters didn't settle."""


def check_returns(returns: ArrayLike, columns: int) -> Floats:
    """Days × `columns`."""
    values = finite(returns, "the returns")
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or values.shape[1] != columns:
        raise ModelError(
            f"the returns must be {'one series' if columns == 1 else 'days × 2'}, not of shape {np.shape(returns)}"
        )
    if len(values) < SHORTEST:
        raise ModelError(f"the series is too short: it has {len(values)} returns, and a fit needs {SHORTEST}")
    for column, series in enumerate(values.T):
        low, high = series.min(), series.max()
        if high - low <= 1e-14 * max(-low, high):
            raise ModelError(
                f"the series{f' in column {column}' if columns > 1 else ''} is constant, so it has no risk to model"
            )
    return values


def check_level(level: float, highest: float = 1) -> None:
    """Refuse a tail probability that isn't strictly between 0 and `highest`."""
    if not 0 < level < highest:
        raise ModelError(f"the level must be between 0 and {highest}, such as 0.01, not {level}")


def rounded(values: ArrayLike) -> Floats:
    """Standardised values on a fine grid. A search would magnify the rounding errors that a change of unit leaves."""
    return np.ascontiguousarray(np.round(np.asarray(values) * _GRID) / _GRID, dtype=np.float64)


def best_of(
    kind: int,
    starts: Iterable[Sequence[float]],
    bounds: Sequence[Sequence[float]],
    curvature: Sequence[float],
    data: Floats,
    fixed: Floats,
    name: str,
) -> Floats:
    """The parameters with the least loss among the searches that settled."""
    found, limits, diagonal = [], np.array(bounds, dtype=np.float64), np.array(curvature, dtype=np.float64)
    for start in starts:
        parameters = np.array(start, dtype=np.float64)
        loss, settled = search(kind, parameters, limits, diagonal, data, fixed, 1e-11, 400)
        if settled:
            found.append((loss, parameters))
    if not found:
        raise NotConverged(f"the {name} fit didn't converge from any start")
    return min(found, key=lambda pair: pair[0])[1]
