"""The things that move, and their levels and changes by day."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Mask

Kind = Literal["curve", "real_curve", "curve_spread", "bond_spread", "cds", "tranche", "stand_in", "none"]


class RiskFactor(NamedTuple):
    """A curve, with a column for each tenor, or a spread that is the same at every tenor.

    A `curve_spread` is an issuer's curve less its reference's, and a `tranche` likewise. A `stand_in` is named by a
    currency: its changes are the median relative changes of that currency's spreads, and its level compounds
    them.
    """

    kind: Kind
    name: str


@dataclass(frozen=True)
class Factors:
    """Factors of one kind. The levels and changes are days × factors × tenors, and the masks days × factors."""

    kind: Kind
    names: Sequence[str]
    markets: Sequence[str]  # for each factor, the group that it is quoted with
    levels: Floats  # NaN where there is none
    changes: Floats
    moved: Mask  # the day's change comes from its own quotes
    current: Mask  # its last quote is recent enough to rely on
    replayable: Mask  # a replay may start or end on the day

    @classmethod
    def none(cls, days: int) -> "Factors":
        zeros, never = np.zeros((days, 1, 1)), np.zeros((days, 1), dtype=bool)
        return cls("none", [""], [""], zeros, zeros, never, never, ~never)
