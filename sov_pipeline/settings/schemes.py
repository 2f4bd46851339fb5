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


class Scheme(Section):
    method: Literal["weight", "risk_budget", "min_variance", "most_diversified"] = "weight"
    """`"weight"` gives each country its share of the weight, and `"risk_budget"` its share of the risk.
    `"min_variance"` and `"most_diversified"` optimise, and take neither `basis` nor `budgets`."""
    basis: Literal["debt", "gdp", "equal"] | None = None
    """What the countries' shares follow: `"debt"`, `"gdp"` or `"equal"`. Give either this or `budgets`."""
    budgets: dict[Country, Annotated[float, Field(ge=0)]] | None = None
    """The countries' shares, in any scale, as in `{ DE = 3, FR = 2, IT = 1 }`."""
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
        risk = set() if self.method == "weight" else {spread_source}
        rated = {"ratings"} if self.min_rating else set()
        return {"yields"} | risk | rated | ({"debt", "gdp"} & {self.basis})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = (self.basis is not None) + (self.budgets is not None)
        if self.budgeted and given != 1:
            raise ValueError("a scheme needs either `basis` or `budgets`. Give exactly one")
        if not self.budgeted and given:
            raise ValueError(f"{self.method} uses neither `basis` nor `budgets`. Remove it")
        if self.budgets is not None and not any(self.budgets.values()):
            raise ValueError("the budgets are all zero. Give at least one country a positive budget")
        return self


DEFAULT_SCHEMES = {
    "debt": Scheme(basis="debt"),
    "gdp": Scheme(basis="gdp"),
    "debt_rb": Scheme(basis="debt", method="risk_budget"),
    "gdp_rb": Scheme(basis="gdp", method="risk_budget"),
}
