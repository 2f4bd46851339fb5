"""The fields of a holdings file, and the headers that they go by."""

QUANTITIES = "quantity|qty|units|shares|pieces|stuck|stuckzahl|anzahl|quantite|cantidad|titulos|quantita"
NOTIONAL_VALUES = "notional value|nominalwert|valeur notionnelle|valor nocional|valore nozionale"

# Headers in English, German, French, Spanish and Italian, as `_key` in fields.py spells them.
FIELDS = {
    "date": (
        "date|as of|as of date|asof|asofdate|as at|as at date|position date|holdings date|holding date|valuation date|"
        "portfolio date|report date|reporting date|nav date|business date|snapshot date|datum|stichtag|bewertungsdatum|"
        "bestandsdatum|date de valorisation|date d inventaire|fecha|fecha de valoracion|data|data di riferimento"
    ),
    "issuer": "issuer|issuer name|sovereign|emittent|emetteur|emisor|emittente",
    "country": (
        "country|country code|issuer country|country of issuer|country of risk|risk country|country of issue|land|"
        "emittentenland|pays|pais|paese|nazione|location|standort|lieu|localisation|ubicacion|localizacion|"
        "area geografica|domicile"
    ),
    "isin": "isin|isin code|code isin|codigo isin|codice isin",
    "bond": "bond|anleihe|obligation|bono|obbligazione",
    "name": (
        "name|bond name|security name|security|security description|holding name|holding|instrument name|"
        "description|bezeichnung|wertpapier|wertpapiername|titel|nom|libelle|titre|nombre|descripcion|titulo|nome|"
        "descrizione|denominazione|titolo"
    ),
    "id": "id|bond id|security id|identifier|cusip|sedol|wkn",
    "ticker": "ticker|issuer ticker|bloomberg ticker|bbg ticker|symbol|emittententicker",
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
        "original face|original face value|original par|"
        "notional|nominal|nominale|face value|par value|face amount|par amount|nominal amount|notional amount|face|par|"
        "nennwert|nennbetrag|valeur nominale|valor nominal|valore nominale|nominal value|nocional|nozionale|notionnel|"
        f"current face|current face value|amount|position|shares par|bestand|{QUANTITIES}|{NOTIONAL_VALUES}"
    ),
    "quantity": QUANTITIES,  # where another column gives the notional
    "notional_value": NOTIONAL_VALUES,
    "contracts": "contracts|number of contracts|no of contracts|kontrakte|contrats|contratos|contratti",
    "contract": "contract|contract code|kontrakt|contrat|contrato|contratto",
    "buy_currency": "buy currency|buy ccy|bought currency|currency bought|currency purchased|kaufwahrung",
    "buy_amount": "buy amount|bought amount|amount bought|amount purchased|kaufbetrag",
    "sell_currency": "sell currency|sell ccy|sold currency|currency sold|verkaufswahrung",
    "sell_amount": "sell amount|sold amount|amount sold|verkaufsbetrag",
    "factor": "factor|pool factor|current factor|sink factor|sinking factor|poolfaktor|faktor|facteur|fattore",
    "index_ratio": (
        "index ratio|inflation factor|index factor|inflation ratio|indexverhaltniszahl|indexfaktor|"
        "coefficient d indexation|coeficiente de indexacion|coefficiente di indicizzazione"
    ),
    "inflation_linked": (
        "inflation linked|inflation linked y n|inflation linked flag|inflation linked indicator|is inflation linked|"
        "index linked|linker|is linker|inflationsindexiert|indexe|indexado|indicizzato"
    ),
    "duration": (
        "modified duration|mod duration|mod dur|modifizierte duration|duration modifiee|sensibilite|"
        "duracion modificada|duration modificata|durata modificata|mod duration to worst|"
        "modified duration to worst|modified duration to maturity|duration mod|duration|"
        "effective duration|eff duration|"
        "effektive duration|duree|duracion|durata"
    ),
    "coupon": "coupon|coupon rate|cpn|coupon yield|kupon|zins|zinssatz|taux du coupon|cupon|cedola|fixed rate",
    "maturity": (
        "maturity|maturity date|matures|final maturity|falligkeit|faelligkeit|falligkeitsdatum|"
        "endfalligkeit|echeance|date d echeance|maturite|vencimiento|fecha de vencimiento|scadenza|"
        "data di scadenza|data scadenza|expiry|expiry date|expiration date"
    ),
    "maturity_years": "maturity years|years to maturity|restlaufzeit",
    "dirty_price": "dirty price|price dirty|full price|all in price|prezzo tel quel|corso tel quel|precio sucio",
    "price": "clean price|price|market price|kurs|preis|cours|prix|precio|prezzo|corso",
    "currency": (
        "market currency|local currency|bond currency|security currency|"
        "marktwahrung|devise de marche|divisa de mercado|"
        "valuta di mercato|currency|ccy|wahrung|waehrung|devise|divisa|moneda|valuta"
    ),
    "value_currency": (  # a plain "Currency" is left for this only beside a "Market Currency"
        "value currency|market value currency|base currency|base ccy|fund currency|portfolio currency|"
        "reporting currency|fondswahrung|basiswahrung|devise du fonds|divisa del fondo|valuta del fondo|"
        "currency|wahrung|devise|divisa|valuta"
    ),
    "fx_rate": "fx rate|exchange rate|fx|wechselkurs|devisenkurs|taux de change|tipo de cambio|tasso di cambio|cambio",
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
    "instrument": "instrument",
    "issuer_type": "issuer type",
    "sector": "sector|industry|sektor|branche|secteur|settore",
    "security_type": (
        "security type|instrument type|bond type|type|category|wertpapierart|typ|art|kategorie|categorie|tipo|"
        "categoria|tipologia"
    ),
    "side": (
        "side|long short|long or short|l s|ls|buy sell|b s|pay receive|pay rec|payoff profile|direction|protection|"
        "long short indicator|long short flag|position side|short|is short|short flag|richtung|kauf verkauf|sens|"
        "achat vente|sentido|lado|compra venta|acquisto vendita|sign|vorzeichen|signe|signo|segno"
    ),
    "coupon_type": "coupon type|cpn type|kupontyp|type de coupon|tipo de cupon|tipo cedola",
    "portfolio": "portfolio|fund|fund name|portfolio name|fonds|portefeuille|cartera|fondo|portafoglio",
    "sized_by": "sized by",
}
# A file needs a field of each set.
REQUIRED = [
    ("issuer", "country", "isin", "name", "bond", "id", "instrument", "contract"),
    ("notional", "weight", "market_value", "contracts", "buy_amount"),
]
TERMS = ("duration", "maturity", "maturity_years")
# A cell of these that can't be read is ignored, with a note.
EXTRAS = (
    *("weight", "market_value", "notional", "quantity", "notional_value", "price", "dirty_price", "currency"),
    *("value_currency", "fx_rate", "frequency", "first_coupon", "issue_date", "id", "ticker", "coupon_type"),
    "portfolio",
)
