-- The sovereigns and exposures whose assets move most with Italy's, at the latest month end.
FROM factor.asset_correlations('IT')
WHERE entity_b <> 'IT'
ORDER BY correlation DESC
LIMIT 20;
