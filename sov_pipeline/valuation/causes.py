"""Why a line's market risk isn't measured, or is measured by a stand-in."""

from collections.abc import Mapping
from enum import Enum
from typing import Self

import numpy as np
import polars as pl

from sov_pipeline.models.bonds.scenarios import FEWEST_SCENARIOS
from sov_pipeline.models.numerics.arrays import Ints, Mask

OWN, STAND_IN, NOT_MEASURED = MEASURED = ("own", "stand_in", "none")


class Cause(Enum):
    """Gravest last. Of several that apply to a line, its row gives the gravest."""

    measured: str
    text: str | None

    def __new__(cls, measured: str, text: str | None) -> Self:
        cause = object.__new__(cls)
        cause._value_, cause.measured, cause.text = len(cls.__members__), measured, text
        return cause

    NONE = OWN, None

    NO_GOVERNMENT = STAND_IN, "an agency or a firm moves as its government's bonds do"
    SWAP = STAND_IN, "a swap moves with the reference government curve"
    FEW_QUOTES = STAND_IN, f"the issuer has under {FEWEST_SCENARIOS} changes of its own, and others' fill the rest"
    PROXY = STAND_IN, "the issuer moves as its proxy does"
    NO_REAL_CURVE = STAND_IN, "with no real curve, a linker moves with the nominal one"
    NO_SPREAD = STAND_IN, "the issuer has no quotes, so its spread moves in proportion to the known ones"
    RATES_ALONE = STAND_IN, "no spread is known, so a supranational moves with the reference curve alone"

    SHORT_CURVE = NOT_MEASURED, f"the curve has under {FEWEST_SCENARIOS} changes"
    NO_SPREADS = NOT_MEASURED, "no issuer's spread is quoted; add a `bond_spreads` or `cds` feed"
    NO_PRICE = NOT_MEASURED, "the issuer has no quotes, and the file gives no price to take a spread from"
    NO_REAL_PRICE = NOT_MEASURED, "a linker needs a price, or a `real_yields` feed"
    NO_INDEX_RATIO = NOT_MEASURED, "a linker needs an index ratio, or an issue date and a `price_index` feed"
    NO_RATE = NOT_MEASURED, "the currency has no recent rate; add an `fx` feed, or set `market_risk.currency`"
    NO_CURVE = NOT_MEASURED, "the currency has no reference curve; add its yields, or give the issuer a proxy"
    NO_YIELDS = NOT_MEASURED, "the issuer has no yield curve, and needs a proxy"
    NO_TRANCHE_YIELD = NOT_MEASURED, "the tranche has no yield; it needs the members' yields, and `sbbs.structures`"
    # From here on, the line's duration isn't known either.
    NO_TERMS = NOT_MEASURED, "the file doesn't give the terms that it needs"
    AMOUNT_ONLY = NOT_MEASURED, "with only an issuer and an amount, it has a default risk and no other"
    UNKNOWN_CONTRACT = NOT_MEASURED, "the future's contract isn't known; give its code as `contract`"
    NO_SIZE = NOT_MEASURED, "the file doesn't say how large the position is"
    NO_YIELD = NOT_MEASURED, "no yield or spread gives the file's price or value"
    ODD_DURATION = NOT_MEASURED, "the file's duration is 0, as for a bond in default, or longer than the bond's life"
    ODD_TERMS = NOT_MEASURED, "the file's amounts for it contradict each other; check their units and currencies"
    MATURED = NOT_MEASURED, "it had matured by the holdings' date"
    OTHER = NOT_MEASURED, "no model covers this kind of line"


def gravest(cases: Mapping[Cause, Mask | bool], *others: Ints) -> Ints:
    """The number of the gravest cause that holds for each position, among these cases and other positions' causes."""
    result = np.zeros((), dtype=np.int64)
    for numbers in (*(np.where(holds, cause.value, 0) for cause, holds in cases.items()), *others):
        result = np.maximum(result, numbers)
    return result


def is_measured(causes: Ints) -> Mask:
    return np.asarray(causes < Cause.SHORT_CURVE.value)


def is_stand_in(causes: Ints) -> Mask:
    return np.asarray((causes > Cause.NONE.value) & is_measured(causes))


def has_terms(causes: Ints) -> Mask:
    """Whether the line's duration is known, whatever the market lacks."""
    return np.asarray(causes < Cause.NO_TERMS.value)


def described(causes: Ints) -> dict[str, pl.Series]:
    """The columns `measured` and `reason`."""
    return {
        "measured": pl.Series([cause.measured for cause in Cause]).gather(causes),
        "reason": pl.Series([cause.text for cause in Cause]).gather(causes),
    }
