"""Filtering each day's changes through the year's fitted models."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import Days
from sov_pipeline.models.numerics.arrays import Floats, Mask
from sov_pipeline.models.tail.garch import Dcc, Garch, dcc_targets
from sov_pipeline.models.tail.quantile_recursions import quantile_path
from sov_pipeline.models.tail.shortfall import expected_shortfall
from sov_pipeline.models.tail.var_for_var import COEFFICIENTS

Key = tuple[str, str, str | None]  # the model, its series, and the one that conditions it


@dataclass(frozen=True)
class PairForecasts:
    """Each close's forecasts for the next day; NaN where a model is lacking. Two columns are in the pair's order."""

    var: Floats
    volatility: Floats
    correlation: Floats
    mes: Floats


class Forecaster:
    """One tenor's forecasts, for the closes from `first` on."""

    def __init__(self, days: Days, first: int, changes: dict[str, Floats], fits: pl.DataFrame, level: float) -> None:
        self.days, self.first, self.changes, self.level = days, first, changes, level
        self.fits: dict[Key, dict[int, dict[str, float]]] = defaultdict(dict)
        good = fits.filter(status="converged")
        closes = np.searchsorted(days, good["date"].to_numpy()).tolist()
        for close, (*key, name, value) in zip(
            closes, good["model", "series", "conditioned_on", "parameter", "value"].rows(), strict=True
        ):
            self.fits[key[0], key[1], key[2]].setdefault(close, {})[name] = value
        self.refits = sorted(set(closes))
        self._volatilities: dict[tuple[str, int], Floats] = {}  # by series and refit; several pairs share each

    def _periods(self) -> Iterator[tuple[int, slice]]:
        """Each refit's close, and the wanted closes that use it."""
        for refit, following in zip(self.refits, [*self.refits[1:], len(self.days)], strict=False):
            if following > self.first:
                yield refit, slice(max(refit, self.first), following)

    def _standing(self, key: Key, refit: int) -> dict[str, float] | None:
        """The last converged fit up to a refit."""
        fits = self.fits.get(key, {})
        return fits.get(max((close for close in fits if close <= refit), default=-1))

    def _volatility(self, name: str, refit: int, stop: int) -> tuple[float, Floats] | None:
        """The mean, and the volatility forecast for each day up to `stop`, from the changes before that day."""
        if (parameters := self._standing(("gjr_garch", name, None), refit)) is None:
            return None
        if (name, refit) not in self._volatilities:
            values = self.changes[name][:stop]
            known = ~np.isnan(values)
            self._volatilities[name, refit] = Garch(**parameters).forecasts(values[known])[_seen_before(known)]
        return parameters["mean"], self._volatilities[name, refit]

    def pair(self, names: tuple[str, str]) -> PairForecasts:
        (cause, own), n = names, len(self.days)
        result = PairForecasts(np.full((n, 2), np.nan), np.full((n, 2), np.nan), np.full(n, np.nan), np.full(n, np.nan))
        for refit, closes in self._periods():
            both = np.column_stack([self.changes[cause], self.changes[own]])[: closes.stop]
            shared = ~np.isnan(both[:, 0] + both[:, 1])
            following = slice(closes.start + 1, closes.stop + 1)
            seen = _seen_before(shared)[following]
            if fit := self._standing(("var_for_var", own, cause), refit):
                terms, start = np.array([fit[name] for name in COEFFICIENTS]), np.array([fit["first1"], fit["first2"]])
                result.var[closes] = quantile_path(both[shared], terms, start)[seen]
            margins = [margin for name in (cause, own) if (margin := self._volatility(name, refit, closes.stop))]
            if len(margins) < 2:
                continue
            mean, volatility = (
                np.array([margin[0] for margin in margins]),
                np.column_stack([margin[1] for margin in margins]),
            )
            result.volatility[closes] = volatility[following]
            if fit := self._standing(("dcc", own, cause), refit):
                size, on_shared = int(shared[: refit + 1].sum()), volatility[:-1][shared]
                residuals = (both[shared] - mean) / on_shared
                path = Dcc(**fit).forecasts(residuals, dcc_targets(residuals[:size]))
                result.correlation[closes] = path[seen]
                volatilities, correlations = (
                    np.vstack([on_shared[:size], volatility[following]]),
                    np.r_[path[:size], path[seen]],
                )
                result.mes[closes] = expected_shortfall(
                    both[shared][:size], mean, volatilities, correlations, self.level, slice(size, None)
                )
        return result


def _seen_before(known: Mask) -> np.ndarray:
    """For each day, and the one after the last, how many observations precede it: its row in a filter's output."""
    return np.concatenate([[0], np.cumsum(known)])
