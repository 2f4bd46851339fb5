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
from sov_pipeline.common.instruments import SUPRANATIONAL
from sov_pipeline.common.regions import DEFAULT_REGIONS
from sov_pipeline.settings import operations, sections
from sov_pipeline.settings.base import AtLeastZero, Count, Countries, Day, Fraction, Section, derived
from sov_pipeline.settings.feeds import Feed
from sov_pipeline.settings.kinds import QUOTES
from sov_pipeline.settings.market_risk import Limit, MarketRisk, Scenario, conflicts
from sov_pipeline.settings.schemes import DEFAULT_SCHEMES, Scheme

OTHERS = "others"
_USUAL_TENORS = (2.0, 5.0, 10.0)  # years

# Defaults that replace the sections' own.
ON_MONTH_ENDS: dict[str, dict[str, Any]] = {
    "calibration": {"window": 36, "min_observations": 24, "min_pair_observations": 12, "sabr_window": 48},
    "schedule": {"stale_after_weekdays": 55},  # a month's mean comes out about five weeks after the next has begun
}
WITH_YIELD_SPREADS: dict[str, dict[str, Any]] = {"calibration": {"beta": 0.0}}


class Conflict(ValueError):
    """Settings at odds with each other, and the key to point at."""

    def __init__(self, key: tuple[str | int, ...], message: str) -> None:
        super().__init__(message)
        self.key = key


class Settings(Section):
    start: Day
    """The history's first day. GDP, debt and balance sheets are read from before it too."""
    end: Day | None = None
    """The history's last day. Without it, or if the CDS and yield quotes stop sooner, the history ends at the last
    quote."""
    countries: Countries = tuple(sorted(EURO_ELEVEN))
    """The members of the indices and of the pool of bond-backed securities, by code or name."""
    calendar: Literal["weekdays", "month-ends"] = "weekdays"
    """The steps of the dated tables: `"weekdays"`, 260 a year, or `"month-ends"`, 12 a year."""
    partition: Literal["month", "day"] = "month"
    """Dagster's partitions, `"month"` or `"day"`. The rows are the same, but each partition costs bookkeeping."""
    publication_lag_days: AtLeastZero = 120
    """How many days after its period ends a figure of GDP, debt or a balance sheet counts as known."""
    publication_valid_months: Count = 24
    """How many months such a figure is then used, if no newer one comes."""
    min_coverage: Fraction = 0.5
    """A risk-based scheme has no target, and the pool no price, on a day when the members that can be used make up less
    than this share of the basis."""
    rate_valid_weekdays: AtLeastZero = 25
    """How many weekdays an interest rate, an exchange rate or a month-end stock index level is used, if no newer one
    comes."""

    feeds: Annotated[tuple[Feed, ...], Field(min_length=1)]
    """Where the data come from: one entry for each file, web address or query to a service. See [Feeds](feeds.md)."""
    plugins: tuple[Annotated[str, Field(pattern=r"^[A-Za-z_]\w*(\.[A-Za-z_]\w*)*$")], ...] = ()
    """The Python modules that add your own tables and assets. See [Extending](extending.md)."""
    credit_events: tuple[sections.CreditEvent, ...] = ()
    """Debt exchanges and defaults, which replace the bond behind a yield. See [Cleaning](cleaning.md#credit-events)."""
    quotes: tuple[sections.QuoteRuling, ...] = ()
    """Your rulings on single quotes. See [Cleaning](cleaning.md#overrule-the-cleaning)."""
    indices: dict[str, Scheme] | None = None
    """The index schemes, each under a name of your choice. Without any, the schemes are `debt`, `gdp`, `debt_rb` and
    `gdp_rb`, as far as the feeds allow. See [Build an index](credit-risk.md#build-an-index)."""
    scenarios: tuple[Scenario, ...] = ()
    """Stress scenarios. Each replays a period, or gives moves. Yours replace [the default
    ones](market-risk.md#stress)."""
    limits: tuple[Limit, ...] = ()
    """Limits that are checked every day. See [Limits](market-risk.md#limits)."""
    groups: dict[str, Countries] = {"GIIPS": ("ES", "GR", "IE", "IT", "PT")}
    """Named groups of countries, for caps, limits and totals. Members of no group are in `others`."""

    spreads: sections.Spreads = sections.Spreads()
    """What credit risk is measured from. See [Credit risk without CDS](public-data.md#credit-risk-without-cds)."""
    services: operations.Services = operations.Services()
    """How services and web addresses are asked for data. See [Public data](public-data.md)."""
    deliveries: operations.Deliveries = operations.Deliveries()
    """How new files are audited and archived. See [Deliveries](deliveries.md)."""
    schedule: operations.Schedule = operations.Schedule()
    """When `sov ui` runs the pipeline, and when data count as late. See [Running](running.md#run-on-a-schedule)."""
    alerts: operations.Alerts = operations.Alerts()
    """Whom to tell when something is wrong. See [Monitor](operations.md#monitor)."""
    compute: operations.Compute = operations.Compute()
    """The cores and memory that a run uses. See [Scale](operations.md#scale)."""
    dagster: operations.Dagster = operations.Dagster()
    """Dagster's history of runs. See [Scale](operations.md#scale)."""
    cleaning: sections.Cleaning = sections.Cleaning()
    """The rules for missing, frozen and suspect quotes. See [Cleaning](cleaning.md)."""
    calibration: sections.Calibration = sections.Calibration()
    """How spreads' volatilities and correlations are estimated. See [Credit risk](credit-risk.md#the-risk-measure)."""
    bonds: sections.Bonds = sections.Bonds()
    """The bonds that stand for each country in an index. See [Returns](credit-risk.md#returns)."""
    risk: sections.Risk = sections.Risk()
    """What is reported beside a portfolio's sovereign risk. See [Credit risk](credit-risk.md)."""
    market_risk: MarketRisk = MarketRisk()
    """How portfolios are valued and their market risk is measured. See [Market risk](market-risk.md)."""
    performance: sections.Performance = sections.Performance()
    """What the indices are compared with. See [Performance](credit-risk.md#performance)."""
    sbbs: sections.Sbbs = sections.Sbbs()
    """How the pool of bonds is cut into tranches and priced. See [Bond-backed securities](sbbs.md)."""
    tail_risk: sections.TailRisk = sections.TailRisk()
    """The forecasts of the tranches' and countries' worst days. See [Tail risk](sbbs.md#tail-risk)."""
    reward: sections.Reward = sections.Reward()
    """The tranches' and countries' Sharpe ratios. See [Reward for risk](sbbs.md#reward-for-risk)."""
    factor: sections.Factor = sections.Factor()
    """The factor model of defaults. See [Asset correlations](asset-correlations.md)."""
    default_risk: sections.DefaultRisk = sections.DefaultRisk()
    """The losses from defaults. Their horizon and the loss given default are in `[factor]`. See [Default
    risk](default-risk.md)."""
    cca: sections.Cca = sections.Cca()
    """The balance-sheet model, and the principal components of spreads. See [Contingent
    claims](contingent-claims.md)."""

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

    @property
    def yield_feeds(self) -> list[Feed]:
        """Those of yields; with none, one that stands for the curves fitted to bonds' prices, if there are any."""
        fitted = [Feed(kind="yields", path="fitted", tenor_years="all")] * (self.kinds >= {"bond_prices", "securities"})
        return self.feeds_of("yields") or fitted

    def lacks(self, scheme: Scheme) -> list[str]:
        """The kinds of feed that a scheme needs, and that aren't there."""
        return sorted(scheme.needs(self.spreads.source) - self.kinds - {feed.kind for feed in self.yield_feeds})

    @derived
    def schemes(self) -> dict[str, Scheme]:
        """Those in `[indices]`, or else the default ones that the feeds allow."""
        if self.indices is not None:
            return self.indices
        return {name: scheme for name, scheme in DEFAULT_SCHEMES.items() if not self.lacks(scheme)}

    @derived
    def bond_schemes(self) -> dict[str, Scheme]:
        """Those that hold real bonds."""
        return {name: scheme for name, scheme in self.schemes.items() if scheme.bonds}

    @derived
    def benchmark(self) -> str | None:
        return self.performance.benchmark or ("debt" if "debt" in self.schemes else next(iter(self.schemes), None))

    @derived
    def tenors(self) -> list[float]:
        """The tenors at which tranches are priced: `sbbs.tenors`, or else each feed's one, and a curve's usual ones."""
        tenors = set(self.sbbs.tenors or ())
        for feed in () if tenors else self.yield_feeds:
            tenors.update(list(filter(feed.wants_tenor, _USUAL_TENORS)) or feed.tenors)
        return sorted(tenors)

    @derived
    def bond_tenor(self) -> float:
        """The tenor whose yields price the indices: the one set, or the feeds' nearest to ten years."""
        offered = sorted(tenor for feed in self.yield_feeds for tenor in feed.tenors or _USUAL_TENORS)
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
        cases = ((document.get("calendar") == "month-ends", ON_MONTH_ENDS), (from_yields, WITH_YIELD_SPREADS))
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
        if not self.kinds.intersection(QUOTES):
            raise Conflict(("feeds",), "no feed gives market quotes. Add one of kind cds, yields or bond_prices")
        if self.spreads.source == "bond_spreads" and "bond_spreads" not in self.kinds:
            raise Conflict(("spreads", "source"), "there is no `bond_spreads` feed. Add one")
        if self.spreads.source == "yields" and not self.yield_feeds:
            raise Conflict(("spreads", "source"), "yield spreads need a `yields` feed. Add one")
        if self.spreads.source == "yields" and self.calibration.beta != 0:
            raise Conflict(("calibration", "beta"), "a yield spread can be negative, so its β is 0. Remove the setting")
        if self.spreads.source == "bond_spreads" and self.calibration.beta == "fitted":
            raise Conflict(("calibration", "beta"), "β is fitted to CDS spreads alone. Give a number")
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
        groups = {*self.groups, OTHERS, SUPRANATIONAL}
        unnamed = not all(feed.names_portfolio for feed in self.feeds_of("holdings"))
        for conflict in conflicts(
            self.market_risk, self.scenarios, self.limits, portfolios, groups, open_ended=unnamed
        ):
            raise Conflict(*conflict)
        return self

    def _require_yields(self, key: tuple[str, ...], tenors: Iterable[float]) -> None:
        for tenor in tenors:
            if not any(feed.wants_tenor(tenor) for feed in self.yield_feeds):
                raise Conflict(key, f"no yields feed has that tenor ({tenor:g} years). Add one, or remove the setting")

    def _require_members(self, key: tuple[str, ...], by_country: Iterable[str]) -> None:
        for country in by_country:
            if country not in self.countries:
                raise Conflict(key, f"{country} is not a member. Add it to `countries`, or remove it here")

    def _check_scheme(self, name: str, scheme: Scheme) -> None:
        for kind in self.lacks(scheme):
            raise Conflict(("indices", name), f"the scheme needs a {kind} feed. Add one, or remove the scheme")
        if scheme.measure != "credit" and self.calendar != "weekdays":
            raise Conflict(("indices", name, "measure"), 'market risk needs daily data. Use `measure = "credit"`')
        self._require_members(("indices", name, "budgets"), scheme.budgets or {})
        self._require_members(("indices", name, "exclude"), scheme.exclude)
        for key, limits in (("max_weight", scheme.max_weight), ("min_weight", scheme.min_weight)):
            for target in limits if isinstance(limits, dict) else ():
                if target not in self.member_groups and country_code(target) not in self.countries:
                    remedy = suggest(target, [*self.countries, *self.member_groups])
                    raise Conflict(
                        ("indices", name, key), f"'{target}' is neither a member nor a group of them. {remedy}"
                    )
