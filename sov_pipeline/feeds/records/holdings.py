"""A portfolio's bonds."""

import math

import polars as pl

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing.dates import written
from sov_pipeline.feeds.parsing.numbers import looks_numeric
from sov_pipeline.feeds.parsing.reader import Note, Reading
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.settings import Feed

_FIELDS = {
    "date": "date|as of|as of date|asof|position date|datum|stichtag|fecha|data",
    "issuer": (
        "issuer|country|country code|issuer country|sovereign|emittent|land|emetteur|pays|emisor|pais|emittente|paese"
    ),
    "bond": "bond|isin|name|bond name|security|id|bond id|description|anleihe",
    "notional": "notional|nominal|face value|amount|market value|position|nennwert|nocional|nozionale",
    "weight": "weight|weights|portfolio weight|gewicht|poids|peso",
    "duration": "duration|modified duration|mod duration|mod dur|duree|duracion|durata",
    "coupon": "coupon|coupon rate|kupon|cupon|cedola",
    "maturity": "maturity|maturity date|matures|falligkeit|echeance|vencimiento|scadenza",
}
_SCHEMA = pl.Schema(
    {"date": pl.Date, "bond": pl.String, "country": pl.String, "maturity": pl.Date}
    | dict.fromkeys(("notional", "weight", "duration", "coupon_pct", "maturity_years"), pl.Float64)
)


def read_holdings(name: str, data: bytes, feed: Feed) -> Reading:
    """One row a position. Each has a notional or else a weight, and a duration or else a coupon and maturity."""
    records = Records(name, data, feed, _FIELDS, [("issuer",), ("notional", "weight"), ("duration", "maturity")])
    size = "notional" if "notional" in records.columns else "weight"
    in_years = any(looks_numeric(cell) and not written(cell) for cell in records.cells("maturity"))
    nothing = [None] * len(records.rows)
    columns = {
        "date": records.dates("date", required=True),
        "bond": [text or f"#{number}" for number, text in enumerate(records.texts("bond"), 1)],
        "country": records.countries("issuer"),
        "maturity": nothing if in_years else records.dates("maturity"),
        "notional": records.numbers("notional", required=True) if size == "notional" else nothing,
        "weight": records.numbers("weight", small=True, required=True) if size == "weight" else nothing,
        "duration": records.numbers("duration", small=True),
        "coupon_pct": _coupons(records),
        "maturity_years": records.numbers("maturity", small=True) if in_years else nothing,
    }
    rows = pl.DataFrame(columns, schema=_SCHEMA).fill_nan(None)
    _check_terms(records, rows)
    if size == "weight":
        rows = _weights_as_fractions(records, rows)
    lot = pl.int_range(1, pl.len() + 1).over("date", "bond")
    rows = rows.with_columns(bond=pl.when(lot > 1).then(pl.format("{} (lot {})", "bond", lot)).otherwise("bond"))
    return Reading(rows, records.facts, records.notes)


def _coupons(records: Records) -> list[float]:
    """In percent. Spreadsheets store 3.5% as 0.035, and no sovereign pays under 0.1% but more than nothing."""
    coupons = records.numbers("coupon", small=True)
    highest = max((coupon for coupon in coupons if not math.isnan(coupon)), default=0)
    unit = "percent" if "coupon" in records.percent else records.feed.unit
    if unit is None and 0.1 <= highest < 0.2:
        cause = f"a coupon of {highest:g} could be in percent or a fraction"
        raise records.error(coupons.index(highest), "coupon", cause, "Write it with a percent sign, or set `unit`")
    if unit is None and 0 < highest < 0.1:
        unit = "fraction"
        records.notes.append(Note("assumed", "coupon", f"{records.grid.name}: the coupons were read as fractions"))
    return [float(f"{coupon * 100:.15g}") for coupon in coupons] if unit == "fraction" else coupons


def _check_terms(records: Records, rows: pl.DataFrame) -> None:
    duration, coupon, years = pl.col("duration"), pl.col("coupon_pct"), pl.col("maturity_years")
    no_terms = coupon.is_null() | (pl.col("maturity").is_null() & years.is_null())
    faults = [
        (
            "duration",
            duration.is_null() & no_terms,
            "the bond has neither a duration nor a coupon and a maturity",
            "Give one or the other",
        ),
        (
            "duration",
            ~duration.is_between(0, 100),
            "the duration must be from 0 to 100 years",
            "For a short position, make the notional negative",
        ),
        ("coupon", ~coupon.is_between(0, 100), "the coupon must be from 0 to 100%", "Mend the cell"),
        (
            "maturity",
            ~years.is_between(0, 200, "right"),
            "the maturity must be a date, or from 0 to 200 years",
            "Mend the cell",
        ),
    ]
    for fault in faults:
        records.refuse(rows, *fault)


def _weights_as_fractions(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    """Weights stay as given, so the rest of a portfolio may be cash; only percent is converted."""
    totals = rows.group_by("date").agg(net=pl.col("weight").sum(), gross=pl.col("weight").abs().sum())
    in_percent = "weight" in records.percent or totals["net"].is_between(95, 105).all()
    announced = "%" in records.header("weight") or "pct" in records.header("weight").casefold()
    if in_percent or (announced and (totals["gross"] > 5).all()):
        return rows.with_columns(pl.col("weight") / 100)
    for net in totals.filter((pl.col("net").abs() > 2) | (pl.col("gross") > 20))["net"]:
        remedy = "Make them fractions or write percent signs; if they are amounts, head the column 'notional'"
        raise UserError(
            records.grid.name, f"the weights sum to {net:g}, which is neither about 1 nor about 100", remedy
        )
    return rows
