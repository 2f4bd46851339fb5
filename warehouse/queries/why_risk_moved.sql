-- Each month's change in the debt index's risk, by cause.
SELECT last_day(date) AS month, sum(change) AS change, sum(from_weights) AS weights, sum(from_spreads) AS spreads,
    sum(from_volatilities) AS volatilities, sum(from_correlations) AS correlations
FROM risk.changes
WHERE portfolio = 'debt'
GROUP BY month
ORDER BY month;
