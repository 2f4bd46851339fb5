"""`sbbs`: value at risk, marginal expected shortfall, their backtests, and the reward for that risk."""

import numpy as np
import polars as pl

from sov_pipeline.assets.inputs import raw
from sov_pipeline.assets.risk import var_backtests
from sov_pipeline.assets.sbbs import pricing
from sov_pipeline.assets.sbbs.tail_fits import CHANGE, changes_by_series, tail_fits, yield_changes
from sov_pipeline.assets.sbbs.tail_forecasts import Forecaster
from sov_pipeline.assets.sbbs.tail_series import roles
from sov_pipeline.common.calendar import WEEKDAYS_PER_YEAR
from sov_pipeline.engine.columns import DATE, TENOR
from sov_pipeline.engine.panels import carried, long_rows, panel, stacked
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.models.numerics.arrays import Floats, lagged, ratio
from sov_pipeline.models.tail.reward import dynamic_sharpe, fitted_coupon
from sov_pipeline.store.schema import Table, number, text

_ASSET = (TENOR, pricing.STRUCTURE, text("asset", "A country, a tranche or `pool`."))
_SERIES = ("countries", "tenors", "sbbs.structures")

TAIL_RISK = Table(
    "sbbs.tail_risk",
    "Out-of-sample forecasts of the tail of minus the daily yield change, so that a loss is negative.",
    (DATE, *_ASSET),
    (
        text(
            "conditioned_on",
            "The tranche whose tail the asset is measured against; null for the junior.",
            nullable=True,
        ),
        CHANGE,
        number("var_bp", "The 1% value at risk for this day, forecast at the close before, by VAR-for-VaR.", "bp"),
        number(
            "mes_bp", "The expected change this day if the conditioning tranche is in its 1% tail.", "bp", nullable=True
        ),
        number("next_var_bp", "The value at risk for the next day, forecast at this close.", "bp"),
        number("next_mes_bp", "The marginal expected shortfall for the next day.", "bp", nullable=True),
        number("volatility_bp", "The GJR-GARCH volatility of this day's change.", "bp", 0, nullable=True),
        number(
            "correlation",
            "The DCC correlation with the conditioning tranche this day.",
            "fraction",
            -1,
            1,
            nullable=True,
        ),
    ),
)


@builds(TAIL_RISK, inputs=[yield_changes, tail_fits], settings=(*_SERIES, "tail_risk.level"))
def tail_risk(build: Build) -> pl.DataFrame:
    settings, days = build.settings, build.history
    first, everyone = len(days) - len(build.days), roles(settings.sbbs.structures, settings.countries)
    rows, fits, parts = build.read(yield_changes), build.read(tail_fits), []
    for tenor in settings.tenors:
        changes, levels = (
            changes_by_series(rows.filter(tenor_years=tenor), build, name) for name in ("change_bp", "yield_pct")
        )
        forecaster = Forecaster(
            days, max(first - 1, 0), changes, fits.filter(tenor_years=tenor), settings.tail_risk.level
        )
        pairs = list(dict.fromkeys(role.pair for role in everyone))
        forecasts = dict(zip(pairs, build.map(forecaster.pair, pairs), strict=True))
        for role in everyone:
            pair, side = forecasts[role.pair], role.pair.index(role.series)
            mes, correlation = (
                values if side else np.full(len(days), np.nan) for values in (pair.mes, pair.correlation)
            )
            var = lagged(pair.var[:, side])
            parts.append(
                long_rows(
                    days,
                    {},
                    ~np.isnan(var + levels[role.series]) & (np.arange(len(days)) >= first),
                    tenor_years=tenor,
                    structure=role.structure,
                    asset=role.asset,
                    conditioned_on=role.conditioned_on,
                    change_bp=changes[role.series],
                    var_bp=var,
                    mes_bp=lagged(mes),
                    next_var_bp=pair.var[:, side],
                    next_mes_bp=mes,
                    volatility_bp=lagged(pair.volatility[:, side]),
                    correlation=lagged(correlation),
                )
            )
    return stacked(TAIL_RISK, parts)


BACKTESTS = Table(
    "sbbs.backtests",
    "How each value at risk of `sbbs.tail_risk` has done out of sample. A hit is a change below it.",
    _ASSET,
    var_backtests.VAR_TESTS,
)


@builds(BACKTESTS, inputs=[tail_risk], settings=("tail_risk.level",), warnings=var_backtests.HIT_RATE_WARNING)
def backtests(build: Build) -> pl.DataFrame:
    level = build.settings.tail_risk.level
    rows = build.read(tail_risk, None, *TAIL_RISK.key_names, "change_bp", "var_bp").drop_nulls("change_bp").sort("date")
    results = [
        dict(zip(BACKTESTS.key_names, key, strict=True)) | var_backtests.var_tests(own, "change_bp", "var_bp", level)
        for key, own in rows.partition_by(BACKTESTS.key_names, as_dict=True, include_key=False).items()
        if len(own) >= var_backtests.SHORTEST_BACKTEST
    ]
    tests = stacked(BACKTESTS, [pl.DataFrame(results, BACKTESTS.names)])
    advice = "This is the paper's VaR; the forecast to use is in sbbs.filtered_tail"
    var_backtests.report_failures(build, tests, level, "asset", "{tenor_years:g} years under {structure}", advice)
    return tests


_SHARPE = "ratio, annualised"
_SHARPE_COLUMNS = ("sharpe", "sharpe_low", "sharpe_high", "sharpe_equal_coupon")
REWARD = Table(
    "sbbs.reward_for_risk",
    "Reward for risk. A Sharpe ratio is the mean of twelve trailing monthly excess returns over the conditional"
    " volatility.",
    (DATE, *_ASSET),
    (
        number(
            "sharpe",
            "The Sharpe ratio of the last twelve months, with the coupon that the paper's rule gives; null"
            " without a year of yields and short rates.",
            _SHARPE,
            nullable=True,
        ),
        number(
            "sharpe_low",
            "The lowest Sharpe ratio of three: with the coupon rule's intercept as it is, and two standard errors"
            " lower and higher.",
            _SHARPE,
            nullable=True,
        ),
        number("sharpe_high", "The highest of the three Sharpe ratios behind `sharpe_low`.", _SHARPE, nullable=True),
        number(
            "sharpe_equal_coupon",
            "The Sharpe ratio of the last twelve months, with the coupon `reward.equal_coupon_pct` for every asset.",
            _SHARPE,
            nullable=True,
        ),
        number("yield_to_volatility", "The yield over `volatility_bp`, both in bp.", "ratio", nullable=True),
        number("yield_to_var", "The yield over the size of `var_bp`, both in bp.", "ratio", nullable=True),
    ),
)


@builds(
    REWARD,
    inputs=[tail_risk, yield_changes, raw.rates],
    settings=(*_SERIES, "reward", "rate_valid_weekdays"),
    warnings={"no_rate": "The short rate is known on every day."},
)
def reward_for_risk(build: Build) -> pl.DataFrame:
    settings, options, parts = build.settings, build.settings.reward, []
    days = build.looking_back(WEEKDAYS_PER_YEAR)
    rate = (
        carried(build.read(raw.rates), "rate_pct", days, settings.rate_valid_weekdays, series=[options.short_rate])[
            :, 0
        ]
        / 100
    )
    build.report(
        "no_rate",
        options.short_rate,
        "the `rates` feed lacks it, so later Sharpe ratios are null; see `reward.short_rate`",
        days[np.isnan(rate)],
    )
    everyone = roles(settings.sbbs.structures, settings.countries)
    names = sorted({role.series for role in everyone})
    series = [names.index(role.series) for role in everyone]
    labels = pl.DataFrame([(role.structure, role.asset) for role in everyone], ["structure", "asset"], orient="row")
    changes = build.read(yield_changes, days)
    risks = build.read(tail_risk, build.days, *TAIL_RISK.key_names, "volatility_bp", "var_bp")
    risks = risks.join(labels.with_row_index("role"), on=labels.columns)
    roles_axis = {"role": range(len(everyone))}
    for tenor in settings.tenors:
        move = -pl.col("change_bp") * pl.col("steps").sqrt() / 10_000
        own_changes, own_risks = changes.filter(tenor_years=tenor), risks.filter(tenor_years=tenor)
        yields, moves = (panel(own_changes, column, days, series=names) for column in (pl.col("yield_pct") / 100, move))
        volatility, var = (panel(own_risks, name, days, **roles_axis) / 10_000 for name in ("volatility_bp", "var_bp"))
        spreads = yields - np.fmin.reduce(yields[:, np.isin(names, settings.countries)], axis=1)[:, None]
        sharpes = {name: np.full(var.shape, np.nan) for name in _SHARPE_COLUMNS}
        of_series: dict[int, list[Floats]] = {}  # several roles may share a series
        for place in np.flatnonzero(~np.isnan(var).all(axis=0)).tolist():
            if (j := series[place]) not in of_series:
                of_series[j] = _sharpes(
                    build, tenor, rate, yields[:, j], moves[:, j], spreads[:, j], volatility[:, place]
                )
            for name, values in zip(_SHARPE_COLUMNS, of_series[j], strict=True):
                sharpes[name][:, place] = values
        rows = long_rows(
            days,
            roles_axis,
            ~np.isnan(var),
            tenor_years=tenor,
            **sharpes,
            yield_to_volatility=ratio(yields[:, series], volatility),
            yield_to_var=ratio(yields[:, series], np.abs(var)),
        )
        parts.append(rows.drop("role").hstack(labels[rows["role"]]))
    return stacked(REWARD, parts)


def _sharpes(
    build: Build, tenor: float, rate: Floats, yields: Floats, moves: Floats, spread: Floats, volatility: Floats
) -> list[Floats]:
    """One series' values of the `_SHARPE_COLUMNS`."""
    central, lower, higher, equal = (
        dynamic_sharpe(yields, moves, volatility, coupon, rate, tenor, WEEKDAYS_PER_YEAR)
        for coupon in _coupons(build, rate, spread)
    )
    band = [central, lower, higher]  # a higher coupon also shortens the duration, so it can lower the ratio
    return [central, np.min(band, axis=0), np.max(band, axis=0), equal]


def _coupons(build: Build, rate: Floats, spread: Floats) -> list[Floats]:
    """By the paper's rule; with its intercept lower, and higher; and the one coupon for every asset."""
    options = build.settings.reward
    fitted = [
        fitted_coupon(rate, spread, (options.intercept_pct + shift) / 100, options.slope, options.max_coupon_pct / 100)
        for shift in (0, -options.band_pct, options.band_pct)
    ]
    return [*fitted, np.full(len(rate), options.equal_coupon_pct / 100)]
