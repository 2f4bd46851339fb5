"""The series whose tail risk is modelled, and which conditions which."""

from collections.abc import Sequence
from dataclasses import dataclass

from sov_pipeline.common.tranches import POOL, tranches_of


@dataclass(frozen=True)
class Role:
    """An asset under a structure. Its VaR comes from `pair`: the conditioning series and then the conditioned one."""

    structure: str
    asset: str
    series: str
    conditioned_on: str | None
    pair: tuple[str, str]


def tranche_series(structure: str) -> dict[str, str]:
    """Each tranche's series, junior first, named by the pool's losses that it bears. Structures share equal ones."""
    return {name: tranche.series for name, tranche in tranches_of(structure).items()}


def roles(structures: Sequence[str], countries: Sequence[str]) -> list[Role]:
    """Each tranche is conditioned on the one below it, and countries and the pool on the one below the senior."""
    found = []
    for structure in structures:
        tranches = list(tranche_series(structure).items())
        (junior, lowest), (_, second) = tranches[:2]
        found.append(Role(structure, junior, lowest, None, (lowest, second)))
        others = [(name, name) for name in (*countries, POOL)]
        for (asset, series), (below, cause) in zip(
            [*tranches[1:], *others], [*tranches[:-1], *[tranches[-2]] * len(others)], strict=True
        ):
            found.append(Role(structure, asset, series, below, (cause, series)))
    return found
