"""The models' tables of settings. Their defaults are the ones that reproduce the papers."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from sov_pipeline.settings.base import AtLeastZero, Count, Countries, Country, Day, Fraction, Positive, Section


def _structure(text: str) -> str:
    try:
        sizes = [float(part) for part in text.split(":")]
    except ValueError:
        sizes = []
    if len(sizes) < 2 or not min(sizes) > 0 or abs(sum(sizes) - 100) > 1e-9:
        raise ValueError(f"'{text}' is not a structure. Write sizes that sum to 100, senior first, as in \"70:20:10\"")
    return ":".join(f"{size:.12g}" for size in sizes)


def _require_room(window: int, minimum: int, key: str) -> None:
    if window < minimum:
        raise ValueError(f"the window is shorter than the observations it must hold. Lengthen it, or lower `{key}`")


class CreditEvent(Section):
    country: Country
    """The country whose bonds were exchanged or defaulted."""
    date: Day
    """The first day on which the yield is that of the new bond."""
    bond_return: Annotated[float, Field(gt=-1, le=1)]
    """The holders' total return on that day, as a fraction. It replaces the return that the yields imply."""


class QuoteRuling(Section):
    kind: Literal["cds", "yields", "corporate_cds", "real_yields", "bond_spreads", "bond_prices"]
    """The quote's kind of feed: `"cds"`, `"yields"`, `"real_yields"`, `"bond_spreads"`, `"corporate_cds"` or
    `"bond_prices"`."""
    country: Country | None = None
    """The country, for a sovereign's quote."""
    entity: str | None = None
    """The firm, for a corporate CDS quote."""
    isin: str | None = None
    """The bond, for a price."""
    date: Day
    """The quote's day."""
    action: Literal["accept", "reject"]
    """`"accept"` uses the quote although it is suspect. `"reject"` treats it as missing."""
    tenor_years: Positive | None = None
    """For a yield: the tenor, in years. Without it, the ruling covers every tenor."""

    @property
    def series(self) -> str:
        return self.country or self.entity or (self.isin or "").upper()

    @model_validator(mode="after")
    def _names_its_series(self) -> Self:
        key = {"corporate_cds": "entity", "bond_prices": "isin"}.get(self.kind, "country")
        if [name for name in ("country", "entity", "isin") if getattr(self, name)] != [key]:
            raise ValueError(f"a {self.kind} quote is named by `{key}` alone. Mend the entry")
        return self


class Spreads(Section):
    source: Literal["cds", "yields", "bond_spreads"] = "cds"
    """`"cds"` for CDS spreads, `"bond_spreads"` for the spreads on dollar bonds, or `"yields"` for each country's yield
    less the reference country's."""
    reference: Country | None = None
    """The country that yield spreads are taken over. It is required with `source = "yields"`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.source == "yields" and not self.reference:
            raise ValueError('yield spreads need `reference`, the country that they are over. Add reference = "DE"')
        if self.source != "yields" and self.reference:
            raise ValueError('`reference` is for yield spreads. Add source = "yields", or remove it')
        return self


class Cleaning(Section):
    carry_weekdays: AtLeastZero = 5
    """For how many weekdays the last quote stands in for a missing one. After that the series has no row."""
    late_publishers: dict[Country, Count] = {}
    """For a country whose yields are published late, for how many weekdays its last yields stand in, as in `{ IT = 45
    }`."""
    frozen_weekdays: Count = 20
    """A series that is unchanged for more weekdays than this is frozen, and has no row until it moves."""
    carry_months: AtLeastZero = 1
    """On monthly data, for how many months the last quote stands in for a missing one."""
    frozen_months: Count = 6
    """On monthly data, a series that is unchanged for more months than this is frozen."""
    official_yields: tuple[Country, ...] = ()
    """The countries whose publisher repeats the last yield until there is a new one. Their repeats are kept."""
    jump_scales: Positive = 8.0
    """A move of more than so many scales is a jump, and is held. A scale is the root mean square of the series' recent
    changes."""
    shared_scales: Positive = 4.0
    """A peer vouches for a jump if it moves the same way by more than so many of its own scales."""
    shared_peers: Count = 2
    """How many peers must vouch for a jump to let it pass."""
    scale_window: Count = 60
    """How many recent changes make up the scale."""
    scale_minimum: Count = 20
    """How many changes a series needs before any of its jumps is held."""
    yield_scale_floor_bp: Positive = 2.0
    """The smallest scale of a yield, in basis points."""
    cds_scale_floor: Positive = 0.02
    """The smallest scale of a CDS spread, as a change in its logarithm."""
    repeat_move_bp: Positive = 15.0
    """A day's yields are suspected of copying an older day only if their median move is at least this, in basis
    points."""
    repeat_match_bp: Annotated[float, Field(ge=0)] = 1.0
    """They are taken for a copy only if their median gap to the older day is at most this, in basis points."""
    shift_times: Annotated[float, Field(gt=1)] = 3.0
    """A confirmed jump to so many times the old level, or from so many times the new one, raises a `shifted_level`
    warning."""
    shift_floor_bp: Positive = 50.0
    """For a yield, such a jump must also be at least this large, in basis points."""


class Calibration(Section):
    window: Annotated[int, Field(ge=3)] = 260
    """How many steps of changes the volatilities and correlations are estimated from."""
    min_observations: Annotated[int, Field(ge=3)] = 60
    """How many changes a country needs in the window for its risk to be measured."""
    min_pair_observations: Annotated[int, Field(ge=3)] = 20
    """How many changes two countries must share for their correlation to be measured."""
    half_life: Annotated[float, Field(ge=1)] | None = None
    """The half-life of exponential weights within the window, in steps. Without it, all changes weigh the same."""
    beta: Annotated[float, Field(ge=0, le=2)] | Literal["fitted"] = 1.0
    """How a spread's volatility grows with its level, from 0 (not at all) through 1 (in proportion) to 2. With
    `"fitted"`, the last month end's estimate, kept within that range."""
    sabr_window: Annotated[int, Field(ge=3)] = 1040
    """How many steps β is estimated from, for `calibrated.sabr_beta`."""

    @model_validator(mode="after")
    def _window_holds_the_minimum(self) -> Self:
        _require_room(min(self.window, self.sabr_window), self.min_observations, "min_observations")
        _require_room(self.window, self.min_pair_observations, "min_pair_observations")
        return self


class Bonds(Section):
    duration: Positive = 6.1
    """The modified duration of a country's bonds, in years, where no `durations` feed gives one."""
    tenor_years: Positive | None = None
    """The tenor whose yields price the indices. Without it, the feeds' tenor that is nearest to 10 years."""
    large_return: Positive = 0.25
    """A modelled daily return beyond this fraction raises a finding."""
    suspension_weekdays: AtLeastZero = 65
    """After so many weekdays with no price or no measurable risk, the next rebalance sells a holding at its last value.
    A lapsed spread or curve is also relied on for no longer than this."""
    duration_valid_weekdays: Count = 270
    """How many weekdays a duration from a feed is used, if no newer one comes."""


class Risk(Section):
    low_coverage: Fraction = 0.9
    """A warning is open while a portfolio's coverage is below this fraction."""
    ratings: Annotated[dict[str, Positive], Field(min_length=1)] = {
        "AAA": 100, "AA+": 175, "AA": 210, "AA-": 245, "A+": 285, "A": 350, "A-": 425, "BBB+": 525,
        "BBB": 650, "BBB-": 800, "BB": 1200, "B": 2000, "CCC": 1_000_000,
    }  # fmt: skip
    """The widest mean CDS spread of each implied rating, in basis points. The default fits euro members' spreads in
    their debt crisis, and rates only their portfolios, from 2010 to 2012. Your own scale rates any."""


class Performance(Section):
    benchmark: str | None = None
    """The scheme that the others are compared with. Without it, `debt`, or else the first scheme."""
    risk_free_rate: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    """The yearly rate, as a fraction, that Sharpe ratios are measured above. The paper uses 0."""
    sharpe_ratio: Positive = 0.5
    """The yearly Sharpe ratio that `indices.implied_returns` assumes for every index. It only sets their scale."""
    funds_from: Day | None = None
    """The earliest day from which the indices are compared with the funds of a `funds` feed."""
    nav_valid_weekdays: AtLeastZero = 25
    """A fund drops out of the comparison once its last value is more weekdays old than this."""


Severity = Annotated[float, Field(gt=0, le=1)]
Correlation = Annotated[float, Field(ge=0, le=0.9999)]


class Simulation(Section):
    degrees_of_freedom: Positive | None = None
    """Makes the copula Student's t with these degrees of freedom. Without it, the copula is Gaussian."""
    correlations: dict[Country, dict[Country, Annotated[float, Field(ge=-1, le=1)]]] = {}
    """The correlations of any pairs, as in `{ IT = { ES = 0.8, PT = 0.7 } }`. The other pairs have
    `sbbs.correlation`."""
    scenarios: Annotated[int, Field(ge=100, le=5_000_000)] = 30_000
    """How many scenarios of defaults are drawn. Every day uses the same ones."""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    """The seed of the random draws."""
    daily: bool = False
    """Whether to price every day, and not only month ends."""

    @model_validator(mode="after")
    def _each_pair_has_one_value(self) -> Self:
        for first, row in self.correlations.items():
            for second, value in row.items():
                if value != (1 if first == second else self.correlations.get(second, {}).get(first, value)):
                    raise ValueError(
                        f"the correlation of {first} with {second} contradicts another entry, or isn't 1 with itself."
                        " Mend it"
                    )
        return self


class TailRisk(Section):
    level: Annotated[float, Field(ge=0.001, le=0.25)] = 0.01
    """The probability of the tail, for both forecasts of value at risk and for the marginal expected shortfall."""
    shortfall_level: Annotated[float, Field(ge=0.001, le=0.25)] = 0.025
    """The share of worst days whose mean is the expected shortfall."""
    min_observations: Annotated[int, Field(ge=100)] = 500
    """How many daily changes the first fit of the paper's models needs."""
    asymmetric: bool = True
    """Whether joint falls may raise the DCC correlation by more than joint rises do."""


class Reward(Section):
    short_rate: str = "EURIBOR_1M"
    """The series of the `rates` feed that excess returns are measured above."""
    intercept_pct: float = 3.08
    """The intercept, in percent, of the paper's line for a bond's coupon above the short rate."""
    slope: float = 0.42
    """The slope of that line, on the bond's spread over the lowest yield."""
    band_pct: Positive = 0.7
    """Two standard errors of the intercept, in percent. It is shifted by this much for `sharpe_low` and
    `sharpe_high`."""
    max_coupon_pct: Positive = 10.5
    """The highest coupon that the line may give, in percent."""
    equal_coupon_pct: Annotated[float, Field(ge=0)] = 4.0
    """The coupon, in percent, that every bond has in `sharpe_equal_coupon`. The paper doesn't state its own."""


class Sbbs(Section):
    structures: Annotated[
        tuple[Annotated[str, AfterValidator(_structure)], ...],
        Field(min_length=1),
        AfterValidator(lambda texts: tuple(dict.fromkeys(texts))),
    ] = ("70:30", "80:20", "90:10", "70:20:10", "80:10:10")
    """The ways to cut the pool. Each gives the tranches' sizes in percent, senior first, and sums to 100."""
    tenors: Annotated[tuple[Positive, ...], Field(min_length=1)] | None = None
    """The tenors to price and model, in years. Without it, the tenor of each feed that has one, and 2, 5 and 10 years
    of a whole curve."""
    correlation: Correlation = 0.6
    """The correlation between any two countries in the Gaussian copula of defaults."""
    lgd: Severity | dict[Country, Severity] = 1.0
    """The loss given default, as a fraction: one number, or a table by country, in which those left out have 1."""
    weights: Annotated[dict[Country, Positive], Field(min_length=1)] | None = None
    """Fixed weights of the pool, by country. Without it, the latest known GDP."""
    risk_free: str | dict[Positive, str] | None = None
    """The series of the `rates` feed that is the risk-free rate, or a table of series by tenor. Without it, the pool's
    lowest yield."""
    grid_correlations: tuple[Correlation, ...] = (0.2, 0.4, 0.6, 0.8)
    """The correlations at which `sbbs.yield_grid` prices the tranches, at month ends."""
    grid_lgds: tuple[Severity, ...] = (0.3, 0.6, 1.0)
    """The losses given default at which `sbbs.yield_grid` prices them."""
    simulation: Simulation | None = None
    """This table, even empty, switches on `sbbs.simulated_yields`, which prices the tranches by simulation."""


class Factor(Section):
    lgd: Severity = 0.6
    """The loss given default, as a fraction, with which spreads become default probabilities, and that a default
    costs."""
    horizon_years: Positive = 1.0
    """The horizon of the default probabilities, in years."""
    price_of_risk: float = 0.4
    """The market price of risk, λ. It moves the physical default probability, but no correlation."""
    window_weeks: Annotated[int, Field(ge=4)] = 104
    """How many weekly changes the correlations are estimated from."""
    min_weeks: Annotated[int, Field(ge=4)] = 52
    """How many weekly changes a correlation needs."""
    country_weight: Fraction = 0.5
    """The weight of a country's own stock index in its factor. The rest is its region's."""
    safest: Annotated[int, Field(ge=2)] = 20
    """How many sovereigns are in the validation sample `safest`."""
    regions: dict[str, Countries] = {}
    """Moves countries to a region, old or new, as in `{ Iberia = ["ES", "PT"] }`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _require_room(self.window_weeks, self.min_weeks, "min_weeks")
        members = [country for countries in self.regions.values() for country in countries]
        for country in {country for country in members if members.count(country) > 1}:
            raise ValueError(f"{country} is in two regions. Keep it in one")
        return self


class DefaultRisk(Section):
    level: Annotated[float, Field(ge=0.0001, le=0.25)] = 0.001
    """The share of worst outcomes that make up the tail, for the value at risk and the expected shortfall."""
    correlation: Fraction = 0.5
    """The asset correlation of two issuers, unless the factor model has both."""


class Cca(Section):
    rate: str | dict[str, str] | None = None
    """The series of the `rates` feed that is the foreign risk-free rate, or a table of series by currency. The
    indicators require it."""
    horizon_years: Positive = 1.0
    """The horizon of the default indicators, in years."""
    long_term_share: Fraction = 0.5
    """The share of long-term foreign debt that counts in the default barrier."""
    window_months: Annotated[int, Field(ge=3)] = 60
    """How many monthly changes the volatilities are estimated from."""
    min_months: Annotated[int, Field(ge=3)] = 36
    """How many monthly changes a volatility needs."""
    min_fit_months: Count = 12
    """How many months of CDS spreads a size parameter needs."""
    asset_fall: Annotated[float, Field(gt=0, lt=1)] = 0.01
    """The fall in the sovereign's assets that `cca.sensitivities` tries, as a fraction."""
    volatility_rise: Positive = 0.01
    """The rise in the assets' volatility that it tries: 0.01 is one point."""
    depreciation: Positive = 0.1
    """The rise in the price of the foreign currency that it tries, as a fraction."""
    pca_countries: Countries | None = None
    """The countries whose spreads go into the principal components. Without it, the members."""
    pca_equity: Country = "US"
    """The country whose stock index the components are correlated with."""
    pca_volatility: str = "VIX"
    """The series of the `volatility` feed that the components are correlated with."""
    pca_window_months: Annotated[int, Field(ge=4)] = 36
    """How many monthly changes the rolling components are estimated from."""
    pca_min_months: Annotated[int, Field(ge=4)] = 12
    """How many monthly changes the components need."""
    periods: dict[str, tuple[Day, Day]] = {
        "all": (date(1900, 1, 1), date(2999, 12, 31)),
        "before_crisis": (date(2003, 4, 1), date(2007, 6, 30)),
        "crisis": (date(2007, 7, 1), date(2013, 3, 31)),
    }
    """The named periods of `cca.period_components`, as in `{ pandemic = [2020-02-01, 2021-12-31] }`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _require_room(self.window_months, self.min_months, "min_months")
        _require_room(self.pca_window_months, self.pca_min_months, "pca_min_months")
        for name, (first, last) in self.periods.items():
            if last < first:
                raise ValueError(f"the period {name} ends before it starts. Swap its dates")
        return self
