"""The demo's market: seeded, simulated, and delivered as CSV files like any other.

Spreads follow the levels that Bruder, Hereil and Roncalli (2011) and Roncalli (2012) print, eleven years
later, with correlated noise around them. Every draw is indexed by day, so adding days changes no history.
"""

import io
import zlib
from collections.abc import Sequence
from datetime import date
from functools import cache

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import DAYS_PER_YEAR, WEEKDAYS_PER_YEAR, Days, weekdays
from sov_pipeline.common.countries import EURO_ELEVEN
from sov_pipeline.common.ratings import SCALE
from sov_pipeline.feeds.records.balance_sheets import AMOUNTS
from sov_pipeline.models.numerics.arrays import Floats
from sov_pipeline.settings import Feed, Settings
from sov_pipeline.settings.schemes import DEFAULT_SCHEMES

START = date(2019, 1, 1)
EXCHANGE = date(2023, 3, 13)  # Greece's bonds are exchanged
TENORS = (2, 5, 10)  # each in a file of its own
CURVE_TENORS = (1, 7, 15, 30)  # the rest of the curves, in one file

_SPREADS_BP = {  # in the order of EURO_ELEVEN
    "2019-01-03": (6, 13, 6, 7, 6, 21, 15, 21, 6, 17, 20),
    "2020-03-01": (150, 110, 60, 70, 60, 230, 250, 160, 90, 110, 120),
    "2020-10-01": (60, 38, 22, 26, 22, 130, 130, 75, 30, 58, 70),
    "2021-07-01": (85, 130, 32, 85, 42, 850, 260, 185, 45, 300, 250),
    "2022-09-01": (123, 249, 64, 163, 76, 2291, 781, 384, 80, 957, 376),
    "2022-10-04": (186, 309, 85, 201, 122, 5736, 726, 487, 117, 1167, 391),
    "2023-03-10": (158, 223, 64, 166, 76, 8871, 581, 356, 94, 1175, 356),
    "2023-03-13": (158, 223, 64, 166, 76, 2000, 581, 356, 94, 1175, 356),
    "2023-05-31": (196, 282, 89, 219, 102, 2600, 726, 563, 128, 1185, 599),
    "2024-06-30": (38, 72, 28, 75, 32, 1000, 165, 270, 55, 390, 270),
    "2026-06-30": (22, 38, 22, 42, 18, 320, 55, 125, 24, 140, 90),
}
_GDP_BN = (310, 380, 200, 2120, 2740, 250, 190, 1720, 650, 185, 1160)
_DEBT_RATIO = (0.78, 0.98, 0.45, 0.80, 0.70, 1.35, 0.75, 1.15, 0.55, 0.90, 0.58)
_REAL_TENORS = (5, 10, 30)
_EMERGING = {"RO": "RON", "HU": "HUF", "BG": "BGN"}
# Italy's bonds by ISIN: each one's maturity, and its coupon in percent.
_BONDS = {
    f"ITSIMUL{year}0": (np.datetime64(f"{year}-03-01"), 2.0 + year % 7 / 2)
    for year in (2021, 2023, 2025, 2027, 2029, 2031, 2033, 2036, 2039, 2042, 2045, 2048)
}
_EXPOSURES = """entity,country,industry,weight,r_squared
Simulated firm 1,DE,Cars,1,0.45
Simulated bank,IT,Banks,0.7,0.55
Simulated bank,HU,Banks,0.3,0.55
Simulated offices,IE,Property,1,0.25
Simulated mortgages,ES,,1,0.15
"""
_HOLDINGS = """date,bond,issuer,notional,duration
2019-01-01,Bund,DE,12,8.2
2019-01-01,OAT,FR,15,7.1
2019-01-01,BTP long,IT,16,6.5
2019-01-01,BTP short,IT,8,5.9
2019-01-01,Bono hedge,ES,-5,6.0
"""
_FUND = """date,bond,instrument,issuer,currency,notional,coupon,maturity,price,index_ratio,contract,contracts
2019-06-28,Bund 2032,fixed,DE,EUR,14000000,1.75,2032-02-15,,,,
2019-06-28,Bund 2048,fixed,DE,EUR,4000000,2.5,2048-08-15,,,,
2019-06-28,OAT 2033,fixed,FR,EUR,12000000,2.25,2033-05-25,,,,
2019-06-28,OAT 2040,fixed,FR,EUR,5000000,3,2040-10-25,,,,
2019-06-28,BTP 2031,fixed,IT,EUR,9000000,3.25,2031-03-01,,,,
2019-06-28,BTP 2036,fixed,IT,EUR,4000000,3.75,2036-09-01,,,,
2019-06-28,Bono 2034,fixed,ES,EUR,7000000,3,2034-04-30,,,,
2019-06-28,OAT linker 2036,linker,FR,EUR,2000000,0.1,2036-07-25,98,1.04,,
2019-06-28,EU 2040,fixed,European Union,EUR,2000000,2.75,2040-02-04,97,,,
2019-06-28,Bund future,bond_future,,EUR,,,,,,FGBL,-20
2019-06-28,Cash,cash,,EUR,1500000,,,,,,
"""
_MARKET_RISK = {
    "market_risk": {"benchmarks": {"sample_fund": "debt"}},
    "scenarios": [
        {"name": "summer_2022", "from": "2022-07-01", "until": "2022-10-04"},
        {"name": "yields_up_100bp", "yields_bp": {"all": 100}},
        {"name": "steeper", "yields_bp": {"all": {2: -25, 10: 25, 30: 50}}},
        {"name": "italy_haircut", "haircuts": {"IT": 0.2}},
    ],
    "limits": [
        {"name": "daily_var", "portfolio": "sample_fund", "measure": "var", "max": 0.025},
        {"name": "periphery", "portfolio": "sample_fund", "measure": "risk_share", "country": "GIIPS", "max": 0.6},
    ],
}


def demo_settings(end: date | None = None) -> Settings:
    feeds: list[dict[str, object]] = [
        {"kind": "yields", "path": f"simulated/yields_{t}.csv", "tenor_years": t} for t in TENORS
    ]
    feeds.append({"kind": "yields", "path": "simulated/curves.csv", "tenor_years": "all"})
    feeds.append({"kind": "real_yields", "path": "simulated/real_curves.csv", "tenor_years": "all"})
    kinds = (
        "cds",
        "bond_spreads",
        "price_index",
        "gdp",
        "debt",
        "durations",
        "bond_returns",
        "funds",
        "rates",
        "equity",
        "factors",
        "exposures",
        "volatility",
        "balance_sheets",
        "ratings",
        "securities",
        "bond_prices",
    )
    feeds += [{"kind": kind, "path": f"simulated/{kind}.csv"} for kind in kinds]
    feeds.append({"kind": "holdings", "path": "simulated/holdings.csv", "portfolio": "sample_bonds"})
    feeds.append({"kind": "holdings", "path": "simulated/fund.csv", "portfolio": "sample_fund"})
    feeds.append({"kind": "corporate_cds", "path": "simulated/corporate_cds.csv", "country": "DE"})
    feeds.append({"kind": "fx", "path": "simulated/fx.csv", "base": "EUR"})
    events = [{"country": "GR", "date": EXCHANGE, "bond_return": 0.0}]
    models = {"sbbs": {"simulation": {"degrees_of_freedom": 4}}, "cca": {"rate": "EURIBOR_1M"}} | _MARKET_RISK
    models["indices"] = {name: scheme.model_dump(exclude_unset=True) for name, scheme in DEFAULT_SCHEMES.items()} | {
        "italian_bonds": {"basis": "market_value", "bonds": {"min_years": 1}, "title": "Italy's bonds of over a year"}
    }
    return Settings.model_validate({"start": START, "end": end, "feeds": feeds, "credit_events": events} | models)


def files_of(feed: Feed, until: date) -> dict[str, bytes]:
    market, name = _market(until), feed.path.removeprefix("simulated/")
    one_tenor = feed.kind == "yields" and not feed.is_curve
    table = market.yields(feed.tenors[0]) if one_tenor else getattr(market, name.removesuffix(".csv"))()
    return {name: str(table).encode()}


def _csv(days: Days, names: Sequence[str], values: Floats, decimals: int) -> str:
    frame = pl.DataFrame({"date": days} | dict(zip(names, values.T, strict=True))).fill_nan(None)
    text = io.StringIO()
    frame.write_csv(text, float_precision=decimals)
    return text.getvalue()


def _draws(stream: str, rows: int, columns: int) -> Floats:
    """Standard normals from NumPy's frozen generator, whose first rows don't depend on how many follow."""
    return np.random.RandomState(zlib.crc32(stream.encode())).standard_normal((rows, columns))


def _reverting(shocks: Floats, half_life: float) -> Floats:
    path = shocks.copy()
    for day in range(1, len(path)):
        path[day] += 0.5 ** (1 / half_life) * path[day - 1]
    return path


class _Market:
    def __init__(self, until: date) -> None:
        self.until = until
        self.days = weekdays(START, until)
        self.common = self._noise("common", 1)
        periphery = np.isin(EURO_ELEVEN, ["GR", "IE", "IT", "PT", "ES"])
        blocs = self._noise("blocs", 2)[:, periphery.astype(int)]
        shocks = 0.72 * self.common + 0.42 * blocs + 0.55 * self._noise("own", len(EURO_ELEVEN))
        anchors = np.array(list(_SPREADS_BP), dtype="datetime64[D]").astype(float)
        levels = np.log(np.array(list(_SPREADS_BP.values()), dtype=float))
        trend = np.column_stack([np.interp(self.days.astype(float), anchors, column) for column in levels.T])
        self.spreads = np.exp(trend + _reverting(0.6 / WEEKDAYS_PER_YEAR**0.5 * shocks, 25))
        self.rate = 2.0 + _reverting(0.035 * (self._noise("rate", 1) - 0.35 * self.common), 250)

    def _noise(self, stream: str, columns: int) -> Floats:
        """Daily shocks whose size comes in spells, as markets' does."""
        spells = np.exp(_reverting(0.05 * _draws("spells", len(self.days), 1), 20) - 0.04)
        return np.asarray(spells * _draws(stream, len(self.days), columns))

    def _yields(self, tenor: float) -> Floats:
        spreads = 3500 * np.tanh(self.spreads / 3500) / 100
        basis = _reverting(0.008 * self._noise(f"basis {tenor:g}", len(EURO_ELEVEN)), 30)
        term = min(tenor, 10 + 3 * np.log(max(tenor / 10, 1)))  # curves flatten beyond ten years
        return np.asarray(self.rate + 0.09 * (term - 5) + (0.55 + 0.035 * term) * spreads + basis)

    def cds(self) -> str:
        """With the faults that real files have: a bad tick, a short gap and a long one."""
        quotes = self.spreads.copy()
        quotes[self.days == np.datetime64("2021-02-10"), EURO_ELEVEN.index("FR")] *= 10
        for country, first, last in (("FI", "2020-08-03", "2020-08-05"), ("IE", "2021-11-01", "2021-11-19")):
            gap = (self.days >= np.datetime64(first)) & (self.days <= np.datetime64(last))
            quotes[gap, EURO_ELEVEN.index(country)] = np.nan
        emerging = np.array([220, 260, 180]) * self._credit("emerging", len(_EMERGING))
        return _csv(self.days, [*EURO_ELEVEN, *_EMERGING], np.hstack([quotes, emerging]), 3)

    def _credit(self, stream: str, columns: int) -> Floats:
        """Multiples of a calm spread, which share the euro area's shocks and a part of its crisis."""
        shocks = 0.65 * self.common + 0.75 * self._noise(stream, columns)
        crisis = (self.spreads[:, [EURO_ELEVEN.index("IT")]] / 150) ** 0.25
        return np.asarray(crisis * np.exp(_reverting(0.025 * shocks, 60)))

    def bond_spreads(self) -> str:
        return _csv(self.days, list(_EMERGING), np.array([240, 280, 190]) * self._credit("emerging", len(_EMERGING)), 3)

    def corporate_cds(self) -> str:
        return _csv(self.days, [f"Simulated firm {k + 1}" for k in range(8)], 90 * self._credit("firms", 8), 3)

    def _indices(self, stream: str, names: Sequence[str]) -> str:
        returns = 0.0002 + 0.013 * (
            0.55 * self._noise("stocks", 1) - 0.6 * self.common + 0.6 * self._noise(stream, len(names))
        )
        return _csv(self.days, names, 1000 * np.exp(np.cumsum(returns, axis=0)), 2)

    def equity(self) -> str:
        return self._indices("equity", [*(c for c in EURO_ELEVEN if c not in ("AT", "IE")), *_EMERGING, "US"])

    def factors(self) -> str:
        return self._indices("industries", ["Banks", "Cars", "Property"])

    def exposures(self) -> str:
        return _EXPOSURES

    def volatility(self) -> str:
        return _csv(self.days, ["VIX"], 18 * np.exp(_reverting(0.05 * (self.common - self._noise("stocks", 1)), 15)), 2)

    def fx(self) -> str:
        moves = np.array([0.005, 0.002, 0.005, 0.0005]) * (self._noise("fx", 4) + 0.3 * self.common)
        return _csv(
            self.days,
            ["USD", *_EMERGING.values()],
            np.array([1.1, 4.7, 320, 1.95]) * np.exp(np.cumsum(moves, axis=0)),
            5,
        )

    def balance_sheets(self) -> str:
        years = range(2017, self.until.year)
        first = np.array([[90e3, 130e3, 2500, 22e3, 900], [7e6, 11e6, 3500, 45e3, 1400], [22e3, 9e3, 450, 5500, 220]])
        amounts = first * np.exp(np.cumsum(0.05 + 0.04 * _draws("sheets", len(years), first.size), axis=0)).reshape(
            -1, *first.shape
        )
        lines = [
            ",".join([f"{year}-12-31", country, currency, "USD", *(f"{amount:.0f}" for amount in row)])
            for year, sheet in zip(years, amounts, strict=True)
            for (country, currency), row in zip(_EMERGING.items(), sheet, strict=True)
        ]
        return "\n".join([",".join(["period_end", "country", "local_currency", "foreign_currency", *AMOUNTS]), *lines])

    def yields(self, tenor: float) -> str:
        return _csv(self.days, EURO_ELEVEN, self._yields(tenor), 4)

    def curves(self) -> str:
        names = [f"{country}_{tenor}Y" for tenor in CURVE_TENORS for country in EURO_ELEVEN]
        return _csv(self.days, names, np.hstack([self._yields(tenor) for tenor in CURVE_TENORS]), 4)

    def real_curves(self) -> str:
        """France's: its nominal yields, less the inflation that the market expects."""
        expected = 2.3 + _reverting(0.015 * self._noise("breakeven", 1), 120)
        nominal = np.column_stack([self._yields(tenor)[:, EURO_ELEVEN.index("FR")] for tenor in _REAL_TENORS])
        return _csv(self.days, [f"FR_{tenor}Y" for tenor in _REAL_TENORS], nominal - expected, 4)

    def price_index(self) -> str:
        ends = (np.arange(np.datetime64("2018-02"), np.datetime64(self.until, "M") + 1)).astype("datetime64[D]") - 1
        return _csv(ends, ["EA"], 100 * np.exp(np.cumsum(0.002 + 0.002 * _draws("prices", len(ends), 1), axis=0)), 2)

    def _annual(self, stream: str, base: Floats, growth: float) -> str:
        ends = np.array([f"{year}-12-31" for year in range(2016, self.until.year)], dtype="datetime64[D]")
        path = np.exp(np.cumsum(growth + 0.015 * _draws(stream, len(ends), len(base)), axis=0))
        return _csv(ends, EURO_ELEVEN, 1000 * base * path, 1)

    def gdp(self) -> str:
        return self._annual("gdp", np.array(_GDP_BN, dtype=float), 0.025)

    def debt(self) -> str:
        return self._annual("debt", np.array(_GDP_BN) * _DEBT_RATIO, 0.04)

    def durations(self) -> str:
        drift = _reverting(0.01 * _draws("durations", len(self.days), len(EURO_ELEVEN)), 120)
        return _csv(self.days, EURO_ELEVEN, 6.1 + drift, 3)

    def _returns(self) -> Floats:
        yields = self._yields(10) / 100
        change = np.diff(yields, axis=0, prepend=yields[:1])
        change[self.days == np.datetime64(EXCHANGE), EURO_ELEVEN.index("GR")] = 0
        return np.asarray(yields / WEEKDAYS_PER_YEAR + (1 + change) ** -6.1 - 1)

    def bond_returns(self) -> str:
        """For Germany alone; the others' are modelled from their yields."""
        return _csv(self.days, ["DE"], self._returns()[:, [EURO_ELEVEN.index("DE")]], 8)

    def funds(self) -> str:
        """Funds that hold the debt index with tilts of their own, less a fee."""
        n_funds, returns = 24, self._returns()
        tilts = np.array(_GDP_BN) * _DEBT_RATIO * np.exp(0.6 * _draws("tilts", n_funds, len(EURO_ELEVEN)))
        gross = (returns[:, None, :] * tilts).sum(axis=2) / tilts.sum(axis=1)
        navs = 100 * np.cumprod(1 + gross - 0.004 / WEEKDAYS_PER_YEAR + 0.0004 * self._noise("funds", n_funds), axis=0)
        return _csv(self.days, [f"Simulated fund {k + 1}" for k in range(n_funds)], navs, 4)

    def rates(self) -> str:
        return _csv(self.days, ["EURIBOR_1M"], self.rate - 0.7, 3)

    def ratings(self) -> str:
        """Three agencies follow the last quarter's mean spread, and each looks in a month of its own."""
        lines, firsts = (
            ["date,country,agency,rating"],
            np.unique(self.days.astype("datetime64[M]"), return_index=True)[1],
        )
        for number, agency in enumerate(("Agency A", "Agency B", "Agency C")):
            last = np.full(len(EURO_ELEVEN), -1)
            for day in sorted({0, *firsts[number::3]}):
                mean = self.spreads[max(day - WEEKDAYS_PER_YEAR // 4, 0) : day + 1].mean(axis=0)
                notches = np.clip(4.2 * np.log(mean / 70) + number / 3, 0, len(SCALE) - 2).astype(int)
                changed = np.flatnonzero(notches != last)
                lines += [f"{self.days[day]},{EURO_ELEVEN[k]},{agency},{SCALE[notches[k]]}" for k in changed]
                last = notches
        return "\n".join(lines)

    def securities(self) -> str:
        lines = (
            f"{isin},BTP {coupon:g}% {str(end)[:4]},IT,{coupon},{end},15000" for isin, (end, coupon) in _BONDS.items()
        )
        return "\n".join(["isin,name,issuer,coupon,maturity,amount (millions)", *lines])

    def bond_prices(self) -> str:
        """On Tuesdays and Fridays, each bond a little rich or cheap to Italy's curve."""
        tenors, quoted = sorted((*TENORS, *CURVE_TENORS)), np.is_busday(self.days, weekmask="Tue Fri")
        curves = np.column_stack([self._yields(tenor)[quoted, EURO_ELEVEN.index("IT")] for tenor in tenors])
        maturities, coupons = map(np.array, zip(*_BONDS.values(), strict=True))
        years = (maturities - self.days[quoted, None]).astype(float) / DAYS_PER_YEAR
        on_curve = np.array([np.interp(left, tenors, curve) for left, curve in zip(years, curves, strict=True)])
        yields = on_curve.reshape(years.shape) + _reverting(0.004 * self._noise("bonds", len(_BONDS)), 60)[quoted]
        prices = 100 + 100 * (coupons / yields - 1) * (1 - (1 + yields / 200) ** (-2 * years))
        return _csv(self.days[quoted], list(_BONDS), np.where(years > 0.1, prices, np.nan), 3)

    def holdings(self) -> str:
        return _HOLDINGS

    def fund(self) -> str:
        return _FUND


@cache
def _market(until: date) -> _Market:
    return _Market(until)
