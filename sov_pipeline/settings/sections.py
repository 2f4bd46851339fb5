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
    date: Day
    bond_return: Annotated[float, Field(gt=-1, le=1)]


class QuoteRuling(Section):
    kind: Literal["cds", "yields", "corporate_cds"]
    country: Country | None = None
    entity: str | None = None
    date: Day
    action: Literal["accept", "reject"]
    tenor_years: Positive | None = None

    @model_validator(mode="after")
    def _names_its_series(self) -> Self:
        key, other = ("entity", "country") if self.kind == "corporate_cds" else ("country", "entity")
        if not getattr(self, key) or getattr(self, other):
            raise ValueError(f"a {self.kind} quote is named by `{key}` alone. Mend the entry")
        return self


class Spreads(Section):
    source: Literal["cds", "yields"] = "cds"
    reference: Country | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.source == "yields" and not self.reference:
            raise ValueError('yield spreads need `reference`, the country that they are over. Add reference = "DE"')
        if self.source == "cds" and self.reference:
            raise ValueError('`reference` is for yield spreads. Add source = "yields", or remove it')
        return self


class Cleaning(Section):
    carry_weekdays: AtLeastZero = 5
    late_publishers: dict[Country, Count] = {}  # for how many weekdays each one's yields may be late
    frozen_weekdays: Count = 20
    carry_months: AtLeastZero = 1
    frozen_months: Count = 6
    official_yields: tuple[Country, ...] = ()  # whose publisher repeats the last yield while there is no new one
    jump_scales: Positive = 8.0
    shared_scales: Positive = 4.0
    shared_peers: Count = 2
    scale_window: Count = 60
    scale_minimum: Count = 20
    yield_scale_floor_bp: Positive = 2.0
    cds_scale_floor: Positive = 0.02
    repeat_move_bp: Positive = 15.0
    repeat_match_bp: Annotated[float, Field(ge=0)] = 1.0
    shift_times: Annotated[float, Field(gt=1)] = 3.0
    shift_floor_bp: Positive = 50.0


class Calibration(Section):
    window: Annotated[int, Field(ge=3)] = 260
    min_observations: Annotated[int, Field(ge=3)] = 60
    min_pair_observations: Annotated[int, Field(ge=3)] = 20
    half_life: Annotated[float, Field(ge=1)] | None = None
    beta: Annotated[float, Field(ge=0, le=2)] | Literal["fitted"] = 1.0
    sabr_window: Annotated[int, Field(ge=3)] = 1040

    @model_validator(mode="after")
    def _window_holds_the_minimum(self) -> Self:
        _require_room(min(self.window, self.sabr_window), self.min_observations, "min_observations")
        _require_room(self.window, self.min_pair_observations, "min_pair_observations")
        return self


class Bonds(Section):
    duration: Positive = 6.1
    tenor_years: Positive | None = None
    large_return: Positive = 0.25
    suspension_weekdays: AtLeastZero = 65
    duration_valid_weekdays: Count = 270


class Risk(Section):
    low_coverage: Fraction = 0.9
    ratings: Annotated[dict[str, Positive], Field(min_length=1)] = {
        "AAA": 100, "AA+": 175, "AA": 210, "AA-": 245, "A+": 285, "A": 350, "A-": 425, "BBB+": 525,
        "BBB": 650, "BBB-": 800, "BB": 1200, "B": 2000, "CCC": 1_000_000,
    }  # fmt: skip


class Performance(Section):
    benchmark: str | None = None
    risk_free_rate: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    funds_from: Day | None = None
    nav_valid_weekdays: AtLeastZero = 25


Severity = Annotated[float, Field(gt=0, le=1)]
Correlation = Annotated[float, Field(ge=0, le=0.9999)]


class Simulation(Section):
    degrees_of_freedom: Positive | None = None
    correlations: dict[Country, dict[Country, Annotated[float, Field(ge=-1, le=1)]]] = {}
    scenarios: Annotated[int, Field(ge=100, le=5_000_000)] = 30_000
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    daily: bool = False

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
    shortfall_level: Annotated[float, Field(ge=0.001, le=0.25)] = 0.025
    min_observations: Annotated[int, Field(ge=100)] = 500
    asymmetric: bool = True


class Reward(Section):
    short_rate: str = "EURIBOR_1M"
    intercept_pct: float = 3.08
    slope: float = 0.42
    band_pct: Positive = 0.7
    max_coupon_pct: Positive = 10.5
    equal_coupon_pct: Annotated[float, Field(ge=0)] = 4.0


class Sbbs(Section):
    structures: Annotated[
        tuple[Annotated[str, AfterValidator(_structure)], ...],
        Field(min_length=1),
        AfterValidator(lambda texts: tuple(dict.fromkeys(texts))),
    ] = ("70:30", "80:20", "90:10", "70:20:10", "80:10:10")
    tenors: Annotated[tuple[Positive, ...], Field(min_length=1)] | None = None
    correlation: Correlation = 0.6
    lgd: Severity | dict[Country, Severity] = 1.0
    weights: Annotated[dict[Country, Positive], Field(min_length=1)] | None = None
    risk_free: str | dict[Positive, str] | None = None
    grid_correlations: tuple[Correlation, ...] = (0.2, 0.4, 0.6, 0.8)
    grid_lgds: tuple[Severity, ...] = (0.3, 0.6, 1.0)
    simulation: Simulation | None = None


class Factor(Section):
    lgd: Severity = 0.6
    horizon_years: Positive = 1.0
    price_of_risk: float = 0.4
    window_weeks: Annotated[int, Field(ge=4)] = 104
    min_weeks: Annotated[int, Field(ge=4)] = 52
    country_weight: Fraction = 0.5
    safest: Annotated[int, Field(ge=2)] = 20
    regions: dict[str, Countries] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _require_room(self.window_weeks, self.min_weeks, "min_weeks")
        members = [country for countries in self.regions.values() for country in countries]
        for country in {country for country in members if members.count(country) > 1}:
            raise ValueError(f"{country} is in two regions. Keep it in one")
        return self


class Cca(Section):
    rate: str | dict[str, str] | None = None
    horizon_years: Positive = 1.0
    long_term_share: Fraction = 0.5
    window_months: Annotated[int, Field(ge=3)] = 60
    min_months: Annotated[int, Field(ge=3)] = 36
    min_fit_months: Count = 12
    asset_fall: Annotated[float, Field(gt=0, lt=1)] = 0.01
    volatility_rise: Positive = 0.01
    depreciation: Positive = 0.1
    pca_countries: Countries | None = None
    pca_equity: Country = "US"
    pca_volatility: str = "VIX"
    pca_window_months: Annotated[int, Field(ge=4)] = 36
    pca_min_months: Annotated[int, Field(ge=4)] = 12
    periods: dict[str, tuple[Day, Day]] = {
        "all": (date(1900, 1, 1), date(2999, 12, 31)),
        "before_crisis": (date(2003, 4, 1), date(2007, 6, 30)),
        "crisis": (date(2007, 7, 1), date(2013, 3, 31)),
    }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _require_room(self.window_months, self.min_months, "min_months")
        _require_room(self.pca_window_months, self.pca_min_months, "pca_min_months")
        for name, (first, last) in self.periods.items():
            if last < first:
                raise ValueError(f"the period {name} ends before it starts. Swap its dates")
        return self
