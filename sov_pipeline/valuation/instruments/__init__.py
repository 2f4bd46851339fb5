"""One file for each kind of line. A line's stored `instrument` chooses among them."""

from sov_pipeline.valuation.instruments import (
    bond_future,
    cash,
    cds,
    fixed,
    floater,
    fx_forward,
    linker,
    other,
    swap,
    tranche,
)
from sov_pipeline.valuation.legs import Instrument

INSTRUMENTS = {
    "fixed": Instrument(fixed.value, expires=True),
    "linker": Instrument(linker.value, expires=True),
    "floater": Instrument(floater.value, expires=True),
    "cash": Instrument(cash.value),
    "bond_future": Instrument(bond_future.value),  # it counts as rolled
    "fx_forward": Instrument(fx_forward.value),  # it settles into the same two amounts
    "swap": Instrument(swap.value, expires=True),
    "cds": Instrument(cds.value, expires=True),
    "tranche": Instrument(tranche.value, expires=True),
    "other": Instrument(other.value),
}
