"""One look for each country, tranche and portfolio, throughout the report."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypedDict

from sov_pipeline.common.instruments import STATELESS
from sov_pipeline.report.names import country_name

# Chosen together, so that every pair stays apart under protanopia, deuteranopia and tritanopia.
COUNTRY_COLOURS = {
    "DE": "#222222", "FR": "#6a6caa", "IT": "#4aa6a6", "ES": "#e8cb44", "GR": "#bf550d", "IE": "#97b25b",
    "PT": "#6f2a61", "NL": "#c882f6", "BE": "#a46b5f", "AT": "#9bd4ed", "FI": "#134f20",
}  # fmt: skip
_SPARE = ("#0c70e3", "#d98a1d", "#5a2d9a", "#41004b")
_TRANCHES = {"senior": "#1f4fd8", "mezzanine": "#f0a000", "junior": "#b3122e", "pool": "#5c6169"}
_PLAIN = "#8a94a3"  # for a bar that stands for no asset
# The Okabe-Ito colours, without the yellow, which is too faint for a line.
SERIES_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#333333")


class Look(TypedDict):
    """Once the colours run out they return in a higher `texture`: a dashed line, or a hatched area."""

    label: str
    colour: str
    texture: int


def asset_looks(members: Sequence[str], others: Iterable[str] = ()) -> dict[str, Look]:
    """For countries, tranches and the pool. The colours go to the members first, and then to `others` in order."""
    fixed = {code: COUNTRY_COLOURS[code] for code in members if code in COUNTRY_COLOURS}
    every = [*_SPARE, *COUNTRY_COLOURS.values()]
    free = [colour for colour in every if colour not in fixed.values()]
    looks = {code: Look(label=country_name(code), colour=colour, texture=0) for code, colour in fixed.items()}
    rest = [name for name in dict.fromkeys([*members, *others]) if name not in fixed]
    for k, code in enumerate(name for name in rest if len(name) == 2 or name in STATELESS):
        lap, place = divmod(k - len(free), len(every))
        colour = free[k] if k < len(free) else every[place]
        looks[code] = Look(label=country_name(code), colour=colour, texture=max(lap + 1, 0))
    for k, name in enumerate(name for name in rest if name.startswith("mezzanine")):
        looks[name] = Look(label=name, colour=_TRANCHES["mezzanine"], texture=k)
    plain = {name: _PLAIN for name in rest if name not in looks} | _TRANCHES
    return looks | {name: Look(label=name, colour=colour, texture=0) for name, colour in plain.items()}


def series_looks(titles: Mapping[str, str]) -> dict[str, Look]:
    """For portfolios, in the order given."""
    return {
        name: Look(label=title, colour=SERIES_COLOURS[k % len(SERIES_COLOURS)], texture=k // len(SERIES_COLOURS))
        for k, (name, title) in enumerate(titles.items())
    }
