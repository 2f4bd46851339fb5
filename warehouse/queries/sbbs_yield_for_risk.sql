-- Figures 11 and 13: yield over volatility and over VaR, each day. Figures 12 and 14 are the rows with no date: the means.
SELECT asset, date, avg(yield_to_volatility) AS yield_to_volatility, avg(yield_to_var) AS yield_to_var
FROM sbbs.reward_for_risk
WHERE tenor_years = 10 AND structure = '70:20:10'
GROUP BY asset, ROLLUP (date)
ORDER BY date NULLS FIRST, asset;
