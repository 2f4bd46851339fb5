"""`[market_risk]`, `[[scenarios]]` and `[[limits]]`."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from sov_pipeline.common.countries import country_code
from sov_pipeline.common.errors import suggest
from sov_pipeline.settings.base import Country, Day, Positive, Section

ALL = "all"
COUNTRY_MEASURES = ("weight", "risk_share")
Measure = Literal[
    "var", "expected_shortfall", "volatility", "tracking_error", "duration", "sovereign_risk", "weight", "risk_share"
]


MEASURES = get_args(Measure)


def _currency(text: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}", text):
        raise ValueError(f"'{text}' is not a currency. Use its ISO 4217 code, such as EUR")
    return text.upper()


def _country_or_all(text: str) -> str:
    if code := ALL if text.lower() == ALL else country_code(text):
        return code
    raise ValueError(f"'{text}' is not a country. Use an ISO 3166 code, such as IT, or `all`")


Currency = Annotated[str, AfterValidator(_currency)]
Name = Annotated[str, Field(min_length=1)]
Level = Annotated[float, Field(ge=0.001, le=0.25)]
BasisPoints = Annotated[float, Field(ge=-2_000, le=100_000)]
CurveMove = BasisPoints | Annotated[dict[Positive, BasisPoints], Field(min_length=1)]  # or by tenor, in years


class MarketRisk(Section):
    currency: Currency = "EUR"
    """The currency of all amounts. Bonds in another currency need an `fx` feed."""
    reference: Country | None = None
    """The country whose curve's moves count as rates, for the issuers in its currency. Without it, Germany for the
    euro, and elsewhere each country itself."""
    proxies: dict[Country, Country] = {}
    """For an issuer, the country whose curve it moves with, as in `{ SI = "AT" }`."""
    curve_currencies: dict[Country, Currency] = {}
    """The currency of the bonds behind a country's yields, where it isn't the country's own, as in `{ BR = "USD" }`."""
    benchmarks: dict[str, str] = {}
    """For a portfolio, the scheme or portfolio that its tracking error is measured against, as in `{ fund = "debt"
    }`."""
    var_level: Level = 0.01
    """The probability that a day's loss exceeds the value at risk."""
    shortfall_level: Level = 0.025
    """The share of worst days whose mean loss is the expected shortfall."""

    @model_validator(mode="after")
    def _proxies_have_their_own_curves(self) -> Self:
        for issuer, proxy in self.proxies.items():
            if proxy in self.proxies:
                raise ValueError(f"{issuer}'s proxy, {proxy}, has a proxy itself. Name a country that has a curve")
        return self


class Scenario(Section):
    name: Name
    """The scenario's name in tables and in the report."""
    first: Day | None = Field(None, alias="from")
    """For a replay: the close from which the changes in curves and exchange rates are taken."""
    until: Day | None = None
    """For a replay: the close up to which they are taken."""
    yields_bp: dict[Annotated[str, AfterValidator(_country_or_all)], CurveMove] = {}
    """Changes of yield in basis points, by country, or under `all` for the countries that aren't named. Each is a
    number, or a table by tenor in years, which is interpolated."""
    fx: dict[Currency, Annotated[float, Field(gt=-1, le=1)]] = {}
    """Changes in what currencies are worth: `{ USD = -0.1 }` is a fall of the dollar by 10%."""
    haircuts: dict[Country, Annotated[float, Field(ge=0, le=1)]] = {}
    """The share of their value that an issuer's bonds lose, as in `{ GR = 0.5 }`."""

    @model_validator(mode="after")
    def _replays_or_moves(self) -> Self:
        if bool(self.first) != bool(self.until):
            raise ValueError("a replay needs both `from` and `until`. Add the other")
        if bool(self.first) == bool(self.yields_bp or self.fx or self.haircuts):
            raise ValueError(
                "a scenario either replays `from` to `until`, or gives `yields_bp`, `fx` or `haircuts`. Give one kind"
            )
        if self.first and self.until and self.until <= self.first:
            raise ValueError(f"`until` ({self.until}) isn't after `from` ({self.first}). Swap or mend them")
        return self


class Limit(Section):
    name: Name
    """The limit's name in warnings and in the report."""
    portfolio: Name
    """The holdings feed's portfolio, or the index scheme, that the limit is for."""
    measure: Measure
    """`"var"`, `"expected_shortfall"`, `"volatility"`, `"tracking_error"`, `"sovereign_risk"`, `"duration"`, `"weight"`
    or `"risk_share"`, which is a share of market risk."""
    country: str | None = None
    """For `"weight"` and `"risk_share"`: the country or group that is limited."""
    max: Annotated[float, Field(ge=0)]
    """The most that is allowed: years for duration, and otherwise a fraction. VaR and shortfall are losses as shares of
    the market value."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.measure in COUNTRY_MEASURES and not self.country:
            raise ValueError(f"a limit on {self.measure} needs `country`, a country or a group. Add it")
        if self.measure not in COUNTRY_MEASURES and self.country:
            raise ValueError(f"a limit on {self.measure} is for the whole portfolio. Remove `country`")
        highest = {"duration": float("inf"), "weight": 3, "risk_share": 3}.get(self.measure, 1)
        if self.max > highest:
            raise ValueError(f"`max` is a fraction, and {self.max:g} is too large. Write {self.max / 100:g}")
        return self


def conflicts(
    options: MarketRisk,
    scenarios: Sequence[Scenario],
    limits: Sequence[Limit],
    portfolios: Collection[str],
    groups: Collection[str],
) -> Iterator[tuple[tuple[str | int, ...], str]]:
    """The key and the message of each of these settings that is at odds with the others."""

    def unknown(name: str) -> str:
        remedy = suggest(name, portfolios) if portfolios else "Add a `holdings` feed"
        return f"'{name}' is neither a scheme nor a holdings feed's portfolio. {remedy}"

    for portfolio, benchmark in options.benchmarks.items():
        for name in (portfolio, benchmark):
            if name not in portfolios:
                yield ("market_risk", "benchmarks"), unknown(name)
    for key, entries in (("scenarios", scenarios), ("limits", limits)):
        names = [entry.name for entry in entries]
        for number, name in enumerate(names):
            if name in names[:number]:
                yield (key, number, "name"), f"two {key} are named '{name}'. Rename one"
    for number, scenario in enumerate(scenarios):
        if options.currency in scenario.fx:
            yield (
                ("scenarios", number, "fx"),
                f"amounts are in {options.currency}. Move the other currencies against it",
            )
    for number, limit in enumerate(limits):
        if limit.portfolio not in portfolios:
            yield ("limits", number, "portfolio"), unknown(limit.portfolio)
        if limit.measure == "tracking_error" and limit.portfolio not in options.benchmarks:
            yield ("limits", number), f"'{limit.portfolio}' has no benchmark. Add it to `market_risk.benchmarks`"
        if limit.country and limit.country not in groups and not country_code(limit.country):
            cause = f"'{limit.country}' is neither a country nor a group"
            yield ("limits", number, "country"), f"{cause}. Use an ISO 3166 code, or a name in `groups`"
