"""Default risk on the first screen: one figure beside the others, or the cards of a portfolio that has no others."""

from sov_pipeline.report.formats import money, percent
from sov_pipeline.report.names import issuer_name
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.summary.cards import Card, Figure, Line, sentence
from sov_pipeline.report.summary.facts import WHOLE, Facts, Row

_MOST_ISSUERS = 5


def _in_money(row: Row) -> bool:
    return bool(row["capital"] > 1.000001)


def _loss(scope: Scope, row: Row, gain: float) -> str:
    return money(-gain, scope.currency) if _in_money(row) else percent(-gain / row["capital"], 2)


def shortfall(scope: Scope, row: Row) -> Figure:
    day, detail = row["date"], f"worst {100 * scope.settings.default_risk.level:g}%"
    if day < scope.day:
        detail += f", on {day}" if scope.is_late(day, monthly=True) else f", {day.day} {day:%b}"
    detail = f"partial: {detail}" if row["coverage"] < WHOLE else detail
    return Figure("Loss to defaults", _loss(scope, row, row["expected_shortfall"]), detail)


def cards(scope: Scope, facts: Facts, row: Row) -> list[Card]:
    years = scope.settings.factor.horizon_years
    within = "in a year" if years == 1 else f"in {years:g} years"
    figures = [
        *[Figure("Covered value", money(row["capital"], scope.currency))] * _in_money(row),
        shortfall(scope, row),
        Figure("Expected loss", _loss(scope, row, row["expected_loss"]), within),
        Figure("Chance of a default", percent(row["probability_of_default"], 2), within),
    ]
    only = (
        f"Only default risk has been measured. In the worst {100 * scope.settings.default_risk.level:g}% of outcomes"
        f" the mean loss would be {percent(-row['expected_shortfall'] / row['capital'], 1)} of the value. The"
        " probabilities are implied by spreads, under an assumed price of risk."
    )
    hint = "Credit and market risk need the bonds' maturities or durations, and enough history."
    return [Card("worth", "How much could it lose?", figures, [only], hint=hint), _issuers(scope, facts, row)]


def _issuers(scope: Scope, facts: Facts, row: Row) -> Card:
    card, whole = Card("whose", "Who contributes the risk?"), row["expected_shortfall"]
    issuers = [each for each in facts["default_issuers"] if each["shortfall_contribution"] and whole]
    if not issuers:
        card.sentences.append("No issuer has a part in the loss.")
        return card
    shares = [each["shortfall_contribution"] / whole for each in issuers]
    top = issuer_name(issuers[0]["issuer"]), percent(shares[0], 1)
    card.sentences.append(sentence("<strong>{}</strong> brings {} of the loss to defaults.", *top))
    card.header = ["Issuer", "Share of the loss", "Chance of default", "Its default would cost"]
    for each, share in zip(issuers[:_MOST_ISSUERS], shares, strict=False):
        cells = percent(share, 1), percent(each["default_probability"], 2), _loss(scope, row, each["jump_to_default"])
        card.lines.append(Line([issuer_name(each["issuer"]), *cells]))
    if rest := shares[_MOST_ISSUERS:]:
        card.lines.append(Line(["Others", percent(sum(rest), 1), "", ""]))
    return card
