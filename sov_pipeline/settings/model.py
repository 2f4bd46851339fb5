"""The whole settings file, and the rules that span its sections."""

from collections.abc import Iterable
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, PrivateAttr, model_validator

from sov_pipeline.common.calendar import CALENDARS, Calendar
from sov_pipeline.common.countries import EURO_ELEVEN, country_code
from sov_pipeline.common.errors import suggest
from sov_pipeline.common.regions import DEFAULT_REGIONS
from sov_pipeline.settings import operations, sections
from sov_pipeline.settings.base import AtLeastZero, Count, Countries, Day, Fraction, Section, derived
from sov_pipeline.settings.feeds import Feed
from sov_pipeline.settings.market_risk import Limit, MarketRisk, Scenario, conflicts
from sov_pipeline.settings.schemes import DEFAULT_SCHEMES, Scheme

OTHERS = "others"
_USUAL_TENORS = (2.0, 5.0, 10.0)  # years

# Defaults that replace the sections' own.
_ON_MONTH_ENDS: dict[str, dict[str, Any]] = {
    "calibration": {"window": 36, "min_observations": 24, "min_pair_observations": 12, "sabr_window": 48},
    "schedule": {"stale_after_weekdays": 55},  # a month's mean comes out about five weeks after the next has begun
}
_WITH_YIELD_SPREADS: dict[str, dict[str, Any]] = {"calibration": {"beta": 0.0}}


class Conflict(ValueError):
    """Settings at odds with each other, and the key to point at."""

    def __init__(self, key: tuple[str | int, ...], message: str) -> None:
        super().__init__(message)
        self.key = key


class Settings(Section):
    start: Day
    end: Day | None = None
    countries: Countries = tuple(sorted(EURO_ELEVEN))
    calendar: Literal["weekdays", "month-ends"] = "weekdays"
    partition: Literal["month", "day"] = "month"
    publication_lag_days: AtLeastZero = 120
    publication_valid_months: Count = 24
    min_coverage: Fraction = 0.5
    rate_valid_weekdays: AtLeastZero = 25

    feeds: Annotated[tuple[Feed, ...], Field(min_length=1)]
    plugins: tuple[Annotated[str, Field(pattern=r"^[A-Za-z_]\w*(\.[A-Za-z_]\w*)*$")], ...] = ()
    credit_events: tuple[sections.CreditEvent, ...] = ()
    quotes: tuple[sections.QuoteRuling, ...] = ()
    indices: dict[str, Scheme] | None = None
    scenarios: tuple[Scenario, ...] = ()
    limits: tuple[Limit, ...] = ()
    groups: dict[str, Countries] = {"GIIPS": ("ES", "GR", "IE", "IT", "PT")}

    spreads: sections.Spreads = sections.Spreads()
    services: operations.Services = operations.Services()
    deliveries: operations.Deliveries = operations.Deliveries()
    schedule: operations.Schedule = operations.Schedule()
    alerts: operations.Alerts = operations.Alerts()
    compute: operations.Compute = operations.Compute()
    dagster: operations.Dagster = operations.Dagster()
    cleaning: sections.Cleaning = sections.Cleaning()
    calibration: sections.Calibration = sections.Calibration()
    bonds: sections.Bonds = sections.Bonds()
    risk: sections.Risk = sections.Risk()
    market_risk: MarketRisk = MarketRisk()
    performance: sections.Performance = sections.Performance()
    sbbs: sections.Sbbs = sections.Sbbs()
    tail_risk: sections.TailRisk = sections.TailRisk()
    reward: sections.Reward = sections.Reward()
    factor: sections.Factor = sections.Factor()
    cca: sections.Cca = sections.Cca()

    _file: Path | None = PrivateAttr(None)

    @property
    def file(self) -> Path | None:
        """Where the settings came from; None for the demo, whose feeds are simulated."""
        return self._file

    @property
    def simulated(self) -> bool:
        return self._file is None

    @property
    def today(self) -> date:
        return datetime.now(ZoneInfo(self.schedule.timezone)).date()

    @property
    def as_of(self) -> date:
        """The day that the data should reach."""
        return min(self.end or date.max, self.today)

    @derived
    def steps(self) -> Calendar:
        return CALENDARS[self.calendar]

    @property
    def kinds(self) -> set[str]:
        return {feed.kind for feed in self.feeds}

    def as_json(self) -> str:
        return self.model_dump_json(by_alias=True, exclude_unset=True)

    def feeds_of(self, kind: str) -> list[Feed]:
        return [feed for feed in self.feeds if feed.kind == kind]

    def lacks(self, scheme: Scheme) -> list[str]:
        """The kinds of feed that a scheme needs, and that aren't there."""
        return sorted(scheme.needs(self.spreads.source) - self.kinds)

    @derived
    def schemes(self) -> dict[str, Scheme]:
        """Those in `[indices]`, or else the default ones that the feeds allow."""
        if self.indices is not None:
            return self.indices
        return {name: scheme for name, scheme in DEFAULT_SCHEMES.items() if not self.lacks(scheme)}

    @derived
    def benchmark(self) -> str | None:
        return self.performance.benchmark or ("debt" if "debt" in self.schemes else next(iter(self.schemes), None))

    @derived
    def tenors(self) -> list[float]:
        """The tenors at which tranches are priced: `sbbs.tenors`, or else each feed's one, and a curve's usual ones."""
        tenors = set(self.sbbs.tenors or ())
        for feed in () if tenors else self.feeds_of("yields"):
            tenors.update(list(filter(feed.wants_tenor, _USUAL_TENORS)) or feed.tenors)
        return sorted(tenors)

    @derived
    def bond_tenor(self) -> float:
        """The tenor whose yields price the indices: the one set, or the feeds' nearest to ten years."""
        offered = sorted(tenor for feed in self.feeds_of("yields") for tenor in feed.tenors or _USUAL_TENORS)
        return self.bonds.tenor_years or min(offered, key=lambda tenor: abs(tenor - 10), default=10.0)

    @derived
    def member_groups(self) -> dict[str, list[str]]:
        """Each named group's members, and the members of no group."""
        groups = {name: [c for c in self.countries if c in group] for name, group in self.groups.items()}
        groups[OTHERS] = [c for c in self.countries if not any(c in group for group in self.groups.values())]
        return {name: members for name, members in groups.items() if members}

    @derived
    def region_of(self) -> dict[str, str]:
        """Each country's region: the default, unless `factor.regions` moves it."""
        return DEFAULT_REGIONS | {c: region for region, members in self.factor.regions.items() for c in members}

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, document: Any) -> Any:
        spreads = document.get("spreads")
        from_yields = isinstance(spreads, dict) and spreads.get("source") == "yields"
        cases = ((document.get("calendar") == "month-ends", _ON_MONTH_ENDS), (from_yields, _WITH_YIELD_SPREADS))
        for name, defaults in (item for applies, tables in cases if applies for item in tables.items()):
            if isinstance(given := document.get(name, {}), dict):
                document = document | {name: defaults | given}
        return document

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.end and self.end < self.start:
            raise Conflict(("end",), f"the end ({self.end}) is before the start ({self.start}). Swap or mend them")
        if self.start > self.today:
            raise Conflict(("start",), f"the start ({self.start}) is in the future. Give the history's first day")
        if not self.kinds & {"cds", "yields"}:
            raise Conflict(("feeds",), "no feed gives market quotes. Add one of kind cds or yields")
        if self.spreads.source == "yields" and "yields" not in self.kinds:
            raise Conflict(("spreads", "source"), "yield spreads need a `yields` feed. Add one")
        if self.spreads.source == "yields" and self.calibration.beta != 0:
            raise Conflict(("calibration", "beta"), "a yield spread can be negative, so its β is 0. Remove the setting")
        if OTHERS in self.groups:
            raise Conflict(("groups", OTHERS), f"'{OTHERS}' stands for the members of no group. Rename the group")
        self._require_yields(("bonds", "tenor_years"), filter(None, [self.bonds.tenor_years]))
        self._require_yields(("sbbs", "tenors"), self.sbbs.tenors or ())
        if self.benchmark and self.benchmark not in self.schemes:
            remedy = suggest(self.benchmark, self.schemes)
            raise Conflict(("performance", "benchmark"), f"'{self.benchmark}' is not a scheme. {remedy}")
        self._require_members(("sbbs", "weights"), self.sbbs.weights or {})
        self._require_members(("sbbs", "lgd"), self.sbbs.lgd if isinstance(self.sbbs.lgd, dict) else {})
        for first, row in self.sbbs.simulation.correlations.items() if self.sbbs.simulation else ():
            self._require_members(("sbbs", "simulation", "correlations"), [first, *row])
        if self.sbbs.risk_free and "rates" not in self.kinds:
            raise Conflict(("sbbs", "risk_free"), "it names a series of a `rates` feed, and there is none. Add one")
        for name, scheme in (self.indices or {}).items():
            self._check_scheme(name, scheme)
        for number, event in enumerate(self.credit_events):
            if any((e.country, e.date) == (event.country, event.date) for e in self.credit_events[:number]):
                raise Conflict(("credit_events", number), f"{event.country} has two events on {event.date}. Remove one")
        for number, feed in enumerate(self.feeds):
            feed.serve(self.countries)
            if feed.kind == "fx" and not feed.base:
                raise Conflict(
                    ("feeds", number),
                    "an fx feed needs `base`, the currency that its rates price. Add it, as in base = 'EUR'",
                )
            if feed.kind == "holdings" and feed.portfolio in self.schemes:
                raise Conflict(
                    ("feeds", number, "portfolio"), f"'{feed.portfolio}' is an index scheme. Choose another name"
                )
        portfolios = {*self.schemes, *(feed.portfolio for feed in self.feeds_of("holdings"))}
        groups = {*self.groups, OTHERS}
        if conflict := next(conflicts(self.market_risk, self.scenarios, self.limits, portfolios, groups), None):
            raise Conflict(*conflict)
        return self

    def _require_yields(self, key: tuple[str, ...], tenors: Iterable[float]) -> None:
        for tenor in tenors:
            if not any(feed.wants_tenor(tenor) for feed in self.feeds_of("yields")):
                raise Conflict(key, f"no yields feed has that tenor ({tenor:g} years). Add one, or remove the setting")

    def _require_members(self, key: tuple[str, ...], by_country: Iterable[str]) -> None:
        for country in by_country:
            if country not in self.countries:
                raise Conflict(key, f"{country} is not a member. Add it to `countries`, or remove it here")

    def _check_scheme(self, name: str, scheme: Scheme) -> None:
        for kind in self.lacks(scheme):
            raise Conflict(("indices", name), f"the scheme needs a {kind} feed. Add one, or remove the scheme")
        self._require_members(("indices", name, "budgets"), scheme.budgets or {})
        self._require_members(("indices", name, "exclude"), scheme.exclude)
        for key, limits in (("max_weight", scheme.max_weight), ("min_weight", scheme.min_weight)):
            for target in limits if isinstance(limits, dict) else ():
                if target not in self.member_groups and country_code(target) not in self.countries:
                    remedy = suggest(target, [*self.countries, *self.member_groups])
                    raise Conflict(
                        ("indices", name, key), f"'{target}' is neither a member nor a group of them. {remedy}"
                    )
