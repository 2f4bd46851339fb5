"""A `[[feeds]]` entry: where a file, a download or a service's series is, and the overrides for reading it."""

import codecs
import math
import re
from collections.abc import Iterable
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, PrivateAttr, model_validator

from sov_pipeline.common.countries import EURO_AREA_CODE, country_code
from sov_pipeline.common.errors import suggest
from sov_pipeline.common.tenors import without_tenor
from sov_pipeline.settings.addresses import checked_address, current_name, is_address, name_of, stored_form
from sov_pipeline.settings.base import Count, Country, Day, Section
from sov_pipeline.settings.kinds import KINDS, Kind

MEMBERS = r"\{(?:country|geo)\}"  # in a query, the members' codes
_FOR_FILES = {
    "member", "sheet", "columns", "skip_rows", "encoding", "delimiter", "decimal", "dates", "day_first", "date_format",
    "date_column", "series_column", "value_column", "timezone", "formerly",
}  # fmt: skip
_FOR_FETCHING = {"base_url", "revision_days"}


def _kind(name: str) -> str:
    if name not in KINDS:
        raise ValueError(f"'{name}' is not a kind of feed. {suggest(name, KINDS)}")
    return name


def _columns(text: str) -> str:
    if not re.fullmatch(r"[A-Z]{1,3}(:[A-Z]{1,3})?(,[A-Z]{1,3}(:[A-Z]{1,3})?)*", tidy := text.upper().replace(" ", "")):
        raise ValueError(f'\'{text}\' is not a range of columns. Write letters, as in "A:R" or "A,D:F"')
    return tidy


def _encoding(name: str) -> str:
    try:
        "".encode(codecs.lookup(name).name)
    except LookupError:
        raise ValueError(f"'{name}' is not an encoding. Use a name such as utf-8, utf-16 or cp1252") from None
    return name


def _query(text: str) -> str:
    if not re.fullmatch(r"[\w.+;,/$@-]+", re.sub(MEMBERS, "_", text), re.ASCII) or {".", ".."} & set(text.split("/")):
        raise ValueError(  # it isn't repeated, since it may hold a key
            "a query names series, with no host, parameters or key. Write it as in"
            " 'IRS/M.{country}.L.L40.CI.0000.EUR.N.Z'"
        )
    return text


def _path(text: str) -> str:
    if is_address(text):
        raise ValueError("it is a web address. Give it as `url`")
    return text


def _former(text: str) -> str:
    return name_of(checked_address(text)) if is_address(text) else current_name(text)


def _base_url(text: str) -> str:
    try:
        parts = urlsplit(text)
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not sound or re.search(r"[@?#\s]", text):
        raise ValueError(
            "the address needs a scheme and a host, and no password. Write it as in 'http://127.0.0.1:8080'"
        )
    return text


def _tenors(value: object) -> float | tuple[float, ...] | str:
    if value == "all":
        return "all"
    several = isinstance(value, list | tuple)
    try:
        years = [float(str(each)) for each in (value if isinstance(value, list | tuple) else [value])]
    except ValueError:
        years = []
    if not years or not all(0 < tenor < math.inf for tenor in years):
        raise ValueError(f'{value!r} is not a tenor. Give years above 0, as in 10 or [2, 5, 10], or "all"')
    return tuple(sorted(set(years))) if several else years[0]


def _timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a time zone. Use a name such as Europe/Rome or UTC") from None
    return name


_Mirror = Annotated[str, AfterValidator(_base_url), PlainSerializer(stored_form)]


class Feed(Section):
    kind: Annotated[str, AfterValidator(_kind)]
    """What the feed holds, such as `"cds"`, `"yields"` or `"holdings"`. [Feeds](feeds.md#kinds-of-feed) lists the
    kinds."""
    path: Annotated[str, AfterValidator(_path)] = ""
    """The file, relative to the settings file, or a glob such as `"cds/*.csv"`. Give one of `path`, `url` and
    `service`."""
    url: Annotated[str, PlainValidator(checked_address), PlainSerializer(stored_form)] = Field("", repr=False)
    """A web address from which each run downloads the file."""
    formerly: tuple[Annotated[str, AfterValidator(_former)], ...] = Field((), repr=False)
    """The feed's earlier paths or addresses, whose deliveries stay part of its history."""
    service: Literal["ecb", "eurostat", "bundesbank", "fred", "world_bank"] | None = None
    """The public service to ask: `"ecb"`, `"eurostat"`, `"bundesbank"`, `"fred"` or `"world_bank"`."""
    query: Annotated[str, AfterValidator(_query)] = ""
    """The series to ask the service for. `{country}` stands for the members."""
    base_url: _Mirror | None = Field(None, repr=False)  # no row depends on it
    """A mirror's scheme and host, to use in place of those of the service or the `url`."""
    revision_days: Annotated[int, Field(ge=0, le=36_500)] | None = Field(None, repr=False)
    """How many days before the latest stored value a run asks again, to catch revisions. Without it, 180, or 1,500 for
    GDP and debt."""
    history: Literal["add", "replace"] = "add"
    """With `"add"`, each new file adds to the earlier ones. With `"replace"`, the present files are the whole
    history."""

    # Which part of the file.
    member: str | None = None
    """The file to read inside a zip file, where several would do."""
    sheet: str | Count | None = None
    """The workbook's sheet, by name or number, where several would do."""
    columns: Annotated[str, AfterValidator(_columns)] | None = None
    """The columns to read, as in `"A:R"` or `"A,D:F"`."""
    skip_rows: Annotated[int, Field(ge=0)] = 0
    """How many rows to ignore at the top of the table."""
    where: dict[str, str | int | float | Annotated[tuple[str | int | float, ...], Field(min_length=1)]] = {}
    """Keeps the rows or series that have these values, as in `{ unit = "MIO_EUR", sector = ["S13", "S1"] }`."""
    only: tuple[str, ...] | None = None
    """Keeps these countries or series. For `exposures`, it keeps the entities that it names, and those whose countries
    are all named."""
    first: Day | None = Field(None, alias="from")
    """Ignores the dates before this one."""
    until: Day | None = None
    """Ignores the dates after this one."""

    # Overrides of what the reader would work out.
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    """The text's encoding, such as `"cp1252"`, if it is detected wrongly."""
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    """The character between cells, if it is detected wrongly."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, `"."` or `","`, if the numbers leave it in doubt."""
    missing: tuple[str, ...] = ()
    """Further texts that mean a missing value, as in `["-999"]`."""
    dates: Literal["down", "across"] | None = None
    """Whether the dates run `"down"` or `"across"` the table, if that is detected wrongly."""
    day_first: bool | None = None
    """Whether 03/04/2011 is 3 April, if the dates leave it in doubt."""
    date_format: str | None = None
    """The dates' form, as for Python's `strptime`, if it isn't recognised."""
    timezone: Annotated[str, AfterValidator(_timezone)] | None = None
    """The time zone whose calendar dates the file's timestamps, such as `"Europe/Rome"`."""
    period: Literal["day", "month", "quarter", "year"] | None = None
    """Whether a date stands for a `"day"`, `"month"`, `"quarter"` or `"year"`, if that is detected wrongly."""
    date_column: str | None = None
    """The header of the column of dates, if it isn't found."""
    series_column: str | None = None
    """The header of the column that names each row's country or series, if it isn't found."""
    value_column: str | None = None
    """The header of the column of values, if it isn't found."""
    series: str | None = None
    """The name of the one series in the file or reply. `"{stem}"` stands for the file's name."""
    fields: dict[str, str] = {}
    """For holdings, bond prices and other kinds with a record a row: the header of each field that isn't recognised,
    as in `{ issuer = "Emittent" }`."""
    rename: dict[str, str] = {}
    """What a label in the file stands for, as in `{ IR = "IE" }`."""
    unit: str | None = None
    """The unit of the file's numbers. It prevails over anything that the file says. [Each kind](feeds.md#kinds-of-feed)
    has its choices."""

    # For one kind each.
    tenor_years: Annotated[
        float | tuple[float, ...] | Literal["all"], PlainValidator(_tenors), PlainSerializer(lambda given: given)
    ] = 10.0
    """For nominal and real yields: the tenor in years, or a list of tenors, or `"all"` for whole curves."""
    averaged: bool = False
    """For sovereigns' yields and spreads: whether each monthly value is the mean of the month's days. Means move less
    than month ends do, and risk is scaled up to allow for that."""
    country: Country | None = None
    """For corporate CDS: the country of the firms that have no exposures."""
    base: Annotated[str, AfterValidator(str.upper)] | None = None
    """For exchange rates, which require it: the currency of which each rate prices one unit."""
    portfolio: Annotated[str, Field(min_length=1)] = "holdings"
    """For holdings: the portfolio's name in tables, limits and the report. Without it, a file with a column of
    portfolios gives each under its own name."""
    combine: Literal["add", "latest"] | None = None
    """For holdings: what differently named files for one portfolio and one date are. With `"add"` they are its parts,
    and with `"latest"` its versions. Without it, the second such file is held."""

    _members: tuple[str, ...] = PrivateAttr(())

    def serve(self, members: Iterable[str]) -> None:
        """Tell a feed of amounts which countries will be weighted by them, and so must share a currency."""
        self._members = tuple(members) if self.kind in ("gdp", "debt") else ()

    @property
    def members(self) -> tuple[str, ...]:
        return self._members

    def __repr_args__(self) -> Iterable[tuple[str | None, object]]:
        """Readings are remembered by the feed's `repr`, and depend on its members. An address shows by its name."""
        derived = {"members": self._members, "name": self.name, "names_portfolio": self.names_portfolio}
        return [*super().__repr_args__(), *derived.items()]

    @property
    def names_portfolio(self) -> bool:
        """Whether the settings name the portfolio, so that no column of the file does."""
        return "portfolio" in self.model_fields_set

    @property
    def expects(self) -> Kind:
        return KINDS[self.kind]

    @property
    def name(self) -> str:
        """What messages, tables and the ledger call the feed. It holds no secret."""
        if self.url:
            return name_of(self.url)
        return f"{self.service} {self.query}" if self.service else self.path

    @property
    def is_fetched(self) -> bool:
        """Whether a run asks a server for the feed's data, as it does for a `service` and a `url`."""
        return bool(self.service or self.url)

    @property
    def full_query(self) -> str:
        """The World Bank's may be an indicator's code alone."""
        bare = self.service == "world_bank" and "/" not in self.query
        return f"country/{{country}}/indicator/{self.query}" if bare else self.query

    @property
    def of_members(self) -> bool:
        return bool(re.search(MEMBERS, self.full_query))

    @property
    def window_days(self) -> int:
        """How far back a service is asked for revisions. Eurostat restates four years of debt twice a year."""
        return self.revision_days if self.revision_days is not None else 1500 if self.expects.periodic else 180

    @property
    def is_curve(self) -> bool:
        """Whether a yields feed holds several tenors, so that each of its rows has its own."""
        return not isinstance(self.tenor_years, float)

    @property
    def tenors(self) -> tuple[float, ...]:
        """The tenors that a yields feed names, in years. With `tenor_years = "all"` there are none."""
        if isinstance(self.tenor_years, str):
            return ()
        return self.tenor_years if isinstance(self.tenor_years, tuple) else (self.tenor_years,)

    def wants_tenor(self, years: float) -> bool:
        return not self.tenors or any(abs(years - tenor) < 0.005 for tenor in self.tenors)  # 0.083 is a month

    def wants(self, series: str) -> bool:
        """Whether `only` lets a series through."""
        if self.only is None:
            return True
        return series in self.only or (self.expects.series != "name" and series in map(country_code, self.only))

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if sum(map(bool, (self.path, self.url, self.service))) != 1:
            raise ValueError("a feed needs either `path` or `service` or `url`. Give exactly one")
        if self.service and not self.query:
            raise ValueError("a service feed needs `query`, which names its series. Add it")
        if self.service and self.expects.series == "records":
            raise ValueError(f"no service gives {self.kind}. Give a file as `path` or `url`")
        for keys, owners, allowed in (
            (_FOR_FILES, "files", not self.service),
            (_FOR_FETCHING, "services and `url` feeds", self.is_fetched),
            ({"query"}, "services", self.service),
        ):
            if not allowed and (misplaced := self.model_fields_set & keys):
                raise ValueError(f"`{min(misplaced)}` is for {owners}. Remove it")
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in self.model_fields_set - set(self.expects.keys):
            if owners := [name for name, kind in KINDS.items() if key in kind.keys]:
                raise ValueError(f"`{key}` is for {' and '.join(owners)} feeds, not {self.kind}. Remove it")
        if self.unit is not None and self.unit not in self.expects.units:
            remedy = f"Use one of: {', '.join(self.expects.units)}" if self.expects.units else "Remove it"
            raise ValueError(f"'{self.unit}' is not a unit for a {self.kind} feed. {remedy}")
        if self.first and self.until and self.until < self.first:
            raise ValueError(f"`until` ({self.until}) is before `from` ({self.first}). Swap or mend them")
        if self.expects.series != "name":
            only = () if self.kind == "exposures" else self.only or ()  # there it may name entities
            for text in (*only, *self.rename.values()):
                is_euro_area = self.kind == "price_index" and text == EURO_AREA_CODE
                if country_code(text if text in only else without_tenor(text)) is None and not is_euro_area:
                    raise ValueError(
                        f"'{text}' in `only` or `rename` is not a country. Use an ISO 3166 code, such as GR"
                    )
        return self
