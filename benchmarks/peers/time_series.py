"""GJR-GARCH, DCC and VAR-for-VaR, beside arch, multiarch and Nelder-Mead."""

from pathlib import Path

import numba
import numpy as np
from harness import Race, named
from scipy.optimize import minimize
from scipy.stats import norm

from sov_pipeline.models import fit_dcc, fit_gjr_garch, fit_var_for_var

REFERENCE = Path(__file__).resolve().parents[3] / "shared" / "reference"
# The peers start the variance a little differently, so our optimum is not exactly that of their likelihood.
LIKELIHOOD_TIE = 1e-3
MOST_PERSISTENT = 0.9999  # arch goes up to 1, where the variance has no long-run level
LEVEL = 0.01


def _returns(name):
    """Two series of daily returns in percent, and what they are."""
    if (path := REFERENCE / f"{name}.csv").exists():
        return np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2)), f"`{name}`"
    returns, variance, q = np.random.RandomState(0).standard_normal((3000, 2)), np.ones(2), np.eye(2)
    for row in returns:
        rho = q[0, 1] / np.sqrt(q[0, 0] * q[1, 1])
        row[1] = rho * row[0] + np.sqrt(1 - rho**2) * row[1]
        q = 0.05 * np.array([[1, 0.7], [0.7, 1]]) + 0.05 * np.outer(row, row) + 0.9 * q
        row *= np.sqrt(variance)
        variance = 0.03 + (0.03 + 0.12 * (row < 0)) * row**2 + 0.88 * variance
    return returns, f"simulated returns (`{name}` is absent)"


def _garch_terms(fit):
    return [fit.omega, fit.alpha, fit.gamma, fit.beta]


def garch():
    returns, source = _returns("sp500_nasdaq")
    return _garch(returns[:, 0].copy(), source)


def garch_with_crash():
    """A crash gives the likelihood several peaks, so our search tries all of its starts."""
    returns, source = _returns("sp500_nasdaq")
    series = returns[:1000, 0].copy()
    series[900] = -20 * series.std()
    return _garch(series, f"{source} with a crash put in")


def _garch(series, source):
    """The peer gets the returns less their mean, so both fit four parameters. It computes no standard errors."""
    from arch import arch_model

    shocks = series - series.mean()

    def judge(ours, theirs):
        at_ours = theirs.model.fix(_garch_terms(ours)).loglikelihood
        omega, alpha, gamma, beta = theirs.params
        excess = max(alpha + gamma / 2 + beta - MOST_PERSISTENT, 0)
        at_theirs = theirs.model.fix([omega, alpha, gamma, beta - excess]).loglikelihood
        beyond = f" within our limit on persistence, and {theirs.loglikelihood:.4f} beyond it" if excess else ""
        return at_ours >= at_theirs - LIKELIHOOD_TIE, (
            f"The peer's log-likelihood at our estimates {at_ours:.4f}, at its own {at_theirs:.4f}{beyond}"
        )

    return Race(
        f"GJR-GARCH, {len(series):,} days of {source}",
        lambda: fit_gjr_garch(series),
        {named("arch"): lambda: arch_model(shocks, mean="Zero", p=1, o=1, q=1).fit(disp="off")},
        judge,
    )


def dcc():
    """As for GARCH, the peer estimates no mean and no standard errors."""
    from multiarch import DCC

    returns, source = _returns("sp500_nasdaq")
    shocks = returns - returns.mean(axis=0)

    def judge(ours, theirs):
        """Step by step: neither side maximises the joint likelihood, which moves with the margins' start-up rule."""
        ours_first = theirs.model.fix([*_garch_terms(ours.margins[0]), *_garch_terms(ours.margins[1]), ours.a, ours.b])
        ours_second = theirs.model.fix([*theirs.params.to_numpy()[:-2], ours.a, ours.b])
        margins = [norm.logpdf(shocks, 0, np.sqrt(fit.sigma2)).sum() for fit in (ours_first, theirs)]
        as_good = min(margins[0] - margins[1], ours_second.loglik - theirs.loglik) >= -LIKELIHOOD_TIE
        return as_good, (
            f"The peer's log-likelihoods at our estimates and at its own: margins {margins[0]:.4f} and "
            f"{margins[1]:.4f}; our a and b on its margins {ours_second.loglik:.4f} and {theirs.loglik:.4f}. "
            f"Joint, which neither side maximises: {ours_first.loglik:.4f}"
        )

    return Race(
        f"DCC with its margins, {len(returns):,} days of {source}",
        lambda: fit_dcc(returns),
        {named("multiarch"): lambda: DCC(shocks, vol="gjr", mean="zero").fit(se=None)},
        judge,
    )


@numba.njit
def _check_loss(p, y, first):
    q1, q2, loss = first[0], first[1], 0.0
    for t in range(len(y)):
        e1, e2, u, v = y[t, 0] - q1, y[t, 1] - q2, abs(y[t, 0]), abs(y[t, 1])
        loss += e1 * (LEVEL - (e1 < 0)) + e2 * (LEVEL - (e2 < 0))
        q1, q2 = (
            p[0] + p[1] * u + p[2] * v + p[3] * q1 + p[4] * q2,
            p[5] + p[6] * u + p[7] * v + p[8] * q1 + p[9] * q2,
        )
    return loss if np.isfinite(loss) else np.inf


def _nelder_mead(y, first):
    """From one start. A simplex stalls on the loss's kinks, so it is restarted until that gains under 0.0001."""
    (c1, c2), (a1, a2) = 0.02 * np.quantile(y, LEVEL, axis=0), 0.08 * np.quantile(y, LEVEL, axis=0) / np.abs(y).mean(0)
    terms, loss = np.array([c1, a1, 0, 0.9, 0, c2, 0, a2, 0, 0.9]), np.inf
    while True:
        found = minimize(_check_loss, terms, (y, first), "Nelder-Mead", options={"adaptive": True, "maxfev": 20_000})
        if found.fun > loss - 1e-4:
            return found.x
        terms, loss = found.x, found.fun


def var_for_var():
    returns, source = _returns("europe_barclays")
    first = np.quantile(returns[:100], LEVEL, axis=0)

    def judge(fit, terms):
        ours, theirs = _check_loss(fit.coefficients.ravel(), returns, first), _check_loss(terms, returns, first)
        return ours <= theirs, f"Loss: ours {ours:.3f}, the peer's {theirs:.3f}"

    return Race(
        f"VAR-for-VaR, {len(returns):,} days of {source}",
        lambda: fit_var_for_var(returns, LEVEL),
        {f"Nelder-Mead of {named('scipy')} on the compiled loss, one start": lambda: _nelder_mead(returns, first)},
        judge,
    )
