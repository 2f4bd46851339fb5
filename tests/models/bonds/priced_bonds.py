"""Made-up bonds on a known Svensson curve, priced payment by payment."""

import numpy as np

from sov_pipeline.models import bond_analytics

TODAY = np.datetime64("2024-06-14")
CURVE = (0.04, -0.02, -0.015, 0.02, 1.8, 9.0)


def zero_rate(years, curve=CURVE):
    level, slope, hump, second_hump, decay, second_decay = curve
    first, second = years / decay, years / second_decay
    mean, second_mean = (1 - np.exp(-first)) / first, (1 - np.exp(-second)) / second
    return level + slope * mean + hump * (mean - np.exp(-first)) + second_hump * (second_mean - np.exp(-second))


def par_yield(years, curve=CURVE, frequency=1):
    times = np.arange(1, years * frequency + 1) / frequency
    discounts = np.exp(-zero_rate(times, curve) * times)
    return frequency * (1 - discounts[-1]) / discounts.sum()


def priced_bonds(n_bonds, *, noise_bp=0.0, curve=CURVE, seed=0):
    """Maturities from 1 to 31 years, annual coupons, and clean prices whose yields are off by the noise."""
    random = np.random.default_rng(seed)
    years = np.linspace(1.2**0.5, 31**0.5, n_bonds) ** 2
    maturity, coupon = TODAY + (365.25 * years).astype(int), random.integers(0, 21, n_bonds) / 400
    prices = []
    for end, rate in zip(maturity.tolist(), coupon, strict=True):
        dates = [_in_year(end, year) for year in range(2023, end.year + 1)]
        paid = [day for day in dates if day > TODAY]
        wait = (paid[0] - TODAY) / (paid[0] - dates[-len(paid) - 1])
        times = wait + np.arange(len(paid))
        discounts = np.exp(-zero_rate(times, curve) * times)
        prices.append(100 * (rate * discounts.sum() + discounts[-1] - rate * (1 - wait)))
    return maturity, coupon, moved(maturity, coupon, prices, noise_bp * random.standard_normal(n_bonds))


def moved(maturity, coupon, price, by_bp):
    yields = bond_analytics(TODAY, maturity, coupon, price=price).bond_yield + by_bp / 10_000
    return bond_analytics(TODAY, maturity, coupon, bond_yield=yields).clean_price


def _in_year(day, year):
    return np.datetime64(f"{year}-{day.month:02}") + np.timedelta64(day.day - 1, "D")
