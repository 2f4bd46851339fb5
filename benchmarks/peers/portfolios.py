"""Risk budgets, beside riskparityportfolio and skfolio."""

import warnings

import numpy as np
from harness import Race, named
from numpy.lib.stride_tricks import sliding_window_view

from sov_pipeline.models import risk_budget_weights
from sov_pipeline.models.numerics.arrays import shares
from sov_pipeline.models.numerics.covariance import check_covariance
from sov_pipeline.models.portfolio.risk_budget_solvers import solve_free
from sov_pipeline.models.portfolio.shortfall_budgets import shortfall_budgets

TOLERANCE = 1e-12
WINDOW = 260


def _market(n_days, n_assets):
    """Each day's window of spread changes (days × assets × steps), with a common and a regional factor; budgets."""
    rng = np.random.RandomState(0)
    steps = n_days + WINDOW - 1
    common, regional = rng.uniform(0.5, 0.85, n_assets), rng.uniform(0.2, 0.45, n_assets)
    changes = (
        common * rng.standard_t(5, (steps, 1))
        + regional * rng.standard_t(5, (steps, 3))[:, np.arange(n_assets) % 3]
        + np.sqrt(1 - common**2 - regional**2) * rng.standard_t(5, (steps, n_assets))
    )
    windows = sliding_window_view(changes * rng.lognormal(-5, 0.8, n_assets), WINDOW, axis=0)
    sizes = rng.lognormal(0, 1, n_assets)
    return windows, sizes / sizes.sum()


def _covariances(windows):
    centred = windows - windows.mean(axis=2, keepdims=True)
    return centred @ centred.transpose(0, 2, 1) / (WINDOW - 1)


def _risk_shares(weights, covariances):
    contributions = weights * np.einsum("dij,dj->di", covariances, weights)
    return contributions / contributions.sum(axis=1, keepdims=True)


def _judge_of(covariances, budgets):
    def judge(*answers):
        ours, theirs = (
            np.abs(_risk_shares(np.atleast_2d(weights), covariances) - budgets).max() for weights in answers
        )
        return ours <= TOLERANCE, f"Worst miss of a budget: ours {ours:.0e}, the peer's {theirs:.0e}"

    return judge


def without_the_quick_solver():
    """What the quick solver earns: its peer is our own general one, which takes the days that it can't vouch for."""
    windows, budgets = _market(5200, 11)
    covariances = _covariances(windows)

    def by_newton():
        checked = check_covariance(covariances)
        exposure, _ = solve_free(checked.correlation, np.tile(budgets, (len(covariances), 1)))
        return shares(exposure / checked.volatility)

    return Race(
        "Risk budgets, 5,200 days of 11 assets",
        lambda: risk_budget_weights(covariances, budgets),
        {"our Newton's method alone": by_newton},
        _judge_of(covariances, budgets),
    )


def _free_budgets(n_days, n_assets):
    with warnings.catch_warnings(action="ignore"):  # about quadprog, which this solver doesn't use
        from riskparityportfolio.vanilla import design

    windows, budgets = _market(n_days, n_assets)
    covariances = _covariances(windows)
    by_column = list(covariances.transpose(0, 2, 1))  # the same matrices, in the layout that its C++ takes

    one_day = n_days == 1
    given = covariances[0] if one_day else covariances

    def peer(method):
        if one_day:
            return lambda: design(by_column[0], budgets, TOLERANCE, 10_000, method)
        return lambda: [design(matrix, budgets, TOLERANCE, 10_000, method) for matrix in by_column]

    return Race(
        f"Risk budgets, {'one day' if one_day else f'{n_days:,} days'} of {n_assets} assets, to {TOLERANCE:g}",
        lambda: risk_budget_weights(given, budgets),
        {f"{named('riskparityportfolio')}, `{method}`": peer(method) for method in ("spinu", "choi")},
        _judge_of(covariances, budgets),
    )


def one_days_budgets():
    return _free_budgets(1, 11)


def small_budgets():
    return _free_budgets(5200, 11)


def large_budgets():
    return _free_budgets(260, 100)


def bounded_budgets():
    """skfolio starts from returns, so our time includes estimating the covariances.

    It minimises ln σ(w) − Σ bᵢ ln wᵢ within the bounds, which is near Richard and Roncalli's problem but not the same.
    So each answer is judged by how far it is from the first-order conditions of its own problem.
    """
    from skfolio.optimization import RiskBudgeting

    n_days, n_assets, lower, upper = 60, 11, 0.02, 0.2
    windows, budgets = _market(n_days, n_assets)
    model = RiskBudgeting(risk_budget=budgets, min_weights=lower, max_weights=upper)

    def misses(weights, share, multiplier):
        """Off its bounds an asset's risk share is its multiplied budget; a cap leaves it less, and a floor more."""
        free = (weights > lower + 1e-6) & (weights < upper - 1e-6)
        gap = share - multiplier(free)
        wrong_side = np.where(weights > (lower + upper) / 2, gap, -gap)
        outside = np.maximum(weights - upper, lower - weights).max()
        return max(np.where(free, np.abs(gap), wrong_side).max(), outside, np.abs(weights.sum(axis=1) - 1).max())

    def judge(ours, theirs):
        def total(values, free):
            return (values * free).sum(axis=1, keepdims=True)

        theirs = np.array(theirs)
        own, other = (_risk_shares(weights, _covariances(windows)) for weights in (ours, theirs))
        our_miss = misses(ours, own, lambda free: budgets * total(own, free) / total(budgets, free))
        their_miss = misses(
            theirs, other, lambda free: budgets + theirs * total(other - budgets, free) / total(theirs, free)
        )
        binding = ((ours < lower + 1e-9) | (ours > upper - 1e-9)).sum(axis=1)
        return our_miss <= their_miss, (
            f"Worst miss of a bound or of its own optimality conditions: ours {our_miss:.0e}, the peer's "
            f"{their_miss:.0e}. At least {binding.min()} bounds bind each day. The two define the problem "
            f"differently, and weights differ by up to {100 * np.abs(ours - theirs).max():.1f} points"
        )

    return Race(
        f"Risk budgets within {lower:.0%} and {upper:.0%}, {n_days} days of {n_assets} assets",
        lambda: risk_budget_weights(_covariances(windows), budgets, lower=lower, upper=upper),
        {named("skfolio"): lambda: [model.fit(window.T).weights_ for window in windows]},
        judge,
    )


def _rescaled(gains, weights):
    """The scenarios (steps × assets) after the first 20, at the volatility that the portfolio has on the last."""
    squares = (weights @ gains) ** 2
    variances = [np.full(2, squares[:20].mean())]
    for square in squares[20:]:
        variances.append(variances[-1] + (square - variances[-1]) * [0.2, 0.02])
    volatility = np.sqrt(variances).mean(axis=1)
    return (gains[:, 20:] * volatility[-1] / volatility[:-1]).T


def shortfall_budgets_race():
    """Our scenarios are rescaled by the portfolio's own volatility, so they change with the weights.

    skfolio takes fixed scenarios. It is given those of our answer, and the time to make them isn't counted.
    """
    from skfolio import RiskMeasure
    from skfolio.optimization import RiskBudgeting

    n_days, n_assets, steps, level = 20, 11, 2020, 0.025
    windows, budgets = _market(n_days * steps, n_assets)
    gains = np.ascontiguousarray(windows[:, :, 0].reshape(n_days, steps, n_assets).transpose(0, 2, 1))

    def ours():
        lengths, start = np.full(n_days, steps), gains.std(axis=2)
        found = shortfall_budgets(gains, lengths, level, start, lambda _, marginal: shares(budgets / marginal))
        return shares(budgets / found.marginal)

    scenarios = list(map(_rescaled, gains, ours()))
    model = RiskBudgeting(risk_measure=RiskMeasure.CVAR, cvar_beta=1 - level, risk_budget=budgets)

    def misses(answer):
        parts = [returns * weights for returns, weights in zip(scenarios, answer, strict=True)]
        tails = [own[own.sum(axis=1).argsort()[: round(level * len(own))]].sum(axis=0) for own in parts]
        return 100 * np.abs(shares(np.array(tails)) - budgets).max(axis=1)

    def judge(own, theirs):
        our_miss, their_miss = misses(own), misses(theirs)
        return our_miss.mean() <= their_miss.mean() + 0.01, (
            f"A day's worst miss of a budget, in points, on average and at most: ours {our_miss.mean():.2f} and "
            f"{our_miss.max():.2f}, the peer's {their_miss.mean():.2f} and {their_miss.max():.2f}. Weights differ by "
            f"up to {100 * np.abs(own - np.array(theirs)).max():.2f} points"
        )

    return Race(
        f"Budgets on the shortfall, {n_days} days of {n_assets} assets and {steps - 20:,} scenarios",
        ours,
        {named("skfolio"): lambda: [model.fit(returns).weights_ for returns in scenarios]},
        judge,
    )
