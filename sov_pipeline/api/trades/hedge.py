"""The futures that leave a portfolio the least volatility, if need be at a given duration."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from sov_pipeline.api.risk.inputs import RiskInputs
from sov_pipeline.api.risk.market import MarketRisk
from sov_pipeline.api.risk.orders import new_lines, with_sizes_scaled
from sov_pipeline.common.errors import UserError, listing, suggest
from sov_pipeline.common.futures import CONTRACTS, contract_named, contracts_coded
from sov_pipeline.models.bonds.hedging import Band, whole_hedge
from sov_pipeline.models.bonds.scenarios import scenario_covariance
from sov_pipeline.models.numerics.arrays import Floats, Ints
from sov_pipeline.valuation import causes
from sov_pipeline.valuation.book import Book

_FURTHEST_MISS = 0.25  # years of duration
_LONGEST_DURATION = 50
_LEAST_DISTINCT = 2e-4  # the smallest eigenvalue of the contracts' correlations; below it, only convexity differs


def contract_codes(given: str | Sequence[str], duration: float | None) -> list[str]:
    """The exchange's code of each contract that is given by a code, a ticker or a name."""
    codes = []
    for text in map(str.strip, given.split(",") if isinstance(given, str) else given):
        found = contracts_coded(text) or list(filter(None, [contract_named(text)]))
        if len(found) != 1:
            remedy = suggest(text.upper(), found or CONTRACTS)
            raise UserError("--hedge", f"'{text}' {'names several contracts' if found else 'is no contract'}", remedy)
        codes += found
    if not codes or len(set(codes)) < len(codes):
        raise UserError("--hedge", "a contract is given twice, or none is", "Give each once, as in FGBL,FBTP")
    if duration is not None and not abs(duration) <= _LONGEST_DURATION:
        cause = f"{duration:g} years is out of any bond portfolio's reach"
        raise UserError("--duration", cause, f"Give a duration from -{_LONGEST_DURATION} to {_LONGEST_DURATION}")
    return codes


def hedge_with(
    inputs: RiskInputs, lines: pl.DataFrame, risk: MarketRisk | None, codes: list[str], duration: float | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The trades as lines, and as a table by contract. `lines` are at the day's prices, and `risk` is theirs."""
    if risk is None or risk.volatility is None:
        cause = f"the market risk of {inputs.source} can't be measured on {inputs.day}"
        raise UserError("--hedge", cause, "`sov risk` says what is lacking")
    units = pl.concat(_one_contract(inputs, lines, code) for code in codes)
    book, first = inputs.book(pl.concat([lines, units])), len(lines)
    if book.of_weights[-1]:
        cause = f"{inputs.source} gives only weights, and a contract has a size in money"
        raise UserError("--hedge", cause, "Give each line's notional or market value")
    for code, reason in zip(codes, causes.described(book.cause[first:])["reason"], strict=True):
        if not book.measured[first + codes.index(code)]:
            raise UserError("--hedge", f"{code} can't be measured on {inputs.day}: {reason}", "Give another contract")
    legs, group = book.sensitivities, np.r_[np.zeros(first, dtype=np.int64), 1 + np.arange(len(codes))]
    of_leg = group[legs.position[book.measured_legs]]
    covariance = scenario_covariance(book.exposures, of_leg, len(codes) + 1, book.market.moves)
    _require_distinct(covariance[1:, 1:], codes)
    to_rates = legs.by_position(legs.to_rates)[first:]
    band = None if duration is None else _band(book, codes, to_rates / risk.capital, duration - risk.duration)
    numbers = whole_hedge(covariance, band)
    if numbers is None:
        raise _out_of_reach(codes, to_rates / risk.capital, risk.duration, duration or 0)
    table = _by_contract(lines, codes, numbers).with_columns(
        price=book.labels["clean_price"][first:],
        exposure=numbers * book.worth.exposure[first:],
        dv01=numbers * to_rates / 10_000,
    )
    return with_sizes_scaled(units, numbers.astype(float)), table


def _held(lines: pl.DataFrame, code: str) -> pl.DataFrame:
    """The lines in a contract, each with its number of `contracts`."""
    number = pl.coalesce("contracts", pl.col("notional") / CONTRACTS[code].size)
    return lines.filter(instrument="bond_future", contract=code).with_columns(contracts=number).filter(number != 0)


def _one_contract(inputs: RiskInputs, lines: pl.DataFrame, code: str) -> pl.DataFrame:
    """A line of one contract: with the held one's price and duration, or else as the contract's notional bond."""
    if len(held := _held(lines, code).head(1)):
        return with_sizes_scaled(held, 1 / held["contracts"].to_numpy())
    terms = CONTRACTS[code]
    future = {"bond": code, "instrument": "bond_future", "issuer_type": "sovereign", "contract": code, "contracts": 1.0}
    return new_lines(
        inputs, lines, [future | {"country": terms.country, "currency": terms.currency, "sized_by": "notional"}]
    )


def _require_distinct(covariance: Floats, codes: list[str]) -> None:
    """Contracts that move as one would be bought and sold against each other in vast numbers."""
    volatility = np.sqrt(np.diag(covariance))
    if (still := ~(volatility > 0)).any():
        cause = f"the curve of {listing(np.array(codes)[still])} hasn't moved, so it hedges nothing"
        raise UserError("--hedge", cause, "Give another contract")
    values, vectors = np.linalg.eigh(covariance / np.outer(volatility, volatility))
    if values[0] < _LEAST_DISTINCT:
        alike = listing(np.array(codes)[np.abs(vectors[:, 0]) > 0.05])
        cause = f"on this warehouse's curves, {alike} move too much alike to be told apart"
        raise UserError("--hedge", cause, "Leave one out, or give the `yields` feed more tenors")


def _band(book: Book, codes: list[str], years_each: Floats, years: float) -> Band:
    """The durations that count as meeting the target: those within half of what the smallest contract adds."""
    own = book.labels.filter(book.measured)["currency"][: -len(codes)].unique().sort()
    if not any(CONTRACTS[code].currency in own for code in codes):
        cause = f"the portfolio's duration is on rates in {listing(own)}, which {listing(codes)} can't change"
        raise UserError("--duration", cause, "Give a contract in a currency that is held")
    return Band(years_each, years, min(years_each.min() / 2, _FURTHEST_MISS))


def _out_of_reach(codes: list[str], years_each: Floats, now: float, target: float) -> UserError:
    step = years_each.min()
    cause = (
        f"whole contracts of {listing(codes)} can't bring the duration within {_FURTHEST_MISS} years of {target:g}:"
        f" it is {now:.2f}, and one {codes[years_each.argmin()]} moves it by {step:.2f}"
    )
    nearest = now + step * round((target - now) / step)
    return UserError("--duration", cause, f"Aim at {nearest:.2f}, or give a contract on shorter bonds")


def _by_contract(lines: pl.DataFrame, codes: list[str], numbers: Ints) -> pl.DataFrame:
    held = np.array([_held(lines, code)["contracts"].sum() for code in codes], dtype=float)
    countries = [CONTRACTS[code].country for code in codes]
    return pl.DataFrame(
        {"contract": codes, "country": countries, "contracts": numbers, "held": held, "held_after": held + numbers}
    )
