-- Weight against share of risk in the debt-weighted index, on the latest day that has them.
SELECT date, country, weight, risk_share, risk_contribution
FROM risk.contributions
WHERE portfolio = 'debt' AND date = (SELECT max(date) FROM risk.contributions)
ORDER BY risk_share DESC;
