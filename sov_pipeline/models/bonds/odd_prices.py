"""Which bonds' prices are wrong, judged by how far each yield is from what the other bonds imply.

A Svensson curve can't be the judge: it is so free at its ends that it passes through almost any first or last price.
The judge is a smoothing spline of the zero rates, which runs straight on beyond the bonds and knows how unsure it is
there. As in Wahba (1978), its slope turns at random from knot to knot. How much it turns, and towards which end, is
learnt from the other bonds, so a calm curve allows its ends little, and a steep or humped one much.

Rates are fractions. A `design` is bonds × terms: each bond's yield for a unit of each term.
"""

from dataclasses import dataclass

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, compiled

_OFFSET_YEARS = 1.5  # the spline is straight in the logarithm of the years plus these
_KNOT_YEARS = np.geomspace(1 + _OFFSET_YEARS, 60, 14) - _OFFSET_YEARS
# Splines × terms: each term's usual size over the scatter of the yields. The level and the slope are as good as free.
_SIZES = np.array(
    [
        (1e5, 1e4, *(turn * (_KNOT_YEARS / 6) ** tilt))
        for turn in np.geomspace(2, 1000, 6)  # at six years
        for tilt in (-1, 0, 1, 2)
    ]
)
# Far out, a real curve turns only gently. Without this bound, almost any last price could pass for a turn.
_LONG_YEARS, _SHARPEST_LONG_TURN = 12, 20
_SIZES[:, 2:] = np.minimum(_SIZES[:, 2:], np.where(_KNOT_YEARS > _LONG_YEARS, _SHARPEST_LONG_TURN, np.inf))
_LEAST_SCATTER, _LEAST_SCATTER_A_UNIT = 2.5e-4, 0.005  # the second is a share of the yields, for high ones
# A bond has half its weight at so many times the scatter, or the spline's own error. Sound bonds often stray by
# several times the scatter, for their coupon or their size, and where they have neighbours that bends nothing.
_ODD_SCATTERS, _ODD_ERRORS = 9.0, 2.4
_WILD = 20.0  # standard errors, at which a bond has half its say in judging the others
_PASSES = 2


@dataclass(frozen=True)
class _LeftOut:
    """Splines × bonds: what each spline says of a bond, when it is fitted to the others."""

    gaps: Floats
    variance: Floats  # of the others' yields about the spline
    leverage: Floats  # the variance of the spline's own error at the bond, over that
    chances: Floats  # that this is the right spline; they sum to 1 for a bond
    freedom: Floats  # by bond: the degrees of freedom of the others

    def mean(self, values: Floats) -> Floats:
        """Each bond's mean over the splines, by their chances."""
        return np.asarray((self.chances * values).sum(axis=0))


def terms_at(years: Floats) -> Floats:
    """Times × terms: the zero rate for a unit of the level, of the slope, and of a turn at each knot."""
    place = np.log(years + _OFFSET_YEARS)[:, None]
    return np.hstack([np.ones_like(place), place, np.maximum(place - np.log(_KNOT_YEARS + _OFFSET_YEARS), 0)])


def judge(design: Floats, yields: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each bond's weight, from a first guess; and its yield less what the other bonds imply for it.

    A wildly wrong price makes its neighbours look odd too, so it is set aside first. The passes are counted: if they
    went on until the weights settled, the curve would jump as a price crossed the line.
    """
    least_variance = max(_LEAST_SCATTER, _LEAST_SCATTER_A_UNIT * _middle(yields)) ** 2
    fits = _leave_each_out(design, yields, weights, least_variance)
    wildness = fits.mean(fits.gaps**2 / (1 + fits.leverage) / fits.variance) / _WILD**2
    weights = weights / (1 + wildness**2)
    for _ in range(_PASSES):
        fits = _leave_each_out(design, yields, weights, least_variance)
        weights = _trust(fits, least_variance)
    return weights, fits.mean(fits.gaps)


def _trust(fits: _LeftOut, least_variance: float) -> Floats:
    """Near 1 for a small oddness, a half at 1, and exactly 0 from about 1.5 on."""
    # Several wrong prices would hide each other in a mean square. A normal variance is 2.2 times the median square.
    usual = 2.2 * _middle(fits.mean(fits.gaps**2 / (1 + fits.leverage)))
    scatter = np.minimum(max(usual, least_variance), fits.variance)
    own_error = fits.variance * fits.leverage * (1 + 3 / fits.freedom)  # few bonds give only a rough variance
    by_spline = fits.gaps**2 / (_ODD_SCATTERS**2 * scatter + _ODD_ERRORS**2 * own_error)
    # It is the normal densities that are averaged, so a yield is sound if any likely spline expects it.
    scale = _ODD_ERRORS**2 / 2
    oddness = -np.log(fits.mean(np.exp(-scale * by_spline)) + 1e-300) / scale
    return np.asarray(np.maximum(1 - (1 - np.sqrt(0.5)) * oddness**3, 0) ** 2)


def _leave_each_out(design: Floats, yields: Floats, weights: Floats, least_variance: float) -> _LeftOut:
    """One ridge regression a spline gives all its fits without one bond, and their marginal likelihoods."""
    weighted = design.T * weights
    fitted, leverage, narrowing = _ridge_fits(
        np.ascontiguousarray(design.T), weighted @ design, weighted @ yields, _SIZES
    )
    errors = yields - fitted
    of_others = np.maximum(1 - weights * leverage, 1e-9)  # their share in the fit at the bond
    gaps, freedom = errors / of_others, np.maximum(weights.sum() - weights - 2, 1)
    misfit = ((errors * yields) @ weights)[:, None] - weights * errors * gaps
    variance = np.maximum(misfit / freedom, least_variance)
    flexibility = narrowing[:, None] + np.log(of_others)
    log_likelihood = -(freedom * np.log(variance) + misfit / variance + flexibility) / 2
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=0))
    return _LeftOut(gaps, variance, leverage / of_others, likelihood / likelihood.sum(axis=0), freedom)


@compiled
def _ridge_fits(terms: Floats, products: Floats, moments: Floats, sizes: Floats) -> tuple[Floats, Floats, Floats]:
    """For each spline: each bond's fitted yield and leverage, and the log of how far the bonds narrow its terms.

    `terms` is terms × bonds. The normal matrices are too small to be worth calling LAPACK, so Cholesky's method is
    written out. Each term is made orthogonal to the earlier ones as it comes.
    """
    count, bonds = terms.shape
    fitted, leverage = np.zeros((len(sizes), bonds)), np.zeros((len(sizes), bonds))
    narrowing, lower = np.zeros(len(sizes)), np.zeros((count, count))
    own, own_moments = np.zeros((count, bonds)), np.zeros(count)
    for s in range(len(sizes)):
        for a in range(count):
            ridge = 1 / sizes[s, a] ** 2
            pivot, moment = products[a, a] + ridge, moments[a]
            for i in range(bonds):
                own[a, i] = terms[a, i]
            for b in range(a):
                shared = products[a, b]
                for k in range(b):
                    shared -= lower[a, k] * lower[b, k]
                lower[a, b] = shared = shared / lower[b, b]
                pivot, moment = pivot - shared**2, moment - shared * own_moments[b]
                for i in range(bonds):
                    own[a, i] -= shared * own[b, i]
            pivot = max(pivot, ridge)  # it is less only by rounding
            lower[a, a] = root = np.sqrt(pivot)
            own_moments[a] = moment / root
            narrowing[s] += np.log(pivot / ridge)
            for i in range(bonds):
                own[a, i] /= root
                fitted[s, i] += own[a, i] * own_moments[a]
                leverage[s, i] += own[a, i] ** 2
    return fitted, leverage, narrowing


def _middle(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2])
