"""What the time-series estimators share: checking returns, and a search that doesn't depend on their unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sov_pipeline.models.numerics.arrays import Floats, ModelError, finite
from sov_pipeline.models.tail.search import Loss, evaluate, in_stretches, search

SHORTEST = 100
_GRID = 2.0**24
_SAME_HEIGHT, _CLEAR_GAIN = 1e-3, 25.0  # differences of log-likelihood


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


@dataclass(frozen=True)
class Likelihood:
    """A model's parameter space, and where in it to look for the highest peak.

    `first_starts` lie far apart. If they all climb one peak, and it stands well above the model with no dynamics (all
    parameters zero), that is the answer. A crash, a break or mere noise gives several peaks or a flat likelihood, and
    then the `further_starts` are tried too. `curvature` sets the number of steps, not the answer.
    """

    name: str
    loss: Loss
    lower: Sequence[float]
    upper: Sequence[float]
    curvature: Sequence[float]
    first_starts: Sequence[Sequence[float]]
    further_starts: Sequence[Sequence[float]]

    def maximise(self, series: Floats, fixed: Sequence[float]) -> Floats:
        """The best parameters for these series × days. `fixed` is what else the loss takes, but for the days' count."""
        n_days, n_parameters = series.shape[1], len(self.lower)
        problem = in_stretches(self.loss, series), np.array([*fixed, n_days], dtype=np.float64)
        peaks = self._climb(self.first_starts, problem, np.empty((0, n_parameters + 1)))
        static_loss = evaluate(self.loss.address, np.zeros(n_parameters), *problem, np.empty(n_parameters))
        gains = n_days * (static_loss - peaks[:, -1])
        if not len(peaks) or np.ptp(gains) > _SAME_HEIGHT or gains.max() < _CLEAR_GAIN:
            peaks = self._climb(self.further_starts, problem, peaks)
        if not len(peaks):
            raise NotConverged(f"the {self.name} fit didn't converge from any start")
        return np.array(peaks[peaks[:, -1].argmin(), :-1])

    def _climb(self, starts: Sequence[Sequence[float]], problem: tuple[Floats, Floats], peaks: Floats) -> Floats:
        """`peaks`, and the others that these starts lead to. A row is the parameters and then the loss."""
        bounds, curvature = np.array([self.lower, self.upper], np.float64), np.array(self.curvature, np.float64)
        for parameters in np.array(starts, dtype=np.float64):
            loss, settled = search(self.loss.address, parameters, bounds, curvature, *problem, peaks, 1e-11, 400)
            if settled:
                peaks = np.concatenate([peaks, [[*parameters, loss]]])
        return peaks
