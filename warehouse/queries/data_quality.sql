-- How many CDS spreads were quoted, carried or held, by country and year.
SELECT country, year(date) AS year, count(*) FILTER (status = 'quoted') AS quoted,
    count(*) FILTER (status = 'carried') AS carried, count(*) FILTER (status = 'held') AS held
FROM market.cds_spreads
GROUP BY ALL
ORDER BY ALL;
