"""Sovereign bond-backed securities: yields, tail risk and reward."""

from sov_pipeline.report.charts.exhibits import Chart, Field, Listing, Section
from sov_pipeline.report.scope import Scope

_STRUCTURE = ("tenor_years", "structure")
_BESIDE_THE_TRANCHES = "(length(asset) > 2 OR asset IN ('DE', 'IT'))"


def section(scope: Scope) -> Section:
    return Section(
        "sbbs",
        "Bond-backed securities",
        "The members' bonds, pooled and cut into tranches; the junior takes losses first. These are model prices, not"
        " quotes. After De Sola Perea, Dunne, Puhl and Reininger (2018).",
        tuple(
            exhibit(scope)
            for exhibit in (_yields, _tail, _tails_compared, _backtests, _sharpe, _yield_for_risk, _mean_yield_for_risk)
        ),
    )


def _level(scope: Scope) -> str:
    return f"{100 * scope.settings.tail_risk.level:g}%"


def _yields(scope: Scope) -> Chart:
    return Chart(
        name="tranche-yields",
        title="Tranche yields against Germany, Italy and the pool",
        reading="A senior line close to Germany's means that the model finds it about as safe. The junior is paid"
        " for bearing the first losses.",
        tables=("sbbs.tranche_yields", "sbbs.pool_yields", "market.bond_yields"),
        sql=f"""
            SELECT tenor_years, structure, tranche AS asset, date, yield_pct
            FROM sbbs.tranche_yields WHERE date <= {scope.until}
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
            WHERE date <= last
            ORDER BY tenor_years, structure, asset, date""",
        kind="lines",
        by=("asset",),
        choices=_STRUCTURE,
        fields=(Field("yield_pct", "Yield", "%", 2),),
        knee=2,
    )


def _tail(scope: Scope) -> Chart:
    return Chart(
        name="tail-risk",
        title="Value at risk and marginal expected shortfall over the daily changes",
        reading=f"A loss is negative. About {_level(scope)} of days should fall below the value at risk (VaR), forecast"
        " the day before. The marginal expected shortfall (MES) is the change expected if a lower tranche has such a"
        " day; near zero, the asset is a haven. The junior has no MES.",
        tables=("sbbs.tail_risk",),
        sql=f"""
            SELECT tenor_years, structure, asset, date, change_bp, var_bp, mes_bp,
                CASE WHEN change_bp < var_bp THEN change_bp END AS hit_bp
            FROM sbbs.tail_risk
            WHERE date <= {scope.until}
            ORDER BY tenor_years, structure, asset, date""",
        kind="lines",
        choices=(*_STRUCTURE, "asset"),
        axis="Minus the daily yield change (bp)",
        fields=(
            Field("change_bp", "Daily change", "bp", 1, "dots", backdrop=True),
            Field("var_bp", f"{_level(scope)} VaR", "bp", 1),
            Field("mes_bp", "MES", "bp", 1),
            Field("hit_bp", "Below the VaR", "bp", 1, "crosses"),
        ),
        knee=20,
    )


def _tails_compared(scope: Scope) -> Chart:
    return Chart(
        name="tails-compared",
        title="The next day's tail, asset by asset",
        reading="The forecasts made at the last close. An MES near or beyond the VaR means that the asset falls"
        " together with the lower tranche.",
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


def _backtests(scope: Scope) -> Listing:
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
            name="backtests",
            title="Backtests of the value at risk",
            reading=reading,
            tables=("sbbs.tail_risk",),
            sql=f"""
                SELECT tenor_years, structure, asset, min(date) AS sample_start, max(date) AS sample_end,
                    count(*) AS observations, count(*) FILTER (change_bp < var_bp) AS hits,
                    100 * hits / observations AS hit_rate_pct
                FROM sbbs.tail_risk
                WHERE date <= {scope.until} AND change_bp IS NOT NULL
                GROUP BY tenor_years, structure, asset
                ORDER BY tenor_years, structure, asset""",
            choices=_STRUCTURE,
            fields=(*counts, *sample),
            notes=(f"Hits are counted up to {scope.day}. The tests' p-values use later days, and are left out.",),
        )
    return Listing(
        name="backtests",
        title="Backtests of the value at risk",
        reading=f"{reading} A p-value under 0.05 rejects the forecasts: Kupiec's for the rate, Christoffersen's for"
        " the rate and for hits in a row, the dynamic quantile test's for hits that could be foreseen.",
        tables=("sbbs.backtests",),
        sql="""
            SELECT tenor_years, structure, asset, sample_start, sample_end, observations, hits,
                100 * hit_rate AS hit_rate_pct, kupiec_p_value, christoffersen_p_value, dynamic_quantile_p_value
            FROM sbbs.backtests
            ORDER BY tenor_years, structure, asset""",
        choices=_STRUCTURE,
        fields=(
            *counts,
            Field("kupiec_p_value", "Kupiec", "p-value", 3),
            Field("christoffersen_p_value", "Christoffersen", "p-value", 3),
            Field("dynamic_quantile_p_value", "Dynamic quantile", "p-value", 3),
            *sample,
        ),
    )


def _sharpe(scope: Scope) -> Chart:
    return Chart(
        name="sharpe",
        title="Reward for risk: Sharpe ratios",
        reading="The past year's excess return over the day's volatility. The coupon is an estimate, and the coloured"
        " band shows how much that matters; the grey one spans the single countries.",
        tables=("sbbs.reward_for_risk",),
        sql=f"""
            WITH rewards AS (FROM sbbs.reward_for_risk WHERE date <= {scope.until} AND sharpe IS NOT NULL)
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
        fields=(
            Field("lowest", "Range of the countries", "", 2, "band", upper="highest", backdrop=True),
            Field("sharpe_low", "With a lower or higher coupon", "", 2, "band", upper="sharpe_high"),
            Field("sharpe", "Sharpe ratio", "", 2),
        ),
    )


def _yield_for_risk(scope: Scope) -> Chart:
    return Chart(
        name="yield-for-risk",
        title="Reward for risk: yield over risk",
        reading="The yield earned for each basis point of daily volatility, or of VaR. Higher is better paid.",
        tables=("sbbs.reward_for_risk",),
        sql=f"""
            SELECT tenor_years, structure, asset, date, yield_to_volatility, yield_to_var
            FROM sbbs.reward_for_risk
            WHERE date <= {scope.until} AND {_BESIDE_THE_TRANCHES}
            ORDER BY tenor_years, structure, asset, date""",
        kind="lines",
        by=("asset",),
        choices=_STRUCTURE,
        fields=(
            Field("yield_to_volatility", "Yield over volatility", "ratio", 1),
            Field("yield_to_var", "Yield over VaR", "ratio", 1),
        ),
        one_field=True,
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
