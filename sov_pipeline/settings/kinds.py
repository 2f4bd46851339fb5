"""The kinds of feed, and what each expects of its files."""

from dataclasses import dataclass, field
from typing import Literal

_BP = {"bp": 1.0, "percent": 100.0, "fraction": 10_000.0}
_PERCENT = {"percent": 1.0, "bp": 0.01, "fraction": 100.0}
_COUPONS = {"percent": 1.0, "fraction": 100.0}
_MILLIONS = {"millions": 1.0, "units": 1e-6, "thousands": 1e-3, "billions": 1e3}


@dataclass(frozen=True)
class Kind:
    """`units` maps each unit that a file may use to its size in the stored one, which comes first."""

    series: Literal["country", "name", "records"]
    units: dict[str, float] = field(default_factory=dict)
    periodic: bool = False  # its dates stand for months, quarters or years
    positive: bool = False
    has_tenors: bool = False  # a file may quote it at several tenors
    keys: tuple[str, ...] = ()  # feed settings that only this kind takes
    replaced_by: tuple[str, ...] = ()  # for records: a delivery replaces the earlier ones with the same values here

    @property
    def unit(self) -> str | None:
        return next(iter(self.units), None)

    @property
    def of_yields(self) -> bool:
        """Whether a feed's `tenor_years` says which tenors it holds."""
        return "tenor_years" in self.keys


QUOTES = ("cds", "yields", "bond_spreads", "bond_prices")  # the history runs to the last day of these kinds
KINDS = {
    "cds": Kind("country", _BP, has_tenors=True, keys=("averaged",)),
    "yields": Kind("country", _PERCENT, has_tenors=True, keys=("tenor_years", "averaged")),
    "real_yields": Kind("country", _PERCENT, has_tenors=True, keys=("tenor_years", "averaged")),
    "bond_spreads": Kind("country", _BP, keys=("averaged",)),
    "price_index": Kind("country", periodic=True, positive=True),
    "gdp": Kind("country", _MILLIONS, periodic=True, positive=True),
    "debt": Kind("country", _MILLIONS, periodic=True, positive=True),
    "durations": Kind("country", positive=True),
    "bond_returns": Kind("country", {"fraction": 1.0, "percent": 0.01, "bp": 0.0001}),
    "rates": Kind("name", _PERCENT),
    "corporate_cds": Kind("name", _BP, has_tenors=True, keys=("country",)),
    "equity": Kind("country", positive=True),
    "factors": Kind("name", positive=True),
    "volatility": Kind("name", positive=True),
    "fx": Kind("name", positive=True, keys=("base",)),
    "balance_sheets": Kind("records", periodic=True, keys=("fields",), replaced_by=("date", "country")),
    "exposures": Kind("records", keys=("fields",)),
    "securities": Kind("records", _COUPONS, keys=("fields",), replaced_by=("date", "isin")),
    "bond_prices": Kind("name", {"percent": 1.0, "fraction": 100.0, "per_mille": 0.1}, positive=True, keys=("fields",)),
    "ratings": Kind("records", keys=("fields",), replaced_by=("date", "country", "agency", "currency")),
    "funds": Kind("name", positive=True),
    "holdings": Kind(
        "records",
        _COUPONS,
        keys=("portfolio", "fields", "combine"),
        replaced_by=("date", "portfolio"),
    ),
}
