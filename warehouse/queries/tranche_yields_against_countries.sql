-- Ten-year yields of the 70:20:10 tranches beside Germany's, Italy's and the pool's.
PIVOT (
    SELECT date, tranche AS asset, yield_pct FROM sbbs.tranche_yields WHERE tenor_years = 10 AND structure = '70:20:10'
    UNION ALL SELECT date, country, yield_pct FROM market.bond_yields WHERE tenor_years = 10
    UNION ALL SELECT date, 'pool', yield_pct FROM sbbs.pool_yields WHERE tenor_years = 10
) ON asset IN ('DE', 'senior', 'pool', 'mezzanine', 'IT', 'junior') USING first(yield_pct)
ORDER BY date;
