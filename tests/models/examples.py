import numpy as np


def covariance(volatilities, lower_triangle):
    """From volatilities, and correlations row by row below the diagonal."""
    n = len(volatilities)
    correlation = np.eye(n)
    correlation[np.tril_indices(n, -1)] = lower_triangle
    return (correlation + np.tril(correlation, -1).T) * np.outer(volatilities, volatilities)


def random_covariance(rng, n, common=1.0):
    loadings = rng.normal(size=(n, 3)) + common
    volatility = 10 ** rng.uniform(-2, 0, n)
    return (loadings @ loadings.T + np.diag(rng.uniform(0.05, 1, n))) * np.outer(volatility, volatility)


def assert_printed(values, printed, decimals):
    """Equal, in percent, to the last printed digit."""
    np.testing.assert_allclose(100 * np.asarray(values), printed, rtol=0, atol=0.5001 * 10.0**-decimals)
