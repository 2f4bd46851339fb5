"""Which currency each issuer's curve is in, and whose curve is each currency's reference."""

from collections.abc import Mapping

from sov_pipeline.common.currencies import HOME_CURRENCIES, REFERENCE_ISSUERS
from sov_pipeline.settings import Settings


def curve_currencies(settings: Settings) -> Mapping[str, str]:
    return HOME_CURRENCIES | settings.market_risk.curve_currencies


def references(settings: Settings) -> dict[str, str]:
    """By currency, the issuer whose curve's moves count as rates, and not as spreads."""
    currencies = curve_currencies(settings)
    candidates = [*REFERENCE_ISSUERS.items()]
    if chosen := settings.market_risk.reference:
        candidates.append((currencies.get(chosen, ""), chosen))
    return {currency: issuer for currency, issuer in candidates if currencies.get(issuer) == currency}
