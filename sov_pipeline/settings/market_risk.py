"""`[market_risk]`, `[[scenarios]]` and `[[limits]]`."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from sov_pipeline.common.countries import country_code
from sov_pipeline.common.errors import suggest
from sov_pipeline.common.instruments import SUPRANATIONAL
from sov_pipeline.common.measures import MONEY_MEASURES
from sov_pipeline.settings.base import Country, Day, Fraction, Positive, Section

ALL = "all"
Measure = Literal[
    "var", "expected_shortfall", "volatility", "tracking_error", "duration", "sovereign_risk", "weight", "risk_share",
    "dv01", "spread_dv01", "relative_var", "default_shortfall",
]  # fmt: skip
MEASURES = get_args(Measure)
COUNTRY_MEASURES = ("weight", "risk_share")
RELATIVE_MEASURES = ("tracking_error", "relative_var")
TAIL_MEASURES = ("var", "expected_shortfall", "relative_var")
LONGEST_HORIZON = 260
STATUSES = ("kept", "near", "breached", "unchecked")
_HIGHEST = {"relative_var": 10} | dict.fromkeys(("duration", *MONEY_MEASURES), math.inf)  # others are fractions
_NEAR = 0.9  # of the maximum


def _currency(text: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}", text):
        raise ValueError(f"'{text}' is not a currency. Use its ISO 4217 code, such as EUR")
    return text.upper()


def _country_or_all(text: str) -> str:
    if code := text.lower() if text.lower() in (ALL, SUPRANATIONAL) else country_code(text):
        return code
    raise ValueError(f"'{text}' is not a country. Use an ISO 3166 code, such as IT, or `all`")


Currency = Annotated[str, AfterValidator(_currency)]
Name = Annotated[str, Field(min_length=1)]
Level = Annotated[float, Field(ge=0.001, le=0.25)]
Horizon = Annotated[int, Field(ge=1, le=LONGEST_HORIZON, strict=True)]
BasisPoints = Annotated[float, Field(ge=-2_000, le=100_000)]
CurveMove = BasisPoints | Annotated[dict[Positive, BasisPoints], Field(min_length=1)]  # or by tenor, in years
Moves = dict[Annotated[str, AfterValidator(_country_or_all)], CurveMove]


class MarketRisk(Section):
    currency: Currency = "EUR"
    """The currency of all amounts. Lines in another currency need an `fx` feed."""
    reference: Country | None = None
    """The country whose curve's moves count as rates, for the issuers in its currency. Without it, Germany for the
    euro, and elsewhere each country itself."""
    proxies: dict[Country, Country] = {}
    """For an issuer, the country whose curve or spread it moves with, as in `{ SI = "AT" }`. Without one, an issuer
    that has no quotes takes the [stand-in](valuation.md#issuers-with-no-quotes)."""
    curve_currencies: dict[Country, Currency] = {}
    """The currency of the bonds behind a country's yields, where it isn't the country's own, as in `{ BR = "USD" }`."""
    benchmarks: dict[str, str] = {}
    """For a portfolio, the scheme or portfolio that its tracking error and relative VaR are measured against, as in
    `{ fund = "debt" }`."""
    var_level: Level = 0.01
    """The probability that a day's loss exceeds the value at risk."""
    shortfall_level: Level = 0.025
    """The share of worst days whose mean loss is the expected shortfall."""
    min_coverage: Fraction = 0.98
    """A limit is `unchecked` while its measure covers less than this share of the portfolio."""
    horizon_days: list[Horizon] = [10, 20]
    """The numbers of days over which `market_risk.horizons` gives the value at risk and the expected shortfall."""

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
    yields_bp: Moves = {}
    """Changes of yield in basis points, by country, or under `all` for the countries that aren't named. Each is a
    number, or a table by tenor in years, which is interpolated."""
    spreads_bp: Moves = {}
    """Changes of issuers' spreads, in the same form, on top of those of yields. `all` leaves out the governments whose
    curves are the references."""
    real_yields_bp: Moves = {}
    """Changes of linkers' yields, in the same form. A linker that has none here moves by `yields_bp`."""
    fx: dict[Currency, Annotated[float, Field(gt=-1, le=1)]] = {}
    """Changes in what currencies are worth: `{ USD = -0.1 }` is a fall of the dollar by 10%."""
    haircuts: dict[Country, Annotated[float, Field(ge=0, le=1)]] = {}
    """The share of its exposure that each line of a country loses, as in `{ GR = 0.5 }`."""

    @property
    def moves_yields(self) -> bool:
        return bool(self.yields_bp or self.spreads_bp or self.real_yields_bp)

    @model_validator(mode="after")
    def _replays_or_moves(self) -> Self:
        if bool(self.first) != bool(self.until):
            raise ValueError("a replay needs both `from` and `until`. Add the other")
        if bool(self.first) == bool(self.moves_yields or self.fx or self.haircuts):
            raise ValueError(
                "a scenario either replays `from` to `until`, or gives moves such as `yields_bp`, `fx` or `haircuts`."
                " Give one kind"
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
    """`"var"`, `"expected_shortfall"`, `"volatility"`, `"tracking_error"`, `"sovereign_risk"`, `"duration"`, `"dv01"`,
    `"spread_dv01"`, `"weight"`, which is the net exposure, `"risk_share"`, which is a share of market risk,
    `"relative_var"`, which is the VaR over the benchmark's, or `"default_shortfall"`, which is that from defaults."""
    country: str | None = None
    """The country or group whose part is limited, or `"supranational"`. `"weight"` and `"risk_share"` need one, and
    the DV01s may have one."""
    max: Annotated[float, Field(ge=0)] | None = None
    """The most that is allowed: years for duration, money for the DV01s, a multiple for the relative VaR, and
    otherwise a fraction. VaR and shortfall are losses as shares of the market value."""
    min: float | None = None
    """The least that is allowed, in the same unit. Without it, a DV01 may be as far short as `max` is long."""
    warn: float | None = None
    """The level from which the limit is `near`. Without it, 90% of `max`. With only a `min`, the level below which
    it is."""
    days: Horizon = 1
    """The horizon of a limit on VaR or shortfall: one day's figure is multiplied by the square root of this."""

    @property
    def is_symmetric(self) -> bool:
        return self.measure in MONEY_MEASURES and self.min is None

    @property
    def lowest(self) -> float | None:
        return -self.max if self.is_symmetric and self.max is not None else self.min

    @property
    def warns_of_minimum(self) -> bool:
        return self.max is None

    @property
    def near_from(self) -> float | None:
        return _NEAR * self.max if self.warn is None and self.max else self.warn

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.measure in COUNTRY_MEASURES and not self.country:
            raise ValueError(f"a limit on {self.measure} needs `country`, a country or a group. Add it")
        if self.measure not in COUNTRY_MEASURES + MONEY_MEASURES and self.country:
            raise ValueError(f"a limit on {self.measure} is for the whole portfolio. Remove `country`")
        if self.max is None and self.min is None:
            raise ValueError("a limit needs `max`, `min` or both. Add one")
        if self.days != 1 and self.measure not in TAIL_MEASURES:
            raise ValueError(f"a limit on {self.measure} has no horizon. Remove `days`")
        highest = _HIGHEST.get(self.measure, 3 if self.country else 1)
        levels = {key: level for key in ("min", "warn", "max") if (level := getattr(self, key)) is not None}
        for key, level in reversed(levels.items()):
            if abs(level) > highest:
                raise ValueError(f"`{key}` is a fraction, and {level:g} is too large. Write {level / 100:g}")
        for (low, lower), (high, higher) in pairwise(levels.items()):
            if lower > higher:
                raise ValueError(f"`{low}` ({lower:g}) is above `{high}` ({higher:g}). Swap or mend them")
        return self


def conflicts(
    options: MarketRisk,
    scenarios: Sequence[Scenario],
    limits: Sequence[Limit],
    portfolios: Collection[str],
    groups: Collection[str],
    *,
    open_ended: bool,
) -> Iterator[tuple[tuple[str | int, ...], str]]:
    """The key and the message of each of these settings that is at odds with the others.

    The `portfolios` are `open_ended` if a feed's file may name more of them.
    """

    def unknown(name: str) -> str:
        remedy = suggest(name, portfolios) if portfolios else "Add a `holdings` feed"
        return f"'{name}' is neither a scheme nor a holdings feed's portfolio. {remedy}"

    for portfolio, benchmark in options.benchmarks.items():
        for name in (portfolio, benchmark):
            if name not in portfolios and not open_ended:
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
        if limit.portfolio not in portfolios and not open_ended:
            yield ("limits", number, "portfolio"), unknown(limit.portfolio)
        if limit.measure in RELATIVE_MEASURES and limit.portfolio not in options.benchmarks:
            yield ("limits", number), f"'{limit.portfolio}' has no benchmark. Add it to `market_risk.benchmarks`"
        if limit.country and limit.country not in groups and not country_code(limit.country):
            cause = f"'{limit.country}' is neither a country nor a group"
            yield ("limits", number, "country"), f"{cause}. Use an ISO 3166 code, or a name in `groups`"
