"""No false alarms: the real files, delivered month by month through the euro crisis, pass the audit untouched."""

from datetime import date

import polars as pl
import pytest

from sov_pipeline.feeds.load import Inbox
from sov_pipeline.feeds.reading import read
from sov_pipeline.settings import Feed, load_settings
from tests.feeds.deliveries.desk import Desk

pytestmark = pytest.mark.slow
EUROSTAT = "macro/eurostat_gov_10dd_edpt1.tsv"
FILES = [
    ("cds", "cds/world_by_row.csv", {}),
    ("cds", "cds/eu_workbook.xlsx", {"sheet": "CDS EU"}),
    ("yields", "yields/euro_10y.xls", {"sheet": "historisch", "columns": "A:R", "rename": {"IR": "IE"}}),
    ("yields", "yields/ecb_portal_monthly.csv", {}),
    ("gdp", EUROSTAT, {"where": {"unit": "MIO_EUR", "sector": "S1", "na_item": "B1GQ"}}),
    ("debt", EUROSTAT, {"where": {"unit": "MIO_EUR", "sector": "S13", "na_item": "GD"}}),
    ("equity", "equity/GR.txt", {"series": "GR"}),
    ("volatility", "equity/vix.csv", {"series": "VIX"}),
    ("rates", "rates/euribor_1m.txt", {"series": "EURIBOR_1M"}),
    ("fx", "rates/ecb_fx.zip", {"base": "EUR"}),
    ("corporate_cds", "corporate/cdx_names.xlsx", {}),
]


def deliver_by_month(desk, rows, day):
    """All before 2007 in one file, and then each month to 2016 in a file of the same name."""
    rows = rows.filter(day < date(2017, 1, 1))
    month = pl.max_horizontal(day.dt.month_start(), date(2006, 12, 1)).alias("month")
    settings = load_settings(desk.root / "sov.toml")
    inbox = Inbox(settings, desk.folder)
    for part in rows.with_columns(month).sort("month").partition_by("month", include_key=False):
        desk.put(part)
        inbox.receive(desk.kind)
    desk.run()
    assert {(delivery.status, delivery.reason) for delivery in desk.deliveries} == {("applied", None)}
    assert len(desk.history.rows) == len(rows)


@pytest.mark.parametrize(("kind", "path", "options"), FILES, ids=[f"{kind} {path}" for kind, path, _ in FILES])
def test_nothing_is_held_or_doubted(shared, tmp_path, kind, path, options):
    quotes = read(path, (shared / "real" / path).read_bytes(), Feed(kind=kind, path=path, **options)).quotes
    desk = Desk(tmp_path, kind, options='date_column = "date"\nseries_column = "series"\nvalue_column = "value"')
    deliver_by_month(desk, quotes.drop_nulls(), pl.col("date"))


def test_nor_are_the_balance_sheets(shared, tmp_path):
    path = shared / "real/macro/balance_sheets.csv"
    sheets = read(path.name, path.read_bytes(), Feed(kind="balance_sheets", path=path.name)).quotes
    deliver_by_month(Desk(tmp_path, "balance_sheets"), sheets, pl.col("date"))
