"""`factor`: Sesum's three validations of the model, at each month end."""

import numpy as np
import polars as pl

from sov_pipeline.assets.factor import correlations
from sov_pipeline.assets.factor.correlations import ENTITY, KIND, WEEKLY, entities
from sov_pipeline.assets.factor.stand_ins import STAND_IN, FactorModel, covariances, loadings
from sov_pipeline.assets.factor.weekly import Weeks
from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.engine.columns import COUNTRY, MONTH_END
from sov_pipeline.engine.panels import long_rows, panel, stacked
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.models.credit.factor_model import regress_r_squared
from sov_pipeline.models.numerics.arrays import Floats, ratio
from sov_pipeline.store.schema import Table, count, number, text

FIT = Table(
    "factor.validation_fit",
    "How modelled correlations fit empirical ones across pairs of sovereigns." + STAND_IN,
    (
        MONTH_END,
        text(
            "sample",
            "The pairs that are compared: `all`; `safest`, those of the sovereigns with the highest mean"
            " distance to default; or those between two regions.",
        ),
    ),
    (
        count("pairs", "The number of pairs that have both an empirical and a modelled correlation."),
        number("mean_empirical", "The mean empirical correlation of the sample's pairs.", "fraction", -1, 1),
        number("mean_modelled", "The mean modelled correlation of the sample's pairs.", "fraction", -1, 1),
        number(
            "correlation",
            "The correlation, across the pairs, of their empirical with their modelled correlations; null with"
            " under three pairs.",
            "fraction",
            -1,
            1,
            nullable=True,
        ),
    ),
)


@builds(
    FIT,
    inputs=[correlations.correlations, correlations.r_squared, correlations.default_probabilities],
    settings=("factor.window_weeks", "factor.safest", "region_of"),
)
def validation_fit(build: Build) -> pl.DataFrame:
    weeks, settings = Weeks.of(build), build.settings
    pairs = build.read(correlations.correlations, build.days).drop_nulls(["empirical", "modelled"])
    modelled, distances = (
        build.read(correlations.r_squared, build.days),
        build.read(correlations.default_probabilities, weeks.span),
    )
    countries = sorted(modelled["country"].unique())
    weekly = panel(distances, "distance_to_default", weeks.wednesdays, entity=countries)
    means = np.array([ratio(np.nansum(w, axis=0), 1.0 * (~np.isnan(w)).sum(axis=0)) for w in weeks.windows(weekly)])
    means = means.reshape(len(weeks.month_ends), len(countries)) + 0 * panel(
        modelled, "r_squared", weeks.month_ends, country=countries
    )
    safe = long_rows(
        weeks.month_ends,
        {"country": countries},
        np.argsort(np.argsort(-means, axis=1, kind="stable"), axis=1) < settings.factor.safest,
    )
    safest = pairs
    for side in ("country_a", "country_b"):
        safest = safest.join(safe, left_on=["date", side], right_on=["date", "country"], how="semi")
    regions = pl.concat_list(
        pl.col(side).replace_strict(settings.region_of, default="no region") for side in ("country_a", "country_b")
    )
    samples = [(pairs, pl.lit("all")), (safest, pl.lit("safest")), (pairs, regions.list.sort().list.join(" / "))]
    varies = (pl.len() > 2) & (pl.col("modelled").std() > 1e-9) & (pl.col("empirical").std() > 1e-9)
    parts = (
        rows.with_columns(sample=sample)
        .group_by("date", "sample")
        .agg(
            pairs=pl.len(),
            mean_empirical=pl.mean("empirical"),
            mean_modelled=pl.mean("modelled"),
            correlation=pl.when(varies).then(pl.corr("empirical", "modelled")),
        )
        for rows, sample in samples
    )
    return stacked(FIT, parts)


def _with_firms(build: Build) -> tuple[list[str], list[str], Floats]:
    """The sovereigns, the firms, and the empirical correlations of them all, sovereigns first."""
    weeks = Weeks.of(build)
    rows = build.read(correlations.default_probabilities, weeks.span)
    sovereigns, firms = entities(rows, "sovereign"), entities(rows, "firm")
    return sovereigns, firms, weeks.correlations(weeks.distance_changes(rows, sovereigns + firms))[0]


@builds(
    Table(
        "factor.validation_firms",
        "Each sovereign's mean empirical correlation with other sovereigns, against its mean with firms.",
        (MONTH_END, COUNTRY),
        (
            number(
                "with_sovereigns",
                "The sovereign's mean empirical correlation with the other sovereigns.",
                "fraction",
                -1,
                1,
            ),
            number("with_firms", "The sovereign's mean empirical correlation with firms.", "fraction", -1, 1),
            count("firms", "The number of firms in the mean correlation with firms."),
        ),
    ),
    inputs=[correlations.default_probabilities],
    settings=WEEKLY,
    needs=lambda settings: None if "corporate_cds" in settings.kinds else "a `corporate_cds` feed",
)
def validation_firms(build: Build) -> pl.DataFrame:
    weeks, sovereigns, _, empirical = Weeks.of(build), *build.shared(_with_firms)
    empirical = np.where(np.eye(empirical.shape[1]), np.nan, empirical)
    blocks = np.split(empirical[:, : len(sovereigns)], [len(sovereigns)], axis=2)
    counts = [(~np.isnan(block)).sum(axis=2) for block in blocks]
    own, firms = (ratio(np.nansum(block, axis=2), 1.0 * n) for block, n in zip(blocks, counts, strict=True))
    return long_rows(
        weeks.month_ends,
        {"country": sovereigns},
        ~np.isnan(own + firms),
        with_sovereigns=own,
        with_firms=firms,
        firms=counts[1],
    )


@builds(
    Table(
        "factor.validation_r_squared",
        "R² with firms' CDS in the regression, against R² without. It also gives those firms their own R²." + STAND_IN,
        (MONTH_END, ENTITY),
        (
            KIND,
            number("with_firms", "R² from the regression over all pairs of sovereigns and firms.", "fraction", 0, 1),
            number("without_firms", "R² as in `factor.r_squared`; null for a firm.", "fraction", 0, 1, nullable=True),
        ),
    ),
    inputs=[
        correlations.default_probabilities,
        correlations.r_squared,
        covariances,
        loadings,
        market.corporate_cds_spreads,
    ],
    optional=[raw.exposures],
    notes=["no_r_squared"],
    settings=WEEKLY,
)
def validation_r_squared(build: Build) -> pl.DataFrame:
    weeks, sovereigns, firms, empirical = Weeks.of(build), *build.shared(_with_firms)
    days, model = weeks.month_ends, FactorModel.read(build, weeks.month_ends)
    common = model.correlations(
        np.concatenate([model.loadings_of("sovereign", sovereigns), _firm_loadings(build, model, firms)], axis=1)
    )
    fitted = np.array(
        [regress_r_squared(*matrices).r_squared for matrices in zip(empirical, common, strict=True)]
    ).reshape(empirical.shape[:2])
    for j, firm in enumerate(firms, len(sovereigns)):
        lacking = np.isnan(fitted[:, j]) & ~np.isnan(empirical[:, j, j])
        build.report("no_r_squared", firm, "no R²: it has no factor, or its pairs don't identify one", days[lacking])
    return long_rows(
        days,
        {"entity": sovereigns + firms},
        ~np.isnan(fitted),
        with_firms=fitted,
        kind=np.array(["sovereign"] * len(sovereigns) + ["firm"] * len(firms), dtype=str),
        without_firms=panel(
            build.read(correlations.r_squared, build.days), "r_squared", days, country=sovereigns + firms
        ),
    )


def _firm_loadings(build: Build, model: FactorModel, firms: list[str]) -> Floats:
    """The firms' loadings, from `exposures`, or else all on the feed's country.

    A firm with a part that has no factor gets none.
    """
    exposures = (
        build.read(raw.exposures).filter(pl.col("entity").is_in(firms)).select("entity", "kind", "name", "weight")
    )
    homes = (
        build.read(market.corporate_cds_spreads)
        .drop_nulls("country")
        .unique("entity", keep="first", maintain_order=True)
    )
    homes = homes.filter(pl.col("entity").is_in(firms)).join(exposures, on="entity", how="anti")
    parts = pl.concat([exposures, homes.select("entity", kind=pl.lit("country"), name="country", weight=1.0)])
    result = np.zeros((len(model.month_ends), len(firms), len(model.factors)))
    for (kind, name), own in parts.group_by("kind", "name", maintain_order=True):
        loading = model.loadings_of(kind, [name])
        result[:, np.searchsorted(firms, own["entity"].to_list())] += own["weight"].to_numpy()[:, None] * np.where(
            loading.any(axis=2, keepdims=True), loading, np.nan
        )
    return np.nan_to_num(result)
