-- Table 11 of Bruder, Hereil and Roncalli (2011), on the latest day with a measured risk, and the GIIPS' share of it.
SELECT p.*, g.risk_share AS giips_risk_share
FROM risk.portfolios p
LEFT JOIN risk.groups g ON g.date = p.date AND g.portfolio = p.portfolio AND g.group_name = 'GIIPS'
WHERE p.date = (SELECT max(date) FROM risk.contributions)
ORDER BY p.portfolio;
