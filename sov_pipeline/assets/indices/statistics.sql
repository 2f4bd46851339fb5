WITH bases AS (
    -- The period starts at the last close on or before first_day, or at the index's first.
    SELECT scheme, coalesce(max(date) FILTER (date <= first_day::DATE), min(date)) AS base
    FROM indices.levels GROUP BY scheme
),
targeted AS (
    SELECT scheme, date, count(target_weight) > 0 AS has_target FROM indices.weights GROUP BY scheme, date
),
path AS (
    SELECT own.scheme, own.date, own.level, own.net_level, other.level AS benchmark_level,
        CASE WHEN own.date > base THEN own.daily_return END AS own_return,
        CASE WHEN own.date > base THEN other.daily_return END AS benchmark_return,
        CASE WHEN own.date > base THEN own.turnover END AS turnover,
        CASE WHEN own.date > base THEN has_target::INTEGER END AS has_target,
        1 - own.level / max(own.level) OVER (PARTITION BY own.scheme ORDER BY own.date) AS drawdown,
        -- Calendar time: from a date to its anniversary is one year, leap day or not.
        year(own.date) + (month(own.date) - 1 + day(own.date) / day(last_day(own.date))) / 12 AS years
    FROM indices.levels own
    JOIN bases USING (scheme)
    JOIN targeted USING (scheme, date)
    LEFT JOIN indices.levels other ON other.date = own.date AND other.scheme = benchmark
    WHERE own.date BETWEEN base AND last_day::DATE
        AND CASE WHEN benchmark IN (SELECT scheme FROM bases) THEN true
            ELSE error('the benchmark ' || benchmark || ' is not a scheme in indices.levels') END
),
totals AS (
    SELECT scheme, min(date) AS sample_start, max(date) AS sample_end, max(years) - min(years) AS years,
        arg_max(level, date) / arg_min(level, date) AS growth,
        arg_max(net_level, date) / arg_min(net_level, date) AS net_growth,
        arg_max(benchmark_level, date) / arg_min(benchmark_level, date) AS benchmark_growth,
        -- Relative figures need the benchmark over the whole of the same period.
        count(benchmark_level) = count(*) AS comparable,
        stddev_samp(own_return) * sqrt({steps}) AS volatility,
        stddev_samp(own_return - benchmark_return) * sqrt({steps}) AS tracking_error,
        covar_samp(own_return, benchmark_return) * {steps} AS covariance,
        stddev_samp(benchmark_return) * sqrt({steps}) AS benchmark_volatility,
        max(drawdown) AS max_drawdown,
        sum(turnover) AS turnover,
        avg(has_target) AS target_share
    FROM path GROUP BY scheme HAVING count(*) > 1
)
SELECT scheme, sample_start, sample_end,
    growth - 1 AS total_return,
    growth ** (1 / years) - 1 AS annual_return,
    net_growth ** (1 / years) - 1 AS net_annual_return,
    volatility,
    (growth ** (1 / years) - 1 - risk_free) / nullif(volatility, 0) AS sharpe,
    CASE WHEN comparable THEN tracking_error END AS tracking_error,
    CASE WHEN comparable AND totals.tracking_error > 1e-12
        THEN (growth ** (1 / years) - benchmark_growth ** (1 / years)) / totals.tracking_error END AS information_ratio,
    CASE WHEN comparable THEN covariance / nullif(volatility * benchmark_volatility, 0) END AS correlation,
    CASE WHEN comparable THEN covariance / nullif(benchmark_volatility ** 2, 0) END AS beta,
    max_drawdown,
    turnover / years AS annual_turnover,
    target_share
FROM totals
ORDER BY scheme
