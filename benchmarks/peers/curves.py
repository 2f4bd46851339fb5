"""Curves fitted to bonds' prices, beside QuantLib's Svensson fit."""

import sys
from pathlib import Path

import numpy as np
from harness import Race, named

from sov_pipeline.models import fit_curve

sys.path.append(str(Path(__file__).parents[2]))  # the bonds and the peer are those of the tests


def _race(n_bonds):
    from tests.models.bonds.priced_bonds import TODAY, priced_bonds
    from tests.models.bonds.quantlib_curve import QuantLibCurve

    maturity, coupon, price = priced_bonds(n_bonds, noise_bp=3)
    peer = QuantLibCurve(TODAY, maturity, coupon, price)  # its bonds are built here, which isn't timed

    def judge(curve, fitted):
        ours, theirs = (np.sqrt(np.mean(errors**2)) for errors in (curve.errors_bp, peer.errors_bp(fitted)))
        return ours <= theirs + 0.1, f"Root mean square error in yield: ours {ours:.2f} bp, the peer's {theirs:.2f} bp"

    return Race(
        f"A curve through {n_bonds} bonds' prices",
        lambda: fit_curve(TODAY, maturity, coupon, price),
        {f"`SvenssonFitting`, {named('QuantLib')}": peer.fit},
        judge,
    )


def few_bonds():
    return _race(10)


def one_market():
    return _race(60)


def many_bonds():
    return _race(500)
