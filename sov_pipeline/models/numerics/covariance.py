"""Checking a covariance matrix, and matching other inputs to its assets by name."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, ModelError, finite

_ROUNDING = 1e-10  # how far a correlation matrix may miss symmetry, or its eigenvalues fall below zero


@dataclass(frozen=True)
class Covariance:
    """A checked stack of covariance matrices, days × assets × assets."""

    volatility: Floats
    correlation: Floats
    labels: list[Any] | None
    stacked: bool

    @property
    def matrices(self) -> Floats:
        return self.correlation * self.volatility[:, :, None] * self.volatility[:, None, :]

    @property
    def names(self) -> list[str]:
        return asset_names(self.labels, self.volatility.shape[1])

    def on(self, day: int) -> str:
        """Where in the stack a fault lies, for a message."""
        return f" on day {day}" if self.stacked else ""

    def per_asset(self, values: object, what: str, missing: float | None = None) -> Floats:
        """One value per day and asset. Labelled values are matched by name; `missing` fills those absent."""
        array = in_order(values, self.labels, what, missing)
        n_days, n_assets = self.volatility.shape
        if np.shape(array) not in {(n_assets,), (n_days, n_assets)}:
            raise ModelError(f"{what} have shape {np.shape(array)}, but the covariance has {n_assets} assets")
        return np.broadcast_to(finite(array, what, self.names), (n_days, n_assets)).copy()

    def shaped(self, per_day: Floats) -> Floats:
        """A result without the days axis, if the input had none."""
        return per_day if self.stacked else per_day[0]

    def require_variance(self, needed: Any = True) -> None:
        flat = (self.volatility == 0) & needed
        if flat.any():
            day, asset = np.argwhere(flat)[0]
            raise ModelError(f"{self.names[asset]} has no variance{self.on(day)}, so it can carry no risk")


def asset_names(labels: Sequence[Any] | None, n_assets: int) -> list[str]:
    return [f"asset {label}" for label in labels or range(n_assets)]


def labels_of(values: Any) -> list[Any] | None:
    """The names on a data frame, a pandas series or a dict."""
    if hasattr(values, "columns"):
        return list(values.columns)
    return list(values.keys()) if hasattr(values, "keys") else None


def in_order(values: Any, labels: list[Any] | None, what: str, missing: float | None = None) -> Any:
    """Labelled values in the order of `labels`; unlabelled ones as they are."""
    own = labels_of(values)
    if own is None:
        return values
    if labels is None:
        if isinstance(values, dict):
            raise ModelError(f"{what} are given by name, but the assets have none: pass a data frame")
        return values
    unmatched = set(own) - set(labels) if missing is not None else set(own) ^ set(labels)
    if unmatched:
        raise ModelError(f"{what} don't match the assets by name: {', '.join(sorted(map(str, unmatched)))}")
    return np.array([values[label] if label in own else missing for label in labels]).T


def check_covariance(covariance: Any) -> Covariance:
    """Refuse anything but symmetric, positive semi-definite matrices of finite numbers."""
    if isinstance(covariance, Covariance):
        return covariance
    labels = labels_of(covariance)
    shape = np.shape(covariance)
    if len(shape) not in (2, 3) or shape[-1] != shape[-2] or shape[-1] == 0:
        raise ModelError(f"the covariance must be a square matrix or a stack of them, not of shape {shape}")
    if labels and hasattr(covariance, "loc") and set(covariance.index) == set(labels):
        covariance = covariance.loc[labels]
    names = asset_names(labels, shape[-1])
    stack = _finite_stack(covariance, names)
    variance = np.einsum("dii->di", stack)
    volatility = np.sqrt(np.abs(variance))
    scale = np.where(volatility > 0, volatility, 1.0)
    checked = Covariance(volatility, stack / scale[:, :, None] / scale[:, None, :], labels, len(shape) == 3)
    _require_semi_definite(checked)
    return checked


def _finite_stack(covariance: Any, names: list[str]) -> Floats:
    stack = np.asarray(covariance, dtype=np.float64).reshape(-1, len(names), len(names))
    bad = ~np.isfinite(stack)
    if bad.any():
        day = int(bad.any(axis=(1, 2)).argmax())
        counts = bad[day].sum(axis=0) + bad[day].sum(axis=1)
        culprits = ", ".join(names[i] for i in np.flatnonzero(counts == counts.max()))
        when = f" on day {day}" if len(stack) > 1 else ""
        raise ModelError(f"the covariance must be finite, but there is NaN or infinity for {culprits}{when}")
    return np.ascontiguousarray(stack)


def _require_semi_definite(checked: Covariance) -> None:
    correlation, names = checked.correlation, checked.names
    lopsided = np.abs(correlation - correlation.transpose(0, 2, 1)) > _ROUNDING
    if lopsided.any():
        day, i, j = np.argwhere(lopsided)[0]
        raise ModelError(f"the covariance is not symmetric between {names[i]} and {names[j]}{checked.on(day)}")
    try:
        np.linalg.cholesky(correlation + _ROUNDING * np.eye(len(names)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        day = int(values[:, 0].argmin())
        raise ModelError(
            f"the covariance is not positive semi-definite{checked.on(day)}: "
            f"a mix of {main_parts(vectors[day, :, 0], names)} has negative variance"
        ) from None


def main_parts(direction: Floats, names: Sequence[str]) -> str:
    """The assets that make up most of a portfolio."""
    size = np.abs(direction)
    return ", ".join(names[i] for i in np.flatnonzero(size >= 0.2 * size.max()).tolist())
