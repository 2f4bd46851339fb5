"""The members' covariance matrix on one day, from the published parameters."""

import warnings
from datetime import date

import numpy as np
import pandas as pd
import polars as pl

from sov_pipeline.assets.calibrated import dynamics
from sov_pipeline.assets.calibrated.spread_risk import SpreadRisk, is_reference
from sov_pipeline.assets.indices.bond_returns import bond_returns
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.engine.panels import panel
from sov_pipeline.settings import Settings
from sov_pipeline.store.published import Reader


def credit_covariance(warehouse: Reader, day: date) -> pd.DataFrame:
    """Of the annual credit returns of the members whose risk is measured, at the indices' durations."""
    about = warehouse.about()
    settings = Settings.model_validate_json(about["settings"])
    day, countries = settings.steps.on_or_before(day), settings.countries
    days, tables = np.array([day], dtype="datetime64[D]"), (dynamics.spread_dynamics, dynamics.spread_correlations)
    if not all(warehouse.reaches(table.name, day) for table in tables):
        raise UserError("covariance", f"the warehouse has no credit risk for {day}", "See `sov status` for its dates")
    spreads, pairs = (warehouse.read(table.table, day, day) for table in tables)
    upper = panel(pairs, "correlation", days, country_a=countries, country_b=countries)
    risk = SpreadRisk.from_tables(spreads.with_columns(measure=pl.lit(about["spread_source"])), upper, days, countries)
    duration = np.full((1, len(countries)), settings.bonds.duration)
    if warehouse.reaches(bond_returns.name, day):
        duration = panel(warehouse.read(bond_returns.table, day, day), "duration", days, country=countries)
    measured, names = risk.measured[0], np.array(countries)
    if not measured.any():
        raise UserError(
            "covariance", f"no member's risk is measured on {day}", "Give a day in calibrated.spread_dynamics"
        )
    if (missing := ~measured & ~is_reference(settings, countries)).any():
        warnings.warn(
            f"The risk of {listing(names[missing])} can't be measured on {day}, so it is left out", stacklevel=3
        )
    labels = names[measured].tolist()
    return pd.DataFrame(risk.covariance(duration)[0][np.ix_(measured, measured)], labels, labels)
