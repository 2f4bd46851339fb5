"""An entry of `[indices]`: one rule for weighting the members."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from sov_pipeline.common.ratings import rating_in
from sov_pipeline.settings.base import Country, Day, Fraction, Section

Cap = Annotated[float, Field(gt=0, le=1)]


def _rating(text: str) -> str:
    if (rating := rating_in(text)) is None:
        raise ValueError(f"'{text}' is not a long-term rating. Write it as in BBB- or Baa3")
    return rating


Kind = Literal["fixed", "linker", "floater"]
Years = Annotated[float, Field(ge=0, le=200)]


class BondRules(Section):
    instrument: Kind | Annotated[tuple[Kind, ...], Field(min_length=1)] = "fixed"
    """The kind of bond: `"fixed"`, `"linker"` or `"floater"`, or a list of these. Linkers need a `price_index` feed."""
    currency: Annotated[str, StringConstraints(pattern="^[A-Za-z]{3}$", to_upper=True)] | None = None
    """The bonds' currency, as in `"USD"`. By default it is each country's own."""
    min_years: Years = 0.0
    """The least time to maturity at a rebalance. It is rounded to months."""
    max_years: Annotated[Years, Field(gt=0)] | None = None
    """The time to maturity from which a bond is too long, so that bands which share a bound share no bond."""
    min_amount: Annotated[float, Field(ge=0)] = 0.0
    """The least amount outstanding, in the unit of `raw.securities.amount`."""

    @property
    def instruments(self) -> list[str]:
        return [self.instrument] if isinstance(self.instrument, str) else list(self.instrument)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.max_years is not None and self.max_years <= self.min_years:
            raise ValueError("`max_years` isn't above `min_years`, so no bond can pass. Swap or mend them")
        return self


class Scheme(Section):
    method: Literal["weight", "risk_budget", "min_variance", "most_diversified"] = "weight"
    """`"weight"` gives each country its share of the weight, and `"risk_budget"` its share of the risk.
    `"min_variance"` and `"most_diversified"` optimise, and take neither `basis` nor `budgets`."""
    basis: Literal["debt", "gdp", "equal", "market_value"] | None = None
    """What the countries' shares follow: `"debt"`, `"gdp"`, `"equal"`, or with `bonds` their `"market_value"`. Give
    either this or `budgets`."""
    budgets: dict[Country, Annotated[float, Field(ge=0)]] | None = None
    """The countries' shares, in any scale, as in `{ DE = 3, FR = 2, IT = 1 }`."""
    measure: Literal["credit", "market", "shortfall"] = "credit"
    """The risk that the method shares out or optimises: `"credit"`, from spreads; `"market"`, the volatility in
    `market_risk`; or for risk budgets `"shortfall"`, its expected shortfall. See [Budgets](bonds.md#risk-budgets)."""
    bonds: BondRules | None = None
    """With these rules, the index holds its members' real bonds, by market value within each country. It needs
    `securities` and `bond_prices` feeds. See [Indices of bonds](bonds.md#indices-of-bonds)."""
    exclude: dict[Country, Day] = {}
    """The day from which a country has no target, as in `{ GR = 2010-07-01 }`. At that close it is sold into the
    others, pro rata."""
    min_rating: Annotated[str, AfterValidator(_rating)] | None = None
    """The lowest rating that a member may have, as in `"BBB-"` or `"Baa3"`. One that is rated lower, or not at all, has
    no target, and is sold at the next rebalance. It needs a `ratings` feed."""
    max_weight: Cap | dict[str, Cap] = {}
    """A cap on target weights: one fraction for every country, or a table by country or group."""
    min_weight: Fraction | dict[str, Fraction] = {}
    """A floor under target weights: one fraction for every country, or a table by country or group."""
    rebalance: Literal["monthly", "quarterly", "yearly"] = "monthly"
    """`"monthly"`, `"quarterly"` or `"yearly"`. The index trades at the close of the period's last weekday."""
    cost_bp: Annotated[float, Field(ge=0, le=1000)] = 0.0
    """The cost of each amount bought and each amount sold, in basis points. It lowers `net_level`."""
    # Tables' fingerprints are made from the repr, so a new title rebuilds nothing.
    title: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)] | None = Field(None, repr=False)
    """The scheme's name in the report."""

    @property
    def budgeted(self) -> bool:
        return self.method in ("weight", "risk_budget")

    def needs(self, spread_source: str) -> set[str]:
        """The kinds of feed without which it has no weights."""
        risk = set() if self.method == "weight" or self.measure != "credit" else {spread_source}
        bonds = {"securities", "bond_prices"} if self.bonds else set()
        bonds |= {"price_index"} if self.bonds and "linker" in self.bonds.instruments else set()
        rated = {"ratings"} if self.min_rating else set()
        return {"yields"} | risk | bonds | rated | ({"debt", "gdp"} & {self.basis})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = (self.basis is not None) + (self.budgets is not None)
        if self.budgeted and given != 1:
            raise ValueError("a scheme needs either `basis` or `budgets`. Give exactly one")
        if not self.budgeted and given:
            raise ValueError(f"{self.method} uses neither `basis` nor `budgets`. Remove it")
        if self.basis == "market_value" and not self.bonds:
            raise ValueError("market values are those of real bonds. Say which, as in bonds = { min_years = 1 }")
        if self.measure != "credit" and self.method == "weight":
            raise ValueError('`measure` is for a method that uses risk. Remove it, or set method = "risk_budget"')
        if self.measure == "shortfall" and self.method != "risk_budget":
            raise ValueError(f'{self.method} works on a volatility. Set `measure` to "credit" or "market"')
        if self.budgets is not None and not any(self.budgets.values()):
            raise ValueError("the budgets are all zero. Give at least one country a positive budget")
        return self


DEFAULT_SCHEMES = {
    "debt": Scheme(basis="debt"),
    "gdp": Scheme(basis="gdp"),
    "debt_rb": Scheme(basis="debt", method="risk_budget"),
    "gdp_rb": Scheme(basis="gdp", method="risk_budget"),
}
