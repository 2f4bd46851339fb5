"""A line that no model covers, such as an option or a share. It keeps the file's value."""

import numpy as np

from sov_pipeline.valuation.causes import Cause
from sov_pipeline.valuation.legs import Legs, Valued, Worth
from sov_pipeline.valuation.positions import Positions


def value(held: Positions) -> Valued:
    worth = Worth.of(held, held.then.given_value[held.line])
    legs = [Legs.of_money(held["currency_place"], worth.value)]
    details = {"notional": held["notional"], "clean_price": held["price"]}
    return Valued(worth, np.full(len(held), Cause.OTHER.value), legs, details)
