"""A line that no model covers, such as an option or a share. It keeps the file's value."""

from dataclasses import replace

import numpy as np

from sov_pipeline.models.numerics.arrays import first_known, ratio
from sov_pipeline.valuation.ageing import Ageing, Mark
from sov_pipeline.valuation.causes import Cause
from sov_pipeline.valuation.legs import Legs, Valued, Worth
from sov_pipeline.valuation.positions import Positions


def value(held: Positions) -> Valued:
    worth = Worth.of(held, held.then.given_value[held.line])

    def ageing() -> Ageing:
        price = first_known(held["price"], 100 * ratio(held.then.given_value[held.line], held["notional"]))
        mark = Mark(price, ratio(worth.value, price), ~np.isnan(price))
        return replace(Ageing.of_money(np.zeros(len(held))), price=mark)

    legs = [Legs.of_money(held["currency_place"], worth.value, ageing)]
    details = {"notional": held["notional"], "clean_price": held["price"]}
    return Valued(worth, np.full(len(held), Cause.OTHER.value), legs, details)
