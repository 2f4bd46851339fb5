"""Plain names for what the settings and the tables call by a key."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache

from sov_pipeline.common.instruments import NO_COUNTRY, SUPRANATIONAL
from sov_pipeline.settings import Scheme, Settings

_BASES = {
    "debt": "debt",
    "gdp": "GDP",
    "equal": "equal shares",
    "market_value": "market value",
    None: "your own shares",
}
_RULES = {
    "weight": "Weighted by {}",
    "risk_budget": "Risk budgeted by {}",
    "min_variance": "Minimum variance",
    "most_diversified": "Most diversified",
}
_EQUAL = {"weight": "Equal weights", "risk_budget": "Equal risk"}
_SUBJECTS = {
    "raw.cds": "the CDS feed",
    "raw.corporate_cds": "the corporate CDS feed",
    "raw.gdp": "the GDP feed",
    "raw.fx": "the exchange rate feed",
    "market.cds_spreads": "CDS spreads",
    "market.bond_spreads": "spreads on dollar bonds",
    "market.real_yields": "real yields",
    "market.corporate_cds_spreads": "corporate CDS spreads",
    "market.bond_yields": "bond yields",
    "market.yield_spreads": "yield spreads",
    "market.bond_quotes": "bonds' prices",
    "market.bond_prices": "bonds' prices",
    "market.fitted_curves": "fitted curves",
    "market.ratings": "ratings",
    "market_risk.limits": "limits",
    "calibrated": "spread volatilities and correlations",
    "indices": "indices",
    "risk": "credit risk",
    "market_risk": "market risk",
    "default_risk": "default risk",
    "attribution": "returns",
    "sbbs": "bond-backed securities",
    "factor": "asset correlations",
    "cca": "contingent claims",
}
_MEASURES = {
    "var": "value at risk",
    "expected_shortfall": "expected shortfall",
    "relative_var": "value at risk over the benchmark's",
    "tracking_error": "tracking error",
    "sovereign_risk": "sovereign risk",
    "risk_share": "share of market risk",
    "default_shortfall": "shortfall from defaults",
    "dv01": "DV01",
    "spread_dv01": "spread DV01",
}
# One of each kind of line, and several.
KINDS = {
    "fixed": ("fixed-coupon bond", "fixed-coupon bonds"),
    "linker": ("linker", "linkers"),
    "floater": ("floater", "floaters"),
    "tranche": ("tranche", "tranches"),
    "bond_future": ("future", "futures"),
    "fx_forward": ("currency forward", "currency forwards"),
    "swap": ("swap", "swaps"),
    "cds": ("CDS", "CDS"),
    "other": ("other line", "other lines"),
    "cash": ("cash", "cash"),
}
_STATELESS = {SUPRANATIONAL: "Supranationals", NO_COUNTRY: "Cash and other"}


@cache
def country_name(code: str) -> str:
    import pycountry  # slow to import

    country = pycountry.countries.get(alpha_2=code)
    return str(getattr(country, "common_name", country.name)) if country else _STATELESS.get(code, code)


def countries_named(text: str) -> str:
    """A message with names in place of its countries' codes."""
    return re.sub(r"\b[A-Z]{2}\b", lambda code: country_name(code[0]), text)


def joined(items: Iterable[str], most: int = 6) -> str:
    """As in "Italy, Spain and 2 more"."""
    names = list(dict.fromkeys(items))
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def own_portfolios(settings: Settings, held: Iterable[str]) -> list[str]:
    """Those that the holdings feeds name, in their order, and then the others `held`. Those with limits come first."""
    limited = {limit.portfolio for limit in settings.limits}
    named = [feed.portfolio for feed in settings.feeds_of("holdings") if feed.names_portfolio]
    return sorted(dict.fromkeys([*named, *held]), key=lambda name: name not in limited)


def scheme_titles(schemes: Mapping[str, Scheme], own: Iterable[str] = ()) -> dict[str, str]:
    """Each scheme's `title`, or else its rule in words. Where two would read alike, the key tells them apart."""
    titles = {name: scheme.title or _rule(scheme) for name, scheme in schemes.items()}
    uses = Counter([*titles.values(), *own])
    return {name: title if uses[title] == 1 else f"{title} ({name})" for name, title in titles.items()}


def _rule(scheme: Scheme) -> str:
    rule = _EQUAL[scheme.method] if scheme.basis == "equal" else _RULES[scheme.method].format(_BASES[scheme.basis])
    qualities = [
        scheme.exclude and f"dropping {joined(map(country_name, scheme.exclude), 2)}",
        scheme.max_weight and "capped",
        scheme.min_weight and "with floors",
        scheme.rebalance != "monthly" and scheme.rebalance,
    ]
    return ", ".join([rule, *(quality for quality in qualities if isinstance(quality, str))])


def subject_of(table: str) -> str:
    """What a table is about, as in "the CDS feed" or "credit risk". A plug-in's table keeps its name."""
    schema, _, name = table.partition(".")
    unnamed = f"the {name.replace('_', ' ')} feed" if schema == "raw" else table
    return _SUBJECTS.get(table) or _SUBJECTS.get(schema, unnamed)


def subjects_of(tables: Iterable[str], most: int) -> str:
    """With semicolons, as a subject may have an "and" of its own."""
    names = list(dict.fromkeys(map(subject_of, tables)))
    return "; ".join(names[:most]) + f"; and {len(names) - most} more" * (len(names) > most)


def issuer_name(issuer: str) -> str:
    """A country by its name. A supranational or a firm is given by its name already."""
    return country_name(issuer) if len(issuer) == 2 else issuer


def scenario_title(name: str) -> str:
    return capital(name.replace("_", " "))


def limited(measure: str, country: str | None, days: int = 1) -> str:
    """What a limit is on, as in "Value at risk" or "Weight, Italy". `country` may be a group."""
    what = capital(_MEASURES.get(measure, measure)) + f" over {days} days" * (days > 1)
    return f"{what}, {country_name(country)}" if country else what
