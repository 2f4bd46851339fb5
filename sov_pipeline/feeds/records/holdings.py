"""A portfolio's bonds."""

import math
import re
from collections.abc import Iterable
from copy import copy
from datetime import date

import polars as pl

from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.common.tenors import tenors_in
from sov_pipeline.feeds.parsing.grid import Grid, shown
from sov_pipeline.feeds.parsing.labels import key_of
from sov_pipeline.feeds.parsing.results import Note, Reading
from sov_pipeline.feeds.parsing.stated import NATIONAL, stated_in
from sov_pipeline.feeds.parsing.values.dates import written
from sov_pipeline.feeds.parsing.values.numbers import looks_numeric
from sov_pipeline.feeds.records import sizes
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.issuers import SOVEREIGN
from sov_pipeline.feeds.records.sovereigns import Identity, countries_of, identities, kinds_of
from sov_pipeline.feeds.records.titles import title_date
from sov_pipeline.settings import Feed

# Headers in English, German, French, Spanish and Italian, as `_key` in fields.py spells them.
_FIELDS = {
    "date": "date|as of|as of date|asof|position date|holdings date|valuation date|datum|stichtag|fecha|data",
    "issuer": "issuer|issuer name|sovereign|emittent|emetteur|emisor|emittente",
    "country": (
        "country|country code|issuer country|country of issuer|country of risk|risk country|country of issue|land|"
        "emittentenland|pays|pais|paese|nazione|location|standort|lieu|localisation|ubicacion|localizacion|"
        "area geografica|domicile"
    ),
    "isin": "isin|isin code|code isin|codigo isin|codice isin",
    "bond": "bond|anleihe|obligation|bono|obbligazione",
    "name": (
        "name|bond name|security name|security|security description|holding name|holding|instrument name|instrument|"
        "description|bezeichnung|wertpapier|wertpapiername|titel|nom|libelle|titre|nombre|descripcion|titulo|nome|"
        "descrizione|denominazione|titolo"
    ),
    "id": "id|bond id|security id|identifier|cusip|sedol|wkn",
    "weight": (
        "weight|weights|weighting|portfolio weight|pct of net assets|pct net assets|pct of nav|pct nav|pct of fund|"
        "pct of funds|pct of portfolio|pct of total|pct of assets|percent of fund|percent of net assets|"
        "pct of market value|market value pct|market value in pct|"
        "marktwert pct|kurswert pct|pct market value|market value weight|allocation|gewicht|gewichtung|anteil|"
        "pct des fondsvermogens|poids|ponderation|pct de l actif net|peso|ponderacion|ponderazione"
    ),
    "market_value": (
        "market value base|base market value|market value base currency|market value|mkt value|mkt val|marketvalue|mv|"
        "fair value|marktwert|kurswert|valeur de marche|valeur boursiere|valorisation|valor de mercado|valor mercado|"
        "valore di mercato|controvalore|market value local|local market value|market value local currency"
    ),
    "notional": (
        "notional|nominal|nominale|face value|par value|face amount|par amount|nominal amount|notional amount|face|par|"
        "nennwert|nennbetrag|valeur nominale|valor nominal|valore nominale|nominal value|nocional|nozionale|notionnel|"
        "amount|position|quantity|shares par|quantite|cantidad|quantita|bestand|"
        "notional value|nominalwert|valeur notionnelle|valor nocional|valore nozionale"
    ),
    "duration": (
        "modified duration|mod duration|mod dur|modifizierte duration|duration modifiee|sensibilite|"
        "duracion modificada|duration modificata|durata modificata|duration|effective duration|eff duration|"
        "effektive duration|duree|duracion|durata"
    ),
    "coupon": "coupon|coupon rate|cpn|coupon yield|kupon|zins|zinssatz|taux du coupon|cupon|cedola",
    "maturity": (
        "maturity|maturity date|matures|final maturity|years to maturity|falligkeit|faelligkeit|falligkeitsdatum|"
        "endfalligkeit|restlaufzeit|echeance|date d echeance|maturite|vencimiento|fecha de vencimiento|scadenza|"
        "data di scadenza|data scadenza"
    ),
    "price": "clean price|price|market price|kurs|preis|cours|prix|precio|prezzo|corso",
    "currency": (
        "market currency|local currency|bond currency|marktwahrung|devise de marche|divisa de mercado|"
        "valuta di mercato|currency|ccy|wahrung|waehrung|devise|divisa|moneda|valuta"
    ),
    "frequency": (
        "frequency|coupon frequency|cpn freq|coupons per year|kuponfrequenz|frequenz|zinsfrequenz|frequence|"
        "periodicite|frecuencia|frequenza|periodicita"
    ),
    "first_coupon": (
        "first coupon|first coupon date|erster kupon|erste zinszahlung|premier coupon|primer cupon|prima cedola"
    ),
    "issue_date": (
        "issue date|dated date|accrual date|issued|emissionsdatum|ausgabedatum|date d emission|fecha de emision|"
        "data di emissione|data emissione"
    ),
    "asset_class": (
        "asset class|asset type|anlageklasse|assetklasse|classe d actifs|classe d actif|"
        "clase de activo|clase de activos|classe di attivo|classe di attivita"
    ),
    "sector": "sector|industry|issuer type|sektor|branche|secteur|settore",
    "security_type": (
        "security type|instrument type|bond type|type|category|wertpapierart|typ|art|kategorie|categorie|tipo|"
        "categoria|tipologia"
    ),
    "side": "side|long short|position type|payoff profile|direction",
    "coupon_type": "coupon type|cpn type|kupontyp|type de coupon|tipo de cupon|tipo cedola",
    "portfolio": "portfolio|fund|fund name|portfolio name|fonds|portefeuille|cartera|fondo|portafoglio",
}
_REQUIRED = [
    ("issuer", "country", "isin", "name", "bond", "id"),
    ("notional", "weight", "market_value"),
    ("duration", "maturity"),
]
_EXTRAS = (
    *sizes.SIZES,
    "price",
    "currency",
    "frequency",
    "first_coupon",
    "issue_date",
    "id",
    "coupon_type",
    "portfolio",
    "side",
)
_SCHEMA = pl.Schema(
    {"date": pl.Date, "bond": pl.String, "country": pl.String, "maturity": pl.Date}
    | dict.fromkeys(
        ("notional", "weight", "duration", "coupon_pct", "maturity_years", "market_value", "price"), pl.Float64
    )
    | {"currency": pl.String, "isin": pl.String, "frequency": pl.Int64, "asset_class": pl.String}
    | {"first_coupon": pl.Date, "issue_date": pl.Date, "name": pl.String, "sized_by": pl.String}
    | {"value_currency": pl.String, "instrument": pl.String, "issuer_type": pl.String}
    | {"index_ratio": pl.Float64, "factor": pl.Float64, "contract": pl.String, "contracts": pl.Float64}
    | {"sell_currency": pl.String, "sell_amount": pl.Float64, "portfolio": pl.String}
)
_FREQUENCIES = {
    2: r"2|s|sa|s a|6m|semi.*|half.*|halb.*|semestr.*",
    4: r"4|q|3m|quarter.*|viertel.*|quartal.*|trimestr.*",
    12: r"12|m|1m|month.*|monat.*|mensu.*|mensil.*",
    1: r"1|a|y|1y|12m|ann?ual.*|annuel.*|year.*|ja?e?hrlich",
}
_NOT_FIXED = re.compile(r"infla|link|index|indic|float|frn|variab|flott", re.IGNORECASE)


def read_holdings(name: str, grids: Iterable[Grid], feed: Feed) -> Reading:
    """A row for each government bond. Each has the size in `sized_by`, and a duration or a coupon and maturity."""
    records = Records(name, grids, feed, _FIELDS, _REQUIRED, _EXTRAS)
    of_title = None if "date" in records.columns else title_date(records, records.cells("maturity"))
    whole = copy(records)
    numbers = {row: number for number, row in enumerate(records.rows, 1)}
    line_at = dict(zip(records.rows, identities(records), strict=True))
    others = _keep_sovereigns(records, list(line_at.values()))
    size = sizes.sized_by(records, _currencies(records))
    sizes.check_one_portfolio(whole, size)
    _note_left_out(records, whole, others, size)
    records.keep_wanted_days(_days(records, of_title))
    countries = countries_of(records, [line_at[row] for row in records.rows])
    records.keep_wanted_countries(countries)
    lines = [line_at[row] for row in records.rows]
    columns = {
        "date": _days(records, of_title),
        "bond": [
            line.bond or line.isin or line.name or f"#{numbers[row]}"
            for line, row in zip(lines, records.rows, strict=True)
        ],
        "country": list(filter(feed.wants, countries)),
        "isin": [line.isin or None for line in lines],
        "name": [line.name or line.bond or line.issuer or None for line in lines],
        "asset_class": list(map(_asset_class, lines, records.labels("coupon_type"))),
    }
    columns |= {"instrument": ["fixed"] * len(lines), "issuer_type": ["sovereign"] * len(lines)}
    for name in ("index_ratio", "factor", "contract", "contracts", "sell_currency", "sell_amount", "portfolio"):
        columns[name] = [None] * len(lines)
    rows = pl.DataFrame(columns | _sizes(records, whole, size) | _terms(records), schema=_SCHEMA).fill_nan(None)
    _check_terms(records, rows)
    lot = pl.int_range(1, pl.len() + 1).over("date", "bond")
    rows = rows.with_columns(bond=pl.when(lot > 1).then(pl.format("{} (lot {})", "bond", lot)).otherwise("bond"))
    facts = records.facts | {"sized by": size} | ({"date": f"{of_title}, from the title"} if of_title else {})
    return Reading(rows, facts, list(dict.fromkeys(records.notes)))


def _days(records: Records, of_title: date | None) -> list[date | None]:
    return [day or of_title for day in records.dates("date", required=True)]


def _keep_sovereigns(records: Records, lines: list[Identity]) -> dict[int, str]:
    """Drop the lines that are no government's bonds, and describe each of them by its row."""
    kinds = kinds_of(records, lines)
    others = {
        row: f"{line.title} ({kind})"
        for row, line, kind in zip(records.rows, lines, kinds, strict=True)
        if kind != SOVEREIGN
    }
    if len(others) == len(lines):
        cause = f"it holds no government bonds, only {listing(others.values(), most=5)}"
        raise UserError(records.grid.name, cause, "Check the file and `where`, or map a bond's name with `rename`")
    records.keep(row not in others for row in records.rows)
    return others


def _note_left_out(records: Records, whole: Records, others: dict[int, str], size: str) -> None:
    """One note for each date's lines that were left out, with their total."""
    left_out = copy(whole)
    left_out.rows = list(others)
    try:
        values = sizes.weights(left_out, whole, required=False) if size == "weight" else sizes.amounts(left_out, size)
    except UserError:  # what isn't used needn't be sound
        values = [math.nan] * len(others)
    lines = pl.DataFrame(
        {"day": left_out.texts("date"), "line": list(others.values()), "size": values},
        schema={"day": pl.String, "line": pl.String, "size": pl.Float64},
    )
    for day, names, total in (
        lines.group_by("day", maintain_order=True).agg("line", pl.col("size").drop_nans().sum()).rows()
    ):
        amount = f"{total:.2%}" if size == "weight" else f"{total:,.2f}"
        message = (
            f"{records.grid.name}: left out{f' on {day}' if day else ''}, with a total {size.replace('_', ' ')} of"
            f" {amount}: {listing(names, most=200)}"
        )
        records.notes.append(Note("left_out", f"{records.feed.portfolio} {day}".strip(), message))


def _sizes(records: Records, whole: Records, size: str) -> dict[str, list[float] | list[str | None]]:
    """Every size that the file gives, and the currencies."""
    currencies = _currencies(records)
    values, notionals = (
        sizes.amounts(records, field, required=field == size) for field in ("market_value", "notional")
    )
    if size != "notional" and _repeats_the_values(records, notionals, values):
        notionals = [math.nan] * len(values)
    stated = records.stated("market_value").currency
    local = stated == NATIONAL or sizes.values_are_local(records, currencies, needed=False)
    if len(records.columns.keys() & set(sizes.SIZES)) > 1:
        message = (
            f"{records.grid.name}: the positions are sized by {size.replace('_', ' ')}, from the column"
            f" {shown(records.header(size))}. To use another, name it in `fields`"
        )
        records.notes.append(Note("assumed", "sized_by", message))
    shorts = [side.casefold() in ("short", "s", "sell", "sold") for side in records.labels("side")]
    given = {
        "weight": sizes.weights(records, whole, required=size == "weight"),
        "market_value": values,
        "notional": notionals,
    }
    signed = {
        field: [-abs(value) if short else value for value, short in zip(column, shorts, strict=True)]
        for field, column in given.items()
    }
    return {
        **signed,
        "currency": currencies,
        "sized_by": list[str | None]([size] * len(values)),
        "value_currency": currencies if local else [stated] * len(values),
    }


def _repeats_the_values(records: Records, notionals: list[float], values: list[float]) -> bool:
    """Some providers' "Notional Value" is the market value again, and no face amount."""
    if "notional" not in records.columns or "notional" in records.feed.fields:
        return False
    is_a_value = re.search("val|wert", key_of(records.header("notional"))) is not None
    at_par = all(price == 100 for price in records.numbers("price"))
    return is_a_value and not at_par and all(abs(a - b) <= 1 for a, b in zip(notionals, values, strict=True))


def _currencies(records: Records) -> list[str | None]:
    texts, codes = records.labels("currency"), {}
    for text in dict.fromkeys(texts):
        code = text.upper() if re.fullmatch("[A-Za-z]{3}", text) else stated_in(text, "currency").currency
        codes[text] = None if code == NATIONAL else code
        if text and not codes[text]:
            cause = f"{shown(text)} is no known currency"
            records.fault(texts.index(text), "currency", cause, "Use its ISO 4217 code, such as EUR")
    return [codes[text] for text in texts]


def _asset_class(line: Identity, coupon_type: str) -> str | None:
    """The file's first class for a bond, and any other which says that its payments aren't fixed."""
    texts = list(line.classes.values())
    telling = [text for text in (*texts, coupon_type) if _NOT_FIXED.search(text)]
    return ", ".join(dict.fromkeys(texts[:1] + telling)) or None


def _terms(records: Records) -> dict[str, list[float] | list[date | None] | list[int | None]]:
    spans = {text: tenors_in(text) for text in set(records.labels("maturity")) if not written(text)}  # such as "10y"
    in_years = any(found or looks_numeric(text) for text, found in spans.items())
    count = len(records.rows)
    return {
        "maturity": list[date | None]([None] * count) if in_years else records.dates("maturity"),
        "maturity_years": _years(records, spans) if in_years else [math.nan] * count,
        "duration": records.numbers("duration", small=True),
        "coupon_pct": _coupons(records),
        "price": [price if price > 0 else math.nan for price in records.numbers("price", small=True)],
        "frequency": _frequencies(records),
        "first_coupon": records.dates("first_coupon"),
        "issue_date": records.dates("issue_date"),
    }


def _years(records: Records, spans: dict[str, set[float]]) -> list[float]:
    """The times to maturity, which are all plain years or all spans with their unit."""
    texts = records.labels("maturity")
    if all(len(spans.get(text, ())) == 1 for text in texts if text):
        return [min(spans[text]) if text else math.nan for text in texts]
    return records.numbers("maturity", small=True)


def _frequencies(records: Records) -> list[int | None]:
    texts, counts = records.labels("frequency"), {}
    for text in dict.fromkeys(texts):
        key = key_of(re.sub(r"[.,]0+$", "", text))
        counts[text] = next((count for count, names in _FREQUENCIES.items() if re.fullmatch(names, key)), None)
        if counts[text] is None and not re.fullmatch("|0|zero.*", key):
            cause = f"{shown(text)} is no known frequency"
            records.fault(texts.index(text), "frequency", cause, "Give 1, 2, 4 or 12 coupons a year")
    return [counts[text] for text in texts]


def _coupons(records: Records) -> list[float]:
    """In percent. Spreadsheets store 3.5% as 0.035, and hardly a sovereign pays under 0.1% but more than nothing."""
    coupons = records.marked_numbers("coupon", small=True)
    highest = max((coupon for coupon, percent in coupons if not percent and not math.isnan(coupon)), default=0)
    unit = records.feed.unit
    announced = records.stated("coupon").unit == "percent" or any(percent for _, percent in coupons)
    if unit is None and (0 < highest < 0.1 if announced else 0.1 <= highest < 0.2):
        cause = f"a coupon of {highest:g} could be in percent or a fraction"
        index = coupons.index((highest, False))
        raise records.error(index, "coupon", cause, "Write it with a percent sign, or set `unit`")
    if unit is None and 0 < highest < 0.1:
        unit = "fraction"
        records.notes.append(Note("assumed", "coupon", f"{records.grid.name}: the coupons were read as fractions"))
    return [value if percent or unit != "fraction" else float(f"{value * 100:.15g}") for value, percent in coupons]


def _check_terms(records: Records, rows: pl.DataFrame) -> None:
    duration, coupon, years = pl.col("duration"), pl.col("coupon_pct"), pl.col("maturity_years")
    no_terms = coupon.is_null() | (pl.col("maturity").is_null() & years.is_null())
    faults = [
        (
            "duration",
            duration.is_null() & no_terms,
            "the bond has neither a duration nor a coupon and a maturity",
            "Give one or the other",
        ),
        (
            "duration",
            ~duration.is_between(0, 100),
            "the duration must be from 0 to 100 years",
            "For a short position, make the notional negative",
        ),
        ("coupon", ~coupon.is_between(0, 100), "the coupon must be from 0 to 100%", "Mend the cell"),
        (
            "maturity",
            ~years.is_between(0, 200, "right"),
            "the maturity must be a date, or from 0 to 200 years",
            "Mend the cell",
        ),
    ]
    for fault in faults:
        records.refuse(rows, *fault)
