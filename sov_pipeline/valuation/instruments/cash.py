"""Cash and money-market funds: an amount of a currency."""

import numpy as np

from sov_pipeline.models.numerics.arrays import first_known
from sov_pipeline.valuation.causes import Cause, gravest
from sov_pipeline.valuation.legs import Legs, Valued, Worth
from sov_pipeline.valuation.positions import Positions


def value(held: Positions) -> Valued:
    by_notional = np.where(np.isnan(held["market_value"]), held["notional"], np.nan)
    worth, currency = Worth.of(held, first_known(held.then.given_value[held.line], by_notional)), held["currency_place"]
    cause = gravest({Cause.NO_RATE: held.lacks_rate(currency)})
    return Valued(worth, cause, [Legs.of_money(currency, worth.value)], {"notional": held["notional"]})
