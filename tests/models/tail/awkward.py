"""Seeded families of return series whose likelihoods tend to have several peaks."""

import numpy as np


def garch(shocks, alpha=0.08, gamma=0.0, beta=0.87):
    returns, variance = [], 1.0
    for shock in shocks.tolist():
        returns.append(move := shock * variance**0.5)
        variance = max(1 - alpha - gamma / 2 - beta, 1e-3) + (alpha + gamma * (move < 0)) * move**2 + beta * variance
    return np.array(returns)


def plain(rng, shocks):
    return garch(shocks, rng.uniform(0, 0.06), rng.uniform(0.02, 0.15), rng.uniform(0.75, 0.86))


def crash(rng, shocks):
    returns = garch(shocks)
    returns[rng.integers(len(shocks))] = -rng.uniform(8, 40)
    return returns


def jumps(rng, shocks):
    returns = plain(rng, shocks)
    returns[rng.integers(len(shocks), size=4)] = rng.normal(0, 15, 4)
    return returns


def calm_run(rng, shocks):
    returns, first = plain(rng, shocks), rng.integers(len(shocks))
    returns[first : first + len(shocks) // 3] *= rng.choice([0, 0.01, 0.1])
    return returns


def regimes(rng, shocks):
    regime = np.searchsorted(np.sort(rng.integers(len(shocks), size=rng.integers(1, 4))), np.arange(len(shocks)))
    return shocks * rng.lognormal(0, 1, 4)[regime]


def near_integrated(rng, shocks):
    alpha = rng.uniform(0.02, 0.25)
    return garch(shocks, alpha, 0, 0.9995 - alpha)


def near_white(rng, shocks):
    return garch(shocks, rng.uniform(0, 0.02), 0, rng.uniform(0, 0.9))


def heavy_tails(rng, shocks):
    freedom = rng.uniform(2.2, 4)
    return garch(shocks * np.sqrt((freedom - 2) / rng.chisquare(freedom, len(shocks))))


def ticks(rng, shocks):
    return np.round(0.7 * plain(rng, shocks))


FAMILIES = [plain, crash, jumps, calm_run, regimes, near_integrated, near_white, heavy_tails, ticks]


def series(family, seed, n_days):
    rng = np.random.default_rng([FAMILIES.index(family), seed])
    return family(rng, rng.standard_normal(n_days))


def pair(family, seed, n_days):
    """Two series of the family. By turns their correlation is constant, breaks, swings, or is near 1 but for a day."""
    rng = np.random.default_rng([FAMILIES.index(family), seed, 2])
    days = np.arange(n_days)
    correlation = [
        rng.uniform(-0.9, 0.9),
        np.where(days < rng.integers(n_days), *rng.uniform(-0.9, 0.9, 2)),
        0.4 + rng.uniform(0.05, 0.5) * np.sin(days / rng.uniform(3, 100)),
        np.where(days == rng.integers(n_days), -0.9, rng.uniform(0.9, 0.999)),
    ][seed % 4]
    first, other = rng.standard_normal((2, n_days))
    second = correlation * first + np.sqrt(1 - correlation**2) * other
    # Half of the pairs have their crashes, calms and breaks on the same days.
    seeds = (seed, seed + seed // 4 % 2)
    return np.column_stack([family(np.random.default_rng(s), z) for s, z in zip(seeds, (first, second), strict=True)])
