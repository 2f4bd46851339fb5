"""Default risk: the loss distribution, the largest jumps, and the swap into tranches."""

from sov_pipeline.report.charts.exhibits import Chart, Field, Listing, Section
from sov_pipeline.report.names import capital, issuer_name
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.sections.notes import amounts

_PORTFOLIOS = "default_risk.portfolios"
_MOST_ISSUERS = 15
_SOURCES = {
    "cds": "CDS",
    "bond_spreads": "dollar bonds",
    "yields": "yields",
    "reference": "taken as safe",
    "own_bonds": "the bonds held",
}
_CORRELATIONS = {"factor_model": "Factor model", "assumed": "Assumed", "both": "Factor model, or assumed"}


def section(scope: Scope) -> Section:
    years = scope.settings.factor.horizon_years
    return Section(
        "default-risk",
        "Default risk",
        f"What defaults could cost within {'a year' if years == 1 else f'{years:g} years'}, if each loses"
        f" {scope.settings.factor.lgd:.0%}. The probabilities are implied by spreads, under an assumed price of risk:"
        " they are no forecast of ours, and no agency's.",
        tuple(exhibit(scope) for exhibit in (_figures, _distribution, _jumps, _swap, _history)),
    )


def _latest(scope: Scope) -> str:
    """SQL for each portfolio's last month end. `unit` turns an amount into null for an index, which has no size."""
    return f"""WITH latest AS (
                SELECT portfolio, max(date) AS date, arg_max_null(capital, date) AS capital,
                    if(arg_max(capital, date) <= 1.000001, NULL, 1) AS unit
                FROM {_PORTFOLIOS} WHERE date <= {scope.until} GROUP BY portfolio
            )"""


def _tail(scope: Scope) -> str:
    return f"the worst {100 * scope.settings.default_risk.level:g}% of outcomes"


def _sources(text: str) -> str:
    return capital(", ".join(_SOURCES[source] for source in text.split(", ")))


def _figures(scope: Scope) -> Listing:
    return Listing(
        name="default-figures",
        title="Losses from defaults",
        reading=f"The shortfall is the mean loss in {_tail(scope)}, and the threshold is where those begin. Percentages"
        " are of the covered value. What isn't covered adds nothing, so the figures are then partial.",
        tables=(_PORTFOLIOS,),
        sql=f"""
            {_latest(scope)}
            SELECT portfolio, date, 100 * expected_loss / latest.capital AS expected_pct,
                100 * var / latest.capital AS var_pct, 100 * expected_shortfall / latest.capital AS shortfall_pct,
                unit * expected_shortfall AS shortfall, 100 * probability_of_default AS any_pct,
                100 * coverage AS coverage_pct, measure, correlations
            FROM {_PORTFOLIOS} JOIN latest USING (portfolio, date)
            ORDER BY portfolio""",
        monthly=True,
        choices=("portfolio",) if len(scope.own) > _MOST_ISSUERS else (),
        compares=True,
        fields=(
            Field("portfolio", "Portfolio"),
            Field("expected_pct", "Expected loss", "%", 3),
            Field("var_pct", "Threshold", "%", 1),
            Field("shortfall_pct", "Shortfall", "%", 1),
            *amounts(scope, ("shortfall", "Shortfall")),
            Field("any_pct", "Chance of a default", "%", 2),
            Field("coverage_pct", "Coverage", "%", 1),
            Field("measure", "Spreads", written=_sources),
            Field("correlations", "Correlations", written=_CORRELATIONS.__getitem__),
        ),
    )


def _distribution(scope: Scope) -> Chart:
    return Chart(
        name="default-distribution",
        title="The loss distribution",
        reading="Each bar is the loss that is exceeded with no more than that chance. It rises in steps, as each"
        " further issuer defaults.",
        tables=("default_risk.distribution", _PORTFOLIOS),
        sql=f"""
            {_latest(scope)}
            SELECT portfolio, date, format('1 in {{:,}}', (1 / probability)::INTEGER) AS chance,
                0 - 100 * loss / capital AS loss_pct
            FROM default_risk.distribution JOIN latest USING (portfolio, date)
            WHERE capital IS NOT NULL
            ORDER BY portfolio, probability DESC""",
        kind="bars",
        by=("chance",),
        choices=("portfolio",),
        monthly=True,
        fields=(Field("loss_pct", "Loss", "% of value", 1),),
    )


def _jumps(scope: Scope) -> Listing:
    return Listing(
        name="default-jumps",
        title="The largest jumps to default",
        reading="A jump is what the portfolio would lose if that issuer alone defaulted today. The parts sum to the"
        " shortfall. An issuer with no spread has no part in it.",
        tables=("default_risk.issuers", _PORTFOLIOS),
        sql=f"""
            {_latest(scope)}
            SELECT portfolio, date, issuer, unit * jump_to_default AS jump, 100 * jump_to_default / capital AS jump_pct,
                100 * default_probability AS probability_pct, 100 * shortfall_contribution / capital AS part_pct,
                spread_bp, source, status
            FROM default_risk.issuers JOIN latest USING (portfolio, date)
            ORDER BY portfolio, jump_to_default, issuer""",
        choices=("portfolio",),
        monthly=True,
        most=_MOST_ISSUERS,
        fields=(
            Field("issuer", "Issuer", written=issuer_name),
            *amounts(scope, ("jump", "Jump")),
            Field("jump_pct", "Jump", "% of value", 1),
            Field("probability_pct", "Chance of default", "%", 2),
            Field("part_pct", "Part of the shortfall", "% of value", 1),
            Field("spread_bp", "Spread", "bp", 0),
            Field("source", "From", written=_sources),
            Field("status", "State", written=capital),
        ),
    )


def _swap(scope: Scope) -> Chart:
    return Chart(
        name="default-swap",
        title="If the members' bonds were swapped for a tranche",
        reading=f"The mean loss in {_tail(scope)}, with the portfolio's bonds of the pool's members exchanged for the"
        " same value of the pool or of one tranche. After De Sola Perea, Dunne, Puhl and Reininger (2018).",
        tables=("default_risk.swapped", _PORTFOLIOS),
        sql=f"""
            {_latest(scope)}, cases AS (
                SELECT portfolio, date, structure, tranche, expected_shortfall
                FROM default_risk.swapped SEMI JOIN latest USING (portfolio, date)
            )
            SELECT portfolio, structure, date, tranche, 0 - 100 * expected_shortfall / capital AS shortfall_pct
            FROM (
                FROM cases UNION ALL
                SELECT DISTINCT portfolio, date, structure, 'as held', held.expected_shortfall
                FROM cases JOIN {_PORTFOLIOS} held USING (portfolio, date)
            ) JOIN latest USING (portfolio, date)
            WHERE expected_shortfall / capital IS NOT NULL
            ORDER BY portfolio, structure,
                list_position(['as held', 'pool', 'senior', 'mezzanine', 'junior'], split_part(tranche, '_', 1)),
                tranche""",
        kind="bars",
        by=("tranche",),
        choices=("portfolio", "structure"),
        monthly=True,
        fields=(Field("shortfall_pct", "Shortfall", "% of value", 1),),
    )


def _history(scope: Scope) -> Chart:
    return Chart(
        name="default-history",
        title="Default risk over time",
        reading="At each month's end. Check a sudden step against the coverage.",
        tables=(_PORTFOLIOS,),
        sql=f"""
            SELECT portfolio, date, 0 - 100 * expected_shortfall / capital AS shortfall_pct,
                0 - 100 * expected_loss / capital AS expected_pct, 100 * coverage AS coverage_pct
            FROM {_PORTFOLIOS}
            WHERE date <= {scope.until} AND expected_shortfall / capital IS NOT NULL
            ORDER BY portfolio, date""",
        kind="lines",
        by=("portfolio",),
        monthly=True,
        one_field=True,
        lead=tuple(scope.leading_portfolios),
        compares=True,
        fields=(
            Field("shortfall_pct", "Shortfall", "% of value", 1),
            Field("expected_pct", "Expected loss", "% of value", 3),
            Field("coverage_pct", "Coverage", "%", 1),
        ),
    )
