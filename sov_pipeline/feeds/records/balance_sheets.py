"""A sovereign's liabilities, by period."""

from collections.abc import Iterable

import polars as pl

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing.grid import Grid, shown
from sov_pipeline.feeds.parsing.results import Reading
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.settings import Feed

AMOUNTS = ("base_money", "local_debt", "short_term_foreign_debt", "long_term_foreign_debt", "foreign_interest")
_CURRENCIES = ("local_currency", "foreign_currency")
_FIELDS = {"date": "period end|date|period|year|quarter|month|time period", "country": "country|country code|geo"} | {
    field: field.replace("_", " ") for field in (*_CURRENCIES, *AMOUNTS)
}


def read_balance_sheets(name: str, grids: Iterable[Grid], feed: Feed) -> Reading:
    """One row a country and period: the first two amounts in the local currency, the rest in the foreign."""
    records = Records(name, grids, feed, _FIELDS, [(field,) for field in _FIELDS])
    records.keep_wanted_countries(records.countries("country"))
    records.keep_wanted_days(records.dates("date", required=True))
    rows = pl.DataFrame(
        {"date": records.dates("date", required=True), "country": records.countries("country")}
        | {field: [text.upper() for text in records.texts(field)] for field in _CURRENCIES}
        | _in_one_scale(records),
        schema={"date": pl.Date}
        | dict.fromkeys(("country", *_CURRENCIES), pl.String)
        | dict.fromkeys(AMOUNTS, pl.Float64),
    ).fill_nan(None)
    whose = "{country} on {date}"
    for field in _CURRENCIES:
        records.refuse(
            rows, field, pl.col(field) == "", f"{whose} has no {field}", "Give its code, as the `fx` feed names it"
        )
    for field in AMOUNTS:
        records.refuse(
            rows, field, pl.col(field).is_null(), f"{whose} has no {field}", "Give it, or 0 if there is none"
        )
        records.refuse(rows, field, pl.col(field) < 0, f"{whose} has a negative {field}", "Mend the cell")
    no_debt = pl.sum_horizontal(AMOUNTS[2:]) == 0
    records.refuse(
        rows, AMOUNTS[2], no_debt, f"{whose} has no foreign debt, so its barrier is zero", "Mend or delete the row"
    )
    repeated = ~pl.struct("date", "country").is_first_distinct()
    records.refuse(rows, "date", repeated, f"{whose} is listed twice", "Delete one row")
    return Reading(rows, records.facts, records.notes)


def _in_one_scale(records: Records) -> dict[str, list[float]]:
    """The amounts as given, or in millions where their headers state different scales."""
    stated = {field: records.stated(field) for field in AMOUNTS}
    for field, said in stated.items():
        if said.ratio:
            cause = f"the {field} is given as {shown(said.words)}, which is no amount"
            raise UserError(records.grid.name, cause, "Give it as an amount of its currency")
    powers = {field: said.power for field, said in stated.items() if said.power is not None}
    if len(set(powers.values())) < 2:
        return {field: records.numbers(field) for field in AMOUNTS}
    if silent := [field for field in AMOUNTS if field not in powers]:
        cause = f"the amounts are in different scales, and the {silent[0]} states none"
        raise UserError(records.grid.name, cause, "State the scale in every header")
    return {field: [value * 10.0 ** (powers[field] - 6) for value in records.numbers(field)] for field in AMOUNTS}
