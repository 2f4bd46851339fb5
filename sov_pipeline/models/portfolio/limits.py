"""Bounds and linear constraints on long-only weights that sum to 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Mask, ModelError, finite
from sov_pipeline.models.numerics.covariance import Covariance, in_order, labels_of

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Limits:
    """`lower <= w <= upper` and `matrix @ w <= levels`."""

    lower: Floats
    upper: Floats
    matrix: Floats
    levels: Floats
    asset_names: list[str]
    row_names: list[str]

    def rows(self) -> tuple[Floats, Floats, list[str]]:
        """Every limit that can bind as a row of G @ w <= h, with its name."""
        identity = np.eye(len(self.lower))
        floors, caps = np.flatnonzero(self.lower > 0), np.flatnonzero(self.upper < 1)
        return (
            np.vstack([-identity[floors], identity[caps], self.matrix]),
            np.concatenate([-self.lower[floors], self.upper[caps], self.levels]),
            [f"the lower bound of {self.asset_names[i]} ({self.lower[i]:.6g})" for i in floors]
            + [f"the upper bound of {self.asset_names[i]} ({self.upper[i]:.6g})" for i in caps]
            + self.row_names,
        )

    def met_by(self, weights: Floats) -> Mask:
        matrix, levels, _ = self.rows()
        return np.asarray((weights @ matrix.T <= levels + _ROUNDING).all(axis=-1))

    def require_feasible(self, held: Mask) -> None:
        """Raise, naming the limits at odds, unless some mix of the `held` assets meets them all."""
        if name := self.first_of(~held & (self.lower > 0)):
            raise ModelError(f"{name} has a zero budget, so no weight, but a lower bound above 0")
        if name := self.first_of(self.lower > self.upper + _ROUNDING):
            raise ModelError(f"the lower bound of {name} is above its upper bound")
        if (total := self.upper[held].sum()) < 1 - _ROUNDING:
            caps = self._list(self.upper, held)
            raise ModelError(f"the upper bounds (caps) sum to {_percent(total)}, under 100%: {caps}")
        if (total := self.lower.sum()) > 1 + _ROUNDING:
            floors = self._list(self.lower, held)
            raise ModelError(f"the lower bounds (floors) sum to {_percent(total)}, over 100%: {floors}")
        if len(self.levels) and (clash := self._clash(held)):
            raise ModelError(
                f"the constraints contradict each other: no weights that sum to 1 meet {' and '.join(clash)}"
            )

    def only_portfolio(self, held: Mask) -> Floats | None:
        """The one mix of the `held` assets that meets the limits, or None if they leave a choice."""
        matrix, levels, _ = self.rows()
        first = None
        for direction in np.vstack([np.eye(held.sum()), -np.eye(held.sum())]):
            corner = best_corner(direction, matrix[:, held], levels)
            if corner is None or (first is not None and np.abs(corner - first).max() > 1e-10):
                return None
            first = corner if first is None else first
        weights = np.zeros(len(held))
        weights[held] = first
        return weights

    def first_of(self, assets: Mask) -> str | None:
        """The name of the first of these assets, if there is any."""
        return self.asset_names[int(assets.argmax())] if assets.any() else None

    def _list(self, bounds: Floats, held: Mask) -> str:
        return ", ".join(f"{self.asset_names[i]} {bounds[i]:.6g}" for i in np.flatnonzero(held))

    def _clash(self, held: Mask) -> list[str]:
        """A set of limits that can't all be met, though any smaller part of it can; empty if all can."""
        matrix, levels, names = self.rows()

        def feasible(kept: list[int]) -> bool:
            return best_corner(np.zeros(held.sum()), matrix[kept][:, held], levels[kept]) is not None

        kept = list(range(len(levels)))
        if feasible(kept):
            return []
        for row in range(len(levels)):
            if not feasible(rest := [other for other in kept if other != row]):
                kept = rest
        return [names[row] for row in kept]


def best_corner(reward: Floats, matrix: Floats, levels: Floats) -> Floats | None:
    """The long-only weights, summing to 1, with the most reward under `matrix @ w <= levels`, if any meet that."""
    if not len(levels):
        return np.array(np.arange(len(reward)) == reward.argmax(), dtype=np.float64)
    from scipy.optimize import linprog  # slow to import, and seldom needed

    found = linprog(-reward, matrix, levels, np.ones((1, len(reward))), [1.0])
    return np.asarray(found.x) if found.success else None


def _percent(total: float) -> str:
    """The total as a percentage, with enough digits to tell it from 100%."""
    return f"{total:.2%}" if abs(total - 1) > 1e-4 else f"{100 * total:.14g}%"


def check_limits(covariance: Covariance, lower: Any, upper: Any, constraints: Any) -> Limits:
    """Bounds are one number or one per asset; `constraints` is `(A, b)` for `A @ w <= b`."""
    names = covariance.names

    def bound(values: Any, what: str, default: float) -> Floats:
        values = default if values is None else in_order(values, covariance.labels, what, default)
        if np.shape(values) not in {(), (len(names),)}:
            raise ModelError(f"{what} have shape {np.shape(values)}, but there are {len(names)} assets")
        clipped = np.clip(np.broadcast_to(np.asarray(values, dtype=float), len(names)), -2, 2)
        return finite(clipped, what, names)

    matrix, levels = (np.zeros((0, len(names))), []) if constraints is None else constraints
    row_labels = labels_of(levels)
    if isinstance(levels, dict):
        levels = list(levels.values())
    matrix = np.atleast_2d(finite(in_order(matrix, covariance.labels, "the constraints", 0.0), "the constraints"))
    levels = finite(levels, "the constraints").reshape(-1)
    if matrix.shape != (len(levels), len(names)):
        raise ModelError(f"the constraints (A, b) need A of shape {(len(levels), len(names))}, not {matrix.shape}")
    return Limits(
        np.maximum(bound(lower, "the lower bounds", 0.0), 0),
        bound(upper, "the upper bounds", 1.0),
        matrix,
        levels,
        names,
        [f"constraint {label}" for label in row_labels or range(len(levels))],
    )
