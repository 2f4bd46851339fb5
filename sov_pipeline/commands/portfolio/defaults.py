"""A portfolio's default risk, in the terminal."""

from functools import partial

from sov_pipeline.api.risk.defaults import DefaultRisk
from sov_pipeline.commands.portfolio.layout import Shown, amounts, decimals, name, print_fitted, print_text
from sov_pipeline.common.numbers import percent

_CORRELATIONS = {
    "factor_model": "the factor model's",
    "assumed": "assumed, in `default_risk.correlation`",
    "both": "the factor model's where it has them, and otherwise assumed",
}


def print_default_risk(risk: DefaultRisk, heading_end: str) -> None:
    """`heading_end` gives the currency and the coverage. There must be figures to print."""
    capital = risk.capital or 1
    amount, years = amounts(capital), risk.horizon_years

    def loss(value: float | None, digits: int = 2) -> str:
        return f"{amount(value)} ({percent((value or 0) / capital, digits)})"

    lines = {
        "Expected loss": loss(risk.expected_loss, 3),
        f"VaR, {100 * risk.level:g}%": loss(risk.var),
        f"Shortfall, {100 * risk.level:g}%": loss(risk.expected_shortfall),
        "Chance of a default": percent(risk.probability_of_default, 2),
        "Probabilities": "implied by spreads, under an assumed price of risk",
        "Correlations": _CORRELATIONS[str(risk.correlations)],
    }
    print_text(f"Default risk within {'a year' if years == 1 else f'{years:g} years'} from {risk.date}{heading_end}")
    for label, text in lines.items():
        print_text(f"  {label:<20} {text}")
    columns = (
        name("issuer"),
        Shown("jump_to_default", "jump", amount),
        Shown("spread_bp", "spread, bp", decimals(0), spare=2),
        Shown("source", "from", lambda source: source or "-"),
        Shown("status", "status", lambda status: status or "-", spare=1),
        Shown("default_probability", "chance", partial(percent, decimals=2)),
        Shown("expected_loss", "expected", amount, spare=3),
        Shown("shortfall_contribution", "shortfall", amount),
    )
    all_quoted = (risk.issuers["status"] == "quoted").all()
    print_fitted("Default risk by issuer", risk.issuers.drop(["status"] * all_quoted), columns)
