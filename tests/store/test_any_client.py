"""However a client opens the file, each view and macro gives that file's answer, or refuses."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import ROOT

SCRIPT = """import duckdb, json, sys
ours, other, calls = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
def rounded(row):
    return repr([round(value, 8) + 0 if isinstance(value, float) else value for value in row])
def answers(connection, prefix):
    found = {}
    for call in calls:
        try:
            found[call] = repr(sorted(map(rounded, connection.sql(f"SELECT * FROM {prefix}{call}").fetchall())))
        except duckdb.Error:
            found[call] = None
    return found
def attached(current, *statements):
    with duckdb.connect(current, read_only=current != ":memory:") as connection:
        connection.execute("; ".join([f"ATTACH '{ours}' AS w (READ_ONLY)", *statements]))
        return answers(connection, "w.")
with duckdb.connect(ours, read_only=True) as connection:
    right = answers(connection, "")
print(json.dumps([right, attached(other, "USE w"), attached(":memory:"), attached(other)]))"""
CALLS = [
    "indices.statistics('2011-01-01', '2021-01-01')",
    "indices.yearly_statistics",
    "indices.restatements",
    "meta.trace('risk.groups', '2021-01-04')",
    "factor.asset_correlations('DE')",
    "factor.correlation_matrix(['DE', 'IT'])",
    "factor.entity_loadings()",
]


@pytest.mark.parametrize("client", ["", "duckdb-1"])
def test_no_view_or_macro_reads_the_tables_of_another_open_warehouse(demo, built, client):
    if client and not (ROOT / ".venv" / client).is_dir():
        pytest.skip("`make test-slow` installs the old client")
    files = [str(folder.published.resolve()) for folder in (demo, built.folder)]
    environment = os.environ | ({"PYTHONPATH": str(ROOT / ".venv" / client)} if client else {})
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT, *files, json.dumps(CALLS)], env=environment)
    right, after_use, *elsewhere = json.loads(printed)
    assert all(right.values())
    assert after_use == right
    assert [call for found in elsewhere for call in CALLS if found[call] not in (None, right[call])] == []


def test_a_trace_is_printed_in_lines_that_a_person_can_read(demo, cli):
    query = ["sql", "FROM meta.trace('risk.contributions', '2021-01-04')", "--warehouse", demo.root]
    lines, rows = cli(*query).out.splitlines(), json.loads(cli(*query, "--format", "json").out)
    assert max(map(len, lines)) <= 120
    assert [line.split()[1] for line in lines if line.startswith("sha256")] == [row["sha256"] for row in rows]
    assert sum(line.startswith("run_id") for line in lines) == 1
