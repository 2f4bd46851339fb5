"""A sovereign's liabilities, by period."""

import polars as pl

from sov_pipeline.feeds.parsing.reader import Reading
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.settings import Feed

AMOUNTS = ("base_money", "local_debt", "short_term_foreign_debt", "long_term_foreign_debt", "foreign_interest")
_CURRENCIES = ("local_currency", "foreign_currency")
_FIELDS = {"date": "period end|date|period|year|quarter|month|time period", "country": "country|country code|geo"} | {
    field: field.replace("_", " ") for field in (*_CURRENCIES, *AMOUNTS)
}


def read_balance_sheets(name: str, data: bytes, feed: Feed) -> Reading:
    """One row a country and period: the first two amounts in the local currency, the rest in the foreign."""
    records = Records(name, data, feed, _FIELDS, [(field,) for field in _FIELDS])
    rows = pl.DataFrame(
        {"date": records.dates("date", required=True), "country": records.countries("country")}
        | {field: [text.upper() for text in records.texts(field)] for field in _CURRENCIES}
        | {field: records.numbers(field) for field in AMOUNTS}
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
