"""Providers' holdings files load as they are, whole, and agree with their own market values."""

from collections import Counter

import pytest

from sov_pipeline.feeds.reading import read
from sov_pipeline.settings import Feed

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "currency", "kinds"),
    [
        ("eba_banks_2019.csv", None, {"sovereign": 283}),
        ("ishares_em_dollar.csv", "USD", {"sovereign": 519, "agency": 128, "firm": 2, "cash": 2}),
        ("ishares_euro_7_10.csv", "EUR", {"sovereign": 25, "cash": 2}),
        ("ishares_treasury_20.xlsx", "USD", {"sovereign": 40, "cash": 2}),
        ("ishares_treasury_7_10.csv", "USD", {"sovereign": 17, "cash": 2}),
        ("tips_2021.csv", None, {"linker": 42}),
    ],
)
def test_every_line_is_read_and_reads_back(shared, name, currency, kinds):
    feed = Feed(kind="holdings", path=name)
    reading = read(name, (shared / "real" / "holdings" / name).read_bytes(), feed)
    rows = reading.quotes
    told = rows.select("instrument", "issuer_type").rows()
    assert Counter(issuer if instrument == "fixed" else instrument for instrument, issuer in told) == kinds
    assert set(rows["value_currency"]) == {currency}
    assert not [note for note in reading.notes if note.topic in ("disagrees", "implausible")]
    assert read("rows.csv", rows.write_csv().encode(), feed).quotes.equals(rows)
