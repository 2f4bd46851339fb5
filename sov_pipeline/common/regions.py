"""The default regions of the factor model."""

_MEMBERS = {
    "Western Europe": "AD AT AX BE CH CY DE DK ES FI FO FR GB GG GI GR IE IM IS IT JE LI LU MC MT NL NO PT SE SM VA",
    "Eastern Europe": "AL BA BG BY CZ EE HR HU LT LV MD ME MK PL RO RS RU SI SK TR UA XK",
    "North America": "BM CA GL US",
    "Latin America": (
        "AG AR AW BB BO BR BS BZ CL CO CR CU CW DM DO EC GD GT GY HN HT JM KN KY LC MX NI PA PE PR PY SR SV TT UY VC VE"
    ),
    "Japan": "JP",
    "Rest of Asia": (
        "AF AM AZ BD BN BT CN GE HK ID IN KG KH KP KR KZ LA LK MM MN MO MV MY NP PH PK SG TH TJ TL TM TW UZ VN"
    ),
    "Oceania": "AU FJ FM KI MH NR NZ PG PW SB TO TV VU WS",
    "Middle East and Africa": (
        "AE AO BF BH BI BJ BW CD CF CG CI CM CV DJ DZ EG ER ET GA GH GM GN GQ GW IL IQ IR JO KE KM KW LB LR LS LY MA "
        "MG ML MR MU MW MZ NA NE NG OM PS QA RW SA SC SD SL SN SO SS ST SY SZ TD TG TN TZ UG YE ZA ZM ZW"
    ),
}
DEFAULT_REGIONS = {country: region for region, members in _MEMBERS.items() for country in members.split()}
