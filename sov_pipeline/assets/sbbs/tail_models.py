"""The three tail models' fits, as independent tasks that threads or a cluster can take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial

import numpy as np

from sov_pipeline.engine.parallel import Map
from sov_pipeline.models.numerics.arrays import Floats, Mask, ModelError
from sov_pipeline.models.tail.garch import Garch, fit_dcc_residuals, fit_gjr_garch
from sov_pipeline.models.tail.var_for_var import COEFFICIENTS, fit_var_for_var

Estimates = dict[str, tuple[float | None, float | None]]  # each parameter's value and standard error
_PARAMETERS = {
    "gjr_garch": [field.name for field in fields(Garch)],
    "dcc": ["a", "b", "g"],
    "var_for_var": [*COEFFICIENTS, "first1", "first2"],
}


@dataclass(frozen=True)
class Sample:
    """One series, or a pair, from the history's start to the step `end`; NaN where there is no change."""

    end: int
    names: tuple[str, ...]
    values: tuple[Floats, ...]

    @cached_property
    def shared(self) -> Mask:
        return np.asarray(~np.isnan(np.sum(self.values, axis=0)))

    @property
    def size(self) -> int:
        return int(self.shared.sum())

    @property
    def columns(self) -> Floats:
        return np.column_stack(self.values)[self.shared]


@dataclass(frozen=True)
class Fit:
    model: str
    sample: Sample
    estimates: Estimates
    fault: str | None = None


def fit_tail_models(samples: Sequence[Sample], level: float, asymmetric: bool, spread: Map) -> list[Fit]:
    """GJR-GARCH for each series; then, for each pair, DCC on its residuals and VAR-for-VaR."""

    def fits(model: str, fit: Callable[[Sample], Estimates], own: Sequence[Sample]) -> list[Fit]:
        results = spread(partial(_attempt, fit), own)
        return [_labelled(model, sample, result) for sample, result in zip(own, results, strict=True)]

    pairs = [sample for sample in samples if len(sample.names) == 2]
    margins = fits("gjr_garch", _garch, [sample for sample in samples if len(sample.names) == 1])
    residuals = {(fit.sample.end, fit.sample.names[0]): _residuals(fit) for fit in margins if not fit.fault}
    standardised, orphans = [], []
    for pair in pairs:
        if all((pair.end, name) in residuals for name in pair.names):
            standardised.append(Sample(pair.end, pair.names, tuple(residuals[pair.end, name] for name in pair.names)))
        else:
            orphans.append(_labelled("dcc", pair, "the GJR-GARCH fit of one of its series failed"))
    correlations = fits("dcc", partial(_dcc, asymmetric), standardised)
    return [*margins, *correlations, *orphans, *fits("var_for_var", partial(_quantiles, level), pairs)]


def _attempt(fit: Callable[[Sample], Estimates], sample: Sample) -> Estimates | str:
    try:
        return fit(sample)
    except ModelError as error:
        return str(error)


def _labelled(model: str, sample: Sample, result: Estimates | str) -> Fit:
    if isinstance(result, str):
        return Fit(model, sample, dict.fromkeys(_PARAMETERS[model], (None, None)), result)
    return Fit(model, sample, result)


def _garch(sample: Sample) -> Estimates:
    fit = fit_gjr_garch(sample.columns[:, 0])
    return {name: (getattr(fit, name), None) for name in _PARAMETERS["gjr_garch"]}


def _residuals(fit: Fit) -> Floats:
    model = Garch(**{name: value or 0.0 for name, (value, _) in fit.estimates.items()})
    values, known = fit.sample.values[0].copy(), fit.sample.shared
    values[known] = (values[known] - model.mean) / model.forecasts(values[known])[:-1]
    return values


def _dcc(asymmetric: bool, sample: Sample) -> Estimates:
    return {name: (value, None) for name, value in vars(fit_dcc_residuals(sample.columns, asymmetric)).items()}


def _quantiles(level: float, sample: Sample) -> Estimates:
    fit = fit_var_for_var(sample.columns, level, constrained=True)
    values = [*fit.coefficients.ravel().tolist(), *fit.quantiles[0].tolist()]
    errors = [*fit.std_errors.ravel().tolist(), None, None]
    return dict(zip(_PARAMETERS["var_for_var"], zip(values, errors, strict=True), strict=True))
