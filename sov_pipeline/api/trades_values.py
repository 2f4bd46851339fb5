"""Holdings restated at the prices of the day of the trades."""

import numpy as np
import polars as pl

from sov_pipeline.api.risk_inputs import RiskInputs
from sov_pipeline.api.risk_market import MarketRisk
from sov_pipeline.assets.inputs import raw
from sov_pipeline.assets.inputs.exchange import exchange_rates
from sov_pipeline.assets.market_risk.lines import with_conventions
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.models.numerics.arrays import Floats


def valued(inputs: RiskInputs, bonds: pl.DataFrame, market: MarketRisk | None) -> tuple[pl.DataFrame, list[str]]:
    """The lines, dated on the day, with its prices and a column `value` in one currency; and notes on them.

    They keep the kind of size that they had, except that weights give way to market values where those are known.
    """
    lines = with_conventions(bonds, inputs.settings)
    basis, sized_by = lines["basis"][0], bonds["sized_by"][0]
    value, price, notional = pl.lit(None, pl.Float64), pl.col("price"), pl.col("notional")
    currency = inputs.settings.market_risk.currency
    if market:
        priced = bonds.select("bond").join(market.bonds, on="bond", how="left", maintain_order="left")
        value, notional = pl.lit(priced["market_value"]), pl.coalesce(priced["notional"], notional)
        price = pl.when(priced["price_source"] != "par").then(priced["clean_price"]).otherwise(price)
    stated = lines["currency" if basis == "notional" else "value_currency"].fill_null(currency)
    if market is None and stated.n_unique() == 1:
        currency = stated[0]
    face_value = pl.col("notional") * pl.col("price").fill_null(100) / 100
    in_file = {"notional": face_value, "market_value": pl.col("market_value"), "weight": pl.col("weight")}[basis]
    unpriced = bonds.filter(value.is_null() & (basis != "weight"))["bond"]
    rates = _rates(inputs, stated.to_list(), currency) if len(unpriced) else np.ones(len(bonds))
    result = bonds.with_columns(value=value.fill_null(in_file * pl.Series(rates)), price=price, notional=notional)
    if len(unknown := result.filter(pl.col("value").is_nan())["bond"]):
        cause = f"{listing(unknown)} can't be valued in {currency} on {inputs.day}, for want of an exchange rate"
        raise UserError(inputs.source, cause, "Add an `fx` feed, or give weights")
    sized_by = "market_value" if sized_by == "weight" and basis != "weight" else sized_by
    result = result.with_columns(
        date=pl.lit(inputs.day),
        sized_by=pl.lit(sized_by),
        weight=pl.when(sized_by == "weight").then("weight"),
        notional=pl.when(basis != "weight").then("notional"),
        market_value=pl.when(sized_by == "market_value").then("value"),
        value_currency=pl.when(sized_by == "market_value").then(pl.lit(currency)),
    )
    note = f"Valued at the file's own figures, or at par, as no curve prices them: {listing(unpriced)}"
    return result, [note] if len(unpriced) else []


def _rates(inputs: RiskInputs, currencies: list[str], home: str) -> Floats:
    valid = max(inputs.settings.rate_valid_weekdays, inputs.settings.cleaning.carry_weekdays)
    return np.asarray(exchange_rates(inputs.read(raw.fx), inputs.days, currencies, home, valid)[0])


def with_sizes_scaled(bonds: pl.DataFrame, scale: Floats) -> pl.DataFrame:
    scaled = bonds.with_columns(pl.col("notional", "weight", "market_value", "value") * pl.Series(scale))
    return scaled.with_columns(pl.col("notional").round_sig_figs(13))
