"""`factor`: default probabilities from CDS, sovereigns' R², and their asset correlations."""

import numpy as np
import polars as pl

from sov_pipeline.assets.factor.stand_ins import STAND_IN, FactorModel, covariances, loadings
from sov_pipeline.assets.factor.weekly import WINDOW, Weeks
from sov_pipeline.assets.inputs import market
from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.columns import COUNTRY, DATE, MONTH_END, PAIR
from sov_pipeline.engine.panels import long_rows, panel, upper_pairs
from sov_pipeline.engine.recipe import Build, builds, daily_data
from sov_pipeline.models.credit.factor_model import implied_default, regress_r_squared
from sov_pipeline.models.numerics.arrays import Floats, Ints
from sov_pipeline.store.schema import Table, count, number, text

ENTITY = text("entity", "A sovereign's country code, or a firm's name.")
KIND = text("kind", "Whether the entity is a sovereign or a firm.", "sovereign", "firm")
WEEKLY = (*WINDOW, "credit_events")


@builds(
    Table(
        "factor.default_probabilities",
        "What each CDS spread implies about default within the horizon, one year unless set.",
        (DATE, ENTITY),
        (
            number(
                "risk_neutral_pd",
                "The risk-neutral probability of default within the horizon: 1 − exp(−spread × horizon / loss given"
                " default).",
                "probability",
                0,
                1,
            ),
            number(
                "edf",
                "The physical probability of default within the horizon, at the assumed market price of risk.",
                "probability",
                0,
                1,
            ),
            number(
                "distance_to_default",
                "The distance to default: minus the standard normal quantile of the physical default probability.",
                "standard deviations",
            ),
            KIND,
            market.STATUS,
        ),
    ),
    inputs=[market.cds_spreads],
    optional=[market.corporate_cds_spreads],
    needs=daily_data,
    settings=("factor.lgd", "factor.horizon_years", "factor.price_of_risk"),
)
def default_probabilities(build: Build) -> pl.DataFrame:
    options = build.settings.factor
    spreads = build.read(market.cds_spreads, build.days, "date", "country", "spread_bp", "status")
    sovereigns = spreads.rename({"country": "entity"}).with_columns(kind=pl.lit("sovereign"))
    firms = build.read(market.corporate_cds_spreads, build.days).drop("country").with_columns(kind=pl.lit("firm"))
    rows = pl.concat([sovereigns, firms])
    implied = implied_default(
        rows["spread_bp"].to_numpy() / 10_000, options.lgd, options.horizon_years, options.price_of_risk
    )
    return rows.drop("spread_bp").hstack(pl.DataFrame(vars(implied)))


def entities(rows: pl.DataFrame, kind: str) -> list[str]:
    return sorted(rows.filter(kind=kind)["entity"].unique())


def _sovereign_pairs(build: Build) -> tuple[Days, list[str], Floats, Ints, Floats]:
    """The month ends, the sovereigns, and each pair's empirical correlation, shared weeks and factor correlation."""
    weeks = Weeks.of(build)
    rows, days = build.read(default_probabilities, weeks.span), weeks.month_ends
    countries, model = entities(rows, "sovereign"), FactorModel.read(build, days)
    empirical, shared = weeks.correlations(weeks.distance_changes(rows, countries))
    common = model.correlations(model.loadings_of("sovereign", countries))
    return days, countries, empirical, shared, common


@builds(
    Table(
        "factor.r_squared",
        "The share of each sovereign's credit risk that its country and region explain." + STAND_IN,
        (MONTH_END, COUNTRY),
        (
            number(
                "r_squared",
                "The share of the variance of the sovereign's asset returns that its factor explains, from the log"
                " regression over pairs; at most 1.",
                "fraction",
                0,
                1,
            ),
            number(
                "std_error",
                "The standard error of the R², by the delta method, as if the pairs were independent.",
                "fraction",
                0,
                nullable=True,
            ),
            count("pairs", "The number of the sovereign's pairs in the regression."),
            count(
                "pairs_left_out",
                "The number of the sovereign's pairs that are left out, because their empirical or factor"
                " correlation isn't positive.",
            ),
        ),
    ),
    inputs=[default_probabilities, covariances, loadings],
    settings=WEEKLY,
    warnings={"no_r_squared": "Every sovereign with enough weeks has an R²."},
    notes=["too_few", "capped"],
)
def r_squared(build: Build) -> pl.DataFrame:
    days, countries, empirical, _, common = build.shared(_sovereign_pairs)
    fits = [regress_r_squared(*matrices) for matrices in zip(empirical, common, strict=True)]
    names = ("r_squared", "std_error", "pairs", "pairs_left_out", "capped")
    fit = {name: np.array([getattr(f, name) for f in fits]).reshape(empirical.shape[:2]) for name in names}
    if not fits:
        fit |= {name: fit[name].astype(int) for name in names[2:]}
    capped, found = fit.pop("capped"), ~np.isnan(fit["r_squared"])
    has_weeks, has_factor = (~np.isnan(np.einsum("dii->di", matrix)) for matrix in (empirical, common))
    quoted = ~np.isnan(panel(build.read(default_probabilities, build.days), "edf", days, entity=countries))
    unknown = {
        "no R²: neither it nor its region has an index": has_weeks & ~has_factor,
        "no R²: its positive pairs don't identify one": has_weeks & has_factor & ~found,
    }
    build.report_each("no_r_squared", countries, days, unknown)
    build.report_each(
        "too_few", countries, days, {"no correlations: the window has too few weeks": quoted & ~has_weeks}
    )
    build.report_each("capped", countries, days, {"the regression gave an R² above 1, and 1 stands": capped > 0})
    return long_rows(days, {"country": countries}, found, **fit)


@builds(
    Table(
        "factor.correlations",
        "Asset correlations between sovereigns, over the window of weekly changes." + STAND_IN,
        (MONTH_END, *PAIR),
        (
            number(
                "empirical",
                "The correlation of the two sovereigns' weekly changes in distance to default; null with too few"
                " shared weeks.",
                "fraction",
                -1,
                1,
                nullable=True,
            ),
            number(
                "modelled",
                "The model's asset correlation: the square roots of the two R², times `factor_correlation`; null"
                " unless both have an R².",
                "fraction",
                -1,
                1,
                nullable=True,
            ),
            number(
                "factor_correlation",
                "The correlation of the two sovereigns' composite factors.",
                "fraction",
                -1,
                1,
                nullable=True,
            ),
            count("weeks", "The number of weekly changes that the two sovereigns share."),
        ),
    ),
    inputs=[default_probabilities],
    optional=[covariances, loadings, r_squared],
    settings=WEEKLY,
)
def correlations(build: Build) -> pl.DataFrame:
    days, countries, empirical, shared, common = build.shared(_sovereign_pairs)
    root = np.sqrt(panel(build.read(r_squared, build.days), "r_squared", days, country=countries))
    modelled = root[:, :, None] * root[:, None, :] * common
    return long_rows(
        days,
        {"country_a": countries, "country_b": countries},
        upper_pairs(np.fmax(empirical, modelled)),
        empirical=empirical,
        modelled=modelled,
        factor_correlation=common,
        weeks=shared,
    )
