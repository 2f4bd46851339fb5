"""A made-up desk: 1,001 days of its market, and 1,000 lines in euros and dollars. Rates and spreads are fractions."""

from datetime import date

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import DAYS_PER_YEAR, weekdays
from sov_pipeline.common.futures import CONTRACTS
from sov_pipeline.common.instruments import NO_COUNTRY

DAYS = weekdays(date(2021, 1, 1), date(2024, 12, 31))[-1001:]
MONTHS = np.arange("2020-01", "2025-01", dtype="datetime64[M]")
TENORS = np.array([0.25, 1, 2, 5, 10, 30])
REFERENCE = {"EUR": "DE", "USD": "US"}
LGD = 0.6
# The number of lines of each kind and currency, and their issuers.
MIXED = {
    ("fixed", "EUR"): (520, ["DE", "ES", "FR", "IT"]),
    ("fixed", "USD"): (200, ["US", "US", "US", "BR", "IT", "MX"]),
    ("linker", "EUR"): (40, ["FR"]),
    ("linker", "USD"): (40, ["US"]),
    ("floater", "EUR"): (50, ["ES", "IT"]),
    ("swap", "EUR"): (40, [NO_COUNTRY]),
    ("swap", "USD"): (20, [NO_COUNTRY]),
    ("cds", "USD"): (40, ["BR", "IT", "MX"]),
    ("bond_future", "EUR"): (14, ["DE", "FR", "IT"]),
    ("bond_future", "USD"): (6, ["US"]),
    ("fx_forward", "EUR"): (25, [NO_COUNTRY]),
    ("cash", "EUR"): (3, [NO_COUNTRY]),
    ("cash", "USD"): (2, [NO_COUNTRY]),
}
PLAIN = {("fixed", "EUR"): (1000, ["DE", "ES", "FR"])}
_FUTURES = {"DE": "FGBL", "FR": "FOAT", "IT": "FBTP", "US": "ZN"}
_LONGEST_YEARS = {"floater": 7, "swap": 15, "cds": 6}

_random = np.random.default_rng(0)


def _walk(daily, columns=1):
    """Days × columns, with fat tails."""
    return daily * _random.standard_t(5, (len(DAYS), columns)).cumsum(axis=0)


def _own(daily):
    """A curve's own part: a common move, and a smaller one of each tenor."""
    return _walk(daily) + _walk(daily / 5, len(TENORS))


_world = 0.035 + 0.0003 * TENORS + _walk(2.5e-4)
YIELDS = {"DE": _world + _own(2e-4), "US": _world + 0.01 + _own(3e-4)}  # days × tenors
YIELDS |= {name: YIELDS["DE"] + over + _own(over / 80) for name, over in (("ES", 0.01), ("FR", 0.006), ("IT", 0.016))}
REAL_YIELDS = {name: YIELDS[name] - 0.02 + _own(1.5e-4) for name in ("FR", "US")}
CDS = {name: level * np.exp(_walk(0.015)) for name, level in (("BR", 0.02), ("IT", 0.008), ("MX", 0.012))}  # days × 1
PRICE_INDEX = {name: 100 * np.exp(_random.normal(0.002, 0.003, len(MONTHS)).cumsum()) for name in REAL_YIELDS}
EUROS = {"EUR": np.ones(len(DAYS)), "USD": 0.9 * np.exp(_walk(0.004))[:, 0]}  # what a unit is worth

# What the peers price on, by issuer and currency.
CURVES = {f"{name} {'USD' if name == 'US' else 'EUR'}": curve for name, curve in YIELDS.items()}
CURVES |= {f"{name} USD": YIELDS["US"] + spread for name, spread in CDS.items()}
CURVES |= {"FR EUR real": REAL_YIELDS["FR"], "US USD real": REAL_YIELDS["US"]}


def _curves_of(line):
    """The names of the line's curve, and of the one whose moves count as rates."""
    reference = f"{REFERENCE[line['currency']]} {line['currency']}"
    if line["instrument"] == "linker":
        return (f"{line['country']} {line['currency']} real",) * 2
    return reference if line["country"] == NO_COUNTRY else f"{line['country']} {line['currency']}", reference


def years_to(maturity, day):
    return (np.asarray(maturity, "datetime64[D]") - DAYS[day]).astype(float) / DAYS_PER_YEAR


def tenor_weights(years):
    """Each tenor's share in the yield at these maturities, along a last axis."""
    return np.stack([np.interp(years, TENORS, one) for one in np.eye(len(TENORS))], axis=-1)


def level(curve, day, years):
    return float(CURVES[curve][day] @ tenor_weights(years))


def holdings(shares, day):
    """The lines as they are held on this one of the `DAYS`. Only the forwards mature before the last."""
    random = np.random.default_rng(1)
    lines = [
        _line(kind, currency, issuers[number % len(issuers)], day, random)
        for (kind, currency), (count, issuers) in shares.items()
        for number in range(count)
    ]
    return pl.DataFrame(lines, infer_schema_length=None).with_columns(
        bond=pl.format("Line {}", pl.int_range(pl.len())),
        portfolio=pl.lit("desk"),
        date=DAYS[day].item(),
        dated=True,
        sized_by=pl.lit("notional"),
        issuer_type=pl.when(pl.col("country") != NO_COUNTRY).then(pl.lit("sovereign")),
    )


def _line(kind, currency, country, day, random):
    size, side = round(5e6 * random.lognormal(0, 0.7), -5), int(random.choice([-1, 1]))
    maturity = (DAYS[-1] + random.integers(30, 365 * _LONGEST_YEARS.get(kind, 29))).item()
    line = {"instrument": kind, "currency": currency, "country": country, "notional": size, "maturity": maturity}
    (curve, reference), years = _curves_of(line), years_to(maturity, day)
    match kind:
        case "fixed":
            terms = {"coupon_pct": random.integers(0, 25) / 4}
        case "linker":
            terms = {"coupon_pct": random.integers(1, 16) / 8, "index_ratio": random.uniform(1, 1.4)}
        case "floater":  # its margin is its issuer's spread, so it is at par
            spread = level(curve, day, years) - level(reference, day, years)
            terms = {"coupon_pct": 100 * (level(reference, day, 0.25) + spread), "price": 100.0}
        case "swap":
            terms = {"coupon_pct": 100 * level(curve, day, years) + random.normal(0, 0.5), "notional": 2 * side * size}
        case "cds":
            terms = {"coupon_pct": 1.0, "notional": side * size}
        case "bond_future":
            contract, expiry = _FUTURES[country], (DAYS[day] + 70).item()
            terms = {"contract": contract, "contracts": side * size / CONTRACTS[contract].size, "notional": None}
            terms |= {"price": 120.0, "maturity": expiry}
        case "fx_forward":
            terms = {"notional": 4 * size * EUROS["USD"][day], "sell_currency": "USD", "sell_amount": 4 * size}
            terms |= {"maturity": (DAYS[day] + random.integers(7, 183)).item()}
        case _:
            terms = {"maturity": None}
    return line | terms


def coupons_a_year(line):
    if line["instrument"] == "cds" or (line["instrument"] == "floater" and line["country"] != "IT"):
        return 4
    return 2 if line["currency"] == "USD" or line["country"] == "IT" else 1


def legs_of(holdings, day):
    """What the peers price: a leg for each line and two for a forward, with the names of its curves."""
    legs = []
    for line in holdings.to_dicts():
        legs.append(_deliverable(line, day) if line["instrument"] == "bond_future" else line)
        if line["instrument"] == "fx_forward":
            legs.append(line | {"currency": line["sell_currency"], "notional": -line["sell_amount"]})
    for leg in legs:
        leg["curve"], leg["reference"] = _curves_of(leg)
        leg["indexed_to"] = leg["country"] if leg["instrument"] == "linker" else None
        leg["maturity"] = leg["maturity"] or DAYS[day].item()
    return legs


def _deliverable(line, day):
    """The bond that a future stands for. It has the contract's shortest maturity halfway to the last day."""
    contract, halfway = CONTRACTS[line["contract"]], DAYS[day] + (DAYS[-1] - DAYS[day]) // 2
    return line | {
        "notional": line["contracts"] * contract.size * line["price"] / 100,
        "coupon_pct": 100 * level(_curves_of(line)[0], day, contract.years),
        "maturity": (halfway + round(contract.years * DAYS_PER_YEAR)).item(),
    }


def discount_factors(curve, yields):
    """Scenarios × 31, for 0 to 30 years. This curve's `yields` (scenarios × tenors) are taken as par bonds'."""
    frequency = 2 if "USD" in curve or "IT" in curve else 1
    par = yields @ tenor_weights(range(1, 31)).T
    factors = [np.ones(len(yields))]
    for coupon in ((1 + par / frequency) ** frequency - 1).T:
        factors.append((1 - coupon * sum(factors[1:])) / (1 + coupon))
    return np.column_stack(factors)


def scenarios():
    """The curves and exchange rates of the last day, and then of that day after each earlier day's move."""
    curves = {name: past[-1] + np.diff(past, axis=0, prepend=past[:1]) for name, past in CURVES.items()}
    return curves, {name: past[-1] * past / np.r_[past[0], past[:-1]] for name, past in EUROS.items()}
