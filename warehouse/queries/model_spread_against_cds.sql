-- Contingent claims with each country's own size parameter, beside the market's spread.
SELECT date, country, distance_to_default, default_probability, spread_bp, cds_bp
FROM cca.indicators
WHERE volatility_case = 3
ORDER BY country, date;
