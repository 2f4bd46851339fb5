"""`market_risk`: the whole risk of each portfolio, in money: rates, spreads and currencies."""
