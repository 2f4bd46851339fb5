"""The currency in which each sovereign borrows at home, and how often its bonds pay."""

_SHARED = {  # the first of each is the reference for the others
    "EUR": "DE AD AT BE BG CY EE ES FI FR GR HR IE IT LT LU LV MC ME MT NL PT SI SK SM XK",
    "USD": "US EC PA SV",
    "CHF": "CH LI",
}
_OWN = (  # an ISO 4217 code starts with its country's
    "AED ALL AMD AOA ARS AUD AZN BAM BDT BHD BRL BWP BYN CAD CLP CNY COP CRC CZK DKK DOP DZD EGP GBP GEL GHS GTQ HKD "
    "HUF IDR ILS INR IQD ISK JMD JOD JPY KES KRW KWD KZT LBP LKR MAD MDL MKD MNT MUR MXN MYR NAD NGN NOK NZD OMR PEN "
    "PHP PKR PLN PYG QAR RON RSD RUB SAR SEK SGD THB TND TRY TWD TZS UAH UGX UYU UZS VES VND ZAR ZMW"
)

HOME_CURRENCIES = {country: code for code, members in _SHARED.items() for country in members.split()} | {
    code[:2]: code for code in _OWN.split()
}
REFERENCE_ISSUERS = {code: country for country, code in reversed(HOME_CURRENCIES.items())}
# The markets whose governments pay two coupons a year in their own currency. China does from ten years' term on.
_PAY_TWICE = {*"AU BR CA CL CN GB HK ID IN IT JP KR MT MX MY NZ PE PH SA SG TH TR US ZA".split()}  # noqa: SIM905


def coupons_a_year(currency: str, country: str, *, sovereign: bool, term_years: float) -> int:
    """What is usual in a bond's market. `term_years` is from its issue to its maturity, or NaN."""
    if currency == "EUR":
        return 2 if sovereign and country in _PAY_TWICE and HOME_CURRENCIES[country] == "EUR" else 1
    if currency == "CNY" and term_years < 9.5:
        return 1
    return 2 if REFERENCE_ISSUERS.get(currency) in _PAY_TWICE else 1
