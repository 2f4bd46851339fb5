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
    reference: Country | None = None
    proxies: dict[Country, Country] = {}
    curve_currencies: dict[Country, Currency] = {}
    benchmarks: dict[str, str] = {}
    var_level: Level = 0.01
    shortfall_level: Level = 0.025

    @model_validator(mode="after")
    def _proxies_have_their_own_curves(self) -> Self:
        for issuer, proxy in self.proxies.items():
            if proxy in self.proxies:
                raise ValueError(f"{issuer}'s proxy, {proxy}, has a proxy itself. Name a country that has a curve")
        return self


class Scenario(Section):
    name: Name
    first: Day | None = Field(None, alias="from")
    until: Day | None = None
    yields_bp: dict[Annotated[str, AfterValidator(_country_or_all)], CurveMove] = {}
    fx: dict[Currency, Annotated[float, Field(gt=-1, le=1)]] = {}
    haircuts: dict[Country, Annotated[float, Field(ge=0, le=1)]] = {}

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
    portfolio: Name
    measure: Measure
    country: str | None = None  # or a group
    max: Annotated[float, Field(ge=0)]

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
