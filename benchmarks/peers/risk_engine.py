"""The desk's lines as the Open Source Risk Engine's trades, in its historical-simulation VaR analytic.

It discounts on bootstrapped curves. A linker is a bond on the real curve, and a future its deliverable bond less cash.
"""

from datetime import timedelta

import numpy as np
import ORE
import polars as pl

from peers import mixed_book as desk
from peers.mixed_book import CURVES, DAYS, REFERENCE

TODAY = DAYS[-1].item()
_YEARS = range(1, 31)
_TENORS = ",".join(f"{years}Y" for years in _YEARS)
_DISCOUNTING = {currency: f"{issuer} {currency}" for currency, issuer in REFERENCE.items()}
_INDICES = {f"{code}-DESK-{months}M": curve for code, curve in _DISCOUNTING.items() for months in (3, 6)}
_BASIS, _DATES = "A365F", {"Calendar": "NullCalendar", "Convention": "Unadjusted"}


def historical_simulation(holdings, folder):
    """A function that runs the analytic, and gives the book's gains in euros, as scenarios × 1."""
    curves, euros = desk.scenarios()
    factors = {name: desk.discount_factors(name, yields)[:, 1:] for name, yields in curves.items()}
    hazards = {name: (curves[f"{name} USD"] - curves["US USD"])[:, :1] * 365 / 360 / desk.LGD for name in desk.CDS}
    _history(factors, hazards, euros["USD"]).write_csv(folder / "history.csv")
    quotes, fixings = list(_quotes(factors, hazards, euros["USD"])), list(_fixings())
    trades = [trade for leg in desk.legs_of(holdings, -1) for trade in _trades(leg)]
    portfolio = _xml(Portfolio={"Trade": [{"@id": number} | trade for number, trade in enumerate(trades)]})

    def gains():
        inputs = ORE.InputParameters()
        inputs.setAsOfDate(str(TODAY))
        inputs.setBaseCurrency("EUR")
        inputs.setResultsPath(str(folder))
        inputs.setEntireMarket(True)
        inputs.setAllFixings(True)
        inputs.setBuildFailedTrades(False)
        inputs.setObservationModel("Disable")  # no notices between curves and trades, for speed
        inputs.setConventions(_conventions())
        inputs.setCurveConfigs(_curve_configurations())
        inputs.setTodaysMarketParams(_todays_market())
        inputs.setPricingEngine(_engines())
        inputs.setPortfolio(portfolio)
        inputs.setHistVarSimMarketParams(_simulated_market())
        inputs.setScenarioReader(str(folder / "history.csv"))
        inputs.setBenchmarkVarPeriod(f"{DAYS[1]},{TODAY}")  # the days on which the moves end
        inputs.setMporDays(1)
        inputs.setMporCalendar("WeekendsOnly")
        inputs.setVarQuantiles("0.01")
        inputs.setVarBreakDown(False)  # each breakdown would price the book again
        inputs.setParameter("historicalSimulationVar", "riskClassBreakdown", "false")
        inputs.insertAnalytic("HISTSIM_VAR")
        engine = ORE.OREApp(inputs, str(folder / "log.txt"), 7)
        engine.run(quotes, fixings)
        report = engine.getReport("historical_PnL")
        amounts = report.dataAsReal([report.header(place) for place in range(report.columns())].index("PLAmount"))
        return np.reshape(amounts, (len(DAYS) - 1, 1))

    return gains


def _xml(**elements):
    """A dictionary holds elements, and a list repeats one. The keys `@name` are attributes, and `#` is the text."""
    text = ""
    for tag, contents in elements.items():
        for content in contents if isinstance(contents, list) else [contents]:
            fields = content if isinstance(content, dict) else {"#": content}
            attributes = "".join(f' {key[1:]}="{value}"' for key, value in fields.items() if key[0] == "@")
            children = _xml(**{key: value for key, value in fields.items() if key[0] not in "@#"})
            text += f"<{tag}{attributes}>{fields.get('#', '')}{children}</{tag}>"
    return text


def _trades(leg):
    kind, currency, frequency = leg["instrument"], leg["currency"], desk.coupons_a_year(leg)
    size, coupon = leg["notional"] * (leg["index_ratio"] or 1), (leg["coupon_pct"] or 0) / 100

    def trade(name, **terms):
        return {"TradeType": name, "Envelope": {"CounterParty": "desk"}, f"{name}Data": terms}

    def payments(kind, pays, frequency, basis, **terms):
        rules = {"StartDate": TODAY - timedelta(366 // frequency + 3), "EndDate": leg["maturity"]}
        rules |= {"Tenor": f"{12 // frequency}M", "Rule": "Backward", **_DATES}
        return {
            "LegType": kind,
            "Payer": pays,
            "Currency": currency,
            "Notionals": {"Notional": abs(size)},
            "DayCounter": basis,
            "PaymentConvention": "Unadjusted",
            "ScheduleData": {"Rules": rules},
            f"{kind}LegData": terms,
        }

    def fixed(basis="ActActISMA"):
        return payments("Fixed", size < 0, frequency, basis, Rates={"Rate": coupon})

    def floating(pays, frequency, margin):
        index = f"{currency}-DESK-{12 // frequency}M"
        return payments("Floating", pays, frequency, _BASIS, Index=index, Spreads={"Spread": margin})

    def bond(coupons):
        terms = {"SettlementDays": 0, "Calendar": "NullCalendar", "IssueDate": DAYS[0], "LegData": coupons}
        return trade("Bond", SecurityId=leg["bond"], ReferenceCurveId=_id(leg["curve"]), **terms)

    match kind:
        case "fixed" | "linker":
            yield bond(fixed())
        case "floater":
            yield bond(floating(False, frequency, coupon - desk.level(leg["reference"], -1, 0.25)))
        case "swap":
            yield trade("Swap", LegData=[fixed(), floating(size > 0, 4, 0)])
        case "cds":
            yield trade("CreditDefaultSwap", CreditCurveId=leg["country"], LegData=fixed("A360"))
        case "bond_future":
            yield bond(fixed())
            yield trade("CashPosition", Currency=currency, Amount=-size)
        case "fx_forward" if currency != leg["sell_currency"]:
            sold = {"SoldCurrency": leg["sell_currency"], "SoldAmount": leg["sell_amount"]}
            yield trade("FxForward", ValueDate=leg["maturity"], BoughtCurrency=currency, BoughtAmount=size, **sold)
        case "cash":
            yield trade("CashPosition", Currency=currency, Amount=size)


def _id(curve):
    return curve.replace(" ", "_")


def _currency(curve):
    return curve.split()[1]


def _discount_quotes(curve):
    return [f"DISCOUNT/RATE/{_currency(curve)}/{_id(curve)}/{TODAY.replace(TODAY.year + n)}" for n in _YEARS]


def _credit_quotes(name):
    return f"HAZARD_RATE/RATE/{name}/SR/USD/10Y", f"RECOVERY_RATE/RATE/{name}/SR/USD"


def _quotes(factors, hazards, dollar):
    quotes = {"FX/RATE/USD/EUR": dollar[0]}
    for curve, own in factors.items():
        quotes.update(zip(_discount_quotes(curve), own[0], strict=True))
    for name, own in hazards.items():
        quotes.update(zip(_credit_quotes(name), (own[0, 0], 1 - desk.LGD), strict=True))
    return (f"{TODAY} {name} {value}" for name, value in quotes.items())


def _fixings():
    for index, curve in _INDICES.items():
        yield from (f"{day} {index} {rate}" for day, rate in zip(DAYS[-150:], CURVES[curve][-150:, 0], strict=True))


def _history(factors, hazards, dollar):
    """A row of risk factors a day, whose relative changes are the scenarios."""
    series = {f"DiscountCurve/{currency}": factors[curve] for currency, curve in _DISCOUNTING.items()}
    series |= {f"YieldCurve/{_id(curve)}": own for curve, own in factors.items()}
    series |= {f"IndexCurve/{index}": factors[curve] for index, curve in _INDICES.items()}
    series |= {f"SurvivalProbability/{name}": np.exp(-own * [1, 10]) for name, own in hazards.items()}
    series["FXSpot/USDEUR"] = dollar[:, None]
    columns = {"Date": DAYS, "Scenario": 1, "Numeraire": 1.0}
    for name, own in series.items():
        levels = own[0] * np.cumprod(own / own[0], axis=0)
        columns |= {f"{name}/{place}": column for place, column in enumerate(levels.T)}
    return pl.DataFrame(columns)


def _conventions():
    index = {"FixingCalendar": "WeekendsOnly", "DayCounter": _BASIS, "SettlementDays": 0}
    index |= {"BusinessDayConvention": "Unadjusted", "EndOfMonth": False}
    cds = {"Id": "CDS", "SettlementDays": 0, "Calendar": "NullCalendar", "Frequency": "Quarterly", "Rule": "Backward"}
    cds |= {"PaymentConvention": "Unadjusted", "DayCounter": "A360", "SettlesAccrual": True, "PaysAtDefaultTime": True}
    return _xml(Conventions={"IborIndex": [{"Id": name} | index for name in _INDICES], "CDS": cds})


def _curve_configurations():
    def yields(curve):
        segment = {"Direct": {"Type": "Discount", "Quotes": {"Quote": _discount_quotes(curve)}}}
        names = {"CurveId": _id(curve), "CurveDescription": curve, "Currency": _currency(curve), "DiscountCurve": ""}
        return names | {"Segments": segment, "YieldCurveDayCounter": _BASIS}

    def defaults(name):
        hazard, recovery = _credit_quotes(name)
        names = {"CurveId": name, "CurveDescription": name, "Currency": "USD", "Type": "HazardRate"}
        return names | {
            "DayCounter": _BASIS,
            "RecoveryRate": recovery,
            "Quotes": {"Quote": hazard},
            "Conventions": "CDS",
        }

    curves = {"YieldCurves": {"YieldCurve": list(map(yields, CURVES))}}
    return _xml(CurveConfiguration=curves | {"DefaultCurves": {"DefaultCurve": list(map(defaults, desk.CDS))}})


def _todays_market():
    def listed(tag, key, curves):
        return {"@id": "default", tag: [{key: name, "#": curve} for name, curve in curves.items()]}

    def specified(curves):
        return {name: f"Yield/{_currency(curve)}/{_id(curve)}" for name, curve in curves.items()}

    market = {
        "DiscountingCurves": listed("DiscountingCurve", "@currency", specified(_DISCOUNTING)),
        "YieldCurves": listed("YieldCurve", "@name", specified({_id(curve): curve for curve in CURVES})),
        "IndexForwardingCurves": listed("Index", "@name", specified(_INDICES)),
        "DefaultCurves": listed("DefaultCurve", "@name", {name: f"Default/USD/{name}" for name in desk.CDS}),
        "FxSpots": listed("FxSpot", "@pair", {"USDEUR": "FX/USD/EUR"}),
    }
    return _xml(TodaysMarket=market)


def _simulated_market():
    curve = {"@curve": "", "Tenors": _TENORS, "Interpolation": "LogLinear", "Extrapolation": "FlatFwd"}
    defaults = {"Names": {"Name": list(desk.CDS)}, "Tenors": "1Y,10Y", "SimulateSurvivalProbabilities": True}
    market = {
        "BaseCurrency": "EUR",
        "Currencies": {"Currency": list(REFERENCE)},
        "YieldCurves": {"Configuration": curve},
        "Indices": {"Index": list(_INDICES)},
        "BenchmarkCurves": {"BenchmarkCurve": [{"Currency": _currency(name), "Name": _id(name)} for name in CURVES]},
        "FxRates": {"CurrencyPairs": {"CurrencyPair": "USDEUR"}},
        "DefaultCurves": defaults | {"Calendars": {"Calendar": {"@name": "", "#": "NullCalendar"}}},
    }
    return _xml(Simulation={"Market": market})


def _engines():
    engines = {
        "Bond": "DiscountingRiskyBondEngine",
        "Swap": "DiscountingSwapEngine",
        "CreditDefaultSwap": "MidPointCdsEngine",
        "FxForward": "DiscountingFxForwardEngine",
        "CashPosition": "DiscountingCashPositionEngine",
    }
    step = {"Parameter": {"@name": "TimestepPeriod", "#": "1Y"}}
    product = {"Model": "DiscountedCashflows", "ModelParameters": "", "EngineParameters": step}
    products = [{"@type": name, "Engine": engine} | product for name, engine in engines.items()]
    return _xml(PricingEngines={"Product": products})
