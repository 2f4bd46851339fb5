"""Country codes and names. The tables come from ISO 3166, through pycountry."""

import gettext
import re
import unicodedata
from functools import cache

LANGUAGES = ("de", "fr", "es", "it")
EURO_ELEVEN = ("AT", "BE", "FI", "FR", "DE", "GR", "IE", "IT", "NL", "PT", "ES")
EURO_AREA = frozenset((*EURO_ELEVEN, "BG", "CY", "EE", "HR", "LT", "LU", "LV", "MT", "SI", "SK"))
EURO_AREA_CODE = "EA"  # of its price index
_PUNCTUATION = re.compile(r"[\W_]+")

# Codes and everyday names that ISO 3166 lacks: Eurostat's, the World Bank's, and short forms.
_ALIASES = {
    "AD": "ADO",
    "BS": "Bahamas, The|The Bahamas",
    "CD": "ZAR|Congo, Dem. Rep.|DR Congo|Democratic Republic of the Congo",
    "CG": "Congo, Rep.",
    "CI": "Ivory Coast|Cote D'Ivoire (Ivory Coast)",
    "CV": "Cape Verde",
    "CZ": "Czech|Czech Rep.",
    "DE": "BRD",
    "DO": "Dominican Rep.|Rep. Dom.|Rep. Dominicana",
    "EG": "Egypt, Arab Rep.",
    "GB": "UK|U.K.|Great Britain|Britain|Großbritannien|Gran Bretagna|Grande-Bretagne|Gran Bretaña",
    "GM": "Gambia, The|The Gambia",
    "GR": "EL|Hellas",
    "HK": "Hong Kong SAR, China|Hong Kong, China",
    "IE": "Eire|Republic of Ireland",
    "IR": "Iran, Islamic Rep.",
    "KR": "Korea|Korea, Rep.|Republic of Korea|Südkorea|Corée du Sud|Corea del Sur|Corea del Sud",
    "LA": "Lao PDR",
    "MK": "Macedonia|Macedonia, FYR",
    "NL": "The Netherlands|Holland|Holanda|Olanda|Hollande",
    "RO": "ROM|Rumania",
    "RU": "Russia|Russland|Russie|Rusia",
    "SZ": "Swaziland",
    "TR": "Turkey|Türkei|Turquie|Turquía|Turchia",
    "US": "U.S.|U.S.A.|EE. UU.|EEUU|Stati Uniti",
    "VE": "Venezuela, RB",
    "XK": "XK|XKX|KSV|Kosovo",
    "YE": "Yemen, Rep.",
}


def plain(text: str) -> str:
    """Lower case, with no accents, and with single spaces for punctuation."""
    letters = text.casefold()
    if not letters.isascii():
        letters = "".join(c for c in unicodedata.normalize("NFKD", letters) if not unicodedata.combining(c))
    return _PUNCTUATION.sub(" ", letters).strip()


@cache
def _codes() -> dict[str, str]:
    import pycountry  # slow to import, and `sov sql` has no need of it

    codes = {plain(alias): code for code, aliases in _ALIASES.items() for alias in aliases.split("|")}
    for country in pycountry.countries:
        names = [country.alpha_2, country.alpha_3, *_english_names(country)]
        codes |= {plain(name): country.alpha_2 for name in names}
    return codes


@cache
def _translated() -> dict[str, str]:
    import pycountry

    codes = {}
    for language in LANGUAGES:
        translate = gettext.translation("iso3166-1", pycountry.LOCALES_DIR, languages=[language]).gettext
        for country in pycountry.countries:
            for name in map(translate, _english_names(country)):
                umlauts_spelt_out = name.casefold().translate(str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"}))
                codes[plain(name)] = codes[plain(umlauts_spelt_out)] = country.alpha_2
    return codes


def _english_names(country: object) -> list[str]:
    return [name for field in ("name", "common_name", "official_name") if (name := getattr(country, field, None))]


def country_code(text: str) -> str | None:
    """The ISO alpha-2 code for a code or a name in English, German, French, Spanish or Italian."""
    key = plain(text)
    return _codes().get(key) or _translated().get(key)


def country_names() -> list[str]:
    return [name.title() for name in _codes() if len(name) > 3]
