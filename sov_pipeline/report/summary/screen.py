"""The first screen, put together."""

from dataclasses import dataclass

from sov_pipeline.report.charts.choices import Choices, offer
from sov_pipeline.report.names import capital
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.summary import amounts, limits, trust
from sov_pipeline.report.summary.cards import Card
from sov_pipeline.report.summary.changes import changes
from sov_pipeline.report.summary.facts import CREDIT_TABLES, Facts, facts, has_default_risk, index_weights, queries
from sov_pipeline.report.terms import explained

# The cards say these in their own words, or a committee knows them.
_SAID = ("Value at risk (VaR)", "Expected shortfall", "Spread", "Correlation", "Share of risk")


@dataclass(frozen=True)
class Page:
    """One portfolio's cards."""

    kind: str
    cards: list[Card]
    terms: list[tuple[str, str]]


@dataclass(frozen=True)
class Summary:
    pages: list[Page]
    choices: Choices | None  # None if no risk has been measured
    checks: list[trust.Check]
    verdict: str
    sql: list[str]


def summary(scope: Scope) -> Summary:
    found, limit_card, checks = facts(scope), limits.limits(scope), trust.checks(scope)
    weights = index_weights(scope, {row["date"] for each in found for row in (each.credit, each.market) if row})
    pages = []
    for each in found:
        cards = [amounts.worth(scope, each), limit_card, amounts.stress(scope, each)]
        cards += [amounts.contributors(scope, each, weights), changes(scope, each)]
        pages.append(_page(_kind(scope, each), cards))
    choices = offer(scope, ["portfolio"], [(each.portfolio,) for each in found]) if found else None
    sql = [*queries(scope).values(), *[limits.limits_sql(scope)] * scope.has(limits.TABLE)]
    return Summary(
        pages or [_page("", [_no_risk(scope), limit_card])], choices, checks, trust.verdict(scope, checks), sql
    )


def _page(kind: str, cards: list[Card | None]) -> Page:
    shown = [card for card in cards if card]
    (terms,) = explained([" ".join(card.words for card in shown)])
    return Page(kind, shown, [term for term in terms if term[0] not in _SAID])


def _kind(scope: Scope, each: Facts) -> str:
    if each.portfolio not in scope.settings.schemes:
        return "Your own bonds."
    role = "the benchmark" if each.portfolio == scope.settings.benchmark else "an index"
    return f"{capital(role)}, `{each.portfolio}` in the settings."


def _no_risk(scope: Scope) -> Card:
    if has_default_risk(scope):
        only = "Only default risk has been measured, and it has a subject of its own in this report."
        hint = "Credit and market risk need the bonds' maturities or durations, and enough history."
        return Card("worth", "How much could it lose?", sentences=[only], hint=hint)
    absent = [table for table in CREDIT_TABLES if not scope.has(table)]
    cause = scope.why_absent(absent[0]) if absent else scope.why_empty("calibrated.spread_dynamics")
    return Card("worth", "How much could it lose?", sentences=["No risk has been measured."], hint=cause)
