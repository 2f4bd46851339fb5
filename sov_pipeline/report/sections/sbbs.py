"""Sovereign bond-backed securities: yields, tail risk and reward."""

from collections.abc import Callable
from functools import partial

from sov_pipeline.common.tranches import tranches_of
from sov_pipeline.report.charts.exhibits import Chart, Field, Listing, Section
from sov_pipeline.report.scope import Scope, sql_list
from sov_pipeline.report.sections.notes import P_VALUES, P_VALUES_READING

_STRUCTURE = ("tenor_years", "structure")
_BESIDE_THE_TRANCHES = "(length(asset) > 2 OR asset IN ('DE', 'IT'))"
_LEAD = ("senior", "junior", "DE", "IT")


def section(scope: Scope) -> Section:
    return Section(
        "sbbs",
        "Bond-backed securities",
        "The members' bonds, pooled and cut into tranches; the junior takes losses first. These are model prices, not"
        " quotes. After De Sola Perea, Dunne, Puhl and Reininger (2018).",
        tuple(
            exhibit(scope)
            for exhibit in (
                _today,
                _yields,
                _filtered_tail,
                _filtered_backtests,
                _tail,
                _tails_compared,
                _papers_backtests,
                _sharpe,
                _yield_for_risk,
                _mean_yield_for_risk,
            )
        ),
        "Tranches",
    )


def _level(scope: Scope) -> str:
    return f"{100 * scope.settings.tail_risk.level:g}%"


def _named(scope: Scope, table: str) -> str:
    """SQL for the rows of a table by `series`, with their `structure` and `asset`.

    A tranche has rows for each structure that has it, under its name there. The pool and the countries have none.
    """
    names = (
        sql_list([structure, name, tranche.series])
        for structure in scope.settings.sbbs.structures
        for name, tranche in tranches_of(structure).items()
    )
    return f"""(
                SELECT own.*, structure, coalesce(tranche, series) AS asset
                FROM {table} own LEFT JOIN (
                    VALUES {", ".join(names)}
                ) names(structure, tranche, series) USING (series)
            )"""


def _today(scope: Scope) -> Listing:
    forecasts = "SELECT NULL AS tenor_years, NULL AS structure, NULL AS asset, NULL AS var_bp, NULL AS shortfall_bp"
    if scope.has("sbbs.filtered_tail"):
        forecasts = f"""SELECT tenor_years, structure, asset, next_var_bp AS var_bp,
                    next_expected_shortfall_bp AS shortfall_bp
                FROM {_named(scope, "sbbs.filtered_tail")} SEMI JOIN tranches USING (date)"""
    return Listing(
        name="tranches-today",
        title="The day's yields, and the next day's value at risk",
        reading="The forecasts are the filtered ones, of minus the day's change in yield, so a loss is negative.",
        tables=("sbbs.tranche_yields", "sbbs.pool_yields", "market.bond_yields"),
        sql=f"""
            WITH tranches AS (FROM sbbs.tranche_yields WHERE date = {scope.latest("sbbs.tranche_yields")}),
            yields AS (
                SELECT tenor_years, structure, date, tranche AS asset, yield_pct, share, expected_loss FROM tranches
                UNION ALL BY NAME
                SELECT * FROM (
                    SELECT tenor_years, date, 'pool' AS asset, yield_pct FROM sbbs.pool_yields
                    UNION ALL
                    SELECT tenor_years, date, country, yield_pct FROM market.bond_yields
                    WHERE country IN {scope.members}
                ) SEMI JOIN tranches USING (tenor_years, date)
            ),
            forecasts AS (
                {forecasts}
            )
            SELECT y.tenor_years, y.structure, date, y.asset, 100 * share AS size_pct, yield_pct,
                100 * expected_loss AS loss_pct, var_bp, shortfall_bp
            FROM yields y LEFT JOIN forecasts f
                ON f.tenor_years = y.tenor_years AND f.asset = y.asset AND f.structure IS NOT DISTINCT FROM y.structure
            ORDER BY y.tenor_years, y.structure, y.asset""",
        choices=_STRUCTURE,
        sparse=True,
        fields=(
            Field("asset", "Asset"),
            Field("yield_pct", "Yield", "%", 2),
            Field("var_bp", f"{_level(scope)} VaR", "bp", 1),
            Field("shortfall_bp", "Expected shortfall", "bp", 1),
            Field("size_pct", "Size", "% of the pool", 0),
            Field("loss_pct", "Expected loss from defaults", "%", 2),
        ),
    )


def _yields(scope: Scope) -> Chart:
    sample = scope.sample("sbbs.tranche_yields")
    return Chart(
        name="tranche-yields",
        title="Tranche yields against Germany, Italy and the pool",
        reading="A senior line close to Germany's means that the model finds it about as safe. The junior is paid"
        " for bearing the first losses.",
        tables=("sbbs.tranche_yields", "sbbs.pool_yields", "market.bond_yields"),
        sql=f"""
            SELECT tenor_years, structure, tranche AS asset, date, yield_pct
            FROM sbbs.tranche_yields WHERE {sample.sql}
            UNION ALL
            SELECT tenor_years, structure, asset, date, yield_pct
            FROM (
                SELECT tenor_years, 'pool' AS asset, date, yield_pct FROM sbbs.pool_yields
                UNION ALL
                SELECT tenor_years, country, date, yield_pct FROM market.bond_yields WHERE country IN ('DE', 'IT')
            ) JOIN (
                SELECT tenor_years, structure, max(date) AS last FROM sbbs.tranche_yields
                WHERE date <= {scope.until} GROUP BY ALL
            ) USING (tenor_years)
            WHERE date <= last AND {sample.sql}
            ORDER BY tenor_years, structure, asset, date""",
        kind="lines",
        by=("asset",),
        choices=_STRUCTURE,
        fields=(Field("yield_pct", "Yield", "%", 2),),
        knee=2,
        lead=_LEAD,
        weekly_until=sample.weekly_until,
    )


def _filtered_tail(scope: Scope) -> Chart:
    return Chart(
        name="filtered-tail",
        title="Value at risk and expected shortfall over the daily changes",
        reading=f"The forecast to use, by filtered historical simulation. A loss is negative. About {_level(scope)} of"
        " days should fall below the value at risk (VaR), forecast the day before. The expected shortfall is the mean"
        f" of the worst {100 * scope.settings.tail_risk.shortfall_level:g}% of days.",
        tables=("sbbs.filtered_tail",),
        sql=f"""
            SELECT tenor_years, structure, asset, date, change_bp, var_bp, expected_shortfall_bp,
                CASE WHEN change_bp < var_bp THEN change_bp END AS hit_bp
            FROM {_named(scope, "sbbs.filtered_tail")}
            WHERE date <= {scope.until}
            ORDER BY tenor_years, structure, asset, date""",
        kind="lines",
        choices=(*_STRUCTURE, "asset"),
        axis="Minus the daily yield change (bp)",
        fields=(
            Field("change_bp", "Daily change", "bp", 1, "dots", backdrop=True),
            Field("var_bp", f"{_level(scope)} VaR", "bp", 1),
            Field("expected_shortfall_bp", "Expected shortfall", "bp", 1),
            Field("hit_bp", "Below the VaR", "bp", 1, "crosses"),
        ),
        knee=20,
    )


def _tail(scope: Scope) -> Chart:
    sample = scope.sample("sbbs.tail_risk")
    return Chart(
        name="tail-risk",
        title="The paper's value at risk and marginal expected shortfall",
        reading="Both are minus a day's change in yield, so a loss is negative. With an MES near zero, the asset is a"
        " haven. The junior has no MES. This VaR tends to be too mild.",
        tables=("sbbs.tail_risk",),
        sql=f"""
            SELECT tenor_years, structure, asset, date, var_bp, mes_bp
            FROM sbbs.tail_risk
            WHERE {sample.sql} AND {_BESIDE_THE_TRANCHES}
            ORDER BY tenor_years, structure, asset, date""",
        kind="lines",
        by=("asset",),
        choices=_STRUCTURE,
        fields=(Field("var_bp", f"{_level(scope)} VaR", "bp", 1), Field("mes_bp", "MES", "bp", 1)),
        one_field=True,
        knee=20,
        lead=_LEAD,
        weekly_until=sample.weekly_until,
    )


def _tails_compared(scope: Scope) -> Chart:
    return Chart(
        name="tails-compared",
        title="The next day's tail, asset by asset",
        reading="The paper's forecasts, made at the last close. An MES near or beyond the VaR means that the asset"
        " falls together with the lower tranche.",
        tables=("sbbs.tail_risk",),
        sql=f"""
            SELECT tenor_years, structure, date, asset, next_mes_bp, next_var_bp
            FROM sbbs.tail_risk
            WHERE date = {scope.latest("sbbs.tail_risk")}
            ORDER BY tenor_years, structure, next_var_bp DESC, asset""",
        kind="bars",
        by=("asset",),
        choices=_STRUCTURE,
        axis="Minus the daily yield change (bp)",
        fields=(Field("next_mes_bp", "MES", "bp", 1), Field("next_var_bp", f"{_level(scope)} VaR", "bp", 1)),
        knee=10,
    )


def _filtered_backtests(scope: Scope) -> Listing:
    title, tables = "Backtests of the filtered value at risk", ("sbbs.filtered_tail", "sbbs.filtered_backtests")
    shortfall = Field("shortfall_ratio", "Shortfall, realised over forecast", "", 2)
    return _backtests(scope, "filtered-backtests", title, tables, partial(_named, scope), shortfall)


def _papers_backtests(scope: Scope) -> Listing:
    title, tables = "Backtests of the paper's value at risk", ("sbbs.tail_risk", "sbbs.backtests")
    return _backtests(scope, "backtests", title, tables, str)


def _backtests(
    scope: Scope, name: str, title: str, tables: tuple[str, str], rows_of: Callable[[str], str], *more: Field
) -> Listing:
    """`tables` hold the forecasts and their tests. `rows_of` gives SQL for the rows of either, by asset."""
    (forecasts, tests), columns = tables, "tenor_years, structure, asset"
    counts = (
        Field("asset", "Asset"),
        Field("observations", "Days", "", 0),
        Field("hits", "Hits", "", 0),
        Field("hit_rate_pct", "Hit rate", "%", 2),
    )
    sample = (Field("sample_start", "From"), Field("sample_end", "To"))
    reading = f"A hit is a day below the VaR, and {_level(scope)} of days should be."
    if scope.earlier:
        return Listing(
            name=name,
            title=title,
            reading=reading,
            tables=(forecasts,),
            sql=f"""
                SELECT {columns}, min(date) AS sample_start, max(date) AS sample_end,
                    count(*) AS observations, count(*) FILTER (change_bp < var_bp) AS hits,
                    100 * hits / observations AS hit_rate_pct
                FROM {rows_of(forecasts)}
                WHERE date <= {scope.until} AND change_bp IS NOT NULL
                GROUP BY {columns}
                ORDER BY {columns}""",
            choices=_STRUCTURE,
            fields=(*counts, *sample),
            notes=(f"Hits are counted up to {scope.day}. The tests' p-values use later days, and are left out.",),
        )
    results = (*P_VALUES, *more)
    return Listing(
        name=name,
        title=title,
        reading=f"{reading} {P_VALUES_READING}",
        tables=(tests,),
        sql=f"""
            SELECT {columns}, sample_start, sample_end, observations, hits,
                100 * hit_rate AS hit_rate_pct, {", ".join(field.column for field in results)}
            FROM {rows_of(tests)}
            ORDER BY {columns}""",
        choices=_STRUCTURE,
        fields=(*counts, *results, *sample),
    )


def _sharpe(scope: Scope) -> Chart:
    sample = scope.sample("sbbs.reward_for_risk")
    return Chart(
        name="sharpe",
        title="Reward for risk: Sharpe ratios",
        reading="The past year's excess return over the day's volatility. The coupon is an estimate, and the coloured"
        " band shows how much that matters; the grey one spans the single countries.",
        tables=("sbbs.reward_for_risk",),
        sql=f"""
            WITH rewards AS (FROM sbbs.reward_for_risk WHERE {sample.sql} AND sharpe IS NOT NULL)
            SELECT tenor_years, structure, asset, date, sharpe, sharpe_low, sharpe_high, lowest, highest
            FROM rewards LEFT JOIN (
                SELECT tenor_years, structure, date, min(sharpe) AS lowest, max(sharpe) AS highest
                FROM rewards WHERE length(asset) = 2 GROUP BY ALL
            ) USING (tenor_years, structure, date)
            WHERE length(asset) > 2
            ORDER BY tenor_years, structure, asset, date""",
        kind="lines",
        choices=(*_STRUCTURE, "asset"),
        axis="Sharpe ratio (annualised)",
        weekly_until=sample.weekly_until,
        fields=(
            Field("lowest", "Range of the countries", "", 2, "band", upper="highest", backdrop=True),
            Field("sharpe_low", "With a lower or higher coupon", "", 2, "band", upper="sharpe_high"),
            Field("sharpe", "Sharpe ratio", "", 2),
        ),
    )


def _yield_for_risk(scope: Scope) -> Chart:
    sample = scope.sample("sbbs.reward_for_risk")
    return Chart(
        name="yield-for-risk",
        title="Reward for risk: yield over risk",
        reading="The yield earned for each basis point of daily volatility, or of VaR. Higher is better paid.",
        tables=("sbbs.reward_for_risk",),
        sql=f"""
            SELECT tenor_years, structure, asset, date, yield_to_volatility, yield_to_var
            FROM sbbs.reward_for_risk
            WHERE {sample.sql} AND {_BESIDE_THE_TRANCHES}
            ORDER BY tenor_years, structure, asset, date""",
        kind="lines",
        by=("asset",),
        choices=_STRUCTURE,
        fields=(
            Field("yield_to_volatility", "Yield over volatility", "ratio", 1),
            Field("yield_to_var", "Yield over VaR", "ratio", 1),
        ),
        one_field=True,
        lead=_LEAD,
        weekly_until=sample.weekly_until,
    )


def _mean_yield_for_risk(scope: Scope) -> Chart:
    return Chart(
        name="mean-yield-for-risk",
        title="Reward for risk: mean yield over risk",
        reading=f"The same ratios for every asset, averaged over the days that it has up to {scope.day}.",
        tables=("sbbs.reward_for_risk",),
        sql=f"""
            SELECT tenor_years, structure, asset,
                avg(yield_to_var) AS mean_to_var, avg(yield_to_volatility) AS mean_to_volatility
            FROM sbbs.reward_for_risk
            WHERE date <= {scope.until}
            GROUP BY tenor_years, structure, asset
            ORDER BY tenor_years, structure, mean_to_volatility DESC, asset""",
        kind="bars",
        by=("asset",),
        choices=_STRUCTURE,
        axis="Yield over risk (ratio)",
        fields=(Field("mean_to_var", "Over VaR", "", 1), Field("mean_to_volatility", "Over volatility", "", 1)),
    )
