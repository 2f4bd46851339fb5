"""The quotes that a portfolio's figures rest on, and which of them aren't the day's own."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

from sov_pipeline.common.futures import CONTRACTS
from sov_pipeline.common.instruments import STATELESS
from sov_pipeline.report.charts.choices import SPREAD_FEEDS
from sov_pipeline.report.names import capital, country_name, joined
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.summary.facts import Facts, Row
from sov_pipeline.valuation.issuers import curve_currencies, references

_NOMINAL, _REAL = "market.bond_yields", "market.real_yields"
_CDS, _BOND_SPREADS = SPREAD_FEEDS
TABLES = {**SPREAD_FEEDS, _NOMINAL: "yields", _REAL: "real yields"}
_STILL_EXPECTED = timedelta(days=365)  # after its last quote, a tenor counts as missing for so long
_NO_TENOR = 0.0  # that of a spread
_YEARS_TO_RESET = 0.25

Needs = dict[str, dict[str, set[float]]]  # by table and country, the tenors
Judged = tuple[str, str | None]  # the name of some quotes, and a sentence on those that aren't fresh, if any


@dataclass(frozen=True)
class Quote:
    status: str  # on the report's day: quoted, carried, held or missing
    last: date  # of the last fresh one


class Quotes:
    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._currencies, self._references = curve_currencies(scope.settings), references(scope.settings)
        self._series: dict[str, dict[str, dict[float, Quote]]] = {table: {} for table in TABLES}
        for table in filter(scope.has, TABLES):
            for row in scope.rows(f"""
                SELECT country, {_NO_TENOR if table in SPREAD_FEEDS else "tenor_years"}::DOUBLE AS tenor,
                    coalesce(max(status) FILTER (date = {scope.until}), 'missing') AS state,
                    max(date) FILTER (status = 'quoted') AS last
                FROM {table} WHERE date <= {scope.until} GROUP BY ALL HAVING last IS NOT NULL ORDER BY ALL"""):
                self._series[table].setdefault(row["country"], {})[row["tenor"]] = Quote(row["state"], row["last"])

    def judged(self, facts: Facts | None) -> list[Judged]:
        """Each kind of quote that a portfolio rests on, or with None that the members have."""
        whose = "country held" if facts and facts.portfolio in self._scope.own else "member"
        found = [self._judged_series(table, needs, whose) for table, needs in self.needs(facts).items()]
        return [*found, *self._exchange_rates(facts), *self._bond_prices(facts)] if facts else found

    def needs(self, facts: Facts | None) -> Needs:
        """Those of a portfolio, or with None those of the members. A series that never had a quote isn't among them."""
        scope, wanted = self._scope, list[tuple[str, str, float]]()
        held = scope.settings.countries if facts is None else countries_held(facts)
        lines = [line for line in facts["lines"] if line["itemised"] and line["is_measured"]] if facts else []
        if scope.from_yields or facts is None or (facts.portfolio in scope.schemes and not lines):
            at_tenor = {*held, *filter(None, [scope.reference])}
            wanted += [(_NOMINAL, country, scope.settings.bond_tenor) for country in at_tenor]
        wanted += [(scope.spread_table, country, _NO_TENOR) for country in held]
        wanted += [need for line in lines for need in self._of_lines(line)]
        found: Needs = {table: defaultdict(set) for table in TABLES}
        for table, country, tenor in wanted:
            if tenor in self._series.get(table, {}).get(country, ()):
                found[table][country].add(tenor)
        return {table: countries for table, countries in found.items() if countries}

    def _of_lines(self, alike: Row) -> Iterator[tuple[str, str, float]]:
        """The table, country and tenor of each quote that prices some lines of one kind, issuer and currency."""
        kind, issuer, currency = alike["instrument"], alike["country"], alike["currency"]
        if kind in ("cash", "fx_forward", "other"):
            return
        on_own = self._currencies.get(issuer) == currency and issuer in self._series[_NOMINAL] and kind != "swap"
        if kind == "cds" or not on_own:
            sources = (_CDS, _BOND_SPREADS) if kind == "cds" else (_BOND_SPREADS, _CDS)
            yield next((table for table in sources if issuer in self._series[table]), _CDS), issuer, _NO_TENOR
        curve = issuer if on_own else self._references.get(currency, "")
        table = _REAL if kind == "linker" and curve in self._series[_REAL] else _NOMINAL
        quotes = self._series[table].get(curve, {})
        tenors = [tenor for tenor, quote in quotes.items() if self._scope.day - quote.last <= _STILL_EXPECTED]
        maturities = [CONTRACTS[alike["contract"]].years] if alike["contract"] in CONTRACTS else alike["years"]
        for years in filter(None, [*maturities, *[_YEARS_TO_RESET] * (kind == "floater")]):
            yield from ((table, curve, tenor) for tenor in _on_each_side(tenors or list(quotes), years))

    def _judged_series(self, table: str, needs: dict[str, set[float]], whose: str) -> Judged:
        every = {tenor for tenors in needs.values() for tenor in tenors}
        name = TABLES[table] if len(every) > 1 or table in SPREAD_FEEDS else f"{min(every):g}-year {TABLES[table]}"
        quotes = {
            (country, t): self._series[table][country][t] for country in sorted(needs) for t in sorted(needs[country])
        }
        stale: dict[str, dict[str, list[str]]] = {}
        for (country, tenor), quote in quotes.items():
            if quote.status != "quoted":
                stale.setdefault(quote.status, {}).setdefault(country, []).append(f"{tenor:.2g}")
        parts = []
        for status, tenors in sorted(stale.items()):
            named = [
                country_name(code) + f" ({', '.join(own)} years)" * (len(every) > 1) for code, own in tenors.items()
            ]
            is_all = sum(map(len, tenors.values())) == len(quotes) > 1
            parts.append(f"{status} for {f'every {whose}' if is_all else joined(named, 4)}")
        last = max(quote.last for quote in quotes.values())
        ending = f" Their last quote is of {last}." * (last < self._scope.day)
        if not ending and len(lapsed := {quote.last for quote in quotes.values() if quote.status == "missing"}) == 1:
            ending = f" What is missing has had no quote since {lapsed.pop()}."
        return name, f"{capital(name)}: {'; '.join(parts)}.{ending}" if parts else None

    @cached_property
    def _last_rates(self) -> dict[str, date]:
        sql = f"""SELECT code, max(date) AS last FROM (SELECT unnest([currency, base]) AS code, date FROM raw.fx)
            WHERE date <= {self._scope.until} GROUP BY code"""
        return {row["code"]: row["last"] for row in self._scope.rows(sql)} if self._scope.has("raw.fx") else {}

    def _exchange_rates(self, facts: Facts) -> Iterator[Judged]:
        home, last = self._scope.currency, self._last_rates
        foreign = sorted({line["currency"] for line in facts["lines"]} & last.keys() - {home})
        if days := {code: min(last[code], last[home]) for code in foreign if home in last}:
            old = [f"{code} is of {day}" for code, day in days.items() if day < self._scope.day]
            yield "exchange rates", f"Exchange rates: {joined(old, 3)}." if old else None

    @cached_property
    def _last_prices(self) -> dict[str, date]:
        sql = f"SELECT isin, quoted_on FROM market.bond_prices WHERE date = {self._scope.until}"
        rows = self._scope.rows(sql) if self._scope.has("market.bond_prices") else []
        return {row["isin"]: row["quoted_on"] for row in rows}

    def _bond_prices(self, facts: Facts) -> Iterator[Judged]:
        if days := [self._last_prices[isin] for isin in bonds_held(facts) & self._last_prices.keys()]:
            old = sum(day < self._scope.day for day in days)
            fault = f"Bonds' prices: {old:,} of {len(days):,} have no quote, and follow their curve."
            yield "bonds' prices", f"{fault} The oldest quote is of {min(days)}." if old else None


def bonds_held(facts: Facts) -> set[str]:
    return {isin for line in facts["lines"] for isin in line["isins"] or ()}


def countries_held(facts: Facts) -> list[str]:
    held = {code for row in facts["holdings"] + facts["members"] for code in row["countries"]}
    return sorted(held - {None, *STATELESS})


def _on_each_side(tenors: list[float], years: float) -> list[float]:
    """The tenor at a maturity, or the two around it, or the nearest if it is beyond them. `tenors` rise."""
    return tenors[max(bisect_right(tenors, years) - 1, 0) : bisect_left(tenors, years) + 1]
