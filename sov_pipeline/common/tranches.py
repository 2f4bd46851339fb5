"""The tranches of a pool of sovereign bonds, by their names."""

import re
from itertools import accumulate
from typing import NamedTuple

POOL = "pool"
_STRUCTURE = re.compile(r"\d+(?:\.\d+)?(?::\d+(?:\.\d+)?)+")
_RANK = re.compile(r"senior|junior|mezzanine(?:[_ ]\d\b(?![:.]))?|pool")


class Tranche(NamedTuple):
    """It bears the pool's losses between these two percentages."""

    attachment: float
    detachment: float

    @property
    def series(self) -> str:
        """Its name among the yields. Structures share equal tranches."""
        return POOL if self == WHOLE_POOL else f"tranche {self.attachment:.10g}-{self.detachment:.10g}"


WHOLE_POOL = Tranche(0.0, 100.0)


def sizes_of(structure: str) -> list[float]:
    return [float(size) for size in structure.split(":")]


def tranche_names(structure: str) -> list[str]:
    """Senior first. Several tranches in the middle are numbered."""
    middle = structure.count(":") - 1
    return ["senior", *(["mezzanine"] if middle == 1 else [f"mezzanine_{k + 1}" for k in range(middle)]), "junior"]


def tranches_of(structure: str) -> dict[str, Tranche]:
    """By name, junior first."""
    edges = [0.0, *accumulate(reversed(sizes_of(structure)))]
    return {name: Tranche(*edges[k : k + 2]) for k, name in enumerate(reversed(tranche_names(structure)))}


def tranche_named(text: str) -> Tranche | None:
    """The one that a line's name gives, as `70:30 senior` or `pool` does; None if it gives none."""
    ranks = {rank.replace(" ", "_") for rank in _RANK.findall(text.lower())}
    if ranks == {POOL}:
        return WHOLE_POOL
    structure, ranks = _STRUCTURE.search(text), ranks - {POOL}
    if not structure or len(ranks) != 1:
        return None
    sizes = sizes_of(structure[0])
    return tranches_of(structure[0]).get(ranks.pop()) if min(sizes) > 0 and abs(sum(sizes) - 100) < 1e-9 else None
