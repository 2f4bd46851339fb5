"""The first screen, put together."""

from collections import Counter
from dataclasses import dataclass, replace

from sov_pipeline.report.charts.choices import Choices, offer
from sov_pipeline.report.names import KINDS, capital, joined
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.summary import amounts, defaults, limits
from sov_pipeline.report.summary.cards import Card
from sov_pipeline.report.summary.changes import changes
from sov_pipeline.report.summary.facts import CREDIT_TABLES, Facts, facts, index_weights, queries
from sov_pipeline.report.summary.trust import Checks, Trust
from sov_pipeline.report.terms import explained

# The cards say these in their own words, or a committee knows them.
_SAID = (
    "Value at risk (VaR)",
    "Expected shortfall",
    "Spread",
    "Correlation",
    "Share of risk",
    "Market risk",
    "Exposure",
)


@dataclass(frozen=True)
class Page:
    """One portfolio's cards."""

    kind: str
    cards: list[Card]
    trust: Trust
    terms: list[tuple[str, str]]


@dataclass(frozen=True)
class Summary:
    pages: list[Page]
    choices: Choices | None  # None if no risk has been measured
    sql: list[str]


def summary(scope: Scope) -> Summary:
    everyone = facts(scope)
    checks, measured = Checks(scope, everyone), [(each.portfolio,) for each in everyone if each.is_measured]
    sql = [*queries(scope).values(), *[limits.limits_sql(scope)] * scope.has(limits.TABLE)]
    if not measured and scope.only is None:
        return Summary(
            [_page("", [_no_risk(_why_none(scope)), limits.limits(scope, None)], checks.of(None))], None, sql
        )
    weights = index_weights(scope, {row["date"] for each in everyone for row in (each.credit, each.market) if row})
    pages = [_page(_kind(scope, each), _cards(scope, each, weights), checks.of(each)) for each in everyone]
    choices = offer(scope, ["portfolio"], [(each.portfolio,) for each in everyone])
    opening = offer(scope, ["portfolio"], measured or choices.combinations)
    return Summary(pages, replace(choices, first=choices.combinations.index(opening.combinations[opening.first])), sql)


def _cards(scope: Scope, each: Facts, weights: amounts.Weights) -> list[Card | None]:
    limit_card = limits.limits(scope, each.portfolio)
    if each.credit or each.market:
        cards = [amounts.worth(scope, each), limit_card, amounts.stress(scope, each)]
        return [*cards, amounts.contributors(scope, each, weights), changes(scope, each)]
    if each.default:
        return [*defaults.cards(scope, each, each.default), limit_card]
    is_empty = each.portfolio in scope.own and not each["holdings"]
    return [_no_risk("It holds nothing yet on this day." * is_empty), limit_card]


def _page(kind: str, cards: list[Card | None], trust: Trust) -> Page:
    shown = [card for card in cards if card]
    (terms,) = explained([" ".join(card.words for card in shown)])
    return Page(kind, shown, trust, [term for term in terms if term[0] not in _SAID])


def _kind(scope: Scope, each: Facts) -> str:
    if each.portfolio in scope.schemes:
        role = "the benchmark" if each.portfolio == scope.settings.benchmark else "an index"
        return "An index." if scope.only else f"{capital(role)}, `{each.portfolio}` in the settings."
    counts = Counter[str]()
    for row in each["lines"]:
        counts[row["instrument"]] += row["lines"]
    held = [
        "cash" if kind == "cash" else f"{count:,} {'bond' + 's' * (count > 1) if kind == 'fixed' else names[count > 1]}"
        for kind, names in KINDS.items()
        if (count := counts[kind])
    ]
    return f"{capital(joined(held, len(KINDS)))}." if held else ""


def _why_none(scope: Scope) -> str:
    absent = [table for table in CREDIT_TABLES if not scope.has(table)]
    return scope.why_absent(absent[0]) if absent else scope.why_empty("calibrated.spread_dynamics")


def _no_risk(cause: str) -> Card:
    return Card("worth", "How much could it lose?", sentences=["No risk has been measured."], hint=cause)
