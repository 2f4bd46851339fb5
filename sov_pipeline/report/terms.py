"""The report's terms of art. Each is explained once in a subject, under the first exhibit that uses it."""

import re
from collections.abc import Iterable, Iterator

# The name, what finds it in a text, and its meaning.
_TERMS = (
    ("Volatility", r"volatilit", "the usual size of a move, as a standard deviation."),
    (
        "Sovereign risk",
        r"sovereign risk",
        "the yearly volatility of a portfolio's value if only credit spreads moved.",
    ),
    ("Market risk", r"market risk", "the volatility as bonds' yields and currencies move, whatever the cause."),
    ("Spread", r"\bspreads?\b", "the yearly price of a country's credit risk, as a CDS premium or an extra yield."),
    ("CDS", r"\bCDS\b", "a credit default swap, which is insurance against a default."),
    ("bp", r"\bbp\b|basis point", "a basis point, a hundredth of a percentage point."),
    ("Value at risk (VaR)", r"value at risk|\bVaR\b", "the loss in a day that is exceeded only with a stated chance."),
    ("Expected shortfall", r"(?<!marginal )expected shortfall", "the mean loss on the worst days."),
    (
        "Marginal expected shortfall (MES)",
        r"\bMES\b",
        "an asset's expected change on a day when a lower tranche falls beyond its own VaR.",
    ),
    ("Duration", r"duration", "the percent of value lost if yields rise by one percentage point."),
    ("DV01", r"DV01", "the money lost if yields rise by 0.01 percentage points."),
    ("Tracking error", r"tracking error", "the yearly volatility of the difference from the benchmark's return."),
    (
        "Share of risk",
        r"share of (\w+ )?risk",
        "a country's part in the whole, allowing for how countries move together.",
    ),
    ("Risk budget", r"budget", "the share of risk that an index's rule allots to a country."),
    ("Coverage", r"coverage", "the share of a portfolio, or of a month's days, for which there are data."),
    ("Correlation", r"correlation", "how far two things move together, from −1 to 1."),
    ("Drawdown", r"drawdown", "the fall from the highest earlier level."),
    ("Sharpe ratio", r"sharpe", "the return above the risk-free rate, divided by its volatility."),
    ("Information ratio", r"information ratio", "the return above the benchmark's, divided by the tracking error."),
    ("Beta", r"\bbeta\b", "how far an index moves when the benchmark moves by 1."),
    ("Turnover", r"turnover", "the share of a portfolio that is sold in order to buy other bonds."),
    ("Target", r"\btarget\b", "the weights that an index's rule gives on a day's data."),
    ("p-value", r"p-value", "the chance that sound forecasts would have done as badly as these."),
    ("Basel zone", r"basel", "the bank supervisors' grade for the last 250 days' hits: green, yellow or red."),
    ("Exposure", r"\bexposure\b", "the amount at risk: a bond's value, or a derivative's notional."),
    ("Stand-in", r"stand-in", "other quotes that a line moves with, for want of its own."),
    ("Carry", r"\bcarry\b", "what time passing earns at unchanged yields, with the coupons."),
    ("Roll-down", r"roll-down", "the gain as a bond ages along an unchanged curve."),
    ("Selection", r"\bselection\b", "what bonds' own prices did beyond their curves and spreads."),
    ("Tenor", r"tenor", "the time until a bond is repaid."),
    ("Tranche", r"tranche", "a slice of the pool. The junior bears losses first, then any mezzanine, then the senior."),
    ("Structure", r"structure", "the tranches' sizes in percent, from the senior down, as in 70:20:10."),
    ("Distress barrier", r"barrier", "the foreign debt that a sovereign must be able to pay."),
    ("Junior claims", r"junior claims", "a sovereign's debt in its own currency, which the model treats like equity."),
    ("Principal component", r"principal component", "a pattern of moves that many countries' spreads share."),
    ("Loading", r"loading", "how strongly a country follows a component."),
    ("Standard error", r"standard error", "the usual size of an estimate's error."),
)


def explained(texts: Iterable[str]) -> Iterator[list[tuple[str, str]]]:
    """For each of some texts in turn, the terms that it is the first to use, with their meanings."""
    left = [(name, re.compile(pattern, re.IGNORECASE), meaning) for name, pattern, meaning in _TERMS]
    for text in texts:
        found = [term for term in left if term[1].search(text)]
        left = [term for term in left if term not in found]
        yield [(name, meaning) for name, _, meaning in found]
