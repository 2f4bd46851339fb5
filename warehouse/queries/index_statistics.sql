-- Table 10 of Bruder, Hereil and Roncalli (2011). Their period is '2008-01-01' to '2011-09-06'.
SELECT scheme, annual_return, volatility, sharpe, tracking_error, information_ratio, correlation, beta, max_drawdown
FROM indices.statistics('2008-01-01', current_date, benchmark := 'debt');
