"""Series that would pass for a feed's kind, but that the file says are something else."""

import re
from collections.abc import Sequence
from functools import lru_cache

from sov_pipeline.common.countries import plain

_ADJUSTED, _CHANGE = "seasonally adjusted", "a rate of change"
# By kind of feed, what a series may be in its place, with the publishers' codes and the words that say so.
_SIGNS = {
    "price_index": {
        _ADJUSTED: (
            r"\b(ICP|HICP)\.M\.\w+\.[YS]\.|\bCPI\w{3}SL|\bC[UW]SR\d{4}|\(SA\)",
            r"(?<!not )(?<!non )(?<!neither )\bseasonally (and \w+( day)? )?adjusted|(?<!nicht )\b(kalender und )?"
            r"saisonbereinigt|(?<!non )\b(cvs|destagionalizzat\w+)\b|(?<!no )\bdesestacionalizad"
            r"|^(s adj|(seasonal )?adjustment) (y|s|sa|sca)$",
        ),
        _CHANGE: (
            r"\.(ANR|MOR|AVR|QUR)\b|^(RCH|PCH)_|_(PC1|PCH|PCA|CHG|CH1)$|%",
            r"\b(rates? of change|(percent(age)?|pct|annual|monthly|month) change|growth|inflation rate|yoy|mom|"
            r"y y|m m|year on year|veranderung\w*|variation|variazione|variacion)\b|^ ?inflation$",
        ),
    },
    "yields": {"a real yield": (r"^[DWF]?FII\d|_XII_", r"\binflation (indexed|linked)\b|\breal yields?\b")},
    "real_yields": {"a nominal yield": (r"^D?GS\d|RIFLGFC[YM]\d\d_N", r"\bnominal yields?\b")},
}
_BASE_PERIOD = re.compile(r"= ?100\b|^I\d\d(:|$)")


@lru_cache(maxsize=1 << 12)
def other_thing(kind: str, text: str, header: str = "") -> str | None:
    """What one label says that a series is, if that isn't what a feed of this kind needs."""
    for what, (codes, words) in _SIGNS.get(kind, {}).items():
        if (
            re.search(codes, text.upper())
            or re.search(words, plain(text))
            or re.fullmatch(words, plain(f"{header} {text}"))
        ):
            return what
    return None


def unsuited(kind: str, labels: Sequence[tuple[str, str]], titles: Sequence[str]) -> str | None:
    """Why a series with these headers and labels doesn't suit the kind, in words; None if it does.

    A title may speak of the indices and of their rates alike, so a base period such as 2015=100 overrules it.
    """
    found = [(what, text) for header, text in labels if (what := other_thing(kind, text, header))]
    has_base = any(map(_BASE_PERIOD.search, (*titles, *(text for _, text in labels))))
    for title in titles if kind == "price_index" else ():
        if (what := other_thing(kind, title)) and not (what == _CHANGE and has_base):
            found.append((what, title))
    return f"{found[0][0]} ('{found[0][1][:120]}')" if found else None
