import math
import random
from datetime import date, timedelta

import polars as pl
import pytest

from sov_pipeline.store.rows import conform, out_of_range
from sov_pipeline.store.schema import Table, count, day, number, text

TABLE = Table(
    "test.rows",
    "Every kind of bound.",
    (day("date", "The day."),),
    (
        number("share", "Bounded on both sides.", "fraction", 0, 1),
        number("gain", "Unbounded, and may be missing.", "money", nullable=True),
        count("bonds", "Not negative."),
        text("status", "One of two.", "quoted", "held"),
        text("rating", "One of two, or missing.", "A", "B", nullable=True),
    ),
)
SOUND = {
    "share": [0.0, 0.5, 1.0, 1 + 1e-12, -1e-12],
    "gain": [-1e300, 2.0, None, math.nan],
    "bonds": [0, 7],
    "status": ["quoted", "held"],
    "rating": ["A", "B", None],
}
FAULTY = {
    "share": [-0.01, 1.01, None, math.nan, math.inf],
    "gain": [math.inf, -math.inf],
    "bonds": [-1, None],
    "status": ["Quoted", "", None],
    "rating": ["C"],
}


@pytest.mark.parametrize("seed", range(60))
def test_the_range_check_names_every_faulty_cell_and_no_other(seed):
    rng = random.Random(seed)
    days = [date(2020, 1, 1) + timedelta(days=k) for k in range(rng.choice([0, 1, 2, 30]))]
    cells = {name: rng.choices(values, k=len(days)) for name, values in SOUND.items()}
    spoilt = {(rng.randrange(len(days)), rng.choice(list(FAULTY))) for _ in range(rng.randrange(4) if days else 0)}
    for row, name in sorted(spoilt):
        cells[name][row] = rng.choice(FAULTY[name])
    faults = out_of_range(TABLE, conform(TABLE, pl.DataFrame({"date": days, **cells})))
    found = {(fault["date"], fault["column"]) for fault in faults.to_dicts()}
    assert found == {(days[row], name) for row, name in spoilt}
