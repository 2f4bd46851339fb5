"""The loss from correlated defaults beside plain simulation, at equal accuracy."""

import numpy as np
from harness import Race, named
from scipy.special import ndtri

from sov_pipeline.models import default_losses

LEVEL, FACTORS, AT_ONCE = 0.001, 6, 2_000


def _portfolio(count):
    """Sizes are lognormal, probabilities run from 0.03% to 5%, and correlations are about 0.36."""
    rng = np.random.default_rng(0)
    loadings = np.column_stack([rng.uniform(0.45, 0.75, count), rng.uniform(-0.28, 0.28, (count, FACTORS - 1))])
    return rng.lognormal(size=count), np.exp(rng.uniform(np.log(0.0003), np.log(0.05), count)), loadings


def _plain(losses, probabilities, loadings, draws):
    """The shortfall and its standard error. The peer is told the factors, and ours only their matrix."""
    rng, own, totals = np.random.default_rng(1), np.sqrt(1 - (loadings**2).sum(axis=1)), []
    thresholds, scaled = ndtri(probabilities) / own, loadings.T / own
    for _ in range(draws // AT_ONCE):
        assets = rng.standard_normal((AT_ONCE, len(losses)))
        assets += rng.standard_normal((AT_ONCE, FACTORS)) @ scaled
        totals.append((assets < thresholds) @ losses)
    totals = np.concatenate(totals)
    var = np.quantile(totals, 1 - LEVEL)
    excess = np.maximum(totals - var, 0) / LEVEL
    return -var - excess.mean(), excess.std() / draws**0.5


def race(count):
    losses, probabilities, loadings = _portfolio(count)
    matrix, draws = np.where(np.eye(count), 1, loadings @ loadings.T), 20_000_000 // count // AT_ONCE * AT_ONCE
    reference, error = _plain(losses, probabilities, loadings, 10 * draws)
    # Our error is measured, and not taken on trust: listing the names in another order gives them other draws.
    orders = (np.random.default_rng(seed).permutation(count) for seed in range(30))
    answers = [default_losses(losses[k], probabilities[k], matrix[np.ix_(k, k)]).expected_shortfall for k in orders]
    scatter = max(np.std(answers, ddof=1), default_losses(losses, probabilities, matrix).std_error)
    needed = 10 * draws * (error / scatter) ** 2

    def judge(ours, _):
        gap = abs(ours.expected_shortfall - reference) / error
        return gap < 4, (
            f"Our standard error is {scatter / -reference:.2%}, for which the peer needs {needed / 1e6:,.0f} million"
            f" draws; its time is scaled up from {draws:,}. We are {gap:.1f} of its standard errors from a long run"
        )

    return Race(
        f"Default losses, {count} names with {FACTORS} factors",
        lambda: default_losses(losses, probabilities, matrix),
        {f"Plain simulation in {named('numpy')}": lambda: _plain(losses, probabilities, loadings, draws)},
        judge,
        peer_scale=needed / draws,
    )
