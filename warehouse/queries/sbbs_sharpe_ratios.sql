-- Figures 8 to 10: Sharpe ratios with their coupon bands, against the range of the single countries'.
WITH rewards AS (FROM sbbs.reward_for_risk WHERE tenor_years = 10 AND structure = '70:20:10' AND sharpe IS NOT NULL)
SELECT date, asset, sharpe, sharpe_low, sharpe_high, sharpe_equal_coupon, lowest_country, highest_country
FROM rewards
JOIN (
    SELECT date, min(sharpe) AS lowest_country, max(sharpe) AS highest_country FROM rewards WHERE length(asset) = 2 GROUP BY date
) USING (date)
WHERE asset IN ('senior', 'mezzanine', 'junior', 'pool', 'DE')
ORDER BY asset, date;
