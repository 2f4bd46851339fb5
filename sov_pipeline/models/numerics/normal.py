"""The standard normal distribution on long arrays: as accurate as SciPy's, far into the tail, but vectorised."""

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from scipy.special import erfcx, log_ndtr

from sov_pipeline.models.numerics.arrays import Floats, vectorised

_PIVOT, _DEGREE = 4.0, 22
_UNDERFLOW = -37.0  # N(x) is below the smallest normal float soon after


def _smooth_part(t: Floats) -> Floats:
    """(x + k) N(−x) exp(x²/2) at t = (x − k) / (x + k), which maps every x ≥ 0 into [−1, 1)."""
    x = _PIVOT * (1 + t) / (1 - t)
    return np.asarray((x + _PIVOT) * erfcx(x / np.sqrt(2)) / 2)


def _polynomial() -> Floats:
    """Its coefficients, highest first, to a relative error of 2e-15. A second pass takes out the first's rounding."""
    first = Chebyshev.interpolate(_smooth_part, _DEGREE)
    refined = first + Chebyshev.interpolate(lambda t: _smooth_part(t) - first(t), _DEGREE)
    return np.array(chebyshev.cheb2poly(refined.coef)[::-1], dtype=np.float64)


_POLYNOMIAL = _polynomial()


def cdf_and_density(x: Floats) -> tuple[Floats, Floats]:
    flat = np.require(x, np.float64, ["C", "W"]).reshape(-1)
    density, cdf = np.square(flat), np.empty_like(flat)
    density *= -0.5
    np.exp(density, out=density)  # NumPy's exponential is vectorised, and Numba's isn't
    _from_bell(flat, density, cdf)
    return cdf.reshape(np.shape(x)), density.reshape(np.shape(x))


def log_cdf(x: Floats) -> Floats:
    """To a small absolute error, so not for the size of the upper tail."""
    cdf, _ = cdf_and_density(np.maximum(x, _UNDERFLOW))
    result = np.asarray(np.log(cdf))
    if (far := x < _UNDERFLOW).any():
        result[far] = log_ndtr(x[far])
    return result


@vectorised
def _from_bell(x: Floats, bell: Floats, cdf: Floats) -> None:
    """Given exp(−x²/2) in `bell`, fill `cdf` and leave the density in `bell`."""
    for i in range(len(x)):
        inverse = 1 / (abs(x[i]) + _PIVOT)
        t, total = 1 - 2 * _PIVOT * inverse, 0.0
        for power in range(_DEGREE + 1):
            total = total * t + _POLYNOMIAL[power]
        tail = total * inverse * bell[i]
        cdf[i] = 1 - tail if x[i] > 0 else tail
        bell[i] *= 1 / np.sqrt(2 * np.pi)
