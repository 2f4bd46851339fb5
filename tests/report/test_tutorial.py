"""The tutorial's commands, run as they are written, print what it shows."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support import ROOT

NEXT_STEP = "=== the next step ==="


def pattern_of(shown):
    """The shown lines must come in order and unbroken, except that a line of dots stands for any others."""
    parts = (re.escape(part) for part in re.split(r"(?m)^\.\.\.\n", shown))
    return "(?ms)^" + ".*^".join(parts)


def test_the_tutorial_leads_from_a_fund_s_download_to_its_trades_with_the_output_that_it_shows(demo, tmp_path):
    (tmp_path / "warehouse").symlink_to(demo.root)  # as after `make demo`; the tutorial only reads it
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    steps = re.findall(r"(?s)```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?", page)
    script = f"echo '{NEXT_STEP}'\n".join(commands for commands, _ in steps)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "COLUMNS": "100"}
    result = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr

    assert sum(bool(shown) for _, shown in steps) == page.count("```text")
    for (_, shown), printed in zip(steps, result.stdout.split(f"{NEXT_STEP}\n"), strict=True):
        assert re.search(pattern_of(shown), printed), f"The tutorial shows\n{shown}\nbut it printed\n{printed}"
    report = (tmp_path / "my-fund" / "report.html").read_text(encoding="utf-8")
    assert ("9.70%" in report, "italy" in report) == (True, True)
