-- De Sola Perea and others (2018), figures 1 to 7: daily changes, with their 1% VaR and marginal expected shortfall.
-- Choose a figure's assets: the tranches, the pool, or safe or risky countries. Use '70:30' for the two-tier case.
SELECT date, asset, change_bp, var_bp, mes_bp, correlation
FROM sbbs.tail_risk
WHERE tenor_years = 10 AND structure = '70:20:10' AND asset IN ('senior', 'mezzanine', 'junior', 'pool', 'DE', 'IT', 'GR')
ORDER BY asset, date;
