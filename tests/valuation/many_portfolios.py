"""The market of listed bonds, with portfolios that differ in all that one could leak to another in a batch."""

import numpy as np

from tests.listed_bonds import BTP, FLOATER, LINKER, NEW, SHORT, THIN, ListedBonds
from tests.valuation.desk import BUND, HEADER, line

COLUMNS = ("portfolio", "date", "isin", *HEADER)
LINES = (
    line("OAT", "fixed", "FR", 3e6, 1.25, "2036-05-25", 104),
    line("Note", "fixed", "US", 2e6, 2, "2027-11-15", 103),
    line("Brazil", "fixed", "BR", 1e6, 5, "2031-06-30", 101, currency="USD"),
    line("Greece", "fixed", "GR", 1e6, 3, "2031-06-30"),
    line("EU 2031", "fixed", "European Union", 1e6, 1, "2031-06-30", 100, issuer_type="supranational"),
    line("Bill", "fixed", "IT", 1e6, 0, "2021-05-14", 99.9),
    line("CCT", "floater", "IT", 1e6, 2, "2027-06-30", 100),
    line("Cash", "cash", "", 1e6),
    line("ZB", "bond_future", maturity="2021-09-21", price=150, contract="ZB", contracts=-10),
    line("Swap", "swap", "", -4e6, 1, "2031-06-30", currency="EUR"),
    line("CDS", "cds", "BR", 2e6, 1, "2026-06-30", currency="USD"),
    line("Share", "other", market_value=5e4),
    *({"isin": isin, "notional": 1e6} for isin in (BTP, NEW, SHORT, THIN, FLOATER, LINKER)),
)
SETTINGS = """
[market_risk]
benchmarks = { P0 = "debt", P1 = "debt", P2 = "P5", P3 = "P5", bonds = "debt" }
[indices]
debt = { basis = "debt" }
equal = { basis = "equal" }
bonds = { basis = "market_value", bonds = {} }
[[feeds]]
kind = "holdings"
path = "many.csv"
"""


class ManyPortfolios(ListedBonds):
    """Eight portfolios, each with dates, lines and prices of its own. The last has dollars alone."""

    def __init__(self, root):
        super().__init__(root)
        random, rows = np.random.default_rng(3), []
        for number in range(8):
            pool = [BUND, *random.choice(LINES, 9, replace=False)] if number < 7 else [LINES[1], LINES[7]]
            for today in sorted(random.choice(self.days[-120:].astype(str), 1 + number % 3, replace=False)):
                priced = (own | {"price": own["price"] + random.normal()} if "price" in own else own for own in pool)
                rows += [own | {"portfolio": f"P{number}", "date": today} for own in priced]
        lines = (",".join(str(row.get(column, "")) for column in COLUMNS) for row in rows)
        self.write("many", "\n".join([",".join(COLUMNS), *lines]) + "\n")

    def settle(self, text="", **options):
        super().settle(f"{text}\n{SETTINGS}", **options)
