"""Valued portfolios' default risk, as the rows of the `default_risk` tables. The tables and `sov risk` share it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl

from sov_pipeline.assets.default_risk import columns
from sov_pipeline.assets.default_risk.issuers import Issuers, Spread
from sov_pipeline.common.calendar import as_date
from sov_pipeline.common.errors import listing
from sov_pipeline.common.tranches import POOL, WHOLE_POOL, tranches_of
from sov_pipeline.models.credit.default_states import FEW_NAMES
from sov_pipeline.models.credit.portfolio_losses import Copula, Loss, Slice, Stakes
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask
from sov_pipeline.store.rows import empty
from sov_pipeline.store.schema import Table
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.defaults import default_exposures
from sov_pipeline.valuation.findings import Finding
from sov_pipeline.valuation.market import Market

TABLES = (columns.PORTFOLIOS, columns.ISSUERS, columns.SWAPPED, columns.DISTRIBUTION)
_TAIL = np.array([0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002, 0.0001])


@dataclass
class _Holding:
    """What one portfolio has at stake on one day. The dictionaries are by issuer."""

    losses: dict[str, float] = field(default_factory=dict)
    own_spreads: dict[str, float] = field(default_factory=dict)
    bonds: dict[str, tuple[float, float]] = field(default_factory=dict)  # the loss and value of a government's own
    slices: list[Slice] = field(default_factory=list)


@dataclass(frozen=True)
class Measured:
    rows: dict[Table, pl.DataFrame]
    findings: list[Finding]


def measure(book: Book, issuers: Issuers, *, swaps: bool = True) -> Measured:
    """In each cell in which the book has positions."""
    lines, records, lacking = default_exposures(book), defaultdict[Table, list[dict[str, Any]]](list), {}
    for day, cells in groupby(_holdings(book, lines).items(), lambda each: each[0] // len(book.names)):
        today = _Day(issuers, book.market, day)
        for cell, held in cells:
            exposed = today.exposed(held)
            lacking[cell] = exposed.unknown
            key = {"date": as_date(book.market.days[day]), "portfolio": book.names[cell % len(book.names)]}
            found = today.rows(exposed) | {columns.SWAPPED: today.swapped(held) if swaps else []}
            for table, rows in found.items():
                records[table] += [key | row for row in rows]
    return _with_coverage(book, lines, records, lacking)


def joined(parts: Iterable[Measured]) -> Measured:
    parts = list(parts)
    rows = {table: pl.concat([empty(table), *(part.rows[table] for part in parts)]) for table in TABLES}
    return Measured(rows, [finding for part in parts for finding in part.findings])


def _holdings(book: Book, lines: pl.DataFrame) -> dict[int, _Holding]:
    """By cell, in order."""
    holdings = {cell: _Holding() for cell in np.flatnonzero(book.exists).tolist()}
    lines = lines.filter(book.exists[book.cell], pl.col("loss").is_not_null(), pl.col("size") > 0)
    weight, is_bond = pl.col("spread_weight"), pl.col("is_government_bond")
    by_issuer = lines.drop_nulls("issuer").group_by("cell", "issuer")
    sums = by_issuer.agg(
        pl.sum("loss"),
        own_spread=pl.when(weight.sum() > 0).then((pl.col("own_spread") * weight).sum() / weight.sum()),
        bonds_loss=pl.when(is_bond.any()).then(pl.col("loss").filter(is_bond).sum()),
        bonds_value=pl.col("value").filter(is_bond).sum(),
    )
    for cell, issuer, loss, own_spread, bonds_loss, bonds_value in sums.sort("cell", "issuer").iter_rows():
        holdings[cell].losses[issuer] = loss
        if own_spread is not None:
            holdings[cell].own_spreads[issuer] = own_spread
        if bonds_loss is not None:
            holdings[cell].bonds[issuer] = bonds_loss, bonds_value
    for cell, *held in lines.drop_nulls("attachment").select("cell", "attachment", "detachment", "value").iter_rows():
        holdings[cell].slices.append(Slice(*held))
    return holdings


@dataclass(frozen=True)
class _Exposed:
    """A holding's issuers, with the pool's if it has tranches."""

    names: list[str]
    spreads: list[Spread | None]
    probabilities: Floats  # NaN without a spread
    stakes: Stakes
    unknown: list[str]  # those without a spread; and POOL, if it has tranches of a pool that isn't all known

    @property
    def counted(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.probabilities) & (self.stakes.at_most != 0))


class _Day:
    """One day's models. Portfolios of just the pool's members share one, and so its draws."""

    def __init__(self, issuers: Issuers, market: Market, day: int) -> None:
        self._issuers, self._settings, self._day = issuers, market.settings, day
        weights = zip(self._settings.countries, market.pool[day].tolist(), strict=True)
        self._pool = {country: weight * self._settings.factor.lgd for country, weight in weights if weight > 0}
        self._copulas: dict[object, tuple[Copula, str]] = {}
        self._swaps: dict[object, list[dict[str, Any]]] = {}

    def exposed(self, held: _Holding) -> _Exposed:
        pool = self._pool if held.slices else {}
        names = sorted(held.losses.keys() | pool.keys())
        own = {name: Spread(level, "own_bonds", "quoted") for name, level in held.own_spreads.items()}
        spreads = [self._issuers.spread(name, self._day) or own.get(name) for name in names]
        levels = np.array([spread.level if spread else np.nan for spread in spreads])
        direct, of_pool = (np.array([amounts.get(name, 0.0) for name in names]) for amounts in (held.losses, pool))
        unknown = [name for name, spread in zip(names, spreads, strict=True) if not spread]
        unknown += [POOL] * bool(held.slices and (not pool or pool.keys() & set(unknown)))
        return _Exposed(
            names, spreads, self._issuers.probabilities(levels), Stakes(direct, of_pool, held.slices), unknown
        )

    def _model(self, exposed: _Exposed) -> tuple[Copula, str]:
        """The copula of the issuers that count, and the source of its correlations."""
        at, level = exposed.counted, self._settings.default_risk.level
        names, probabilities, focus = (
            [exposed.names[k] for k in at],
            exposed.probabilities[at],
            exposed.stakes.at_most[at],
        )
        if len(at) <= FEW_NAMES and self._pool.keys() == set(names) and (focus > 0).all():
            focus = np.array([self._pool[name] for name in names])
        if (key := (*names, probabilities.tobytes(), focus.tobytes())) not in self._copulas:
            matrix, source = self._issuers.correlation(names, self._day)
            self._copulas[key] = Copula(probabilities, matrix, focus, level), source
        return self._copulas[key]

    def _loss(self, exposed: _Exposed, stakes: Stakes) -> Loss:
        return self._model(exposed)[0].loss(stakes.of(exposed.counted))

    def rows(self, exposed: _Exposed) -> dict[Table, list[dict[str, Any]]]:
        loss, at = self._loss(exposed, exposed.stakes), exposed.counted
        expected, contributions = np.tile(0 * exposed.probabilities, (2, 1))
        expected[at], contributions[at] = 0 - loss.expected_parts, 0 - loss.contributions
        figures = (exposed.names, 0 - exposed.stakes.jumps, exposed.probabilities, expected, contributions)
        issuers = [
            dict(zip(columns.ISSUERS.names[2:], row, strict=False))
            | ({"spread_bp": 10_000 * spread.level, "source": spread.source, "status": spread.status} if spread else {})
            for spread, *row in zip(exposed.spreads, *figures, strict=True)
        ]
        sources = {spread.source for spread in exposed.spreads if spread}
        sources -= {"reference"} if len(sources) > 1 else set()
        total = {
            "expected_loss": 0 - loss.expected,
            "var": 0 - loss.var,
            "expected_shortfall": 0 - loss.shortfall,
            "probability_of_default": loss.chance_of_a_default,
            "std_error": loss.std_error,
            "measure": ", ".join(source for source in columns.SOURCES if source in sources) or None,
            "correlations": self._model(exposed)[1] if sources else None,
        }
        tail = [{"probability": p, "loss": 0 - x} for p, x in zip(_TAIL, loss.quantiles(_TAIL), strict=True)]
        return {columns.PORTFOLIOS: [total], columns.ISSUERS: issuers, columns.DISTRIBUTION: tail}

    def swapped(self, held: _Holding) -> list[dict[str, Any]]:
        """No rows if it has no bonds of members, or if some member has no spread."""
        bonds = {name: sums for name, sums in held.bonds.items() if name in self._pool}
        if not (value := sum(value for _, value in bonds.values())):
            return []
        # By the unit that is swapped, all portfolios that hold nothing else have one answer.
        scale, rest = abs(value), {name: loss - bonds.get(name, (0, 0))[0] for name, loss in held.losses.items()}
        rest = {name: loss / scale for name, loss in rest.items() if abs(loss) > 1e-12 * scale}
        kept = [each._replace(amount=each.amount / scale) for each in held.slices]
        unit = replace(held, losses=rest, slices=[*kept, Slice(0, 1, value / scale)])
        if (key := (*rest.items(), *unit.slices, *held.own_spreads.items())) not in self._swaps:
            self._swaps[key] = self._swapped_for_each(self.exposed(unit))
        names = ("expected_loss", "expected_shortfall")
        return [row | {name: row[name] * scale for name in names} for row in self._swaps[key]]

    def _swapped_for_each(self, exposed: _Exposed) -> list[dict[str, Any]]:
        """A row of losses for each structure's tranches, each held in place of the last slice."""
        if POOL in exposed.unknown:
            return []
        (*kept, new), rows, figures = exposed.stakes.slices, [], {}
        for structure in self._settings.sbbs.structures:
            for name, tranche in ({POOL: WHOLE_POOL} | tranches_of(structure)).items():
                if tranche not in figures:
                    slices = [*kept, Slice(tranche.attachment / 100, tranche.detachment / 100, new.amount)]
                    loss = self._loss(exposed, replace(exposed.stakes, slices=slices))
                    figures[tranche] = {"expected_loss": 0 - loss.expected, "expected_shortfall": 0 - loss.shortfall}
                rows.append({"structure": structure, "tranche": name} | figures[tranche])
        return rows


def _with_coverage(
    book: Book, lines: pl.DataFrame, records: dict[Table, list[dict[str, Any]]], lacking: dict[int, list[str]]
) -> Measured:
    """The tables' rows with their coverage, and the findings.

    `lacking` has each cell's issuers without a spread. Where nothing is measured, no figure of 0 may stand.
    """
    rows = {table: pl.DataFrame(records[table], empty(table).schema).fill_nan(None) for table in TABLES}
    cells, riskless = np.array(list(lacking), dtype=np.int64), lines["riskless"].to_numpy()
    covered = _is_measured(lines, lacking) | riskless
    coverage = book.share_of_whole(covered)[cells]
    unsized = book.by_cell(~riskless & (book.is_vague | ~book.worth.known))[cells]
    is_blank = (book.by_cell(book.size * (covered & ~riskless))[cells] == 0) & ((coverage < 1) | (unsized > 0))
    capital = book.net_or_gross(covered & book.worth.known)[cells]
    totals = rows[columns.PORTFOLIOS].with_columns(
        *(pl.when(pl.Series(~is_blank)).then(name) for name in (*columns.PORTFOLIOS.names[2:6], "std_error")),
        coverage=coverage,
        capital=pl.Series(capital, nan_to_null=True),
        unsized_lines=unsized.astype(np.int32),
    )
    rows[columns.PORTFOLIOS], known = totals, totals.drop_nulls("expected_shortfall")
    rows[columns.DISTRIBUTION] = rows[columns.DISTRIBUTION].join(known, ["date", "portfolio"], "semi")
    findings = [
        Finding(
            _topic(book, share, count), name, _gap(share, count, lacking[cell]), np.array([cell // len(book.names)])
        )
        for cell, name, share, count in zip(lacking, totals["portfolio"], coverage, unsized, strict=True)
        if share < 1 or count
    ]
    return Measured(rows, findings)


def _is_measured(lines: pl.DataFrame, lacking: dict[int, list[str]]) -> Mask:
    pairs = [(cell, name) for cell, names in lacking.items() for name in names]
    unknown = pl.DataFrame(pairs, {"cell": pl.Int64, "name": pl.String}, orient="row").with_columns(lacks=True)
    name = pl.when(pl.col("attachment").is_not_null()).then(pl.lit(POOL)).otherwise("issuer")
    rows = lines.select("cell", "loss", name=name).join(unknown, on=["cell", "name"], how="left", maintain_order="left")
    known = pl.col("name").is_not_null() & pl.col("loss").is_not_null() & pl.col("lacks").is_null()
    return np.asarray(rows.select(known).to_series().to_numpy())


def _topic(book: Book, coverage: float, unsized: float) -> str:
    return "low_coverage" if unsized or coverage < book.market.settings.risk.low_coverage else "partial"


def _gap(coverage: float, unsized: float, lacking: list[str]) -> str:
    names = [name for name in lacking if name != POOL]
    causes = [f"there is no spread for {listing(names)}"] if names else []
    if POOL in lacking:
        causes += ["tranches need every member's spread, and a `gdp` feed or `sbbs.weights`"]
    causes += ["the value or the size of some lines isn't known"] if unsized else []
    share = np.floor(1000 * coverage + 1e-6) / 10
    return f"the default risk covers {share:g}% of the portfolio: {'; '.join(causes) or 'some lines have no model'}"
